"""A table's measurements, arranged by task and arm so that a replay can draw from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Measurements:
    """All the rewards of a table, sorted by task and arm, and how many each pair has."""

    rewards: Floats  # in order of task, then arm, then size
    counts: Ints  # (tasks, K)
    trials: Floats | None = None  # (tasks, K); each pair then has one reward, its pooled rate

    @classmethod
    def of(cls, pairs: Ints, rewards: Floats, shape: tuple[int, int]) -> Measurements:
        """Sort the rewards into their pairs. `pairs` has task × K + arm for each reward."""
        ranks = np.empty(len(rewards), np.int64)
        ranks[order := np.argsort(rewards)] = np.arange(len(rewards))
        keys = np.sort(pairs * len(rewards) + ranks)  # several times as fast as a lexsort
        counts = np.bincount(pairs, minlength=shape[0] * shape[1]).reshape(shape)
        return cls(rewards[order[keys % max(1, len(rewards))]], counts)

    @classmethod
    def of_rates(
        cls, pairs: Ints, rates: Floats, trials: Floats, shape: tuple[int, int]
    ) -> Measurements:
        """Pool each pair's shares of successes, which are negative for a loss."""
        size = shape[0] * shape[1]
        order = np.lexsort((trials, rates))  # so that the order of the rows changes no sum
        pairs, rates, trials = pairs[order], rates[order], trials[order]
        totals = np.bincount(pairs, trials, size)
        pooled = np.bincount(pairs, trials * rates, size)[totals > 0] / totals[totals > 0]
        return cls(pooled, (totals > 0).astype(np.int64).reshape(shape), totals.reshape(shape))  # type: ignore[arg-type]

    @cached_property
    def spans(self) -> Ints:
        """Where each pair's rewards start, and how many there are: (tasks, K, 2)."""
        starts = self.counts.cumsum().reshape(self.counts.shape) - self.counts
        return np.stack([starts, self.counts], axis=-1)

    @cached_property
    def means(self) -> Floats:
        """Each pair's average reward, (tasks, K), for a table without holes."""
        sums = np.add.reduceat(self.rewards, self.spans[..., 0].ravel())
        return sums.reshape(self.counts.shape) / self.counts

    @cached_property
    def pooled_sd(self) -> float | None:
        """The sd within a pair of task and arm; None if no pair was measured twice."""
        if self.trials is not None:
            return float(np.sqrt((np.abs(self.rewards) * (1 - np.abs(self.rewards))).mean()))
        freedom = len(self.rewards) - self.counts.size
        residuals = self.rewards - np.repeat(self.means.ravel(), self.counts.ravel())
        return float(np.sqrt((residuals**2).sum() / freedom)) if freedom else None

    def take(self, tasks: Ints, arms: Ints) -> Measurements:
        """Return the table of only these tasks and arms, in this order."""
        starts, counts = np.moveaxis(self.spans[np.ix_(tasks, arms)], -1, 0)
        shifts = starts.ravel() - (counts.cumsum() - counts.ravel())
        places = np.repeat(shifts, counts.ravel()) + np.arange(counts.sum())
        trials = None if self.trials is None else self.trials[np.ix_(tasks, arms)]
        return Measurements(self.rewards[places], counts.copy(), trials)

    def filled_with_worst(self) -> Measurements:
        """Return the table with each hole filled by the lowest reward that its task has."""
        worst = np.minimum.reduceat(self.rewards, self.spans[:, 0, 0])
        tasks, arms = np.nonzero(self.counts == 0)
        rewards = np.insert(self.rewards, self.spans[tasks, arms, 0], worst[tasks])
        trials = None if self.trials is None else np.maximum(self.trials, 1)
        return Measurements(rewards, np.maximum(self.counts, 1), trials)

    def evidence(self, task: int, seeds: int, noise_sd: float, features: Floats | None) -> Evidence:
        """Return every row of one task, as if each seed had pulled it."""
        counts = self.counts[task]
        rewards = self.rewards[self.spans[task, 0, 0] :][: counts.sum()]
        if self.trials is not None:
            return _BinaryEvidence(self.trials[task], rewards, seeds, features, noise_sd)
        pulls = np.repeat(np.arange(len(counts)), counts)
        vectors = None if features is None else _for_seeds(features[pulls], seeds)
        pulls, rewards = _for_seeds(pulls, seeds), _for_seeds(rewards, seeds)
        return Evidence(pulls, rewards, vectors, len(counts), noise_sd)


class _BinaryEvidence(Evidence):
    """Evidence of perhaps millions of trials, which are spelled out only if a learner asks."""

    def __init__(
        self, trials: Floats, rates: Floats, seeds: int, features: Floats | None, noise_sd: float
    ) -> None:
        sums = np.round(trials * rates)
        totals = {"pull_counts": _for_seeds(trials, seeds), "reward_sums": _for_seeds(sums, seeds)}
        vars(self).update(totals, arms=len(trials), noise_sd=noise_sd, arm_features=features)

    @cached_property
    def pulls(self) -> Ints:
        counts = self.pull_counts[0].astype(np.int64)
        return _for_seeds(np.repeat(np.arange(self.arms), counts), len(self.pull_counts))

    @cached_property
    def rewards(self) -> Floats:
        arms, sums = self.pulls[0], self.reward_sums[0]
        turns = np.arange(len(arms)) - np.searchsorted(arms, arms)
        return _for_seeds(np.sign(sums[arms]) * (turns < np.abs(sums[arms])), len(self.pulls))

    @cached_property
    def features(self) -> Floats | None:
        vectors = vars(self)["arm_features"]
        return None if vectors is None else _for_seeds(vectors[self.pulls[0]], len(self.pulls))


def _for_seeds(values: Any, seeds: int) -> Any:
    return np.broadcast_to(values, (seeds, *values.shape))
