"""One task of a table, played as if it were new: by the advice, and by two simpler methods.

A *play* spends a budget of pulls on the task, and ends with a pick. Arms are numbered from 0 among
those that the task has.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metasrm_runner.advice.history import History
from metasrm_runner.advice.live_task import LiveTask, Observation
from metasrm_runner.advice.model.features import squared_distances
from metasrm_runner.advice.rows import Rows
from metasrm_runner.baselines.portfolio import Portfolio, ranks_of
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import RecordedTask
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.rounds.stages import averages, best_of, every_arm, pull_in_turn

# Ranks run from 0 for the best arm to this, in whole numbers, so that they add up without rounding.
_WORST_RANK = 1e9


@dataclass(frozen=True)
class HeldOutTask:
    """One task of a table, with the history that is left when it is taken out.

    A pull draws one of the task's rows for that arm, or one trial at the arm's rate. If the noise
    is stated and an arm has a single row, a pull adds that noise to the row.
    """

    all_tasks: History
    number: int  # of this task, among all tasks
    other_tasks: History  # what the methods may learn from

    @property
    def arms(self) -> Ints:
        """The table's number for each of the task's arms."""
        return self.all_tasks.task_means[self.number][0]

    @property
    def means(self) -> Floats:
        """Each arm's mean reward in the table, which counts as the truth."""
        return self.all_tasks.task_means[self.number][1]

    # The methods. `rng` has a random stream for each play.

    def play_advice(
        self, budgets: Sequence[int], batch: int, rng: Random, advance: Callable[[int], None]
    ) -> Ints:
        """Return the advice's picks, (budgets, plays). `advance` is called after each batch."""
        settings = {name: self.all_tasks.settings.get(name, ()) for name in self._names}
        unmeasured = LiveTask(self.other_tasks, settings)
        picks = [
            self._play_advice_once(unmeasured.restarted(), budgets, batch, generator, advance)
            for generator in rng.generators
        ]
        return np.array(picks).T

    def play_portfolio(self, budget: int, batch: int, rng: Random) -> Ints:
        """Return each play's pick after trying the arms that together did best in the history."""
        portfolio = Portfolio()
        portfolio.ranks = (self._ranks_in_history,)  # in place of `study`, which allows no holes
        bandit = self._as_bandit(budget, rng)
        scores = portfolio.in_batches(bandit, rng, batch)
        return _highest_scoring(bandit, scores, rng)

    def play_even_split(self, budget: int, rng: Random) -> Ints:
        """Return each play's pick after measuring all arms equally, in a random order."""
        bandit = self._as_bandit(budget, rng)
        scores = averages(pull_in_turn(bandit, every_arm(bandit), budget, rng))
        return _highest_scoring(bandit, scores, rng)

    def _play_advice_once(
        self,
        task: LiveTask,
        budgets: Sequence[int],
        batch: int,
        generator: np.random.Generator,
        advance: Callable[[int], None],
    ) -> list[int]:
        """Return the pick at each budget. While every arm has only failed, arms are random."""
        picks = []
        spent = 0
        while spent < budgets[-1]:
            size = min(batch, budgets[-1] - spent)
            pulls = task.ask(size) if task.usable else generator.choice(self._names, size).tolist()
            pull_counts = Counter(self._arm_called[name] for name in pulls)
            for arm, count in sorted(pull_counts.items()):
                task.tell(self._measure(arm, count, generator))
            spent += size
            if spent in budgets:
                pick = task.ranking()[0] if task.usable else generator.choice(self._names)
                picks.append(self._arm_called[pick])
            advance(1)
        return picks

    # Drawing measurements from the table

    def _measure(self, arm: int, count: int, generator: np.random.Generator) -> list[Observation]:
        """Return the results of `count` pulls of one arm, for the advice."""
        name = self._names[arm]
        if self._has_rates:
            sign = self.all_tasks.metric.sign
            successes = generator.binomial(count, abs(self.means[arm]))  # a loss's mean is negative
            return [Observation(name, sign * successes / count, trials=count)]
        first_row, row_count = self._spans[arm]
        rows = first_row + generator.integers(row_count, size=count)
        rewards = self._rows.rewards[rows] + self._added_noise[arm] * generator.normal(size=count)
        errors = np.full(count, np.nan) if self._rows.errors is None else self._rows.errors[rows]
        return [
            Observation(name, reward, error=error)
            for reward, error in zip(rewards, errors, strict=True)
        ]

    def _as_bandit(self, budget: int, rng: Random) -> Bandit:
        """Return the task as a bandit that pays as `_measure` does, for the simpler methods."""
        plays = len(rng)
        # A bandit pays finite rewards, so a failed run becomes a result far below the worst.
        rewards = self._rows.results(self.all_tasks.metric.sign)
        task = _RecordedTaskWithNoise(
            np.tile(self.means, (plays, 1)),
            binary=self._has_rates,
            index=np.full(plays, self.number),
            records=rewards,
            spans=np.tile(self._spans, (plays, 1, 1)),  # where each arm's records are
            noise_sds=self._added_noise,
        )
        problem = Problem(
            len(self.arms), noise_sd=1.0, exact=self.all_tasks.is_exact
        )  # σ is not used
        return Bandit(task, problem, budget, rng)

    @cached_property
    def _names(self) -> list[str]:
        return [self.all_tasks.arms[arm] for arm in self.arms]

    @cached_property
    def _arm_called(self) -> dict[str, int]:
        return {name: arm for arm, name in enumerate(self._names)}

    @cached_property
    def _rows(self) -> Rows:
        """The task's rows, sorted by arm, without block shifts and with any stated errors."""
        rows = self.all_tasks.noisy_rows
        return rows.take(rows.tasks == self.number)

    @property
    def _has_rates(self) -> bool:
        return self._rows.trials is not None

    @cached_property
    def _spans(self) -> Ints:
        """Each arm's first row and its number of rows, (arms, 2)."""
        _, first_rows, row_counts = np.unique(
            self._rows.arms, return_index=True, return_counts=True
        )
        return np.stack([first_rows, row_counts], axis=1)

    @cached_property
    def _added_noise(self) -> Floats:
        """The sd of the noise that a pull adds to each arm's row."""
        first_rows, row_counts = self._spans.T
        if self._rows.errors is None:
            return np.zeros(len(self.arms))
        stated = np.nan_to_num(self._rows.errors[first_rows])
        return np.where(row_counts == 1, stated, 0.0)

    # What the portfolio knows of the history

    @cached_property
    def _ranks_in_history(self) -> Floats:
        """Each arm's rank in each earlier task, from 0 to `_WORST_RANK`, (tasks, arms).

        Where a task lacks an arm, the arm gets its average rank, drawn towards the middle.
        """
        earlier_tasks = self.other_tasks.task_means.values()
        ranks = np.array([self._ranks_in_task(arms, means) for arms, means in earlier_tasks])
        ranks = ranks.reshape(len(earlier_tasks), len(self.arms))
        is_known = ~np.isnan(ranks)
        average = (np.nansum(ranks, axis=0) + _WORST_RANK / 2) / (is_known.sum(axis=0) + 1)
        # Arms that no earlier task has would all tie, so they are tried in a random order.
        random_order = np.random.default_rng(self.number).permutation(len(self.arms))
        tie_breaks = np.where(is_known.any(axis=0), 0, random_order)
        return np.round(np.where(is_known, ranks, average) + tie_breaks)

    def _ranks_in_task(self, its_arms: Ints, its_means: Floats) -> Floats:
        """Return the ranks of our arms in an earlier task.

        An arm that the task lacks gets the rank of the nearest arm by features, or else NaN.
        """
        its_ranks = ranks_of(its_means) * (_WORST_RANK // max(len(its_arms) - 1, 1))
        if self.all_tasks.features:
            points = self.all_tasks.points
            nearest = squared_distances(points[self.arms], points[its_arms]).argmin(axis=1)
            ranks = its_ranks[nearest]
        else:
            ranks = np.full(len(self.arms), np.nan)
        is_shared = np.isin(self.arms, its_arms)
        ranks[is_shared] = its_ranks[np.searchsorted(its_arms, self.arms[is_shared])]
        return ranks


def _highest_scoring(bandit: Bandit, scores: Floats, rng: Random) -> Ints:
    """Return each play's arm with the highest score. Ties are broken at random."""
    return best_of(every_arm(bandit), scores, 1, rng)[:, 0]


@dataclass(frozen=True, kw_only=True)
class _RecordedTaskWithNoise(RecordedTask):
    """A recorded task in which each arm may have normal noise of its own added."""

    noise_sds: Floats

    def noise(self, rounds: int, rng: Random) -> Floats:
        if not self.noise_sds.any():
            return super().noise(rounds, rng)
        return rng.normal(rounds)[..., None] * self.noise_sds
