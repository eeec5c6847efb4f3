"""All that the model needs of a task's rewards, and how it tames failures among them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from metasrm_runner.numerics.arrays import Floats, Ints
from metasrm_runner.numerics.jit import helper, kernel, subroutine
from metasrm_runner.numerics.linalg import copy

_WIDTH = 2.0  # times the distance from the median to the best: where the logarithm sets in
# It is no narrower than these, for when the better half nearly tie:
_LEAST_WIDTH = 0.1  # of the distance from the lower quartile to the best
_NOISE_WIDTH = 4.0  # standard deviations of the better half's noise


class Tally(NamedTuple):
    """For each arm, (..., K)."""

    counts: Floats
    means: Floats
    squares: Floats  # of the rewards' deviations from their arm's mean

    @classmethod
    def empty(cls, *shape: int) -> Tally:
        return cls(*np.zeros((3, *shape)))

    def plus(self, pulls: Ints, rewards: Floats) -> Tally:
        """With (S, r) more."""
        total = Tally.empty(len(pulls), self.counts.shape[-1])
        for new, old in zip(total, self, strict=True):
            new[:] = old
        _count(total, np.array(pulls, np.int64), np.array(rewards, float))
        return total

    def compressed(self) -> Tally:
        """Each row of (T, K) as `compress` leaves it."""
        result = Tally(*map(np.copy, self))
        _compress_rows(result, *np.empty((4, self.counts.shape[1])))
        return result


class Knee(NamedTuple):
    """Below `median`, a mean y stands as median − width · log(1 + (median − y)/width)."""

    median: float
    width: float

    def expand(self, values: Floats) -> Floats:
        """Back in the rewards' own units."""
        if not self.width:
            return values
        depth = np.maximum(self.median - values, 0) / self.width
        return np.maximum(values, self.median) - self.width * np.expm1(np.minimum(depth, 200))


@helper
def record(tally: Tally, arm: int, reward: float) -> None:
    """Welford's update, which keeps its digits however high the task's level is."""
    tally.counts[arm] += 1
    step = reward - tally.means[arm]
    tally.means[arm] += step / tally.counts[arm]
    tally.squares[arm] += step * (reward - tally.means[arm])


@helper
def row_of(tally: Tally, row: int) -> Tally:
    return Tally(tally.counts[row], tally.means[row], tally.squares[row])


@subroutine
def compress(counts: Floats, means: Floats, squares: Floats, ordered: Floats) -> Knee:
    """Draw in the arms below the median, so that one diverged run does not set the scale."""
    size = len(means)
    if size < 3:
        return Knee(0.0, 0.0)
    copy(ordered[:size], means)
    _sort(ordered[:size])
    median, best = (ordered[(size - 1) // 2] + ordered[size // 2]) / 2, ordered[size - 1]
    scatter = freedom = runner_up = 0.0
    for i in range(size):
        runner_up = best - ordered[i] if ordered[i] < best else runner_up
        if means[i] >= median:
            scatter, freedom = scatter + squares[i], freedom + counts[i] - 1
    width = max(
        _WIDTH * max(best - median, runner_up),
        _NOISE_WIDTH * math.sqrt(scatter / max(freedom, 1.0)),
    )
    width = max(width, _LEAST_WIDTH * (best - ordered[max(1, size // 4)]))
    for i in range(size):
        if means[i] < median:
            depth = (median - means[i]) / width
            means[i] = median - width * math.log1p(depth)
            squares[i] /= (1 + depth) ** 2
    return Knee(median, width)


@helper
def _sort(values: Floats) -> None:
    """Shell's sort. Numba's own would allocate."""
    gap = len(values)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for i in range(gap, len(values)):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value


@kernel
def _count(tally: Tally, pulls: Ints, rewards: Floats) -> None:
    for seed in range(len(pulls)):
        for t in range(pulls.shape[1]):
            record(row_of(tally, seed), pulls[seed, t], rewards[seed, t])


@kernel
def _compress_rows(
    tally: Tally, counts: Floats, means: Floats, squares: Floats, ordered: Floats
) -> None:
    for row in range(len(tally.counts)):
        task, size = row_of(tally, row), 0
        for arm in range(len(task.counts)):
            if task.counts[arm]:
                counts[size], means[size], squares[size] = (
                    task.counts[arm],
                    task.means[arm],
                    task.squares[arm],
                )
                size += 1
        compress(counts, means[:size], squares[:size], ordered)
        for arm in range(len(task.counts) - 1, -1, -1):
            if task.counts[arm]:
                size -= 1
                task.means[arm], task.squares[arm] = means[size], squares[size]
