"""A task as a set of cells: for each measured arm, its mean and what is known of its noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.accidents import accidents, better_half, failure_value
from metasrm_runner.advice.model.links import IDENTITY, Link
from metasrm_runner.core.numerics.arrays import Floats, Ints, pick

NO_HISTORY = np.full((1, 1), np.inf)  # as the usual spread of a task
Pulls = tuple[Ints, Floats, Floats | None]  # some tasks' pulls, rewards and errors, each (tasks, n)


@dataclass(frozen=True)
class Cells:
    """Some tasks' measurements, on a link's scale. Each array is (tasks, K), and 0 in a hole."""

    counts: Floats
    means: Floats
    squares: Floats  # of the rewards' deviations from their cell's mean
    freedom: Floats  # f, the degrees of freedom that those have
    failures: Floats  # q, how far the mean stands for failed runs, from 0 to 1
    depths: Floats  # how far below that mean the arm's best result lay, if it counts as a failure
    variances: Floats | None = None  # of each mean, where the noise is stated rather than inferred

    @classmethod
    def empty(cls, tasks: int, arms: int) -> Cells:
        return cls(*np.zeros((6, tasks, arms)))

    @classmethod
    def of_pulls(
        cls,
        pulls: Ints,
        rewards: Floats,
        arms: int,
        link: Link = IDENTITY,
        usual_spread: Floats = NO_HISTORY,
        errors: Floats | None = None,
    ) -> Cells:
        """Gather each task's pulls, (tasks, n), into cells. A failed run has the reward −∞.

        `errors` are the rewards' standard errors, if those are stated.
        """
        if not pulls.size:
            return cls.empty(len(pulls), arms)
        by_arm, linked = _ByArm(pulls, arms), link(rewards)
        repeats = pick(by_arm.counts, pulls)
        failed, values = accidents(linked, repeats, usual_spread)
        weights = 1 - failed if errors is None else (1 - failed) / np.maximum(errors, 1e-60) ** 2
        counts, means = by_arm.sum(1 - failed), by_arm.mean(values, weights)
        squares = by_arm.sum((1 - failed) * (values - pick(means, pulls)) ** 2)
        if link.bounds:
            plain_means = by_arm.mean(np.where(failed, link.inverse(values), rewards), weights)
            means = means + _jensen_gaps(link, plain_means, means, counts)
        failures = depths = np.zeros_like(means)
        if failed.any():
            failures = by_arm.mean(failed, np.ones_like(failed)) ** 2
            floor = failure_value(values, (1 - failed) / repeats, usual_spread)
            means = means + failures * (floor - means)
            best = by_arm.highest(linked)
            depths = np.where(np.isfinite(best) & (failures > 0), np.maximum(means - best, 0), 0)
            counts = np.maximum(counts, np.sign(by_arm.counts))
        freedom = np.maximum(counts - 1, 0)
        if errors is None:
            return cls(counts, means, squares, freedom, failures, depths)
        precisions = by_arm.sum(1 / np.maximum(errors, 1e-60) ** 2)
        variances = by_arm.counts / np.where(counts, counts * precisions, 1)
        return cls(counts, means, squares, freedom, failures, depths, variances)

    @classmethod
    def of_history(cls, groups: Sequence[Pulls], arms: int, link: Link = IDENTITY) -> Cells:
        """Gather some groups of tasks, and judge each by the spread that is usual among them."""
        spreads = np.concatenate(
            [
                better_half(link(rewards), pick(_ByArm(pulls, arms).counts, pulls))[1]
                for pulls, rewards, _ in groups
            ]
        )
        usual = (
            np.median(spreads[spreads > 0]).reshape(1, 1)
            if np.count_nonzero(spreads) > 1
            else NO_HISTORY
        )
        return cls.joined(
            [
                cls.of_pulls(pulls, rewards, arms, link, usual, errors)
                for pulls, rewards, errors in groups
            ]
        )

    @classmethod
    def of_rates(cls, pulls: Ints, rates: Floats, trials: Floats, arms: int) -> Cells:
        """Gather shares of successes in so many `trials`. Those of a loss are negative."""
        by_arm = _ByArm(pulls, arms)
        counts, means = by_arm.sum(trials), by_arm.mean(rates, trials)
        successes = counts * np.abs(means)
        all_trials = counts.sum(axis=1, keepdims=True)
        pooled = (successes.sum(axis=1, keepdims=True) + 0.5) / (all_trials + 1)
        lent = c.POOLED_SUCCESSES / np.minimum(pooled, 1 - pooled)
        chances = (successes + lent * pooled) / (counts + lent)
        variances = (counts > 0) * chances * (1 - chances) / np.maximum(counts, 1)
        return replace(cls.empty(*counts.shape), counts=counts, means=means, variances=variances)

    @classmethod
    def joined(cls, parts: Sequence[Cells]) -> Cells:
        arrays = zip(*(each.arrays for each in parts), strict=True)
        return cls(*map(np.concatenate, arrays))

    @property
    def arrays(self) -> list[Floats]:
        return [each for each in vars(self).values() if each is not None]

    def __deepcopy__(self, memo: Any) -> Cells:
        return self  # they never change

    def take(self, index: Any) -> Cells:
        return Cells(*(each[index] for each in self.arrays))

    def noise(self, usual: Floats) -> tuple[Floats, Floats]:
        """Return each task's noise variance, and each arm's ratio λ to it, starting at `usual`."""
        freedom, ratios = self.freedom, usual
        total = np.maximum(freedom.sum(axis=1, keepdims=True), 1e-300)
        for _ in range(3):  # each pass lets a far noisier arm count for less in the task's noise
            noise = (self.squares / ratios).sum(axis=1, keepdims=True) / total
            own = self.squares / np.where(noise > 0, noise, np.inf)
            lent = c.POOLED_FREEDOM * np.minimum(usual / ratios, 1)  # and lean on that the less
            ratios = (lent * usual + own) / (lent + freedom)
        return noise[:, 0], np.where(noise > 0, ratios, usual)


class _ByArm:
    """Sums over the pulls of each arm in each task."""

    def __init__(self, pulls: Ints, arms: int) -> None:
        self._places = (pulls + arms * np.arange(len(pulls))[:, None]).ravel()
        self._shape = len(pulls), arms
        self.counts = self.sum(np.ones(pulls.shape))

    def sum(self, values: Floats) -> Floats:
        sums: Any = np.bincount(self._places, values.ravel(), self._shape[0] * self._shape[1])
        return sums.reshape(self._shape).astype(float, copy=False)

    def highest(self, values: Floats) -> Floats:
        highest = np.full(self._shape[0] * self._shape[1], -np.inf)
        np.maximum.at(highest, self._places, values.ravel())
        return highest.reshape(self._shape)

    def mean(self, values: Floats, weights: Floats) -> Floats:
        total = self.sum(weights)
        return self.sum(weights * values) / np.where(total, total, 1)


def _jensen_gaps(link: Link, plain_means: Floats, means: Floats, counts: Floats) -> Floats:
    """Return how far g(E reward) exceeds E g(reward) in each cell, since arms rank by the former.

    A cell's n rewards show about (n − 1)/n of its gap. With few, it leans on its task's.
    """
    freedom = np.maximum(counts - 1, 0)
    linked = link(np.where(counts > 0, plain_means, -np.inf))
    shown = counts * (np.where(freedom > 0, linked, means) - means)
    pooled = shown.sum(axis=1, keepdims=True) / np.maximum(freedom.sum(axis=1, keepdims=True), 1)
    return (counts > 0) * (shown + c.POOLED_FREEDOM * pooled) / (freedom + c.POOLED_FREEDOM)
