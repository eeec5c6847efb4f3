"""The numbers behind the plots of a trace, which records every pull and prior of a few seeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.results.analysis.comparison import Curve, Panel, panels_of
from metasrm_runner.results.analysis.metrics import METRICS
from metasrm_runner.results.analysis.settings import is_learner
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.paths import LEARNING, PULLS
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.series import Series

NO_TRACE = "these results have no trace. Run them again with trace=N, to record the first N seeds."
_MOST_RANKS = 8  # this rank and all worse ones are counted together
_PARTS = 20  # the early tasks are the first twentieth, and the late tasks the last


def traced_panels(all_series: Sequence[Series], file: str) -> list[Panel]:
    """Return the panels of those configurations that have rows in one of a trace's two files."""
    if file == LEARNING:
        all_series = [series for series in all_series if is_learner(series.record)]
        if not all_series:
            raise ConfigError("--kind learning needs a meta-learner, since a baseline has no prior")
    traced = [series for series in all_series if series.spans(file)]
    if not traced:
        raise ConfigError(NO_TRACE)
    return panels_of(traced)


def early_and_late(tasks: int) -> dict[str, slice]:
    """Return the first tasks and the last ones, by their names. A single task needs no name."""
    if tasks == 1:
        return {"": slice(None)}
    count = _tasks_in_a_part(tasks)
    words = "task" if count == 1 else f"{count} tasks"
    return {f"first {words}": slice(count), f"last {words}": slice(-count, None)}


def _tasks_in_a_part(tasks: int) -> int:
    return max(1, tasks // _PARTS)


def rule_by_round(record: Record, view: View) -> str:
    """Return the rule that judges a configuration after each round.

    A baseline recommends an arm only at the end, so it is judged by its most pulled arm instead.
    """
    if view.rule:
        return view.rule
    return record.rule if is_learner(record) else "most_pulled"


def regret_by_round(series: Series, view: View) -> Floats:
    """Return the view's metric after each round of each task, as (traced seeds, m, n)."""
    if METRICS[view.metric].is_share:
        raise ConfigError("--kind anytime takes --metric regret or cumulative")
    if view.metric == "cumulative":
        _, (best_mean, pulled_mean) = series.trace(PULLS, "best_mean", "true_mean")
        return np.abs(best_mean - pulled_mean).cumsum(axis=2)  # for losses, the best is the lowest
    first_rows = next(series.parts(PULLS))
    if "regret_proportional" not in first_rows.column_names:
        raise ConfigError("this trace is of release 0.4, and has no regrets. Run it again.")
    _, (regret,) = series.trace(PULLS, f"regret_{rule_by_round(series.record, view)}")
    return regret


@dataclass(frozen=True)
class PullShares:
    """The share of the pulls that went to the best arm, to the second best, and so on."""

    early: Floats  # (ranks,), in the first tasks
    late: Floats  # (ranks,), in the last tasks
    tasks: int  # how many tasks each of the two covers
    seeds: int

    @classmethod
    def of(cls, curve: Curve) -> Self:
        seeds, (ranks,) = curve.series.trace(PULLS, "true_rank")  # (seeds, m, n), where 1 is best
        tasks = _tasks_in_a_part(curve.record.tasks)
        last_rank = min(curve.record.arms, _MOST_RANKS)

        def shares(some_ranks: Floats) -> Floats:
            bins = np.minimum(some_ranks, last_rank).astype(np.int64).ravel() - 1
            return np.bincount(bins, minlength=last_rank) / some_ranks.size

        return cls(shares(ranks[:, :tasks]), shares(ranks[:, -tasks:]), tasks, len(seeds))


@dataclass(frozen=True)
class Learning:
    """The prior of each task beside the true one. Each array is (traced seeds, m, d)."""

    curve: Curve
    first_seed: int
    mean: Floats
    sd: Floats
    true_mean: Floats

    @classmethod
    def of(cls, curve: Curve) -> Self:
        seeds, (mean, sd, true_mean) = curve.series.trace(LEARNING, "mean", "sd", "true_mean")
        return cls(curve, int(seeds[0]), mean, sd, true_mean)

    @property
    def learns(self) -> bool:
        """Whether the prior changes from task to task, other than by being the true one."""
        changes = np.ptp(self.mean, axis=1).any()
        return bool(changes and not np.allclose(self.mean, self.true_mean))

    @property
    def error(self) -> Floats:
        """For each task, the root mean square distance of the prior's mean from the true mean."""
        return np.sqrt(((self.mean - self.true_mean) ** 2).mean(axis=(0, 2)))
