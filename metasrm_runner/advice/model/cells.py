"""A task as a set of cells: for each measured arm, its mean and what is known of that mean's error.

The model sees nothing else of the rows. The error comes from how the arm's repeats differ. Where
trials are counted or standard errors are stated, those give a lower bound on it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.indexing import Index
from metasrm_runner.advice.model.links import Link
from metasrm_runner.advice.model.noise import Noise
from metasrm_runner.core.numerics.arrays import Floats, Ints, Unchanging, pick


@dataclass(frozen=True)
class Cells(Unchanging):
    """The measurements of some tasks. Each array is (tasks, K), and 0 for an unmeasured arm.

    By its repeats alone, a mean has the variance S / (f n).
    """

    counts: Floats  # n, the number of repeats or of trials
    means: Floats  # y, which is −∞ if every run failed, unless it is a rate
    squares: Floats  # S, the sum of the repeats' squared deviations from the mean
    freedom: Floats  # f, the degrees of freedom of S
    outlying: Floats  # q, how far the mean stands in for an outlier, from 0 to 1
    least_variances: Floats | None = None  # of each mean, by counting or by the stated errors

    @classmethod
    def of_pulls(cls, pulls: Ints, rewards: Floats, arms: int) -> Cells:
        """Gather each task's pulls, (tasks, n), which all have the same weight."""
        by_arm = _ByArm(pulls, arms)
        counts = by_arm.sum(np.ones(pulls.shape))
        means = by_arm.sum(rewards) / np.maximum(counts, 1)
        squares = by_arm.sum((rewards - pick(means, pulls)) ** 2)
        squares[squares <= counts * (c.ALIKE * means) ** 2] = 0
        return cls(counts, means, squares, np.maximum(counts - 1, 0), np.zeros_like(counts))

    @classmethod
    def of_weighted_pulls(cls, pulls: Ints, rewards: Floats, weights: Floats, arms: int) -> Cells:
        """Gather pulls into weighted means. With equal weights, this is `of_pulls`.

        The weights need not be the pulls' true precisions. So a mean gets the sandwich variance,
        with the small-sample correction and the degrees of freedom of Bell and McCaffrey (2002).
        The count is Kish's effective sample size.
        """
        by_arm = _ByArm(pulls, arms)
        repeats = by_arm.sum(np.ones(pulls.shape))
        shares = weights / pick(by_arm.sum(weights), pulls)
        means = by_arm.sum(shares * rewards)
        odds = shares / np.maximum(1 - shares, c.ALIKE)
        variances = by_arm.sum(odds * shares * (rewards - pick(means, pulls)) ** 2)
        variances[variances <= (c.ALIKE * means) ** 2] = 0

        inverse_freedom = by_arm.sum(odds**2 * (1 - 2 * shares)) + by_arm.sum(odds * shares) ** 2
        freedom = np.minimum(1 / np.clip(inverse_freedom, c.ALIKE, 1), np.maximum(repeats - 1, 0))
        counts = np.sign(repeats) / np.maximum(by_arm.sum(shares**2), c.ALIKE)
        return cls(counts, means, variances * freedom * counts, freedom, np.zeros_like(counts))

    @classmethod
    def of_rates(cls, trials: Floats, rates: Floats) -> Cells:
        """Return the cells of arms with these shares of successes. A loss has a negative share."""
        chances = (trials * np.abs(rates) + 1) / (trials + 2)  # so that 0 of 3 is not certain
        variances = np.where(trials > 0, chances * (1 - chances) / np.maximum(trials, 1), 0)
        squares, freedom, outlying = np.zeros((3, *trials.shape))
        return cls(trials, rates, squares, freedom, outlying, variances)

    @classmethod
    def of_trials(cls, pulls: Ints, rates: Floats, trials: Floats, arms: int) -> Cells:
        """Gather pulls that are shares of successes, as if all their trials were independent."""
        by_arm = _ByArm(pulls, arms)
        totals = by_arm.sum(trials)
        return cls.of_rates(totals, by_arm.sum(trials * rates) / np.where(totals > 0, totals, 1))

    @classmethod
    def joined(cls, parts: Sequence[Cells], join: Callable[..., Floats] = np.concatenate) -> Cells:
        """Return the cells whose arrays `join` those of the parts."""
        fields = zip(*(part.arrays for part in parts), strict=True)
        return cls(*(join(arrays) for arrays in fields))

    @property
    def arrays(self) -> list[Floats]:
        arrays = [self.counts, self.means, self.squares, self.freedom, self.outlying]
        if self.least_variances is not None:
            arrays.append(self.least_variances)
        return arrays

    def take(self, index: Index) -> Cells:
        """Return the cells with a NumPy index applied to each array."""
        return Cells(*(array[index] for array in self.arrays))

    def bounded_by(self, least_variances: Floats | None, counts: Floats) -> Cells:
        """Return the cells with a lower bound on their variances, and with other counts."""
        squares = self.squares * counts / np.maximum(self.counts, 1)
        return replace(self, counts=counts, squares=squares, least_variances=least_variances)

    def linked(self, link: Link) -> Cells:
        """Return the cells on a link's scale, with their noise by the delta method.

        A mean that `touches_a_bound` is first moved inside the range.
        """
        if not link.bounds:
            return self
        margin = self._margin(link)
        has_result = (self.counts > 0) & np.isfinite(self.means)
        inside = np.clip(np.where(has_result, self.means, 0), link.low + margin, link.high - margin)
        means = np.where(self.counts > 0, link(np.where(has_result, inside, -np.inf)), 0)
        slopes = sum(1 / np.maximum(np.abs(inside - bound), 1e-100) for bound in link.bounds)
        return replace(self, means=means, squares=self.squares * slopes**2)

    def touches_a_bound(self, link: Link) -> bool:
        """Return whether some mean is too close to an end of the link's range to be told apart."""
        if not link.bounds:
            return False
        margin = self._margin(link)
        is_outside = (self.means <= link.low + margin) | (self.means >= link.high - margin)
        return bool((is_outside & (self.counts > 0) & np.isfinite(self.means)).any())

    def _margin(self, link: Link) -> Floats:
        """Return half of each task's least standard error, (tasks, 1), or 0 if it has none."""
        errors = np.sqrt(self.squares / np.maximum(self.counts * self.freedom, 1e-300))
        least = np.where(errors > 0, errors, np.inf).min(axis=1, keepdims=True)
        least[np.isinf(least)] = 0
        return np.minimum(least, (link.high - link.low) / 2) / 2

    @cached_property
    def noise(self) -> Noise:
        """The variances of one repeat, as multiples of the least ones if the cells have those."""
        if self.least_variances is None:
            return Noise(self.squares, self.freedom)
        least_of_a_repeat = np.maximum(self.counts * self.least_variances, 1e-300)
        return Noise(self.squares / least_of_a_repeat, self.freedom)

    @property
    def dispersions(self) -> Floats:
        """φ, each mean's variance by its repeats over its least variance. It may be below 1."""
        return self.noise.typical[:, None] * self.noise.ratios

    @cached_property
    def variances(self) -> Floats:
        """The variance of each mean, which is 0 if nothing shows any noise."""
        if self.least_variances is None:
            return self.noise.typical[:, None] * self.noise.ratios / np.maximum(self.counts, 1)
        return self.least_variances * np.maximum(self.dispersions, 1)


class _ByArm:
    """Sums over the pulls of each arm in each task."""

    def __init__(self, pulls: Ints, arms: int) -> None:
        self._places = (pulls + arms * np.arange(len(pulls))[:, None]).ravel()
        self._shape = len(pulls), arms

    def sum(self, values: Floats) -> Floats:
        sums = np.bincount(self._places, values.ravel(), self._shape[0] * self._shape[1])
        return sums.reshape(self._shape).astype(float, copy=False)
