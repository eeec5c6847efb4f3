"""Linear algebra on many small matrices that may be singular.

Square roots are Cholesky factors, which unlike an SVD's are the same on every processor.
"""

from __future__ import annotations

import math

from metasrm_runner.numerics.arrays import Floats, batch, np
from metasrm_runner.numerics.jit import helper, kernel

_NEGLIGIBLE_PIVOT = 1e-14  # of its diagonal entry: what rounding leaves of a zero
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
    """X with RᵀX = sides (..., d, c), for R from `cholesky`; zero where R lost a rank."""
    size = roots.shape[-1]
    solved = batch(sides, *sides.shape)
    _substitute(roots.reshape(-1, size, size), solved.reshape(-1, *sides.shape[-2:]))
    return solved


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
