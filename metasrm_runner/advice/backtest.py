"""Whether to trust the advice on a table: its regret beside simpler methods', over the tasks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from metasrm_runner.advice.held_out import HeldOut
from metasrm_runner.advice.history import History
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.random import Random, spawn
from metasrm_runner.core.numerics.threads import one_thread
from metasrm_runner.core.progress import progress
from metasrm_runner.core.scoring import judge
from metasrm_runner.results.analysis.statistics import Estimate

if TYPE_CHECKING:
    from pandas import DataFrame

METHODS = {
    "advice": "the advice",
    "portfolio": "the portfolio",
    "even": "an even split",
    "random": "a random pick",
}
_MOST_FITS = 40  # with more tasks than this, a few are held out together
_PLAYS = 200  # of noisy tasks by the advice, in all; one play of an exact task shows everything
_RIVAL_PLAYS = 20  # of each task, since the simpler methods cost little
_MOST_STEPS = 30  # numbers of measurements that are reported
# Each task is in every other's history, so a pattern that chance put in the table counts twice, and
# can double the variance that the tasks show. A verdict therefore widens the 95% interval by this.
_MARGIN = 2**0.5
_LEAST_TASKS = 5  # for a verdict: fewer can all agree by chance


def backtest(table: History, budget: int, batch: int) -> DataFrame:
    """Return a row for each method and number of measurements, with the verdict in its `attrs`."""
    import pandas

    steps = _steps(budget, batch)
    regrets = play_all(table, steps, batch)
    relative, rank = regrets[..., 0], regrets[..., 1]
    frames = []
    for index, method in enumerate(METHODS):
        own = Estimate.of(relative[:, index])
        behind = Estimate.of(relative[:, index] - relative[:, 0])
        columns = {
            "method": method,
            "measurements": steps,
            "relative_regret": own.mean,
            "low": np.maximum(own.mean - own.ci, 0),
            "high": np.minimum(own.mean + own.ci, 1),
            "rank_regret": rank[:, index].mean(axis=0),
            "difference": behind.mean,
            "difference_low": behind.mean - behind.ci,
            "difference_high": behind.mean + behind.ci,
        }
        frames.append(pandas.DataFrame(columns))
    result = pandas.concat(frames, ignore_index=True)
    result.attrs = {"verdict": verdict(relative[..., -1], budget), "tasks": len(regrets)}
    return result


def play_all(table: History, steps: Sequence[int], batch: int) -> Floats:
    """Return the relative and the rank regret, as (tasks, methods, steps, 2)."""
    playable = [task for task, (arms, _) in table.task_means.items() if len(arms) > 1]
    if len(playable) < 2:
        raise ConfigError(
            f"a backtest needs 2 or more earlier tasks with 2 measured arms, got {len(playable)}"
        )
    plays = 1 if table.is_exact else math.ceil(_PLAYS / len(playable))
    batches = len(playable) * plays * math.ceil(steps[-1] / batch)
    hint = "Larger batches are faster: give yours as --count, or in Python as batch=."
    with (
        progress("Backtest", batches, unit="batches", is_quiet=True, if_long=hint) as advance,
        one_thread(),
    ):
        tasks = _held_out(table, playable)
        return np.array([_play(task, steps, batch, plays, advance) for task in tasks])


def verdict(regrets: Floats, budget: int) -> str:
    """Return a sentence on which method to use, from the regrets as (tasks, methods).

    A method wins only if it is ahead of every other by more than the paired interval's margin.
    """
    names, tasks = list(METHODS.values()), len(regrets)
    start = f"With {budget:,} measurement{'s' if budget > 1 else ''}"
    if tasks < _LEAST_TASKS:
        return f"{start}, this table cannot tell which method is best: it has only {tasks} tasks."
    order = np.argsort(np.round(regrets.mean(axis=0), 12), kind="stable")
    behind = Estimate.of(regrets - regrets[:, order[:1]])
    is_beaten = behind.mean - _MARGIN * behind.ci > 1e-12
    level = [names[index] for index in order if not is_beaten[index]]
    if len(level) == 1:
        return f"{start}, use {level[0]}: it beats every other method over these {tasks:,} tasks."
    rest = [names[index] for index in order if is_beaten[index]]
    worse = f", but {level[0]} beats {_in_words(rest)}" if rest else ""
    return f"{start}, these {tasks:,} tasks cannot tell {_in_words(level)} apart{worse}."


def _steps(budget: int, batch: int) -> list[int]:
    """Return the numbers of measurements to report, each of which ends a batch."""
    ends = np.minimum(np.arange(batch, budget + batch, batch), budget)
    return np.unique(ends[np.linspace(0, len(ends) - 1, _MOST_STEPS).round().astype(int)]).tolist()


def _held_out(table: History, tasks: Sequence[int]) -> Iterator[HeldOut]:
    """Yield each task, with a history that lacks it and any others that share its fit."""
    for first in range(min(len(tasks), _MOST_FITS)):
        others = table.without(fold := tasks[first::_MOST_FITS])
        yield from (HeldOut(table, task, others) for task in fold)


def _play(
    task: HeldOut, steps: Sequence[int], batch: int, plays: int, advance: Callable[[int], None]
) -> Floats:
    """Return one task's regrets, (methods, steps, 2). The advice plays it `plays` times."""

    def regrets(picks: Ints) -> Floats:
        columns = judge(np.ascontiguousarray(picks), np.tile(task.means, (len(picks), 1)))
        return np.array([columns["relative_regret"].mean(), columns["rank_regret"].mean()])

    def source(count: int) -> Random:
        return spawn(range(task.task * _PLAYS, task.task * _PLAYS + count), 1)[0]

    rng, at_random = source(_RIVAL_PLAYS), regrets(np.arange(len(task.arms)))
    advice = [regrets(picks) for picks in task.advice(steps, batch, source(plays), advance).T]
    portfolio = [regrets(task.portfolio(rounds, batch, rng)) for rounds in steps]
    even = [regrets(task.even(rounds, rng)) for rounds in steps]
    return np.array([advice, portfolio, even, [at_random] * len(steps)])


def _in_words(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
