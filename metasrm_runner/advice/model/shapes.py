"""What the earlier tasks' shapes show of θ and Σ, whatever holes and noise they have.

A task gives x = (its level) + aθ + d + noise on its measured arms, where d ~ N(0, C) is its own
deviation. Let P be the precision of x with the level integrated out, and 0 on the other arms.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.core.numerics.arrays import Floats, Ints, inverse, pick


def through_precisions(
    covariance: Floats, noise: Floats, vectors: Floats, most_measured: int | None
) -> tuple[Floats, Floats, Floats]:
    """Return C as it was conditioned on, the tasks' sum of P, and each task's `vectors` times P.

    Args:
        covariance: C for each model, (M, K, K).
        noise: the variance of each cell, (M, T, K), with ∞ in a hole.
        vectors: (M, T, count, K).
        most_measured: arms of a task. It is needed with several models, where no choice may depend
            on the data, or one model's rounding would depend on the others.
    """
    used, products = np.zeros_like(covariance), np.zeros_like(vectors)
    sums = np.zeros_like(covariance)
    is_direct = np.ones(noise.shape[1], bool) if most_measured else ~_is_mostly_exact(noise[0])
    for arms in _arm_groups(noise, is_direct, most_measured):
        used[:, arms, arms] = block = np.ascontiguousarray(covariance[:, arms, arms])
        for tasks, method in ((is_direct, _directly), (~is_direct, _by_exceptions)):
            if tasks.any():
                own = noise[:, tasks, arms], vectors[:, tasks, :, arms]
                more, products[:, tasks, :, arms] = method(block, *own, most_measured)
                sums[:, arms, arms] += more
    return used, sums, products


def _is_mostly_exact(noise: Floats) -> Any:
    """Return a mask of the tasks, (T, K), that know most arms exactly."""
    return 2 * np.count_nonzero(_excess(noise), axis=1) < noise.shape[1]


def _excess(noise: Floats) -> Floats:
    """Return how far each cell's variance exceeds that of an exact one."""
    is_exact = np.isclose(noise, c.EXACT_RATIO**2, rtol=1e-6, atol=0)
    return np.where(is_exact, 0, noise - c.EXACT_RATIO**2)


def _arm_groups(noise: Floats, is_direct: Any, most_measured: int | None) -> list[slice]:
    """Return groups of arms that are conditioned on one another: all, unless that is too slow."""
    sizes = np.full(len(is_direct), most_measured or 0)
    if most_measured is None:
        sizes = np.where(is_direct[:, None], np.isfinite(noise[0]), _excess(noise[0]) != 0).sum(1)
    groups = max(1, math.ceil(math.sqrt((sizes.astype(float) ** 3).sum() / c.MOST_WORK)))
    size = math.ceil(noise.shape[2] / groups)
    return [slice(first, first + size) for first in range(0, noise.shape[2], size)]


def _directly(
    covariance: Floats, noise: Floats, vectors: Floats, most_measured: int | None
) -> tuple[Floats, Floats]:
    """Return the sums of P and the products, by inverting on each task's measured arms."""
    return _inverted(covariance + 1, noise, vectors, most_measured, _without_level)


def _by_exceptions(
    covariance: Floats, noise: Floats, vectors: Floats, most_measured: int | None
) -> tuple[Floats, Floats]:
    """Return the same, by inverting on each task's holes and outliers, which are fewer.

    Let Q be the P of a task that knows every arm exactly. By Woodbury's identity, one whose cells
    have the further variances D has P = Q − Q (Q + D⁻¹)⁻¹ Q.
    """
    exact = covariance + 1 + c.EXACT_RATIO**2 * np.eye(noise.shape[2])
    whole = _without_level(inverse(exact))
    solved = (vectors.reshape(1, -1, noise.shape[2]) @ whole).reshape(vectors.shape)
    with np.errstate(divide="ignore"):  # a group may have only holes, and Q has no level
        precisions = 1 / _excess(noise) + c.EXACT_RATIO**4
    sums, products = _inverted(whole, precisions, solved, most_measured, lambda same: same)
    products = (products.reshape(1, -1, noise.shape[2]) @ whole).reshape(vectors.shape)
    lost = whole @ sums @ whole if sums.any() else sums
    return noise.shape[1] * whole - lost, solved - products


def _inverted(
    matrix: Floats,
    diagonals: Floats,
    vectors: Floats,
    most_measured: int | None,
    adjusted: Callable[[Floats], Floats],
) -> tuple[Floats, Floats]:
    """Return the sum of the tasks' (matrix + diagonal)⁻¹, and the vectors times those.

    Each inverse is taken on the arms whose diagonal is finite, and is then `adjusted`.
    """
    models, _, count, arms = vectors.shape
    sums, products = np.zeros(models * arms**2), np.zeros_like(vectors)
    for tasks, size in _pieces(diagonals, most_measured):
        diagonal = diagonals[:, tasks].reshape(-1, arms)
        some = vectors[:, tasks].reshape(-1, count, arms)
        own = np.argsort(np.isinf(diagonal), axis=1, kind="stable")[:, :size]
        diagonal, owners = pick(diagonal, own), np.repeat(np.arange(models), len(tasks))
        is_seen = np.isfinite(diagonal)
        both = is_seen[:, None] & is_seen[..., None]
        places = ((owners[:, None] * arms + own) * arms)[..., None] + own[:, None]
        blocks = matrix.ravel()[places] * both
        blocks[:, np.arange(size), np.arange(size)] += np.where(is_seen, diagonal, 1)
        inverses = adjusted(inverse(blocks) * both)
        np.add.at(sums, places.ravel(), inverses.ravel())
        own, result = own[:, None].repeat(count, axis=1), np.zeros_like(some)
        np.put_along_axis(result, own, np.take_along_axis(some, own, 2) @ inverses, axis=2)
        products[:, tasks] = result.reshape(models, -1, count, arms)
    return sums.reshape(models, arms, arms), products


def _pieces(diagonals: Floats, most_measured: int | None) -> Iterator[tuple[Ints, int]]:
    """Yield a few tasks of about one size at a time, with the places that they need."""
    _, count, arms = diagonals.shape
    sizes = (
        np.full(count, min(most_measured, arms))
        if most_measured
        else np.isfinite(diagonals[0]).sum(axis=1)
    )
    tasks = np.argsort(-sizes, kind="stable")
    while len(tasks) and (size := int(sizes[tasks[0]])):
        count = max(1, c.FLOATS_AT_ONCE // (size**2 + arms))
        yield tasks[:count], size
        tasks = tasks[count:]


def _without_level(precisions: Floats) -> Floats:
    """Return precision matrices with a shift of all arms integrated out.

    So a 1 may be added throughout a covariance beforehand, which makes a centred one invertible.
    """
    of_level = precisions.sum(axis=2, keepdims=True)
    return precisions - of_level * of_level.mT / (of_level.sum(axis=1, keepdims=True) + 1e-300)
