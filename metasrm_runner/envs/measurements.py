"""Real measurements of some arms in some tasks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metasrm_runner.beliefs import Evidence
from metasrm_runner.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Measurements:
    rewards: Floats  # in order of task, then arm, then size
    counts: Ints  # (tasks, K)

    @classmethod
    def of(cls, pairs: Ints, rewards: Floats, shape: tuple[int, int]) -> Measurements:
        """`pairs` has task × K + arm for each reward."""
        ranks = np.empty(len(rewards), np.int64)
        ranks[order := np.argsort(rewards)] = np.arange(len(rewards))
        keys = np.sort(pairs * len(rewards) + ranks)  # several times as fast as a lexsort
        counts = np.bincount(pairs, minlength=shape[0] * shape[1]).reshape(shape)
        return cls(rewards[order[keys % max(1, len(rewards))]], counts)

    @cached_property
    def spans(self) -> Ints:
        """Where each pair's rewards start, and how many there are: (tasks, K, 2)."""
        starts = self.counts.cumsum().reshape(self.counts.shape) - self.counts
        return np.stack([starts, self.counts], axis=-1)

    @cached_property
    def means(self) -> Floats:
        """Of a table without holes."""
        sums = np.add.reduceat(self.rewards, self.spans[..., 0].ravel())
        return sums.reshape(self.counts.shape) / self.counts

    @cached_property
    def pooled_sd(self) -> float | None:
        """The sd within a pair of task and arm; None if no pair was measured twice."""
        freedom = len(self.rewards) - self.counts.size
        residuals = self.rewards - np.repeat(self.means.ravel(), self.counts.ravel())
        return float(np.sqrt((residuals**2).sum() / freedom)) if freedom else None

    def take(self, tasks: Ints, arms: Ints) -> Measurements:
        starts, counts = np.moveaxis(self.spans[np.ix_(tasks, arms)], -1, 0)
        shifts = starts.ravel() - (counts.cumsum() - counts.ravel())
        places = np.repeat(shifts, counts.ravel()) + np.arange(counts.sum())
        return Measurements(self.rewards[places], counts.copy())

    def filled_with_worst(self) -> Measurements:
        """Each pair without a measurement gets the lowest that its task has."""
        worst = np.minimum.reduceat(self.rewards, self.spans[:, 0, 0])
        tasks, arms = np.nonzero(self.counts == 0)
        rewards = np.insert(self.rewards, self.spans[tasks, arms, 0], worst[tasks])
        return Measurements(rewards, np.maximum(self.counts, 1))

    def evidence(self, task: int, seeds: int, noise_sd: float) -> Evidence:
        """Every row of one task, as if each seed had pulled it."""
        counts = self.counts[task]
        pulls = np.repeat(np.arange(len(counts)), counts)
        rewards = self.rewards[self.spans[task, 0, 0] :][: len(pulls)]
        shape = seeds, len(pulls)
        return Evidence(
            np.broadcast_to(pulls, shape),
            np.broadcast_to(rewards, shape),
            None,
            len(counts),
            noise_sd,
        )
