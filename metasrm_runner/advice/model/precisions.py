"""The precision matrices of the earlier tasks' shapes, whatever holes and noise the tasks have.

On its measured arms, a task shows x = (its level) + aθ + d + noise, where d ~ N(0, D). Let P be the
precision of x with the level integrated out, as in restricted maximum likelihood, and with zeros
for the other arms. So an unmeasured arm needs no special treatment.

The M step needs only the sum of the tasks' P, and some vectors times each P. This module computes
those without holding a K × K matrix for each task. In it, `noise` is the variance of each cell,
(M, T, K), with ∞ for an unmeasured arm, and `vectors` are (M, T, count, K).
"""

import math
from collections.abc import Iterator

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.indexing import Mask
from metasrm_runner.core.numerics.arrays import Floats, Ints, inverse, pick


def through_precisions(
    covariance: Floats, noise: Floats, vectors: Floats, most_measured: int | None
) -> tuple[Floats, Floats, Floats]:
    """Return D as it was used, the tasks' sum of P, and each task's `vectors` times its P.

    `covariance` is D, (M, K, K). If there are too many arms, they are taken in groups, and the D
    that was used has zeros between the groups.

    Several models need `most_measured`, a bound on the measured arms of a task. No choice of method
    may then depend on the data, or one model's rounding would depend on the other models.
    """
    is_direct = np.ones(noise.shape[1], bool)
    if not most_measured:
        is_direct = ~_is_mostly_exact(noise[0])

    used = np.zeros_like(covariance)
    sums = np.zeros_like(covariance)
    products = np.zeros_like(vectors)
    for arms in _arm_groups(noise, is_direct, most_measured):
        in_group = np.ascontiguousarray(covariance[:, arms, arms])
        used[:, arms, arms] = in_group
        for tasks, method in ((is_direct, _directly), (~is_direct, _by_exceptions)):
            if not tasks.any():
                continue
            their_sums, their_products = method(
                in_group, noise[:, tasks, arms], vectors[:, tasks, :, arms], most_measured
            )
            sums[:, arms, arms] += their_sums
            products[:, tasks, :, arms] = their_products
    return used, sums, products


def _is_mostly_exact(noise: Floats) -> Mask:
    """Return which of some tasks, (T, K), know most arms exactly."""
    return 2 * np.count_nonzero(_excess(noise), axis=1) < noise.shape[1]


def _excess(noise: Floats) -> Floats:
    """Return how far each cell's variance exceeds that of an exact one."""
    is_exact = np.isclose(noise, c.EXACT_RATIO**2, rtol=1e-6, atol=0)
    return np.where(is_exact, 0, noise - c.EXACT_RATIO**2)


def _arm_groups(noise: Floats, is_direct: Mask, most_measured: int | None) -> list[slice]:
    """Return groups of arms that are conditioned on one another: all, unless that is too slow.

    Each group loses its level, so θ learns nothing of how whole groups differ. So every group
    takes arms from the whole list, in case the order of the names follows their quality.
    """
    if most_measured:
        sizes = np.full(len(is_direct), most_measured)
    else:
        is_inverted = np.where(is_direct[:, None], np.isfinite(noise[0]), _excess(noise[0]) != 0)
        sizes = is_inverted.sum(axis=1)
    # Inverting costs the cube of the size, so g groups divide the work by g².
    work = (sizes.astype(float) ** 3).sum()
    groups = max(1, math.ceil(math.sqrt(work / c.MOST_WORK)))
    arms = noise.shape[2]
    return [slice(first, None, groups) for first in range(min(groups, arms))]


def _directly(
    covariance: Floats, noise: Floats, vectors: Floats, most_measured: int | None
) -> tuple[Floats, Floats]:
    """Return the sum of P and the products, by inverting on each task's measured arms.

    A centred covariance is singular. Adding 1 throughout makes it invertible, and only adds doubt
    about the level, which is then integrated out.
    """
    return _inverted(covariance + 1, noise, vectors, most_measured, removes_level=True)


def _by_exceptions(
    covariance: Floats, noise: Floats, vectors: Floats, most_measured: int | None
) -> tuple[Floats, Floats]:
    """Return the sum of P and the products, by inverting on each task's holes and outliers.

    Let Q be the P of a task that knows every arm exactly. By Woodbury's identity, a task whose
    cells have the further variances E has P = Q − Q (Q + E⁻¹)⁻¹ Q.
    """
    _, tasks, arms = noise.shape
    exact = _without_level(inverse(covariance + 1 + c.EXACT_RATIO**2 * np.eye(arms)))  # Q

    def times_exact(rows: Floats) -> Floats:
        return (rows.reshape(1, -1, arms) @ exact).reshape(rows.shape)

    # Q is singular, so a task that has only holes in this group of arms needs the small ridge.
    with np.errstate(divide="ignore"):
        diagonals = 1 / _excess(noise) + c.EXACT_RATIO**4
    if_exact = times_exact(vectors)
    sums, products = _inverted(exact, diagonals, if_exact, most_measured, removes_level=False)
    lost = exact @ sums @ exact if sums.any() else sums
    return tasks * exact - lost, if_exact - times_exact(products)


def _inverted(
    matrix: Floats,
    diagonals: Floats,
    vectors: Floats,
    most_measured: int | None,
    removes_level: bool,
) -> tuple[Floats, Floats]:
    """Return the tasks' sum of (matrix + diagonal)⁻¹, and each task's vectors times its inverse.

    Each inverse is taken on the arms whose diagonal is finite, and is 0 elsewhere.
    """
    models, _, count, arms = vectors.shape
    sums = np.zeros(models * arms**2)
    products = np.zeros_like(vectors)
    for tasks, size in _batches(diagonals, most_measured):
        # From here on, the first axis runs over the pairs of a model and a task.
        owners = np.repeat(np.arange(models), len(tasks))
        diagonal = diagonals[:, tasks].reshape(-1, arms)
        kept = np.argsort(np.isinf(diagonal), axis=1, kind="stable")[:, :size]
        diagonal = pick(diagonal, kept)
        is_finite = np.isfinite(diagonal)  # a task with fewer such arms has spare places
        are_both_finite = is_finite[:, None] & is_finite[..., None]

        rows = owners[:, None] * arms + kept
        flat_places = rows[..., None] * arms + kept[:, None]  # in `matrix`, (pairs, size, size)
        submatrices = matrix.ravel()[flat_places] * are_both_finite
        submatrices[:, np.arange(size), np.arange(size)] += np.where(is_finite, diagonal, 1)
        inverses = inverse(submatrices) * are_both_finite
        if removes_level:
            inverses = _without_level(inverses)
        np.add.at(sums, flat_places.ravel(), inverses.ravel())

        their_vectors = vectors[:, tasks].reshape(-1, count, arms)
        columns = kept[:, None].repeat(count, axis=1)
        on_kept_arms = np.take_along_axis(their_vectors, columns, axis=2) @ inverses
        on_all_arms = np.zeros_like(their_vectors)
        np.put_along_axis(on_all_arms, columns, on_kept_arms, axis=2)
        products[:, tasks] = on_all_arms.reshape(models, -1, count, arms)
    return sums.reshape(models, arms, arms), products


def _batches(diagonals: Floats, most_measured: int | None) -> Iterator[tuple[Ints, int]]:
    """Yield a few tasks of about one size at a time, with the size of the largest."""
    _, count, arms = diagonals.shape
    if most_measured:
        sizes = np.full(count, min(most_measured, arms))
    else:
        sizes = np.isfinite(diagonals[0]).sum(axis=1)
    tasks = np.argsort(-sizes, kind="stable")
    while len(tasks) and sizes[tasks[0]] > 0:
        size = int(sizes[tasks[0]])
        at_once = max(1, c.FLOATS_AT_ONCE // (size**2 + arms))
        yield tasks[:at_once], size
        tasks = tasks[at_once:]


def _without_level(precisions: Floats) -> Floats:
    """Return precision matrices with a shift of all arms integrated out."""
    of_level = precisions.sum(axis=2, keepdims=True)
    return precisions - of_level * of_level.mT / (of_level.sum(axis=1, keepdims=True) + 1e-300)
