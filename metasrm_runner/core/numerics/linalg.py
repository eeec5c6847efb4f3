"""Linear algebra on many small matrices that may be singular.

Square roots are Cholesky factors, which unlike an SVD's are the same on every processor.

Compiled code allocates nothing, so a helper writes its result into its first argument. Loops in
steps of `LANES` work on eight numbers at a time; see `simd.py`. The order of their additions is
part of the results, since another order would round differently.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.core.numerics.arrays import Floats, batch
from metasrm_runner.core.numerics.jit import helper, kernel
from metasrm_runner.core.numerics.simd import (
    LANES,
    Lanes,
    larger,
    largest,
    load,
    repeat,
    store,
    total_of,
)

_NEGLIGIBLE_PIVOT = 1e-14  # as a share of its diagonal entry: what rounding leaves of a zero
_NEGLIGIBLE_REMAINDER = 1e-13  # likewise, as a share of a column's length
_VANISHING_RIDGE = 1e-10
_ONE, _TWO, _THREE = np.arange(1, 4, dtype=np.uint64)


@helper
def dot(left: Floats, right: Floats) -> float:
    """Return the dot product of two vectors, which need not be contiguous."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@helper
def quick_dot(left: Floats, right: Floats) -> float:
    """Return the dot product of contiguous vectors. It adds in another order than `dot` does."""
    size = len(left)
    products = repeat(0.0)
    for i in range(0, size, LANES):
        products = products + load(left, i, size, 0.0) * load(right, i, size, 0.0)
    return total_of(products)


@helper
def fill(out: Floats, value: float) -> None:
    for i in range(0, len(out), LANES):
        store(out, i, len(out), repeat(value))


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
    """Return the weighted sum of four rows from `first` on, in the eight columns from `i` on."""
    j = np.uint64(first)  # unsigned, or each use would check whether it counts from the end
    a = load(rows[j], i, stop, 0.0)
    b = load(rows[j + _ONE], i, stop, 0.0)
    c = load(rows[j + _TWO], i, stop, 0.0)
    d = load(rows[j + _THREE], i, stop, 0.0)
    first_two = weights[j] * a + weights[j + _ONE] * b
    return first_two + (weights[j + _TWO] * c + weights[j + _THREE] * d)


@helper
def weighted_rows(total: Lanes, weights: Floats, rows: Floats, i: int, stop: int) -> Lanes:
    """Return total + weights @ rows[:, i : i + 8], leaving out any columns from `stop` on.

    Rows are taken four at a time, so that the processor can do their additions side by side.
    """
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
    size = len(out)
    paired = size - size % (2 * LANES)
    grouped = len(rows) - len(rows) % 4
    for start in range(0, paired, 2 * LANES):
        middle = start + LANES
        stop = middle + LANES
        left = right = repeat(0.0)
        for j in range(0, grouped, 4):
            left = left + _four_rows(weights, rows, j, start, middle)
            right = right + _four_rows(weights, rows, j, middle, stop)
        for j in range(grouped, len(rows)):
            left = left + weights[j] * load(rows[j], start, middle, 0.0)
            right = right + weights[j] * load(rows[j], middle, stop, 0.0)
        store(out, start, middle, left)
        store(out, middle, stop, right)
    for start in range(paired, size, LANES):
        store(out, start, size, weighted_rows(repeat(0.0), weights, rows, start, size))


@helper
def maximum(values: Floats) -> float:
    """Return the largest entry of a contiguous vector."""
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
    shrink = 1 / (variance + noise_sd * math.sqrt(variance))
    size = len(mean)
    for i in range(0, size, LANES):
        gain = weighted_rows(repeat(0.0), loading, root, i, size)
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
            has_lost_rank = not row[j] > _NEGLIGIBLE_PIVOT * abs(diagonal)
            scale = 0.0 if has_lost_rank else 1 / math.sqrt(row[j])
            for i in range(len(row)):
                row[i] = row[i] * scale if i >= j else 0.0


def cholesky(matrices: Floats) -> Floats:
    """Return the upper triangular R with RᵀR equal to each of the matrices, (..., d, d).

    A lost rank leaves a row of zeros.
    """
    roots = batch(matrices, *matrices.shape)
    _factor(_as_stack(roots))
    return roots


@helper
def reflect(triangle: Floats, rows: Floats, column: Floats) -> None:
    """Fold `rows` (k, c) into the upper `triangle` (r, c) by Householder reflections, in place.

    The two stacked keep their Gram matrix, and the first r columns of `rows` become zero. Nothing
    is squared, so the triangle keeps twice the digits that a Cholesky factor of that Gram matrix
    would. `column` (k,) is scratch.
    """
    for j in range(len(triangle)):
        top = triangle[j]
        squares_below = 0.0
        for i in range(len(rows)):
            column[i] = rows[i, j]
            rows[i, j] = 0.0
            squares_below += column[i] ** 2
        # The diagonal is never negative. A row that has its pivot is skipped only for an exact 0.
        squares_above = 0.0 if top[j] > 0 else dot(triangle[:j, j], triangle[:j, j])
        if squares_below <= _NEGLIGIBLE_REMAINDER**2 * squares_above:
            continue  # a lost rank leaves a row of zeros

        # The Householder vector is `lead` in the top row, and `column` in the rows below.
        pivot = math.sqrt(top[j] ** 2 + squares_below)
        lead = top[j] + pivot
        scale = 1 / (pivot * lead)
        size = len(top)
        for k in range(j + 1, size, LANES):
            old_top = load(top, k, size, 0.0)
            step = scale * weighted_rows(lead * old_top, column, rows, k, size)
            store(top, k, size, lead * step - old_top)
            for i in range(len(rows)):
                store(rows[i], k, size, load(rows[i], k, size, 0.0) - column[i] * step)
        top[j] = pivot


@kernel
def _absorb(triangles: Floats, rows: Floats, column: Floats) -> None:
    for s in range(len(triangles)):
        reflect(triangles[s], rows[s], column)


def absorb(triangles: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Apply `reflect` to copies of (..., r, c) and (..., k, c), and return both copies.

    One of the two may lack the leading axes, or have length 1 there, and is then repeated.
    """
    leading = max(triangles.shape[:-2], rows.shape[:-2], key=lambda shape: (len(shape), shape))
    triangles = batch(triangles, *leading, *triangles.shape[-2:])
    rows = batch(rows, *leading, *rows.shape[-2:])
    _absorb(_as_stack(triangles), _as_stack(rows), np.empty(rows.shape[-2]))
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
    """Return X with RᵀX = sides, (..., d, c), where each side has its own triangle R in `roots`.

    X is zero where R lost a rank.
    """
    solved = batch(sides, *sides.shape)
    _substitute(_as_stack(roots), _as_stack(solved))
    return solved


def _as_stack(matrices: Floats) -> Floats:
    """Return a view of the matrices with just one leading axis."""
    return matrices.reshape(math.prod(matrices.shape[:-2]), *matrices.shape[-2:])


def least_squares(gram: Floats, moment: Floats, for_ranking: bool = False) -> Floats:
    """Return the shortest θ with gram @ θ = moment, (S, d), as the limit of ridge regression.

    Where `gram` is singular, dividing by the ridge λ leaves rounding errors of about 1e-6 in θ.
    That is enough to reorder arms, so `for_ranking` removes them. They lie in the null space of
    `gram`, onto which λ² (gram + λ)⁻² projects.
    """
    roots = batch(gram, *gram.shape)
    diagonals = np.einsum("sii->si", roots)  # a view
    scale = diagonals.max(axis=1, keepdims=True)
    ridge = _VANISHING_RIDGE * np.where(scale > 0, scale, 1.0)
    diagonals += ridge
    _factor(roots)

    def solve(sides: Floats) -> Floats:
        solutions = batch(sides, *sides.shape)
        _solve(roots, solutions)
        return solutions

    theta = solve(moment)
    if not for_ranking:
        return theta
    in_null_space = ridge * solve(ridge * solve(theta))
    return theta - in_null_space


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
        row = rows[index]
        length = math.sqrt(quick_dot(row, row))
        for i in range(0, len(row), LANES):
            store(row, i, len(row), load(row, i, len(row), 0.0) / length)
