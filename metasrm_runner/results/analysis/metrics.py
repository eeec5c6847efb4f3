"""The measures of a recommendation that a summary or a plot can show."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.analysis.statistics import Estimate, Rate
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.reading import Series


class VersionError(ConfigError):
    """The stored results are of an older format, which lacks the metric that was asked for."""


@dataclass(frozen=True)
class Metric:
    """A measure of a recommendation: its column in the results, and its names in a plot."""

    column: str
    name: str  # of one task's
    total: str  # of the sum over tasks
    is_share: bool = True  # then it is shown in percent, and averaged over tasks


METRICS = {
    "regret": Metric("simple_regret", "simple regret", "meta simple regret", False),
    "relative": Metric("relative_regret", "relative regret", "summed relative regret"),
    "rank": Metric("rank_regret", "rank regret", "summed rank regret"),
    "error": Metric("rank_regret", "share of wrong picks", "wrong picks"),
    "cumulative": Metric("regret_proportional", "regret of all pulls", "cumulative regret", False),
}


def measure(series: Series, metric: str = "regret", rule: str | None = None) -> tuple[Ints, Floats]:
    """Return the seeds, and the metric as (seeds, tasks).

    Under a `rule`, a baseline keeps its own.
    """
    column = METRICS[metric].column
    if metric == "cumulative":  # which no rule changes. A baseline's rows do not have it
        seeds, values = series.regret(column)
        return seeds, series.record.rounds * values
    if rule and series.record.base is not None:
        if metric != "regret":
            raise ConfigError(
                f"--metric {metric} is stored only for the rule that a run used. Leave out --rule, "
                f"or run again with recommend={rule}."
            )
        column = f"regret_{rule}"
    seeds, values = series.regret(column)
    if metric in ("relative", "rank") and np.isnan(values).any():
        raise VersionError(f"results of format version 1 have no {column}. Run them again.")
    if metric == "error":  # by rank, which knows a tie from a rounding error
        values = np.sign(series.regret()[1] if np.isnan(values).any() else values)
    return seeds, values


def sample_of(
    series: Series, metric: str = "regret", rule: str | None = None
) -> tuple[Any, Floats]:
    """Return the independent units that an interval is over, and the metric as (units, m).

    In a simulation they are the seeds. A table's seeds all replay the same tasks, so more of them
    would make any difference look certain: its units are the table's tasks. A task's row is then
    its pseudo-value, whose mean over tasks is the mean over seeds, and whose standard error is the
    one clustered by task.
    """
    seeds, values = measure(series, metric, rule)
    if not series.record.arm_names or not len(seeds):
        return seeds, values
    names, codes = series.tasks_played
    places = codes * values.shape[1] + np.arange(values.shape[1])
    deviations = values - values.mean()
    sums = np.bincount(places.ravel(), deviations.ravel(), len(names) * values.shape[1])
    return names, values.mean() + sums.reshape(len(names), -1) * len(names) / len(seeds)


def estimate_of(series: Series, metric: str, values: Floats, tasks: Any, is_sum: bool) -> Estimate:
    """Return the estimate from each unit's sum, or else mean, of the metric over so many tasks."""
    estimate = Estimate.of(values)
    if metric != "error":
        return estimate
    trials = max(1, len(values)) * (1 if series.record.arm_names else tasks)
    return Rate(estimate.mean, estimate.sd, estimate.count, tasks if is_sum else 1, trials)


def is_summed(view: View) -> bool:
    """Return whether a point against a swept key is the sum over tasks, and not their mean."""
    return not (METRICS[view.metric].is_share or view.per_task)
