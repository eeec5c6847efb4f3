"""The summary of a run, which is summary.csv: one row for each configuration."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass

from metasrm_runner.results.analysis.comparison import Curve, Panel, panels_of
from metasrm_runner.results.analysis.metrics import (
    VersionError,
    estimate_of,
    is_replay,
    measure,
    sample_of,
)
from metasrm_runner.results.analysis.ranking import Score, scores, sort_key
from metasrm_runner.results.analysis.settings import is_learner, show
from metasrm_runner.results.analysis.statistics import Estimate
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.series import Series

# Where the rules of a problem differ, all pulls are also judged by this one. It applies to every
# base algorithm, and it is a best guess, as a baseline's recommendation is.
COMMON_RULE = "posterior_mean"
_COLUMNS_OF_SHARES = {"relative": "relative_regret", "rank": "rank_regret", "error": "error_rate"}


@dataclass(frozen=True)
class Standing:
    """An algorithm's meta simple regret, beside that of the best one on the same problem."""

    problem: str
    curve: Curve
    score: Score  # under the rule that it ran with
    best: str  # the name of the algorithm with the lowest such score
    common_score: Score | None  # under COMMON_RULE; None if the problem's rules do not differ
    common_best: str

    @property
    def record(self) -> Record:
        return self.curve.record


def summarise(all_series: Sequence[Series]) -> list[Standing]:
    """Return a standing for each configuration, by problem and with the best first."""
    standings = []
    for panel in panels_of(all_series):
        standings += sorted(_standings(panel), key=lambda standing: sort_key(standing.score.total))
    return standings


def rules_differ(panel: Panel) -> bool:
    """Return whether a panel's algorithms recommend by rules that cannot be fairly compared.

    A baseline recommends its best guess, and so counts as using the common rule.
    """
    records = [curve.record for curve in panel.curves]
    return len({record.rule if is_learner(record) else COMMON_RULE for record in records}) > 1


def _standings(panel: Panel) -> list[Standing]:
    rivals = [curve.series for curve in panel.curves]
    own_scores = scores(rivals)
    best = _best_curve(panel, own_scores).name

    common_scores: Sequence[Score | None] = [None] * len(rivals)
    common_best = ""
    if rules_differ(panel):
        common_scores = scores(rivals, rule=COMMON_RULE)
        common_best = _best_curve(panel, common_scores).algorithm

    return [
        Standing(str(panel.title), curve, score, best, common_score, common_best)
        for curve, score, common_score in zip(panel.curves, own_scores, common_scores, strict=True)
    ]


def _best_curve(panel: Panel, panel_scores: Sequence[Score]) -> Curve:
    is_best = [score.behind is None for score in panel_scores]
    return panel.curves[is_best.index(True)]


def summary_csv(standings: Sequence[Standing]) -> str:
    """Return the text of summary.csv."""
    rows = [summary_row(standing) for standing in standings]
    columns = dict.fromkeys(column for row in rows for column in row)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(columns))
    writer.writeheader()
    for row in rows:
        writer.writerow({column: _cell(value) for column, value in row.items()})
    return text.getvalue()


def summary_row(standing: Standing) -> dict[str, object]:
    """Return a standing as the columns of summary.csv."""
    record, series = standing.record, standing.curve.series
    regret = standing.score.total
    row: dict[str, object] = dict(record.columns())
    for key, value in record.swept.items():
        row.setdefault(key, value)
    row |= {
        "tasks": record.tasks,
        "seeds": record.seeds,
        "complete": not record.shortfall,
        "mean": regret.mean,
        "sd": _sd_over_seeds(series, regret),
        "se": regret.se,
        **_interval_columns("ci", regret),
        "mean_per_task": regret.mean / record.tasks,
        **_difference_columns("", standing.score, standing.best),
        **_other_metrics(series),
    }
    if standing.common_score:
        row |= {
            "common_rule": COMMON_RULE if is_learner(record) else record.rule,
            "common_mean": standing.common_score.total.mean,
            **_interval_columns("common_ci", standing.common_score.total),
            **_difference_columns("common_", standing.common_score, standing.common_best),
        }
    if record.caveats:
        row["caveats"] = " ".join(record.caveats)
    return row


def share_per_task(series: Series, metric: str) -> Estimate:
    """Return the mean over tasks of a metric that is a share."""
    means = sample_of(series, metric).values.mean(axis=1)
    return estimate_of(series.record, metric, means, series.record.tasks, is_sum=False)


def _other_metrics(series: Series) -> dict[str, float]:
    """Return the columns of the metrics other than simple regret, as far as the rows have them."""
    estimates = {}
    for metric, column in _COLUMNS_OF_SHARES.items():
        try:
            estimates[column] = share_per_task(series, metric)
        except VersionError:
            continue
    summed_over_tasks = sample_of(series, "cumulative").values.sum(axis=1)
    estimates["cumulative_regret"] = Estimate.of(summed_over_tasks)

    columns = {}
    for column, estimate in estimates.items():
        columns[column] = estimate.mean
        columns |= _interval_columns(column, estimate)
    return columns


def _sd_over_seeds(series: Series, regret: Estimate) -> float:
    """Return the standard deviation of the meta simple regret over seeds."""
    if not is_replay(series.record):
        return regret.sd
    # The estimate of a replay is over the table's tasks, and so is its sd.
    _, regret_by_seed = measure(series)
    return Estimate.of(regret_by_seed.sum(axis=1)).sd


def _interval_columns(name: str, estimate: Estimate) -> dict[str, float]:
    low, high = estimate.interval
    return {f"{name}_low": low, f"{name}_high": high}


def _difference_columns(prefix: str, score: Score, best: str) -> dict[str, object]:
    difference = score.behind or Estimate(mean=0.0, sd=math.nan, count=0)
    return {
        f"{prefix}best": best,
        f"{prefix}difference": difference.mean,
        **_interval_columns(f"{prefix}difference", difference),
    }


def _cell(value: object) -> object:
    """Return a value as a spreadsheet should get it."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value  # a spreadsheet would run it as a formula
    if isinstance(value, list | dict):
        return show(value)
    return value
