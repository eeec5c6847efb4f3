"""Linear algebra on many small matrices that may be singular.

Square roots are Cholesky factors, which unlike an SVD's are the same on every processor.
"""

from __future__ import annotations

import math

import numpy as np

from metasrm_runner.numerics.arrays import Floats, batch
from metasrm_runner.numerics.jit import helper, kernel

_NEGLIGIBLE_PIVOT = 1e-14  # of its diagonal entry: what rounding leaves of a zero
_NEGLIGIBLE_REMAINDER = 1e-13  # of a column's length, likewise
_VANISHING_RIDGE = 1e-10


@helper
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@helper
def fill(out: Floats, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@helper
def copy(out: Floats, values: Floats) -> None:
    for i in range(len(out)):
        out[i] = values[i]


@helper
def add_scaled(out: Floats, weight: float, values: Floats) -> None:
    for i in range(len(out)):
        out[i] += weight * values[i]


@helper
def add_rows(out: Floats, weights: Floats, rows: Floats) -> None:
    """out += weights @ rows. Four rows to a pass, because the stores are the bottleneck."""
    grouped = len(rows) - len(rows) % 4
    for j in range(0, grouped, 4):
        a, b, c, d = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
        wa, wb, wc, wd = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        for i in range(len(out)):
            out[i] += (wa * a[i] + wb * b[i]) + (wc * c[i] + wd * d[i])
    for j in range(grouped, len(rows)):
        add_scaled(out, weights[j], rows[j])


@helper
def maximum(values: Floats) -> float:
    """In four running maxima, so that one comparison need not wait for the last."""
    a = b = c = d = values[0]
    grouped = len(values) - len(values) % 4
    for i in range(0, grouped, 4):
        a, b = max(a, values[i]), max(b, values[i + 1])
        c, d = max(c, values[i + 2]), max(d, values[i + 3])
    for i in range(grouped, len(values)):
        a = max(a, values[i])
    return max(max(a, b), max(c, d))


@helper
def potter(
    mean: Floats, root: Floats, loading: Floats, surprise: float, noise_sd: float, gain: Floats
) -> None:
    """Condition N(mean, rootᵀ root) on one noisy observation of xᵀμ, in place (Potter's update).

    `surprise` is the observation less xᵀmean. `loading` is root @ x, and `gain` is scratch.
    Updating the root keeps the covariance valid however many observations arrive.
    """
    variance = dot(loading, loading) + noise_sd**2
    fill(gain, 0.0)
    add_rows(gain, loading, root)
    add_scaled(mean, surprise / variance, gain)
    shrink = 1 / (variance + noise_sd * math.sqrt(variance))
    for j in range(len(root)):
        add_scaled(root[j], -shrink * loading[j], gain)


@kernel
def _factor(matrices: Floats, roots: Floats) -> None:
    for s in range(len(matrices)):
        matrix, root = matrices[s], roots[s]
        for j in range(len(root)):
            row = root[j]
            for k in range(j):
                add_scaled(row, -root[k, j], root[k])
            pivot = row[j]
            scale = 1 / math.sqrt(pivot) if pivot > _NEGLIGIBLE_PIVOT * abs(matrix[j, j]) else 0.0
            for i in range(len(row)):
                row[i] = row[i] * scale if i >= j else 0.0


def cholesky(matrices: Floats) -> Floats:
    """Upper triangular R with RᵀR = each of (..., d, d). A lost rank leaves a row of zeros."""
    size = matrices.shape[-1]
    roots = batch(matrices, *matrices.shape).reshape(-1, size, size)
    _factor(roots.copy(), roots)
    return roots.reshape(matrices.shape)


@helper
def reflect(triangle: Floats, rows: Floats, column: Floats, step: Floats) -> None:
    """Fold `rows` (k, c) into the upper `triangle` (r, c) by Householder reflections, in place.

    The two stacked keep their Gram matrix, and the first r columns of `rows` become zero. Nothing
    is squared, so the triangle keeps twice the digits that a Cholesky factor of that Gram matrix
    would. `column` (k,) and `step` (c,) are scratch.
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
        lead, top[j] = top[j] + pivot, 0.0
        fill(step, 0.0)
        add_rows(step, column, rows)
        scale = 1 / (pivot * lead)
        for i in range(len(step)):
            step[i] = (step[i] + lead * top[i]) * scale
            top[i] = lead * step[i] - top[i]
        top[j] = pivot
        for i in range(len(rows)):
            add_scaled(rows[i], -column[i], step)


@kernel
def _absorb(triangles: Floats, rows: Floats, column: Floats, step: Floats) -> None:
    for s in range(len(triangles)):
        reflect(triangles[s], rows[s], column, step)


def absorb(triangles: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """`reflect` on copies of (..., r, c) and (..., k, c): the new triangles, and what is left."""
    leading = np.broadcast_shapes(triangles.shape[:-2], rows.shape[:-2])
    triangles, rows = (batch(each, *leading, *each.shape[-2:]) for each in (triangles, rows))
    column, step = np.empty(rows.shape[-2]), np.empty(rows.shape[-1])
    _absorb(_in_a_row(triangles), _in_a_row(rows), column, step)
    return triangles, rows


@kernel
def _substitute(roots: Floats, sides: Floats) -> None:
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
    """X with RᵀX = sides (..., d, c), for triangles R; zero where R lost a rank."""
    solved = batch(sides, *sides.shape)
    _substitute(_in_a_row(roots), _in_a_row(solved))
    return solved


def _in_a_row(matrices: Floats) -> Floats:
    return matrices.reshape(math.prod(matrices.shape[:-2]), *matrices.shape[-2:])


def least_squares(gram: Floats, moment: Floats) -> Floats:
    """The shortest θ with gram @ θ = moment, as the limit of ridge regression. (S, d)."""
    size = gram.shape[-1]
    scale = np.diagonal(gram, axis1=-2, axis2=-1).max(axis=-1)[:, None, None]
    ridge = _VANISHING_RIDGE * np.where(scale > 0, scale, 1.0) * np.eye(size)
    return np.linalg.solve(gram + ridge, moment[..., None])[..., 0]


def nearest_covariance(matrices: Floats) -> Floats:
    """The projection of symmetric matrices on the positive semi-definite ones."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT
