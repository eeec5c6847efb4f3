"""Whether to trust the advice on a table: its regret beside simpler methods', over the tasks."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from metasrm_runner.advice.history import History
from metasrm_runner.advice.live_task import LiveTask, Observation
from metasrm_runner.advice.model.features import squared_distances
from metasrm_runner.advice.rows import Rows
from metasrm_runner.baselines.portfolio import Portfolio, ranks_of
from metasrm_runner.core.console import progress
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import RecordedTask
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.random import Random, spawn
from metasrm_runner.core.numerics.threads import one_thread
from metasrm_runner.core.rounds.stages import averages, best_of, every_arm, pull_in_turn
from metasrm_runner.core.scoring import judge
from metasrm_runner.results.analysis.statistics import Estimate
from metasrm_runner.tables.arranging import with_failures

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


@dataclass(frozen=True)
class HeldOut:
    """One task of a table, with the history that is left when it is taken out.

    A pull draws one of the task's rows for that arm, or one trial at its rate. Where the noise is
    stated and an arm has a single row, a pull adds that noise to the row.
    """

    table: History
    task: int
    others: History  # what is left to learn from

    @property
    def arms(self) -> Ints:
        """The table's numbers of the arms that this task has."""
        return self.table.task_means[self.task][0]

    @property
    def means(self) -> Floats:
        """The mean reward of each of those arms, which counts as the truth."""
        return self.table.task_means[self.task][1]

    def advice(
        self, steps: Sequence[int], batch: int, rng: Random, advance: Callable[[int], None]
    ) -> Ints:
        """Return the advice's pick after each number of measurements, (seeds, steps).

        While every arm has only failed, arms are measured and picked at random.
        """
        names = [self.table.arms[arm] for arm in self.arms]
        fresh = LiveTask(self.others, {name: self.table.settings.get(name, ()) for name in names})
        places, picks = {name: place for place, name in enumerate(names)}, []
        for generator in rng.generators:
            task, made, found = fresh.restarted(), 0, []
            while made < steps[-1]:
                size = min(batch, steps[-1] - made)
                chosen = task.ask(size) if task.usable else generator.choice(names, size).tolist()
                for arm, count in sorted(Counter(places[name] for name in chosen).items()):
                    task.tell(self._measure(names[arm], arm, count, generator))
                if (made := made + size) in steps:
                    pick = task.ranking()[0] if task.usable else generator.choice(names)
                    found.append(places[pick])
                advance(1)
            picks.append(found)
        return np.array(picks)

    def portfolio(self, rounds: int, batch: int, rng: Random) -> Ints:
        """Return the pick of each seed after trying the arms that together did best before."""
        method, bandit = Portfolio(), self._bandit(rounds, rng)
        method.ranks = (self._ranks,)
        return best_of(every_arm(bandit), method.in_batches(bandit, rng, batch), 1, rng)[:, 0]

    def even(self, rounds: int, rng: Random) -> Ints:
        """Return the pick of each seed after measuring all arms equally, in a random order."""
        bandit = self._bandit(rounds, rng)
        scores = averages(pull_in_turn(bandit, every_arm(bandit), rounds, rng))
        return best_of(every_arm(bandit), scores, 1, rng)[:, 0]

    @cached_property
    def _rows(self) -> Rows:
        rows = self.table.noisy_rows
        return rows.take(rows.tasks == self.task)

    @cached_property
    def _places(self) -> Ints:
        return np.searchsorted(self.arms, self._rows.arms)

    @cached_property
    def _spans(self) -> Ints:
        """Where each arm's rows start, and how many there are, (K, 2)."""
        counts = np.bincount(self._places)
        return np.stack([counts.cumsum() - counts, counts], axis=1)

    @cached_property
    def _added_noise(self) -> Floats:
        """The sd of the noise that a pull adds to each arm's row."""
        starts, counts = self._spans.T
        if self._rows.errors is None:
            return np.zeros(len(counts))
        return np.nan_to_num(self._rows.errors[starts]) * (counts == 1)

    @property
    def _is_binary(self) -> bool:
        return self._rows.trials is not None

    def _measure(
        self, name: str, arm: int, count: int, generator: np.random.Generator
    ) -> list[Observation]:
        """Return what `count` pulls of one arm show, in the form that the advice is told."""
        if self._is_binary:
            rate = generator.binomial(count, abs(self.means[arm])) / count
            return [Observation(name, self.table.metric.sign * rate, trials=count)]
        rows = self._spans[arm, 0] + generator.integers(self._spans[arm, 1], size=count)
        rewards = self._rows.rewards[rows] + self._added_noise[arm] * generator.normal(size=count)
        errors = np.full(count, np.nan) if self._rows.errors is None else self._rows.errors[rows]
        return [
            Observation(name, reward, error=error)
            for reward, error in zip(rewards, errors, strict=True)
        ]

    def _bandit(self, rounds: int, rng: Random) -> Bandit:
        """Return the task as a bandit, which the advice's rivals can play."""
        seeds = len(rng)
        task = _Replayed(
            np.tile(self.means, (seeds, 1)),
            binary=self._is_binary,
            index=np.full(seeds, self.task),
            records=with_failures(self._rows.rewards, 0 * self._places, 1),
            spans=np.tile(self._spans, (seeds, 1, 1)),
            noise_sds=self._added_noise,
        )
        return Bandit(task, Problem(len(self.arms), 1.0, exact=self.table.is_exact), rounds, rng)

    @cached_property
    def _ranks(self) -> Floats:
        """Each arm's rank in each other task, from 0 for the best to 1, (tasks, K).

        An arm that a task lacks takes the rank of the nearest one by its features. Without
        features it takes its own average rank, drawn towards the middle.
        """
        table = self.table
        ranks = np.full((len(self.others.task_means), len(self.arms)), np.nan)
        for ranked, (arms, means) in zip(ranks, self.others.task_means.values(), strict=True):
            own = np.round(ranks_of(means) * (1e9 // max(len(arms) - 1, 1))) / 1e9
            if table.features:
                distances = squared_distances(table.points[self.arms], table.points[arms])
                ranked[:] = own[distances.argmin(axis=1)]
            is_shared = np.isin(self.arms, arms)
            ranked[is_shared] = own[np.searchsorted(arms, self.arms[is_shared])]
        usual = (np.nansum(ranks, axis=0) + 0.5) / ((~np.isnan(ranks)).sum(axis=0) + 1)
        # Whole steps add up without rounding. Arms that no task has are tried in a random order.
        is_new = np.isnan(ranks).all(axis=0)
        jitter = np.random.default_rng(self.task).permutation(len(self.arms)) * is_new
        return np.round(1e9 * np.where(np.isnan(ranks), usual, ranks) + jitter)


@dataclass(frozen=True, kw_only=True)
class _Replayed(RecordedTask):
    """A recorded task in which each arm may have noise of its own added."""

    noise_sds: Floats

    def noise(self, rounds: int, rng: Random) -> Floats:
        if not self.noise_sds.any():
            return super().noise(rounds, rng)
        return rng.normal(rounds)[..., None] * self.noise_sds
