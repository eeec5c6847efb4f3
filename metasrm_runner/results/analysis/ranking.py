"""Ranking the algorithms on one problem, by differences that are paired by seed or by task."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from metasrm_runner.results.analysis.metrics import MetricSample, estimate_of, sample_of
from metasrm_runner.results.analysis.statistics import Estimate, Rate, t_quantile
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.series import Series


@dataclass(frozen=True)
class Score:
    """An algorithm's metric, summed over the tasks, beside the others on the same problem."""

    total: Estimate
    behind: Estimate | None  # the paired difference from the lowest total; None for that total
    is_leader: bool  # whether a table prints it in bold. See `_leaders`


def scores(
    rivals: Sequence[Series], metric: str = "regret", rule: str | None = None
) -> list[Score]:
    """Return the score of each of the configurations, which all ran on one problem."""
    totals = [_TaskSum.of(series, metric, rule) for series in rivals]
    best = _lowest(totals)
    leaders = _leaders(totals)
    return [
        Score(total.estimate, None if total is best else total.minus(best), total in leaders)
        for total in totals
    ]


def sort_key(total: Estimate) -> float:
    """Return a key that sorts totals from best to worst, with missing ones last."""
    return math.inf if math.isnan(total.mean) else total.mean


def is_oracle(record: Record) -> bool:
    """Return whether an algorithm is told the true prior.

    An option that builds on alg=oracle has a name of its own, but inherits the label.
    """
    return record.alg == "oracle" or record.label.startswith("Oracle")


@dataclass(frozen=True, eq=False)
class _TaskSum:
    """One configuration's metric, summed over the tasks."""

    record: Record
    sample: MetricSample  # with one sum for each unit
    estimate: Estimate

    @classmethod
    def of(cls, series: Series, metric: str, rule: str | None) -> "_TaskSum":
        record = series.record
        units, values = sample_of(series, metric, rule)
        sums = values.sum(axis=1)
        estimate = estimate_of(record, metric, sums, record.tasks, is_sum=True)
        return cls(record, MetricSample(units, sums), estimate)

    def minus(self, other: "_TaskSum") -> Estimate:
        """Return the paired difference from another sum, over the units that both have."""
        _, in_self, in_other = np.intersect1d(
            self.sample.units, other.sample.units, assume_unique=True, return_indices=True
        )
        difference = Estimate.of(self.sample.values[in_self] - other.sample.values[in_other])
        if isinstance(self.estimate, Rate) and difference.sd == 0:
            # A difference without spread would get an interval of no width. Give it the half-width
            # of Wilson's upper bound for zero errors instead, by choosing the sd to match.
            _, half_width = replace(self.estimate, mean=0.0, sd=0.0).interval
            sd = half_width * math.sqrt(difference.count) / t_quantile(difference.count - 1)
            return replace(difference, sd=sd)
        return difference


def _lowest(totals: Sequence[_TaskSum]) -> _TaskSum:
    return min(totals, key=lambda total: sort_key(total.estimate))


def _leaders(totals: Sequence[_TaskSum]) -> list[_TaskSum]:
    """Return the best contender, and each other one whose paired difference from it includes 0.

    An oracle is a reference and no contender. An algorithm that stands alone leads nobody.
    """
    measured = [total for total in totals if math.isfinite(total.estimate.mean)]
    contenders = [total for total in measured if not is_oracle(total.record)]
    if len(measured) < 2 or not contenders:
        return []
    best = _lowest(contenders)
    leaders = []
    for total in contenders:
        difference = total.minus(best)
        half_width = difference.ci if difference.count > 1 else 0.0
        if difference.mean <= half_width:
            leaders.append(total)
    return leaders
