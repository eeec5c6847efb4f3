"""From a claim's criterion and stored results to a verdict.

Any ratio of mean regrets is measured with a jackknife over seeds. A seed gives all algorithms the
same tasks and is left out of all at once, so intervals are paired. For a plain difference the
result is exactly the paired t interval.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from metasrm_runner.numerics.arrays import Floats
from metasrm_runner.results.comparison import Panel, panels_of
from metasrm_runner.results.reading import Series
from metasrm_runner.results.statistics import Estimate

Verdict = Literal["holds", "does not hold", "undecided"]
BEST_OF = "alg.explore_share"


class NotMeasuredError(LookupError):
    pass


@dataclass(frozen=True)
class Measured:
    """One panel of a figure."""

    panel: Panel

    @property
    def name(self) -> str:
        record = self.panel.curves[0].members[0].record
        size = f"d = {record.features}, " if record.features else ""
        return f"{record.env_label}, {size}K = {record.arms}"

    @property
    def dim(self) -> int:
        return self.panel.curves[0].members[0].record.dim

    def label(self, alg: str) -> str:
        return self._members(alg)[0].record.label

    def regret(self, alg: str, start: float = 0, stop: float = 1) -> Floats:
        """Mean regret per task in that share of the tasks: over all seeds, then without each.

        Of several m₀, the one with the least regret in those tasks counts.
        """
        members = self._members(alg)
        tasks = members[0].record.tasks
        first = min(round(start * tasks), tasks - 1)
        window = slice(first, max(round(stop * tasks), first + 1))
        values = min((each.regret()[1][:, window].mean(axis=1) for each in members), key=np.sum)
        return np.append(values.mean(), (values.sum() - values) / (len(values) - 1))

    def _members(self, alg: str) -> list[Series]:
        curves = [curve for curve in self.panel.curves if curve.members[0].record.alg == alg]
        if len(curves) != 1 or any(each.record.shortfall for each in curves[0].members):
            raise NotMeasuredError(f"It needs one complete curve of alg={alg} in each panel.")
        return curves[0].members


Figures = Callable[[str], list[Measured]]


@dataclass(frozen=True)
class Check:
    """The claim needs this quantity to lie strictly between `low` and `high`."""

    what: str
    values: Floats  # computed from `Measured.regret`, element by element
    low: float = -math.inf
    high: float = math.inf

    @property
    def interval(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):  # a ratio to no regret at all has no interval
            left_out = Estimate.over_seeds(self.values[1:])
            half = left_out.ci * (left_out.seeds - 1)
            return self.values[0] - half, self.values[0] + half

    @property
    def verdict(self) -> Verdict:
        low, high = self.interval
        if self.low < low and high < self.high:
            return "holds"
        return "does not hold" if high <= self.low or low >= self.high else "undecided"


@dataclass(frozen=True)
class Claim:
    section: str
    statement: str
    criterion: str
    checks: Callable[[Figures], Iterator[Check]]


@dataclass(frozen=True)
class Finding:
    claim: Claim
    checks: list[Check]
    obstacle: str = ""  # why it was not measured

    @property
    def verdict(self) -> Verdict:
        verdicts = {check.verdict for check in self.checks}
        if "does not hold" in verdicts:
            return "does not hold"
        return "holds" if verdicts == {"holds"} else "undecided"


def judge(claim: Claim, results: Mapping[str, Sequence[Series]]) -> Finding:
    def figures(name: str) -> list[Measured]:
        if name not in results:
            raise NotMeasuredError(f"It needs the figure {name}.")
        return [Measured(panel) for panel in panels_of(results[name], BEST_OF)]

    try:
        with np.errstate(all="ignore"):  # one seed, or no regret at all: undecided
            checks = list(claim.checks(figures))
    except NotMeasuredError as error:
        return Finding(claim, [], str(error))
    return Finding(
        claim, checks, "" if checks else "These figures lack the panels that it is about."
    )
