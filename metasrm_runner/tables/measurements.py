"""A table's measurements, sorted by task and arm so that a replay can draw from them.

In shapes, K is the number of arms, as in the paper.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.tables.sorting import order_by_pair

_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclass(frozen=True)
class Measurements:
    """All the rewards of a table in one flat array, and how many each pair of task and arm has."""

    rewards: Floats  # in order of task, then of arm, then of size
    counts: Ints  # (tasks, K)
    trials: Floats | None = None  # (tasks, K), for rates; a pair's one reward is its pooled rate

    @classmethod
    def of(cls, pairs: Ints, rewards: Floats, shape: tuple[int, int]) -> Measurements:
        """Sort the rewards into their pairs. `pairs` has task × K + arm for each reward."""
        counts = np.bincount(pairs, minlength=shape[0] * shape[1])
        return cls(rewards[order_by_pair(pairs, rewards)], counts.reshape(shape))

    @classmethod
    def of_rates(
        cls, pairs: Ints, rates: Floats, trials: Floats, shape: tuple[int, int]
    ) -> Measurements:
        """Pool each pair's shares of successes, which are negative for a loss."""
        order = np.lexsort((trials, rates))  # so that the order of the rows changes no sum
        pairs, rates, trials = pairs[order], rates[order], trials[order]
        pair_count = shape[0] * shape[1]
        total_trials = np.bincount(pairs, trials, pair_count).astype(float)
        successes = np.bincount(pairs, trials * rates, pair_count)
        is_measured = total_trials > 0
        return cls(
            rewards=successes[is_measured] / total_trials[is_measured],
            counts=is_measured.astype(np.int64).reshape(shape),
            trials=total_trials.reshape(shape),
        )

    @cached_property
    def starts(self) -> Ints:
        """The index in `rewards` of each pair's first reward, (tasks, K)."""
        return self.counts.cumsum().reshape(self.counts.shape) - self.counts

    @cached_property
    def spans(self) -> Ints:
        """Each pair's start and count, (tasks, K, 2)."""
        return np.stack([self.starts, self.counts], axis=-1)

    @cached_property
    def means(self) -> Floats:
        """Each pair's average reward, (tasks, K), for a table without holes."""
        sums = np.add.reduceat(self.rewards, self.starts.ravel())
        return sums.reshape(self.counts.shape) / self.counts

    @cached_property
    def pooled_sd(self) -> float | None:
        """The sd of one pull within a pair, or None if no pair was measured twice."""
        if self.trials is not None:
            rates = np.abs(self.rewards)
            return float(np.sqrt((rates * (1 - rates)).mean()))
        freedom = len(self.rewards) - self.counts.size
        if not freedom:
            return None
        residuals = self.rewards - np.repeat(self.means.ravel(), self.counts.ravel())
        return float(np.sqrt((residuals**2).sum() / freedom))

    def take(self, tasks: Ints, arms: Ints) -> Measurements:
        """Return the table of only these tasks and arms, in this order."""
        chosen = np.ix_(tasks, arms)
        counts = self.counts[chosen]
        new_starts = counts.cumsum() - counts.ravel()
        offsets = self.starts[chosen].ravel() - new_starts  # from a reward's new index to its old
        old_indices = np.arange(counts.sum()) + np.repeat(offsets, counts.ravel())
        trials = None if self.trials is None else self.trials[chosen]
        return Measurements(self.rewards[old_indices], counts, trials)

    def filled_with_worst(self) -> Measurements:
        """Return the table with each hole filled by the lowest reward that its task has."""
        worst = np.minimum.reduceat(self.rewards, self.starts[:, 0])
        tasks, arms = np.nonzero(self.counts == 0)
        rewards = np.insert(self.rewards, self.starts[tasks, arms], worst[tasks])
        trials = None if self.trials is None else np.maximum(self.trials, 1)
        return Measurements(rewards, np.maximum(self.counts, 1), trials)

    def evidence(self, task: int, seeds: int, noise_sd: float, features: Floats | None) -> Evidence:
        """Return every row of one task, as if each of so many seeds had pulled it."""
        counts = self.counts[task]
        start = self.starts[task, 0]
        rewards = self.rewards[start : start + counts.sum()]
        if self.trials is not None:
            return _BinaryEvidence(self.trials[task], rewards, seeds, features, noise_sd)
        pulls = np.repeat(np.arange(len(counts)), counts)
        vectors = None if features is None else _for_seeds(features[pulls], seeds)
        return Evidence(
            _for_seeds(pulls, seeds), _for_seeds(rewards, seeds), vectors, len(counts), noise_sd
        )


class _BinaryEvidence(Evidence):
    """The evidence of perhaps millions of trials, given by each arm's trials and rate.

    Most learners need only the totals. The single pulls are made up when a learner asks for them.
    """

    _arm_features: Floats | None  # (K, d)

    def __init__(
        self, trials: Floats, rates: Floats, seeds: int, features: Floats | None, noise_sd: float
    ) -> None:
        # `Evidence` is frozen, so its fields and cached totals are set through its dictionary.
        vars(self).update(
            arms=len(trials),
            noise_sd=noise_sd,
            pull_counts=_for_seeds(trials, seeds),
            reward_sums=_for_seeds(np.round(trials * rates), seeds),
            _arm_features=features,
        )

    @cached_property
    def pulls(self) -> Ints:
        counts = self.pull_counts[0].astype(np.int64)
        return _for_seeds(np.repeat(np.arange(self.arms), counts), len(self.pull_counts))

    @cached_property
    def rewards(self) -> Floats:
        """Each arm's successes come first. A success is 1, or −1 if the table holds losses."""
        arms = self.pulls[0]
        sums = self.reward_sums[0][arms]
        earlier_pulls_of_arm = np.arange(len(arms)) - np.searchsorted(arms, arms)
        is_success = earlier_pulls_of_arm < np.abs(sums)
        return _for_seeds(np.sign(sums) * is_success, len(self.pulls))

    @cached_property
    def features(self) -> Floats | None:
        if self._arm_features is None:
            return None
        return _for_seeds(self._arm_features[self.pulls[0]], len(self.pulls))


def _for_seeds(values: NDArray[_Scalar], seeds: int) -> NDArray[_Scalar]:
    """Return a view with the same values for each seed, along a new first axis."""
    return np.broadcast_to(values, (seeds, *values.shape))
