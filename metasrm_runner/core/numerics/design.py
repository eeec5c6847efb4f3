"""G-optimal designs: the shares of pulls that make the least certain vector most certain."""

from __future__ import annotations

import math

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, aligned, batch
from metasrm_runner.core.numerics.jit import helper, kernel
from metasrm_runner.core.numerics.linalg import add_scaled, combine, copy, fill, maximum
from metasrm_runner.core.numerics.ties import OF_SCORES, lowest_tie

_MOST_STEPS = 10_000
_IN_THE_SPAN = 1e-9  # of the largest entry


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
