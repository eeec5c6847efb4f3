"""Linear algebra on many small matrices that may be singular.

Square roots are Cholesky factors, which unlike an SVD's are the same on every processor.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.core.numerics.arrays import Floats, batch
from metasrm_runner.core.numerics.jit import helper, kernel
from metasrm_runner.core.numerics.simd import LANES, Lanes, larger, largest, load, store, total_of

_NEGLIGIBLE_PIVOT = 1e-14  # of its diagonal entry: what rounding leaves of a zero
_NEGLIGIBLE_REMAINDER = 1e-13  # of a column's length, likewise
_VANISHING_RIDGE = 1e-10
_ONE, _TWO, _THREE = np.arange(1, 4, dtype=np.uint64)


@helper
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@helper
def quick_dot(left: Floats, right: Floats) -> float:
    """Return the dot product of contiguous vectors. It adds in another order than `dot` does."""
    size, products = len(left), load(left, 0, 0, 0.0)
    for i in range(0, size, LANES):
        products = products + load(left, i, size, 0.0) * load(right, i, size, 0.0)
    return total_of(products)


@helper
def fill(out: Floats, value: float) -> None:
    for i in range(0, len(out), LANES):
        store(out, i, len(out), load(out, 0, 0, value))


@helper
def copy(out: NDArray[Any], values: NDArray[Any]) -> None:
    for i in range(len(out)):
        out[i] = values[i]


@helper
def add_scaled(out: Floats, weight: float, values: Floats) -> None:
    """Add weight × values to `out`."""
    size = len(out)
    for i in range(0, size, LANES):
        store(out, i, size, load(out, i, size, 0.0) + weight * load(values, i, size, 0.0))


@helper
def _four_rows(weights: Floats, rows: Floats, first: int, i: int, stop: int) -> Lanes:
    j = np.uint64(first)  # unsigned, or each use would check whether it counts from the end
    a, b = load(rows[j], i, stop, 0.0), load(rows[j + _ONE], i, stop, 0.0)
    c, d = load(rows[j + _TWO], i, stop, 0.0), load(rows[j + _THREE], i, stop, 0.0)
    first_two = weights[j] * a + weights[j + _ONE] * b
    return first_two + (weights[j + _TWO] * c + weights[j + _THREE] * d)


@helper
def weighted_rows(total: Lanes, weights: Floats, rows: Floats, i: int, stop: int) -> Lanes:
    """Return total + weights @ rows[:, i : i + 8], four rows at a time so that no sum waits."""
    grouped = len(rows) - len(rows) % 4
    for j in range(0, grouped, 4):
        total = total + _four_rows(weights, rows, j, i, stop)
    for j in range(grouped, len(rows)):
        total = total + weights[j] * load(rows[j], i, stop, 0.0)
    return total


@helper
def add_rows(out: Floats, start: Floats, weights: Floats, rows: Floats) -> None:
    """Set `out` to start + weights @ rows."""
    size = len(out)
    for i in range(0, size, LANES):
        store(out, i, size, weighted_rows(load(start, i, size, 0.0), weights, rows, i, size))


@helper
def combine(out: Floats, weights: Floats, rows: Floats) -> None:
    """Set `out` to weights @ rows. Taking 16 columns at a time saves a tenth with 160 arms."""
    size, zero = len(out), load(out, 0, 0, 0.0)
    paired = size - size % (2 * LANES)
    for i in range(0, paired, 2 * LANES):  # whole lanes, whose loads need not ask how many are left
        first, second, k = zero, zero, i + LANES
        for j in range(0, len(rows) - len(rows) % 4, 4):
            first = first + _four_rows(weights, rows, j, i, k)
            second = second + _four_rows(weights, rows, j, k, k + LANES)
        for j in range(len(rows) - len(rows) % 4, len(rows)):
            first = first + weights[j] * load(rows[j], i, k, 0.0)
            second = second + weights[j] * load(rows[j], k, k + LANES, 0.0)
        store(out, i, k, first)
        store(out, k, k + LANES, second)
    for i in range(paired, size, LANES):
        store(out, i, size, weighted_rows(zero, weights, rows, i, size))


@helper
def maximum(values: Floats) -> float:
    top = load(values, 0, len(values), -math.inf)
    for i in range(LANES, len(values), LANES):
        top = larger(top, load(values, i, len(values), -math.inf))
    return largest(top)


@helper
def potter(mean: Floats, root: Floats, loading: Floats, surprise: float, noise_sd: float) -> None:
    """Condition N(mean, rootᵀ root) on one noisy observation of xᵀμ, in place (Potter's update).

    `surprise` is the observation less xᵀmean. `loading` is root @ x.
    Updating the root keeps the covariance valid however many observations arrive.
    """
    variance = dot(loading, loading) + noise_sd**2
    size, shrink = len(mean), 1 / (variance + noise_sd * math.sqrt(variance))
    for i in range(0, size, LANES):
        gain = weighted_rows(load(mean, 0, 0, 0.0), loading, root, i, size)
        store(mean, i, size, load(mean, i, size, 0.0) + surprise / variance * gain)
        for j in range(len(root)):
            store(root[j], i, size, load(root[j], i, size, 0.0) + -shrink * loading[j] * gain)


@kernel
def _factor(roots: Floats) -> None:
    """Replace each matrix by its upper triangular Cholesky factor."""
    for s in range(len(roots)):
        root = roots[s]
        for j in range(len(root)):
            row, diagonal = root[j], root[j, j]
            for i in range(j - j % LANES, len(row), LANES):
                rest = load(row, i, len(row), 0.0)
                for k in range(j):
                    rest = rest - root[k, j] * load(root[k], i, len(row), 0.0)
                store(row, i, len(row), rest)
            scale = 1 / math.sqrt(row[j]) if row[j] > _NEGLIGIBLE_PIVOT * abs(diagonal) else 0.0
            for i in range(len(row)):
                row[i] = row[i] * scale if i >= j else 0.0


def cholesky(matrices: Floats) -> Floats:
    """Return the upper triangular R with RᵀR equal to each of the matrices, (..., d, d).

    A lost rank leaves a row of zeros.
    """
    roots = batch(matrices, *matrices.shape)
    _factor(_in_a_row(roots))
    return roots


@helper
def reflect(triangle: Floats, rows: Floats, column: Floats) -> None:
    """Fold `rows` (k, c) into the upper `triangle` (r, c) by Householder reflections, in place.

    The two stacked keep their Gram matrix, and the first r columns of `rows` become zero. Nothing
    is squared, so the triangle keeps twice the digits that a Cholesky factor of that Gram matrix
    would. `column` (k,) is scratch.
    """
    for j in range(len(triangle)):
        top, below = triangle[j], 0.0
        for i in range(len(rows)):
            column[i], rows[i, j] = rows[i, j], 0.0
            below += column[i] ** 2
        above = 0.0 if top[j] > 0 else dot(triangle[:j, j], triangle[:j, j])
        if below <= _NEGLIGIBLE_REMAINDER**2 * above:  # a lost rank leaves a row of zeros
            continue
        pivot = math.sqrt(top[j] ** 2 + below)
        lead, size = top[j] + pivot, len(top)
        scale = 1 / (pivot * lead)
        for k in range(j + 1, size, LANES):
            old = load(top, k, size, 0.0)
            step = scale * weighted_rows(lead * old, column, rows, k, size)
            store(top, k, size, lead * step - old)
            for i in range(len(rows)):
                store(rows[i], k, size, load(rows[i], k, size, 0.0) - column[i] * step)
        top[j] = pivot


@kernel
def _absorb(triangles: Floats, rows: Floats, column: Floats) -> None:
    for s in range(len(triangles)):
        reflect(triangles[s], rows[s], column)


def absorb(triangles: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Apply `reflect` to copies of (..., r, c) and (..., k, c), and return both copies."""
    leading = max(triangles.shape[:-2], rows.shape[:-2], key=lambda shape: (len(shape), shape))
    triangles, rows = (batch(each, *leading, *each.shape[-2:]) for each in (triangles, rows))
    _absorb(_in_a_row(triangles), _in_a_row(rows), np.empty(rows.shape[-2]))
    return triangles, rows


@kernel
def _substitute(roots: Floats, sides: Floats) -> None:
    """Solve RᵀX = side in place, by forward substitution."""
    for s in range(len(roots)):
        root, side = roots[s], sides[s]
        for j in range(len(root)):
            row = side[j]
            for k in range(j):
                add_scaled(row, -root[k, j], side[k])
            scale = 1 / root[j, j] if root[j, j] > 0 else 0.0
            for i in range(len(row)):
                row[i] *= scale


def whiten(roots: Floats, sides: Floats) -> Floats:
    """Return X with RᵀX = sides, (..., d, c), for triangles R. It is zero where R lost a rank."""
    solved = batch(sides, *sides.shape)
    _substitute(_in_a_row(roots), _in_a_row(solved))
    return solved


def _in_a_row(matrices: Floats) -> Floats:
    """Return a view of the matrices with just one leading axis."""
    return matrices.reshape(math.prod(matrices.shape[:-2]), *matrices.shape[-2:])


def least_squares(gram: Floats, moment: Floats, for_ranking: bool = False) -> Floats:
    """Return the shortest θ with gram @ θ = moment, (S, d), as the limit of ridge regression.

    Where `gram` is singular, dividing by the ridge λ leaves rounding errors of about 1e-6 in θ.
    That is enough to reorder arms, so `for_ranking` takes them off: λ² (gram + λ)⁻² picks them out.
    """
    roots = batch(gram, *gram.shape)
    diagonals = np.einsum("sii->si", roots)  # a view
    scale = diagonals.max(axis=1, keepdims=True)
    diagonals += (ridge := _VANISHING_RIDGE * np.where(scale > 0, scale, 1.0))
    _factor(roots)

    def solve(sides: Floats) -> Floats:
        _solve(roots, solutions := batch(sides, *sides.shape))
        return solutions

    theta = solve(moment)
    return theta - ridge * solve(ridge * solve(theta)) if for_ranking else theta


@kernel
def _solve(roots: Floats, sides: Floats) -> None:
    """Solve RᵀR x = side in place, for R of full rank."""
    for s in range(len(roots)):
        root, side = roots[s], sides[s]
        for j in range(len(side)):
            side[j] /= root[j, j]
            add_scaled(side[j + 1 :], -side[j], root[j, j + 1 :])
        for j in range(len(side) - 1, -1, -1):
            side[j] = (side[j] - dot(root[j, j + 1 :], side[j + 1 :])) / root[j, j]


def nearest_covariance(matrices: Floats) -> Floats:
    """Return the positive semi-definite matrix nearest to each symmetric one, (S, d, d).

    Most have a Cholesky factor of full rank, and are their own answer.
    """
    nearest = matrices.copy()
    is_doubtful = ~np.diagonal(cholesky(matrices), axis1=1, axis2=2).all(axis=1)
    values, vectors = np.linalg.eigh(matrices[is_doubtful])
    nearest[is_doubtful] = (vectors * np.maximum(values, 0)[:, None]) @ vectors.mT
    return nearest


@kernel
def normalise_rows(rows: Floats) -> None:
    """Scale each row of a matrix to length 1, in place. NumPy is slow on such short rows."""
    for index in range(len(rows)):
        row, length = rows[index], math.sqrt(quick_dot(rows[index], rows[index]))
        for i in range(0, len(row), LANES):
            store(row, i, len(row), load(row, i, len(row), 0.0) / length)
