"""The measures of an algorithm's performance that a table or a plot can show."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.analysis.settings import is_learner
from metasrm_runner.results.analysis.statistics import Estimate, Rate
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.series import Series


class VersionError(ConfigError):
    """The stored results are of an older format, which lacks the metric that was asked for."""


@dataclass(frozen=True)
class Metric:
    """A metric's column in the results, and its names in plots and tables."""

    column: str
    name: str  # of the value for one task
    total: str  # of the sum over tasks
    is_share: bool  # a share is shown in percent, and is averaged over tasks


METRICS = {
    "regret": Metric("simple_regret", "simple regret", "meta simple regret", is_share=False),
    "relative": Metric(
        "relative_regret", "relative regret", "summed relative regret", is_share=True
    ),
    "rank": Metric("rank_regret", "rank regret", "summed rank regret", is_share=True),
    "error": Metric("rank_regret", "share of wrong picks", "wrong picks", is_share=True),
    "cumulative": Metric(
        "cumulative_regret", "regret of all pulls", "cumulative regret", is_share=False
    ),
}


class MetricSample(NamedTuple):
    """A metric's values for some independent units, which are seeds or the tasks of a table."""

    units: NDArray[np.generic]  # the seeds, or the names of the tasks
    values: Floats  # (units, m)


def is_replay(record: Record) -> bool:
    """Return whether a configuration replays a user's table."""
    return bool(record.arm_names)


def is_summed(view: View) -> bool:
    """Return whether a point against a swept key is the sum over tasks, and not their mean."""
    return not (METRICS[view.metric].is_share or view.per_task)


def measure(series: Series, metric: str = "regret", rule: str | None = None) -> tuple[Ints, Floats]:
    """Return the seeds, and the metric as a new array of shape (seeds, m).

    With a `rule`, a learner's pulls are judged by that rule. A baseline keeps its own.
    """
    if metric == "cumulative":  # the regret of the pulls themselves, which no rule changes
        return _cumulative_regret(series)
    if rule and is_learner(series.record):
        if metric != "regret":
            raise ConfigError(
                f"--metric {metric} is stored only for the rule that a run used. Leave out --rule, "
                f"or run again with recommend={rule}."
            )
        return series.regret(f"regret_{rule}")

    column = METRICS[metric].column
    seeds, values = series.regret(column)
    is_missing = np.isnan(values).any()
    if metric == "error":
        # A pick is wrong if its rank regret is above 0, which tells a tie from a rounding error.
        # Format version 1 has only simple regret.
        if is_missing:
            seeds, values = series.regret("simple_regret")
        return seeds, np.sign(values)
    if is_missing and metric != "regret":
        raise VersionError(f"results of format version 1 have no {column}. Run them again.")
    return seeds, values


def _cumulative_regret(series: Series) -> tuple[Ints, Floats]:
    """Return the seeds and each task's cumulative regret, derived for a file that lacks it.

    The proportional rule recommends the arm of a random pull, so its expected regret is the mean
    regret of the n pulls. A baseline has no such column, and stays NaN in those files.
    """
    seeds, regret = series.regret("cumulative_regret")
    is_missing = np.isnan(regret)
    if is_missing.any() and is_learner(series.record):
        _, regret_per_pull = series.regret("regret_proportional")
        regret = np.where(is_missing, series.record.rounds * regret_per_pull, regret)
    return seeds, regret


def sample_of(series: Series, metric: str = "regret", rule: str | None = None) -> MetricSample:
    """Return the metric for each of the independent units that an interval is taken over.

    In a simulation the units are the seeds. All seeds of a replay meet the same tasks, so more
    seeds would make any difference look certain. There the units are the table's T tasks, and each
    has a pseudo-value at each of the m positions in a run:

        overall mean + T / seeds × (sum of deviations in the seeds that met this task there)

    The mean of these over the T tasks is the mean over seeds, and their standard error is the one
    clustered by task.
    """
    seeds, values = measure(series, metric, rule)
    if not is_replay(series.record) or len(seeds) == 0:
        return MetricSample(seeds, values)

    task_names, task_played = series.tasks_played  # task_played is (seeds, m)
    table_tasks, positions = len(task_names), values.shape[1]
    cells = task_played * positions + np.arange(positions)
    deviations = values - values.mean()
    sums = np.bincount(cells.ravel(), deviations.ravel(), minlength=table_tasks * positions)
    sums = sums.reshape(table_tasks, positions)
    return MetricSample(task_names, values.mean() + sums * table_tasks / len(seeds))


def estimate_of(
    record: Record, metric: str, values: Floats, tasks: int | Ints, is_sum: bool
) -> Estimate:
    """Return the estimate of a metric's mean, which for wrong picks has the interval of a rate.

    Args:
        record: the configuration that was measured.
        metric: the metric's name.
        values: each unit's sum or mean of the metric over some tasks; (units,) or (units, points).
        tasks: how many tasks each value covers; one number, or (points,).
        is_sum: whether the values are sums over those tasks, and not means.
    """
    estimate = Estimate.of(values)
    if metric != "error":
        return estimate
    units = max(1, len(values))
    independent_picks = units if is_replay(record) else units * tasks
    most_errors = tasks if is_sum else 1
    return Rate(estimate.mean, estimate.sd, estimate.count, most_errors, independent_picks)
