"""A mixed model that estimates the shift that measurements of one day, plate or fold share.

In this module, "block" is the statistical term for such a group, and not a block of seeds.

Within one task, a row of arm a in block b is y = μ_a + β_b + ε. The arms are fixed effects, and the
shifts are random effects whose variance the data decide. So blocks that do not differ cost next to
nothing.

| Symbol | Meaning |
|---|---|
| w | A row's weight: ε has the variance σ²/w |
| d_a, n_b, N_ab | The total weight of arm a, of block b, and of arm a in block b |
| g | The variance ratio: β_b is N(0, gσ²/n_b) |
| contrast | A pattern of shifts that averages 0: a right singular vector of the matrix below |
| s | A singular value of N_ab/√(d_a n_b): how far a contrast of blocks is confounded with arms |
| m = 1 − s² | That contrast's efficiency: 1 in a balanced design, 0 if its blocks share no arm |
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.spelling import key

VARIANCE_RATIOS = np.logspace(-2, 8, 41)  # the values of g, all equally likely a priori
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
        """The number of directions that the design cannot identify."""
        return int((self.variances >= VARIANCE_RATIOS[-1]).sum())

    def on(self, arms: Ints) -> ShiftError:
        """Return the error with a row for each of these arms, which must include `self.arms`."""
        directions = np.zeros((max(arms.max(), self.arms.max()) + 1, len(self.variances)))
        directions[self.arms] = self.directions
        return ShiftError(arms, directions[arms], self.variances)

    def whitened(self, columns: Floats) -> Floats:
        """Return C^(−1/2) @ columns, where C is I plus the covariance of this error."""
        shrunk = self.directions * (1 - (1 + self.variances) ** -0.5)
        return columns - shrunk @ (self.directions.T @ columns)


class _Shifts(NamedTuple):
    """The result of `Design.fit`."""

    shifts: Floats  # of the blocks, whose average by weight is 0
    squares: float  # the weighted sum of squares within arms, once the shifts are removed
    freedom_share: float  # the share of the degrees of freedom within arms that the shifts leave
    error: ShiftError


class Design:
    """Which arms were measured in which blocks, and with what weight.

    The arguments have an entry for each row. Blocks are numbered from 0, and each must have a row.
    """

    def __init__(self, arms: Ints, blocks: Ints, weights: Floats) -> None:
        # `numbers` has the caller's number of each measured arm, and `arms` indexes into it.
        self.numbers, self.arms = np.unique(arms, return_inverse=True)
        self.blocks = blocks
        self.weights = weights
        self.of_arms = np.bincount(self.arms, weights)  # d_a
        self.of_blocks = np.bincount(blocks, weights)  # n_b
        svd = np.linalg.svd(imbalance(totals(self.arms, blocks, weights)), full_matrices=False)
        self.confounding = svd.S  # s, for each contrast
        self._arm_contrasts = svd.U  # (arms, contrasts)
        self._block_contrasts = svd.Vh  # (contrasts, blocks)

    def arm_means(self, values: Floats) -> Floats:
        """Return each arm's weighted mean of the rows' values."""
        return np.bincount(self.arms, self.weights * values) / self.of_arms

    def fit(
        self, values: Floats, is_noise_known: bool, within: tuple[float, float] = (0, 0)
    ) -> _Shifts:
        """Return the shifts' posterior means. If the noise is known, σ = 1.

        If rows are means of several results, `within` has the sum of squares and the degrees of
        freedom inside the rows.
        """
        squares_within_rows, freedom_within_rows = within
        means = self.arm_means(values)
        deviations = values - means[self.arms]
        total_squares = self.weights @ deviations**2 + squares_within_rows
        freedom = len(values) - len(means) + freedom_within_rows

        # Split the blocks' scores into the contrasts of the SVD, and a balanced rest with m = 1.
        root_weights = np.sqrt(self.of_blocks)
        block_scores = np.bincount(self.blocks, self.weights * deviations) / root_weights
        contrasts = self._block_contrasts @ block_scores
        balanced = block_scores - contrasts @ self._block_contrasts
        is_seen = 1 - self.confounding**2 > UNSEEN

        # These have an entry for each seen contrast, and a last one for all the balanced ones.
        efficiencies = np.append(1 - self.confounding[is_seen] ** 2, 1)
        squared_scores = np.append(contrasts[is_seen] ** 2, balanced @ balanced)
        # With no more blocks than arms, the SVD includes the blocks' average, which is no contrast.
        # The last count is then −1, and cancels it.
        balanced_count = len(self.of_blocks) - 1 - len(contrasts)
        counts = np.append(np.ones(is_seen.sum()), balanced_count)

        def misfit(explained_squares: Floats) -> Floats:
            least = 1e-12 * total_squares + 1e-300  # so that a perfect fit has a logarithm
            residual_squares = np.maximum(total_squares - explained_squares, least)
            return residual_squares if is_noise_known else freedom * np.log(residual_squares)

        variances = random_effects(efficiencies, squared_scores, counts, misfit)
        seen_variances, balanced_variance = variances[:-1], variances[-1]

        # Where blocks share no arm, their arms are taken to be equally good on average. So an
        # unseen contrast of blocks gets the whole of the matching contrast of the arms' means.
        centred_means = means - np.average(means, weights=self.of_arms)
        fitted = (np.sqrt(self.of_arms) * centred_means) @ self._arm_contrasts
        # A seen contrast's posterior mean is its score times its posterior variance, 1/(m + 1/g).
        fitted[is_seen] = seen_variances * contrasts[is_seen]
        shifts = (fitted @ self._block_contrasts + balanced_variance * balanced) / root_weights

        unshifted = values - shifts[self.blocks]
        residuals = unshifted - self.arm_means(unshifted)[self.arms]
        freedom_used = (variances * efficiencies) @ counts
        return _Shifts(
            shifts=shifts,
            squares=self.weights @ residuals**2 + squares_within_rows,
            freedom_share=max(1 - freedom_used / max(freedom, 1), 1e-6),
            error=self._shift_error(is_seen, seen_variances),
        )

    def _shift_error(self, is_seen: NDArray[np.bool_], seen_variances: Floats) -> ShiftError:
        """Return the error that the contrasts of blocks pass on to the contrasts of arms.

        Unseen contrasts, and only those, get the largest variance ratio.
        """
        variances = np.full(len(is_seen), VARIANCE_RATIOS[-1])
        passed_on = seen_variances * self.confounding[is_seen] ** 2
        variances[is_seen] = np.minimum(passed_on, VARIANCE_RATIOS[-2])
        matters = variances > UNSEEN
        return ShiftError(self.numbers, self._arm_contrasts[:, matters], variances[matters])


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
    likelihoods = np.exp((misfits.min() - misfits) / 2)  # of each g
    return likelihoods @ variances / likelihoods.sum()


def medians(values: Floats, groups: Ints) -> Floats:
    """Return for each value the lower and the upper median of its group, (2, count)."""
    sizes = np.bincount(groups)
    starts = sizes.cumsum() - sizes
    middles = starts + np.array([(sizes - 1) // 2, sizes // 2])
    sorted_values = values[np.lexsort((values, groups))]  # by group, and then by value
    return sorted_values[middles[:, groups]]


def totals(arms: Ints, blocks: Ints, values: Floats) -> Floats:
    """Return the sum of the values for each arm and block."""
    height, width = int(arms.max()) + 1, int(blocks.max()) + 1
    if height * width > _MOST_PAIRS:
        raise ConfigError(
            f"a task has {height:,} arms in {width:,} blocks, and the limit is {_MOST_PAIRS:,} "
            f"pairs of them. Does {key('block_column')} name the right column?"
        )
    sums = np.bincount(arms * width + blocks, values, minlength=height * width)
    return np.asarray(sums, float).reshape(height, width)


def imbalance(table: Floats) -> Floats:
    """Return how far a table of weights, N_ab, is from a balanced one.

    The singular values of the result are the s.
    """
    margins = np.outer(table.sum(axis=1), table.sum(axis=0))  # d_a n_b
    balanced = margins / table.sum()
    return (table - balanced) / np.sqrt(np.where(margins, margins, 1))


def task_by_task(tasks: Ints, *columns: NDArray[Any] | None) -> list[Ints]:
    """Return the indices of each task's rows, sorted by the columns.

    Sums over rows in this order round alike, in whatever order the rows were given.
    """
    sort_keys = [column for column in (tasks, *columns) if column is not None]
    order = np.lexsort(sort_keys[::-1])  # it sorts by its last key first
    task_starts = np.flatnonzero(np.diff(tasks[order])) + 1
    return np.split(order, task_starts)


def are_nested(arms: Ints, blocks: Ints) -> NDArray[np.bool_]:
    """Return a mask of the rows whose blocks are merely replicates of one arm.

    Say arm A was measured on days 1 and 2, and no other arm was. Those days compare nothing, so
    they count as A's replicates. But if A had only day 1, while other days do compare arms, A
    could not be told from that day's shift, and its rows are not nested.
    """
    _, arms = np.unique(arms, return_inverse=True)
    _, blocks = np.unique(blocks, return_inverse=True)
    rows = len(arms)
    pair_arms, pair_blocks = np.divmod(np.unique(arms * rows + blocks), rows)  # each pair once
    block_is_shared = np.bincount(pair_blocks) > 1
    arm_shares_a_block = np.bincount(pair_arms, block_is_shared[pair_blocks]) > 0
    arm_is_nested = ~arm_shares_a_block
    if arm_shares_a_block.any():
        arm_is_nested &= np.bincount(pair_arms) > 1
    return arm_is_nested[arms]
