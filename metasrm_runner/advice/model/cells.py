"""A task as a set of cells: for each measured arm, its mean and what is known of its noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.core.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Cells:
    """Some tasks' measurements. Each array is (tasks, K), and zero where nothing was measured."""

    counts: Floats
    means: Floats
    squares: Floats  # of the rewards' deviations from their cell's mean
    variances: Floats | None = None  # of each mean, where the noise is stated rather than inferred

    @classmethod
    def empty(cls, tasks: int, arms: int) -> Cells:
        return cls(*np.zeros((3, tasks, arms)))

    @classmethod
    def of_rows(
        cls, places: Ints, rewards: Floats, shape: tuple[int, int], weights: Floats | None = None
    ) -> Cells:
        """Gather rewards into cells. `places` has task × K + arm; a row counts `weights` times."""
        size, weights = shape[0] * shape[1], np.ones(len(places)) if weights is None else weights
        counts: Any = np.bincount(places, weights, size)
        means = np.bincount(places, weights * rewards, size) / np.where(counts, counts, 1)
        squares: Any = np.bincount(places, weights * (rewards - means[places]) ** 2, size)
        return cls(counts.reshape(shape), means.reshape(shape), squares.reshape(shape))

    @classmethod
    def of_pulls(cls, pulls: Ints, rewards: Floats, arms: int) -> Cells:
        """Gather each task's pulls and rewards, (tasks, r), into cells."""
        places = pulls + arms * np.arange(len(pulls))[:, None]
        return cls.of_rows(places.ravel(), rewards.ravel(), (len(pulls), arms))

    @classmethod
    def joined(cls, parts: Sequence[Cells]) -> Cells:
        arrays = zip(*(each.arrays for each in parts), strict=True)
        return cls(*map(np.concatenate, arrays))

    @property
    def arrays(self) -> list[Floats]:
        return [each for each in vars(self).values() if each is not None]

    @property
    def shows_noise(self) -> bool:
        """Whether any cell has repeats that disagree."""
        return bool((self.squares > self.counts * (c.ALIKE * self.means) ** 2).any())

    def __deepcopy__(self, memo: Any) -> Cells:
        return self  # they never change

    def take(self, index: Any) -> Cells:
        return Cells(*(each[index] for each in self.arrays))

    def only(self, is_kept: Any) -> Cells:
        """Return the cells as if just those in the mask had been measured."""
        return Cells(*(each * is_kept for each in self.arrays))

    def __add__(self, other: Cells) -> Cells:
        """Return the cells of both sets of measurements together."""
        counts = self.counts + other.counts
        share, step = other.counts / np.maximum(counts, 1), other.means - self.means
        squares = self.squares + other.squares + self.counts * share * step**2
        return Cells(counts, self.means + share * step, squares)

    def as_rates(self) -> Cells:
        """Return the cells with each mean taken as a share of successes in `counts` trials."""
        successes = self.counts * np.abs(self.means)  # the rate of a loss has its sign turned
        trials = self.counts.sum(axis=1, keepdims=True)
        pooled = (successes.sum(axis=1, keepdims=True) + 0.5) / (trials + 1)
        lent = c.POOLED_SUCCESSES / np.minimum(pooled, 1 - pooled)
        rates = (successes + lent * pooled) / (self.counts + lent)
        variances = (self.counts > 0) * rates * (1 - rates) / np.maximum(self.counts, 1)
        return replace(self, variances=variances)

    def compressed(self) -> tuple[Cells, Knee]:
        """Return the cells with the arms below each task's median drawn in, and how to undo that.

        Otherwise one run that diverged would set the scale of its whole task.
        """
        is_measured = self.counts > 0
        size = is_measured.sum(axis=1, keepdims=True)
        if self.variances is not None or size.max(initial=0) < 3:
            return self, Knee(*np.zeros((2, len(size), 1)))
        ordered = np.sort(np.where(is_measured, self.means, np.inf), axis=1)
        places = np.hstack([size // 4 + (size < 4), (size - 1) // 2, size // 2, size - 1])
        chosen = ordered[np.arange(len(size))[:, None], places]
        quartile, lower, upper, best = np.where(size < 3, 0.0, chosen).T[..., None]
        median = (lower + upper) / 2
        is_behind = ordered < best - c.ALIKE * np.abs(best)
        worst = np.minimum(ordered[:, :1], best)
        runner_up = np.where(is_behind, ordered, worst).max(axis=1, keepdims=True)
        is_high = is_measured & (self.means >= median - c.ALIKE * np.abs(median))
        freedom = np.vecdot(is_high, self.counts - 1)[:, None]
        noise = np.sqrt(np.vecdot(is_high, self.squares)[:, None] / np.maximum(freedom, 1))
        lead = best - np.minimum(median, runner_up)
        width = np.maximum(c.KNEE_WIDTH * lead, c.KNEE_NOISE * noise)
        width = np.maximum(width, c.KNEE_QUARTILE * (best - quartile)) * (size >= 3)
        depth = is_measured * np.maximum(median - self.means, 0) / np.where(width, width, np.inf)
        means = np.where(depth > 0, median - width * np.log1p(depth), self.means)
        return Cells(self.counts, means, self.squares / (1 + depth) ** 2), Knee(median, width)

    def towards_ranks(self, share: float) -> Cells:
        """Return the cells a `share` of the way to even spacing, with the same mean and spread."""
        is_measured = self.counts > 0
        size = np.maximum(is_measured.sum(axis=1, keepdims=True), 1)

        def standardised(values: Floats) -> tuple[Floats, Floats, Floats]:
            mean = np.where(is_measured, values, 0).sum(axis=1, keepdims=True) / size
            deviations = np.where(is_measured, values - mean, 0)
            sd = np.sqrt((deviations**2).sum(axis=1, keepdims=True) / size)
            return deviations / np.where(sd > c.ALIKE * np.abs(mean), sd, np.inf), mean, sd

        shapes, mean, sd = standardised(self.means)
        steps = np.where(is_measured, np.round(shapes, 9), np.inf)  # so that rounding breaks no tie
        ranks = np.array([_doubled_ranks(row) for row in steps], float)
        mixed = shapes + share * (standardised(ranks.reshape(shapes.shape))[0] - shapes)
        return replace(self, means=is_measured * (mean + sd * standardised(mixed)[0]))

    def relative_noise(self, usual: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each arm's noise variance over its task's, and what shows the task's own.

        That is a sum of squares, and its degrees of freedom. `usual` is the history's ratio for
        each arm, which the arm's own repeats draw it away from.
        """
        freedom = np.maximum(self.counts - 1, 0)
        each, pooled_freedom = self.squares / usual, freedom.sum(axis=1)
        # An arm that is noisier than chance explains neither lends to the others nor leans on them.
        others_freedom = np.maximum(pooled_freedom[:, None] - freedom, 1)
        others = (each.sum(axis=1, keepdims=True) - each) / others_freedom
        log_variance = 2 / np.maximum(freedom, 1) + 2 / others_freedom
        most = np.exp(c.NOISY_ARM * np.sqrt(log_variance) + c.FEW_REPEATS / others_freedom)
        excess = np.where(others > 1e-9 * each, np.maximum(each - most * freedom * others, 0), 0)
        squares = (each - excess).sum(axis=1)
        pooled = np.where(squares > 0, squares / np.maximum(pooled_freedom, 1), np.inf)[:, None]
        own = (c.POOLED_FREEDOM * usual + self.squares / pooled) / (c.POOLED_FREEDOM + freedom)
        own = np.maximum(own, usual * excess / pooled / np.maximum(freedom - 2, 1))
        return np.where(squares[:, None] > 0, own, usual), squares, pooled_freedom


@dataclass(frozen=True)
class Knee:
    """Below `median`, a mean y stands as median − width · log(1 + (median − y)/width)."""

    median: Floats  # (tasks, 1)
    width: Floats  # 0 where nothing is compressed

    def expand(self, values: Floats) -> Floats:
        """Return compressed values, (tasks, ..., K), in the rewards' own units again."""
        shape = -1, *[1] * (values.ndim - 1)
        median, width = self.median.reshape(shape), self.width.reshape(shape)
        depth = np.maximum(median - values, 0) / np.where(width, width, np.inf)
        return np.where(depth > 0, median - width * np.expm1(np.minimum(depth, 200)), values)


def _doubled_ranks(values: Floats) -> Ints:
    """Return twice the rank of each value, where equal values share their average rank."""
    ordered = np.sort(values)
    return np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
