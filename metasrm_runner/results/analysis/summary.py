"""Meta simple regret for each configuration, against the best on the same problem."""

import csv
import io
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.analysis.comparison import Curve, panels_of, show
from metasrm_runner.results.analysis.metrics import VersionError, estimate_of, measure, sample_of
from metasrm_runner.results.analysis.statistics import Estimate, Rate, paired_difference
from metasrm_runner.results.store.reading import Series
from metasrm_runner.results.store.record import Record

COMMON_RULE = "posterior_mean"  # it applies to every base, and is a best guess, like a baseline's
_SHARES = {"relative": "relative_regret", "rank": "rank_regret", "error": "error_rate"}


@dataclass(frozen=True)
class Score:
    """An algorithm's total, and how far it lies behind the best on the same problem."""

    total: Estimate  # summed over the tasks
    best: str
    behind: Estimate | None  # paired difference from the best; None for the best itself


@dataclass(frozen=True)
class Standing:
    """One row of the summary: an algorithm's scores by its own rule and by a common one."""

    problem: str
    curve: Curve
    own: Score  # under the rule that it ran with
    common: Score | None  # under COMMON_RULE, where the rules of a problem differ
    shares: dict[str, Estimate]  # the other metrics that its rows have, per task

    @property
    def record(self) -> Record:
        return self.curve.record


def summarise(series: Sequence[Series]) -> list[Standing]:
    """Return a standing for each configuration, by problem and with the best first."""
    standings = []
    for panel in panels_of(series):
        own = scores(panel.curves)
        rules = {curve.record.rule if curve.record.base else COMMON_RULE for curve in panel.curves}
        common = scores(panel.curves, rule=COMMON_RULE) if len(rules) > 1 else [None] * len(own)
        rows = [
            Standing(panel.title, curve, its_own, its_common, _shares(curve.members[0]))
            for curve, its_own, its_common in zip(panel.curves, own, common, strict=True)
        ]
        standings += sorted(rows, key=lambda standing: merit(standing.own.total))
    return standings


def merit(total: Estimate) -> float:
    """Return a key that sorts totals from best to worst, with missing ones last."""
    return math.inf if math.isnan(total.mean) else total.mean


def scores(curves: Sequence[Curve], metric: str = "regret", rule: str | None = None) -> list[Score]:
    """Return the score of each of the curves on one problem."""
    measured = (sample_of(curve.members[0], metric, rule) for curve in curves)
    totals = [(seeds, values.sum(axis=1)) for seeds, values in measured]
    estimates = [
        estimate_of(curve.members[0], metric, values, curve.record.tasks, is_sum=True)
        for curve, (_, values) in zip(curves, totals, strict=True)
    ]
    best = min(range(len(curves)), key=lambda i: merit(estimates[i]))
    name = curves[best].algorithm if rule else curves[best].name
    return [
        Score(estimate, name, None if i == best else _behind(estimate, totals[i], totals[best]))
        for i, estimate in enumerate(estimates)
    ]


def _behind(total: Estimate, own: tuple[Ints, Floats], best: tuple[Ints, Floats]) -> Estimate:
    """Return the paired difference from the best.

    Two error counts that never differed may still differ, as often as an error that was never seen.
    """
    difference = paired_difference(own, best)
    if isinstance(total, Rate) and difference.sd == 0:
        unseen = replace(total, mean=0.0, sd=0.0).interval[1]
        return replace(difference, sd=unseen / replace(difference, sd=1.0).ci)
    return difference


def _shares(series: Series) -> dict[str, Estimate]:
    """Return the mean per task of each metric that is a share, where the rows have it."""
    shares = {}
    for name in _SHARES:
        with suppress(VersionError):
            values = sample_of(series, name)[1].mean(axis=1)
            shares[name] = estimate_of(series, name, values, series.record.tasks, is_sum=False)
    return shares


def summary_csv(standings: Sequence[Standing]) -> str:
    """Return the text of summary.csv."""
    rows, text = [*map(summary_row, standings)], io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def summary_row(standing: Standing) -> dict[str, Any]:
    """Return a standing as the columns of summary.csv."""
    record, regret, columns = standing.record, standing.own.total, standing.record.columns()
    sd = regret.sd
    if record.arm_names:  # a replay's intervals are over tasks, but this column is over seeds
        sd = Estimate.of(measure(standing.curve.members[0])[1].sum(axis=1)).sd
    row = {
        **columns,
        **{key: value for key, value in record.swept.items() if key not in columns},
        "tasks": record.tasks,
        "seeds": record.seeds,
        "complete": not record.shortfall,
        "mean": regret.mean,
        "sd": sd,
        "se": regret.se,
        **_interval("ci", regret),
        "mean_per_task": regret.mean / record.tasks,
        **_against_best("", standing.own),
    }
    for name, estimate in standing.shares.items():
        row |= {_SHARES[name]: estimate.mean, **_interval(_SHARES[name], estimate)}
    if common := standing.common:
        row |= {
            "common_rule": COMMON_RULE if record.base else record.rule,
            "common_mean": common.total.mean,
            **_interval("common_ci", common.total),
            **_against_best("common_", common),
        }
    return row | ({"caveats": " ".join(record.caveats)} if record.caveats else {})


def _interval(name: str, estimate: Estimate) -> dict[str, float]:
    low, high = estimate.interval
    return {f"{name}_low": low, f"{name}_high": high}


def _against_best(prefix: str, score: Score) -> dict[str, Any]:
    behind = score.behind or Estimate(0.0, math.nan, 0)
    difference = f"{prefix}difference"
    return {f"{prefix}best": score.best, difference: behind.mean, **_interval(difference, behind)}


def _cell(value: Any) -> Any:
    """Return a value as a spreadsheet should get it."""
    if value is None or value != value:
        return ""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value  # a spreadsheet would run it as a formula
    return show(value) if isinstance(value, list | dict) else value
