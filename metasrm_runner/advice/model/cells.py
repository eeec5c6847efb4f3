"""A task as a set of cells: for each measured arm, its plain mean and what is known of its noise.

The model sees nothing else of the rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.links import Link
from metasrm_runner.core.numerics.arrays import Floats, Ints, Unchanging, pick


@dataclass(frozen=True)
class Cells(Unchanging):
    """Some tasks' measurements. Each array is (tasks, K), and 0 in a hole."""

    counts: Floats
    means: Floats  # −∞ if every run failed
    squares: Floats  # of the rewards' deviations from their cell's mean
    freedom: Floats  # f, the degrees of freedom that those have
    outlying: Floats  # q, how far the mean stands in for an outlier, from 0 to 1
    variances: Floats | None = None  # of each mean, where the noise is stated rather than inferred

    @classmethod
    def empty(cls, tasks: int, arms: int) -> Cells:
        return cls(*np.zeros((5, tasks, arms)))

    @classmethod
    def of_pulls(
        cls, pulls: Ints, rewards: Floats, arms: int, errors: Floats | None = None
    ) -> Cells:
        """Gather each task's pulls, (tasks, n), whose rewards may have stated standard `errors`."""
        by_arm = _ByArm(pulls, arms)
        counts = by_arm.sum(ones := np.ones(pulls.shape))
        weights = ones if errors is None else np.maximum(errors, 1e-60) ** -2
        means = by_arm.mean(rewards, weights)
        squares = by_arm.sum((rewards - pick(means, pulls)) ** 2)
        squares *= squares > counts * (c.ALIKE * means) ** 2
        variances = None if errors is None else by_arm.mean(1 / weights, weights) / counts.clip(1)
        return cls(counts, means, squares, np.maximum(counts - 1, 0), 0 * counts, variances)

    @classmethod
    def of_rates(cls, pulls: Ints, rates: Floats, trials: Floats, arms: int) -> Cells:
        """Gather shares of successes in so many `trials`. Those of a loss are negative."""
        by_arm = _ByArm(pulls, arms)
        counts, means = by_arm.sum(trials), by_arm.mean(rates, trials)
        chances = (counts * np.abs(means) + 1) / (counts + 2)  # so that 0 of 3 is not certain
        variances = (counts > 0) * chances * (1 - chances) / np.maximum(counts, 1)
        return replace(cls.empty(*counts.shape), counts=counts, means=means, variances=variances)

    @classmethod
    def joined(cls, parts: Sequence[Cells]) -> Cells:
        arrays = zip(*(each.arrays for each in parts), strict=True)
        return cls(*map(np.concatenate, arrays))

    @property
    def arrays(self) -> list[Floats]:
        return [each for each in vars(self).values() if each is not None]

    def take(self, index: Any) -> Cells:
        return Cells(*(each[index] for each in self.arrays))

    def linked(self, link: Link) -> Cells:
        """Return the cells on a link's scale, with their noise by the delta method.

        A mean is first kept half of its task's least standard error from the ends of the range.
        """
        if not link.bounds:
            return self
        errors = np.sqrt(self.squares / np.maximum(self.counts * self.freedom, 1e-300))
        least = np.where(errors > 0, errors, np.inf).min(axis=1, keepdims=True)
        margin = np.minimum(np.nan_to_num(least, posinf=0), (link.high - link.low) / 2) / 2
        is_seen = (self.counts > 0) & np.isfinite(self.means)
        inside = np.clip(np.where(is_seen, self.means, 0), link.low + margin, link.high - margin)
        means = np.where(self.counts > 0, link(np.where(is_seen, inside, -np.inf)), 0)
        slopes = sum(1 / np.maximum(np.abs(inside - end), 1e-100) for end in link.bounds)
        return replace(self, means=means, squares=self.squares * slopes**2)

    @property
    def errors(self) -> Floats:
        """The standard error of each mean, which is 0 if nothing shows any noise."""
        if self.variances is not None:
            return np.sqrt(self.variances)
        noise, ratios = self.noise()
        return np.sqrt(noise[:, None] * ratios / np.maximum(self.counts, 1))

    def noise(self) -> tuple[Floats, Floats]:
        """Return each task's noise variance, and each arm's ratio λ to it.

        An arm's variance leans on its task's, but the less so if it proves far larger or smaller.
        Results that are all equal prove nothing, since those of a coarse metric often are.
        """
        freedom, ratios = self.freedom, np.ones_like(self.counts)
        total = np.maximum(freedom.sum(axis=1, keepdims=True), 1e-300)
        powers = np.maximum(freedom - 1, 0) / 2 * (self.squares > 0)
        for _ in range(c.STEPS):
            noise = (self.squares / ratios).sum(axis=1, keepdims=True) / total
            own = self.squares / np.where(noise > 0, noise, np.inf)
            quiet = np.minimum(c.POOLED_FREEDOM * own / np.maximum(freedom, 1e-300), 1)
            pseudo_count = c.POOLED_FREEDOM * np.minimum(1 / ratios, quiet**powers)
            ratios = (pseudo_count + own) / (pseudo_count + freedom)
        return noise[:, 0], np.where(noise > 0, ratios, 1.0)


class _ByArm:
    """Sums over the pulls of each arm in each task."""

    def __init__(self, pulls: Ints, arms: int) -> None:
        self._places = (pulls + arms * np.arange(len(pulls))[:, None]).ravel()
        self._shape = len(pulls), arms

    def sum(self, values: Floats) -> Floats:
        sums: Any = np.bincount(self._places, values.ravel(), self._shape[0] * self._shape[1])
        return sums.reshape(self._shape).astype(float, copy=False)

    def mean(self, values: Floats, weights: Floats) -> Floats:
        total = self.sum(weights)
        return self.sum(weights * values) / np.where(total, total, 1)


class WeightedCells:
    """B tasks' measured arms, side by side in `most_measured` places.

    The mean in a place with the weight w has the noise variance σ²/w. A spare place has w = 0.
    """

    def __init__(
        self, cells: Cells, most_measured: int, is_exact: bool, free_shifts: int = 0
    ) -> None:
        self.is_exact = is_exact
        self.free_shifts = free_shifts  # of blocks that share no arm, each of which uses up a mean
        self.arms = np.argsort(cells.counts == 0, axis=1, kind="stable")[:, :most_measured]
        is_measured = pick(cells.counts, self.arms) > 0
        self.size = is_measured.sum(axis=1)  # r
        means = pick(cells.means, self.arms)
        self.centre = means.sum(axis=1) / np.maximum(self.size, 1)
        self.values = (means - self.centre[:, None]) * is_measured  # y, less the centre
        self.spread = np.vecdot(self.values, self.values) / np.maximum(self.size - 1, 1)
        self.own_variances = c.OUTLIER_VARIANCE * pick(cells.outlying, self.arms)

        self.relative_noise = np.ones_like(cells.counts)  # λ, for all arms
        self.squares = self.freedom = np.zeros(len(means))  # S and f, which repeats show of σ²
        self.stated: Floats | None = None  # σ², where the user has stated the noise
        if not is_exact and cells.variances is None:
            self._pool_repeats(cells)
        elif not is_exact and cells.variances is not None:
            self._state_noise(cells.counts, cells.variances)
        pulls = np.sign(cells.counts) if is_exact else cells.counts
        self.weights = pick(pulls / self.relative_noise, self.arms)

        rounding = (1 + self.freedom) * (c.ALIKE * self.centre) ** 2
        is_stated = (self.stated is not None) & (self.size > 0)
        self.shows_scale = is_stated | (self.spread + self.squares > rounding)

    def _pool_repeats(self, cells: Cells) -> None:
        noise, self.relative_noise = cells.noise()
        self.freedom = cells.freedom.sum(axis=1)
        # Noise below the least ρ could only be explained by a smaller scale.
        self.squares = self.freedom * np.maximum(noise, c.EXACT_RATIO**2 * self.spread)

    def _state_noise(self, counts: Floats, variances: Floats) -> None:
        least = c.EXACT_RATIO**4 * self.spread + (c.ALIKE * self.centre) ** 2 + 1e-100
        per_pull = counts * np.maximum(variances, least[:, None])
        self.stated = np.where(self.size, per_pull.sum(axis=1) / np.maximum(self.size, 1), 1)
        self.relative_noise = np.where(counts > 0, per_pull / self.stated[:, None], 1.0)
