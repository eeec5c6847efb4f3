"""Whether to trust the advice on a table: its regret beside simpler methods', over the tasks.

Each task is held out of the table in turn, and played by every method in held_out.py.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from metasrm_runner.advice.held_out import HeldOutTask
from metasrm_runner.advice.history import History
from metasrm_runner.core.console import progress
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.random import Random, spawn
from metasrm_runner.core.numerics.threads import one_thread
from metasrm_runner.core.scoring import judge
from metasrm_runner.results.analysis.statistics import Estimate
from metasrm_runner.tables.names import counted

if TYPE_CHECKING:
    from pandas import DataFrame

# Each method's name in the table, and in the verdict. Arrays have the methods in this order.
METHODS = {
    "advice": "the advice",
    "portfolio": "the portfolio",
    "even": "an even split",
    "random": "a random pick",
}
_MAX_FITS = 40  # of the history; with more tasks than this, a few are held out together
_ADVICE_PLAYS = 200  # shared among the tasks, if they are noisy; an exact task needs only one play
_RIVAL_PLAYS = 20  # of each task, since the simpler methods cost little
_SEEDS_PER_TASK = max(_ADVICE_PLAYS, _RIVAL_PLAYS)
_MAX_BUDGETS = 30  # at which the regret is reported
# If chance makes two tasks alike, each helps to predict the other, so one coincidence is counted
# twice. That can double the variance of the mean regret, so a verdict widens its interval.
_INTERVAL_WIDENING = 2**0.5
_TASKS_FOR_A_VERDICT = 5  # fewer can all agree by chance


class BacktestRegrets(NamedTuple):
    """The mean regret of the picks, in two measures. Each is (tasks, methods, budgets)."""

    relative: Floats
    rank: Floats


def backtest(all_tasks: History, budget: int, batch: int) -> DataFrame:
    """Return a row for each method and number of measurements, with the verdict in its `attrs`."""
    import pandas

    budgets = _reported_budgets(budget, batch)
    regrets = play_all_tasks(all_tasks, budgets, batch)
    of_advice = regrets.relative[:, list(METHODS).index("advice")]
    frames = []
    for index, method in enumerate(METHODS):
        regret = Estimate.of(regrets.relative[:, index])
        difference = Estimate.of(regrets.relative[:, index] - of_advice)
        columns = {  # `ci` is half the width of the 95% t interval
            "method": method,
            "measurements": budgets,
            "relative_regret": regret.mean,
            "low": np.maximum(regret.mean - regret.ci, 0),
            "high": np.minimum(regret.mean + regret.ci, 1),
            "rank_regret": regrets.rank[:, index].mean(axis=0),
            "difference": difference.mean,
            "difference_low": difference.mean - difference.ci,
            "difference_high": difference.mean + difference.ci,
        }
        frames.append(pandas.DataFrame(columns))
    result = pandas.concat(frames, ignore_index=True)
    at_full_budget = regrets.relative[:, :, -1]
    result.attrs = {"verdict": verdict(at_full_budget, budget), "tasks": len(at_full_budget)}
    return result


def play_all_tasks(all_tasks: History, budgets: Sequence[int], batch: int) -> BacktestRegrets:
    """Play each task that has two or more arms, with every method."""
    numbers = [number for number, (arms, _) in all_tasks.task_means.items() if len(arms) > 1]
    if len(numbers) < 2:
        raise ConfigError(
            f"a backtest needs 2 or more earlier tasks with 2 measured arms, got {len(numbers)}"
        )
    plays = 1 if all_tasks.is_exact else math.ceil(_ADVICE_PLAYS / len(numbers))
    all_batches = len(numbers) * plays * math.ceil(budgets[-1] / batch)
    hint = "Larger batches are faster: give yours as --count, or in Python as batch=."
    relative, rank = [], []
    with (
        progress("Backtest", all_batches, unit="batches", is_quiet=True, if_long=hint) as advance,
        one_thread(),
    ):
        for task in _hold_out_in_turn(all_tasks, numbers):
            picks = _picks_of_methods(task, budgets, batch, plays, advance)
            # Judging each arm as if it were a play's pick gives the regrets of every arm.
            arms = np.arange(len(task.arms))
            if_picked = judge(arms, np.tile(task.means, (len(arms), 1)))
            relative.append(_mean_over_plays(if_picked["relative_regret"], picks))
            rank.append(_mean_over_plays(if_picked["rank_regret"], picks))
    return BacktestRegrets(np.array(relative), np.array(rank))


def verdict(regrets: Floats, budget: int) -> str:
    """Return a sentence on which method to use, from the regrets as (tasks, methods).

    A method wins only if it is ahead of every other by more than the widened paired interval.
    """
    tasks = len(regrets)
    opening = f"With {counted(budget, 'measurement')}"
    if tasks < _TASKS_FOR_A_VERDICT:
        return f"{opening}, this table cannot tell which method is best: it has only {tasks} tasks."

    best_first = np.argsort(np.round(regrets.mean(axis=0), 12), kind="stable")
    behind_leader = Estimate.of(regrets - regrets[:, [best_first[0]]])
    is_beaten = behind_leader.mean - _INTERVAL_WIDENING * behind_leader.ci > 1e-12
    names = list(METHODS.values())
    tied = [names[method] for method in best_first if not is_beaten[method]]
    beaten = [names[method] for method in best_first if is_beaten[method]]
    leader = tied[0]
    if len(tied) == 1:
        return f"{opening}, use {leader}: it beats every other method over these {tasks:,} tasks."
    sentence = f"{opening}, these {tasks:,} tasks cannot tell {_joined_with_and(tied)} apart"
    if beaten:
        return f"{sentence}, but {leader} beats {_joined_with_and(beaten)}."
    return f"{sentence}."


def _reported_budgets(budget: int, batch: int) -> list[int]:
    """Return some evenly spread numbers of measurements, each of which ends a batch."""
    batch_ends = np.minimum(np.arange(batch, budget + batch, batch), budget)
    chosen = np.linspace(0, len(batch_ends) - 1, _MAX_BUDGETS).round().astype(int)
    return np.unique(batch_ends[chosen]).tolist()


def _hold_out_in_turn(all_tasks: History, numbers: Sequence[int]) -> Iterator[HeldOutTask]:
    """Yield each task, with a history that lacks the task's whole fold, as in cross-validation."""
    for first in range(min(len(numbers), _MAX_FITS)):
        fold = numbers[first::_MAX_FITS]
        other_tasks = all_tasks.without(fold)
        for number in fold:
            yield HeldOutTask(all_tasks, number, other_tasks)


def _picks_of_methods(
    task: HeldOutTask,
    budgets: Sequence[int],
    batch: int,
    advice_plays: int,
    advance: Callable[[int], None],
) -> list[Ints]:
    """Return each method's picks as (budgets, plays), in the order of `METHODS`."""
    by_advice = task.play_advice(budgets, batch, _random_streams(task, advice_plays), advance)
    rng = _random_streams(task, _RIVAL_PLAYS)
    by_portfolio = np.array([task.play_portfolio(budget, batch, rng) for budget in budgets])
    by_even_split = np.array([task.play_even_split(budget, rng) for budget in budgets])
    every_arm_once = np.tile(np.arange(len(task.arms)), (len(budgets), 1))  # a random pick's mean
    return [by_advice, by_portfolio, by_even_split, every_arm_once]


def _random_streams(task: HeldOutTask, plays: int) -> Random:
    """Return a random stream for each play, with seeds that no other task uses."""
    first_seed = task.number * _SEEDS_PER_TASK
    (rng,) = spawn(range(first_seed, first_seed + plays), 1)
    return rng


def _mean_over_plays(regret_of_arm: Floats, picks_of_methods: Sequence[Ints]) -> Floats:
    """Return the mean regret of the picks, as (methods, budgets)."""
    return np.array([regret_of_arm[picks].mean(axis=1) for picks in picks_of_methods])


def _joined_with_and(names: Sequence[str]) -> str:
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"
