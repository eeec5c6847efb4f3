"""Blocks: measurements of one day, plate or fold share a shift, which is estimated and removed.

Within one task, row i of arm a in block b is y = μ_a + β_b + ε, where ε has the variance σ²/w.
The arms are fixed. A shift is N(0, gσ²/n_b), with n_b for the weight of the block's rows, and the
data say how large g is. So blocks that do not differ cost next to nothing.

Let d_a be the weight of an arm's rows, and N_ab that of its rows in a block. The singular values s
of N_ab/√(d_a n_b) say how far the design confounds shifts with arms: a contrast of blocks is seen
with the efficiency m = 1 − s². That is 1 in a balanced design, and 0 where blocks share no arm.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.spelling import key

VARIANCE_RATIOS = np.logspace(-2, 8, 41)  # of g, all equally likely beforehand
UNSEEN = 1e-9  # an efficiency below this is 0
_MOST_PAIRS = 20_000_000  # of arm and block, in one task


class ShiftError(NamedTuple):
    """What the shifts' own error adds to the arms' means, in units of each mean's standard error.

    It is `directions` times independent normal numbers with these `variances`.
    """

    arms: Ints
    directions: Floats  # (arms, count), with orthonormal columns
    variances: Floats

    @property
    def unseen(self) -> int:
        """The number of directions of which the measurements say nothing."""
        return int((self.variances >= VARIANCE_RATIOS[-1]).sum())

    def on(self, arms: Ints) -> ShiftError:
        """Return it with a row for each of these arms, which must include its own."""
        directions = np.zeros((max(arms.max(), self.arms.max()) + 1, len(self.variances)))
        directions[self.arms] = self.directions
        return ShiftError(arms, directions[arms], self.variances)

    def whitened(self, columns: Floats) -> Floats:
        """Return the columns times the inverse root of the errors' whole covariance, I + this."""
        shrunk = self.directions * (1 - (1 + self.variances) ** -0.5)
        return columns - shrunk @ (self.directions.T @ columns)


class _Shifts(NamedTuple):
    shifts: Floats  # of the blocks, whose average by weight is 0
    squares: float  # that are left within the arms
    freedom_share: float
    error: ShiftError


class Design:
    """Which arms were measured in which blocks, and with what weight. Each has some."""

    def __init__(self, arms: Ints, blocks: Ints, weights: Floats) -> None:
        self.numbers, self.arms = np.unique(arms, return_inverse=True)
        self.blocks, self.weights = blocks, weights
        self.of_arms, self.of_blocks = np.bincount(self.arms, weights), np.bincount(blocks, weights)
        table = imbalance(totals(self.arms, blocks, weights))
        self.left, self.confounding, self.right = np.linalg.svd(table, full_matrices=False)

    def arm_means(self, values: Floats) -> Floats:
        return np.bincount(self.arms, self.weights * values) / self.of_arms

    def fit(
        self, values: Floats, is_noise_known: bool, within: tuple[float, float] = (0, 0)
    ) -> _Shifts:
        """Return the shifts' posterior means. If the noise is known, σ = 1.

        Rows that are means of several results have squares and degrees of freedom `within` them.
        """
        means, roots = self.arm_means(values), np.sqrt(self.of_blocks)
        deviations = values - means[self.arms]
        sums = np.bincount(self.blocks, self.weights * deviations) / roots
        is_seen = 1 - self.confounding**2 > UNSEEN
        contrasts = self.right @ sums
        balanced = sums - contrasts @ self.right  # the other contrasts, which have m = 1

        efficiencies = np.append(1 - self.confounding[is_seen] ** 2, 1)
        counts = np.append(np.ones(is_seen.sum()), len(roots) - 1 - len(contrasts))
        seen = np.append(contrasts[is_seen] ** 2, balanced @ balanced)
        total = self.weights @ deviations**2 + within[0]
        freedom = len(values) - len(means) + within[1]

        def misfit(explained: Floats) -> Floats:
            left_over = np.maximum(total - explained, 1e-12 * total + 1e-300)
            return left_over if is_noise_known else freedom * np.log(left_over)

        variance = random_effects(efficiencies, seen, counts, misfit)

        # Where blocks share no arm, their arms are taken to be equally good on average.
        leads = means - np.average(means, weights=self.of_arms)
        fitted = (np.sqrt(self.of_arms) * leads) @ self.left
        fitted[is_seen] = variance[:-1] * contrasts[is_seen]
        shifts = (fitted @ self.right + variance[-1] * balanced) / roots
        added = np.full(len(fitted), VARIANCE_RATIOS[-1])
        confounded = variance[:-1] * self.confounding[is_seen] ** 2
        added[is_seen] = np.minimum(confounded, VARIANCE_RATIOS[-2])
        rest = values - shifts[self.blocks]
        return _Shifts(
            shifts=shifts,
            squares=self.weights @ (rest - self.arm_means(rest)[self.arms]) ** 2 + within[0],
            freedom_share=max(1 - (variance * efficiencies) @ counts / max(freedom, 1), 1e-6),
            error=ShiftError(self.numbers, self.left[:, added > UNSEEN], added[added > UNSEEN]),
        )


def random_effects(
    efficiencies: Floats, squared_scores: Floats, counts: Floats, misfit: Callable[[Floats], Floats]
) -> Floats:
    """Return the posterior variance of contrasts that are N(0, g), with g integrated out.

    Each entry stands for `counts` contrasts. `misfit` is −2 times the log-likelihood of the data,
    as a function of the squares that the contrasts explain.
    """
    variances = 1 / (efficiencies + 1 / VARIANCE_RATIOS[:, None])  # given each g
    misfits = misfit(variances @ squared_scores)
    misfits = misfits + np.log1p(VARIANCE_RATIOS[:, None] * efficiencies) @ counts
    chances = np.exp((misfits.min() - misfits) / 2)
    return chances @ variances / chances.sum()


def medians(values: Floats, groups: Ints) -> Floats:
    """Return for each value the lower and the upper median of its group, (2, count)."""
    sizes = np.bincount(groups)
    middles = sizes.cumsum() - sizes + [(sizes - 1) // 2, sizes // 2]
    return values[np.lexsort((values, groups))][middles[:, groups]]


def totals(arms: Ints, blocks: Ints, values: Floats) -> Floats:
    """Return the sum of the values for each arm and block."""
    height, width = int(arms.max()) + 1, int(blocks.max()) + 1
    if height * width > _MOST_PAIRS:
        raise ConfigError(
            f"a task has {height:,} arms in {width:,} blocks, and the limit is {_MOST_PAIRS:,} "
            f"pairs of them. Does {key('block_column')} name the right column?"
        )
    return np.bincount(arms * width + blocks, values, height * width).reshape(height, width)  # type: ignore[return-value]


def imbalance(table: Floats) -> Floats:
    """Return how far a table of weights is from a balanced one. Its singular values are the s."""
    both = np.outer(table.sum(axis=1), table.sum(axis=0))
    return (table - both / table.sum()) / np.sqrt(np.where(both, both, 1))


def task_by_task(tasks: Ints, *columns: Any) -> list[Ints]:
    """Return the places of each task's rows, sorted so that no sum hangs on their order."""
    order = np.lexsort([each for each in (*columns[::-1], tasks) if each is not None])
    return np.split(order, np.flatnonzero(np.diff(tasks[order])) + 1)


def are_nested(arms: Ints, blocks: Ints) -> Any:
    """Return a mask of the rows whose blocks are only repeats of their arm, which meets no other.

    Beside blocks that compare arms, a single block of one arm cannot be told from its shift.
    """
    arms, blocks = (np.unique(each, return_inverse=True)[1] for each in (arms, blocks))
    pair_arms, pair_blocks = np.divmod(np.unique(arms * len(arms) + blocks), len(arms))
    meets = np.bincount(pair_arms, np.bincount(pair_blocks)[pair_blocks] > 1) > 0
    return (~meets & ((np.bincount(pair_arms) > 1) | ~meets.any()))[arms]
