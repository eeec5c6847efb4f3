"""OD-LinBAI (Yang and Tan, 2022)."""

import math

import numpy as np

from metasrm_runner.baselines.halving import LinearSequentialHalving
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Horizon, Problem
from metasrm_runner.core.numerics.arrays import Floats, Ints, aligned, batch, pick
from metasrm_runner.core.numerics.jit import helper, kernel
from metasrm_runner.core.numerics.linalg import add_scaled, combine, copy, fill, maximum
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.numerics.ties import OF_SCORES, lowest_tie
from metasrm_runner.core.rounds.stages import as_scores, best_of, every_arm

# Rounding a design to m pulls costs about d/m of its worth, so it is solved only a little finer.
_LEAST_TOLERANCE, _OF_ROUNDING = 0.01, 0.25

_MOST_STEPS = 10_000
_IN_THE_SPAN = 1e-9  # of the largest entry


class OptimalDesignElimination(LinearSequentialHalving):
    """Plays ⌈log₂d⌉ phases of equal budget. Phase r keeps the best ⌈d/2^r⌉ arms by least squares.

    Its pulls follow the G-optimal design on the survivors. The paper rounds each arm's share up and
    holds pulls back to pay for that; we round to the budget. Without features this is halving.
    """

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        phases = max(1, (min(problem.dim, problem.arms) - 1).bit_length())
        return self.short_of_features(problem, horizon, phases)

    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        if (features := bandit.features) is None:
            return super().identify(bandit, rng)
        survivors, dim = every_arm(bandit), min(features.shape[1:])
        phases = max(1, (dim - 1).bit_length())
        for phase in range(1, phases + 1):
            survivors = pick(survivors, rng.permutation(survivors.shape[1]))  # for ties in rounding
            rounds = bandit.rounds_left // (phases + 1 - phase)
            tolerance = max(_LEAST_TOLERANCE, dim / max(rounds, 1) * _OF_ROUNDING)
            design = g_optimal(pick(features, survivors), tolerance)
            evidence = bandit.pull(pick(survivors, _turns(design, rounds)))
            kept = math.ceil(dim / 2**phase)
            survivors = best_of(survivors, self.estimate(evidence, bandit), kept, rng)
        return as_scores(survivors, bandit)


def _turns(weights: Floats, rounds: int) -> Ints:
    """Return the pulls that follow the weights, (S, rounds).

    Each arm's share is rounded down, and the largest remainders get one more pull.
    """
    shares = np.round(weights * rounds, 9)
    counts = shares.astype(np.int64)
    places = np.argsort(np.argsort(counts - shares, axis=1, kind="stable"), axis=1)
    counts += places < rounds - counts.sum(axis=1, keepdims=True)
    arms = np.tile(np.arange(weights.shape[1]), len(weights))
    return np.repeat(arms, counts.ravel()).reshape(len(weights), rounds)


def g_optimal(vectors: Floats, tolerance: float) -> Floats:
    """Return the G-optimal weights, (S, K), on some vectors, (S, K, d), which need not span R^d.

    max aᵀV⁻¹a is at least the dimension of their span, and exceeds it by at most `tolerance` of it.
    """
    seeds, count, dim = vectors.shape
    weights = np.zeros((seeds, count))
    scratch = aligned(dim), aligned(count), aligned(count)
    _design(batch(vectors.mT, seeds, dim, count), tolerance, weights, *scratch)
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
        if rank:
            whitened = columns[seed, :rank]
            _improve(whitened, tolerance, weights[seed], chosen[:rank], variances, products)
        else:
            fill(weights[seed], 1 / weights.shape[1])


@helper
def _start_on_a_basis(columns: Floats, weights: Floats) -> int:
    """Put equal weights on a basis of the vectors, and return its size.

    Gauss-Jordan elimination finds it, and turns each column a into V^(−1/2) a.
    """
    rank, first_pivot = 0, 0.0
    while rank < len(columns):
        row, arm, pivot = rank, 0, 0.0
        for j in range(rank, len(columns)):
            for a in range(columns.shape[1]):
                if abs(columns[j, a]) > abs(pivot) * (1 + OF_SCORES):
                    row, arm, pivot = j, a, columns[j, a]
        first_pivot = first_pivot if rank else abs(pivot)
        if abs(pivot) <= _IN_THE_SPAN * first_pivot:
            break
        for a in range(columns.shape[1]):
            scaled = columns[row, a] / pivot
            columns[row, a] = columns[rank, a]
            columns[rank, a] = scaled
        for j in range(len(columns)):
            if j != rank:
                add_scaled(columns[j], -columns[j, arm], columns[rank])
        weights[arm], rank = 1.0, rank + 1
    for j in range(rank):
        add_scaled(columns[j], math.sqrt(rank) - 1, columns[j])
    add_scaled(weights, 1 / max(rank, 1) - 1, weights)
    return rank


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

    A column's squared length is its aᵀV⁻¹a.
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
        most, least, lowest = 0, 0, math.inf
        for a in range(len(weights)):
            most = a if variances[a] >= lowest_tie(highest, OF_SCORES) else most
            if weights[a] > 0 and variances[a] < lowest_tie(lowest, OF_SCORES):
                least, lowest = a, variances[a]
        arm = most if highest - rank >= rank - lowest else least
        variance, emptying = variances[arm], -weights[arm] / (1 - weights[arm])
        step = max((variance / rank - 1) / (variance - 1), emptying) if variance > 1 else emptying
        # V becomes (1 − step) V + step · aaᵀ.
        growth = 1 + step * variance / (1 - step)
        shrink, stretch = (1 - 1 / math.sqrt(growth)) / variance, 1 / math.sqrt(1 - step)
        copy(chosen, whitened[:, arm])
        combine(products, chosen, whitened)
        for j in range(rank):
            add_scaled(whitened[j], -shrink * chosen[j], products)
            add_scaled(whitened[j], stretch - 1, whitened[j])
        for a in range(len(weights)):
            explained = products[a] ** 2 * (1 - 1 / growth) / variance
            variances[a] = (variances[a] - explained) / (1 - step)
            weights[a] *= 1 - step
        weights[arm] = weights[arm] + step if step > emptying else 0.0
