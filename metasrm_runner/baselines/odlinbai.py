"""OD-LinBAI (Yang and Tan, 2022)."""

import math

import numpy as np

from metasrm_runner.baselines.halving import LinearSequentialHalving, halvings
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Horizon, Problem
from metasrm_runner.core.numerics.arrays import Floats, Ints, aligned, batch, pick
from metasrm_runner.core.numerics.jit import helper, kernel
from metasrm_runner.core.numerics.linalg import add_scaled, combine, copy, fill, maximum
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.numerics.ties import OF_SCORES, lowest_tie
from metasrm_runner.core.rounds.stages import as_scores, best_of, every_arm

# Rounding a design to m pulls loses about d/m of its efficiency. So the design is only solved to
# a tolerance of max(0.01, d/4m).
_SHARE_OF_ROUNDING_LOSS = 0.25
_LEAST_TOLERANCE = 0.01

_MOST_STEPS = 10_000
_NEGLIGIBLE_PIVOT = 1e-9  # as a share of the first pivot, which is the largest entry


class OptimalDesignElimination(LinearSequentialHalving):
    """Plays ⌈log₂d⌉ phases of equal budget. Phase r keeps the best ⌈d/2^r⌉ arms by least squares.

    Its pulls follow the G-optimal design on the survivors. Yang and Tan round each arm's share up
    and hold pulls back to pay for that; we round to the budget. Without features this is halving.
    """

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        phases = halvings(min(problem.dim, problem.arms))
        return self.first_stage_caveats(problem, horizon, stages=phases)

    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        features = bandit.features
        if features is None:
            return super().identify(bandit, rng)
        dim = min(features.shape[1:])  # K arms span at most K dimensions
        phases = halvings(dim)
        survivors = every_arm(bandit)
        for phase in range(1, phases + 1):
            # Shuffled, so that ties in the design and in its rounding fall at random.
            survivors = pick(survivors, rng.permutation(survivors.shape[1]))
            phases_left = phases + 1 - phase
            rounds = bandit.rounds_left // phases_left
            tolerance = max(_LEAST_TOLERANCE, dim / max(rounds, 1) * _SHARE_OF_ROUNDING_LOSS)
            design = g_optimal(pick(features, survivors), tolerance)
            evidence = bandit.pull(pick(survivors, _pulls_for(design, rounds)))
            kept = math.ceil(dim / 2**phase)
            survivors = best_of(survivors, self.estimate(evidence, bandit), kept, rng)
        return as_scores(survivors, bandit)


def _pulls_for(weights: Floats, rounds: int) -> Ints:
    """Return pulls, (S, rounds), in proportion to the weights, (S, K).

    Each arm's share is rounded down, and the arms with the largest remainders get one more pull.
    """
    seeds, arm_count = weights.shape
    shares = np.round(weights * rounds, 9)  # so that the last digits decide nothing
    counts = shares.astype(np.int64)
    remainders = shares - counts
    by_remainder = np.argsort(-remainders, axis=1, kind="stable")
    remainder_ranks = np.argsort(by_remainder, axis=1)
    spare_pulls = rounds - counts.sum(axis=1, keepdims=True)
    counts[remainder_ranks < spare_pulls] += 1
    arms = np.tile(np.arange(arm_count), seeds)
    return np.repeat(arms, counts.ravel()).reshape(seeds, rounds)


def g_optimal(vectors: Floats, tolerance: float) -> Floats:
    """Return the G-optimal weights, (S, K), on some vectors, (S, K, d), which need not span R^d.

    With V = Σ w_a aaᵀ, the G-optimal weights minimise the largest variance aᵀV⁻¹a. That minimum is
    the dimension of the vectors' span, and we exceed it by at most the share `tolerance`.
    """
    seeds, count, dim = vectors.shape
    weights = np.zeros((seeds, count))
    scratch = aligned(dim), aligned(count), aligned(count)
    columns = batch(vectors.mT, seeds, dim, count)
    _design(columns, tolerance, weights, *scratch)
    return weights


@kernel
def _design(
    columns: Floats,
    tolerance: float,
    weights: Floats,
    chosen: Floats,
    variances: Floats,
    products: Floats,
) -> None:
    """Fill in each seed's weights. The last three arrays are scratch."""
    for seed in range(len(columns)):
        rank = _start_on_a_basis(columns[seed], weights[seed])
        if rank > 0:
            whitened = columns[seed, :rank]
            _improve(whitened, tolerance, weights[seed], chosen[:rank], variances, products)
        else:  # all vectors are zero
            fill(weights[seed], 1 / weights.shape[1])


@helper
def _start_on_a_basis(columns: Floats, weights: Floats) -> int:
    """Put equal weights on a basis of the vectors, and return its size.

    The vectors are the `columns`, (d, K). Gauss-Jordan elimination finds the basis, and leaves each
    column a as V^(−1/2) a in the first rows. Any W with WᵀW = V⁻¹ serves as V^(−1/2).
    """
    rank = 0
    first_pivot = 0.0
    while rank < len(columns):
        row, arm = _largest_entry(columns, rank)
        pivot = columns[row, arm]
        if rank == 0:
            first_pivot = abs(pivot)
        if abs(pivot) <= _NEGLIGIBLE_PIVOT * first_pivot:
            break
        # Swap the pivot's row up and scale it, and then clear the rest of the pivot's column.
        for a in range(columns.shape[1]):
            scaled = columns[row, a] / pivot
            columns[row, a] = columns[rank, a]
            columns[rank, a] = scaled
        for j in range(len(columns)):
            if j != rank:
                add_scaled(columns[j], -columns[j, arm], columns[rank])
        weights[arm] = 1.0
        rank += 1
    for j in range(rank):
        _scale(columns[j], math.sqrt(rank))
    _scale(weights, 1 / max(rank, 1))
    return rank


@helper
def _largest_entry(matrix: Floats, first_row: int) -> tuple[int, int]:
    """Return the row and column of the largest |entry| from a row on. Ties go to the first."""
    best_row, best_column = first_row, 0
    largest = 0.0
    for row in range(first_row, len(matrix)):
        for column in range(matrix.shape[1]):
            if abs(matrix[row, column]) > largest * (1 + OF_SCORES):
                best_row, best_column = row, column
                largest = abs(matrix[row, column])
    return best_row, best_column


@helper
def _scale(values: Floats, factor: float) -> None:
    """Multiply a vector by a factor, in place, with the vector instructions of `add_scaled`."""
    add_scaled(values, factor - 1, values)


@helper
def _improve(
    whitened: Floats,
    tolerance: float,
    weights: Floats,
    chosen: Floats,
    variances: Floats,
    products: Floats,
) -> None:
    """Improve the weights by Frank-Wolfe with away steps (Wolfe and Atwood).

    The columns of `whitened` are V^(−1/2) a, so each one's squared length is its variance aᵀV⁻¹a.
    A step moves weight to one arm, or away from one. The last three arrays are scratch.
    """
    rank = len(whitened)
    fill(variances, 0.0)
    for j in range(rank):
        for a in range(len(weights)):
            variances[a] += whitened[j, a] ** 2
    for _ in range(_MOST_STEPS):
        highest = maximum(variances)
        if highest <= rank * (1 + tolerance):
            break
        arm = _farthest_from_optimal(variances, highest, weights, rank)
        variance = variances[arm]

        # V becomes (1 − step) V + step · aaᵀ. The best step is cut off where it empties the arm.
        emptying_step = -weights[arm] / (1 - weights[arm])
        step = emptying_step
        if variance > 1:
            step = max((variance / rank - 1) / (variance - 1), emptying_step)

        # Whiten the columns for the new V, and update their variances, by Sherman-Morrison.
        growth = 1 + step * variance / (1 - step)
        shrink = (1 - 1 / math.sqrt(growth)) / variance
        stretch = 1 / math.sqrt(1 - step)
        copy(chosen, whitened[:, arm])
        combine(products, chosen, whitened)
        for j in range(rank):
            add_scaled(whitened[j], -shrink * chosen[j], products)
            _scale(whitened[j], stretch)
        for a in range(len(weights)):
            explained = products[a] ** 2 * (1 - 1 / growth) / variance
            variances[a] = (variances[a] - explained) / (1 - step)
            weights[a] *= 1 - step
        if step > emptying_step:
            weights[arm] += step
        else:
            weights[arm] = 0.0  # exactly, whatever the rounding


@helper
def _farthest_from_optimal(variances: Floats, highest: float, weights: Floats, rank: int) -> int:
    """Return the arm whose variance is farthest above `rank`, or below it if the arm has weight.

    At the optimum, every arm with weight has a variance of `rank`, and no arm has more.
    """
    highest_arm = lowest_arm = 0
    lowest = math.inf
    for arm in range(len(weights)):
        if variances[arm] >= lowest_tie(highest, OF_SCORES):
            highest_arm = arm
        if weights[arm] > 0 and variances[arm] < lowest_tie(lowest, OF_SCORES):
            lowest_arm = arm
            lowest = variances[arm]
    return highest_arm if highest - rank >= rank - lowest else lowest_arm
