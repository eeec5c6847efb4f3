"""Arms with features: how alike two arms are, and what a fit says of arms that no task has."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.fit import Fit
from metasrm_runner.advice.model.model import Model
from metasrm_runner.core.numerics.arrays import Floats, Ints

_LEVEL_VARIANCE = 30.0  # added to the kernel while it is fitted, so that a task's level is free


@dataclass(frozen=True)
class Kernel:
    """Matérn 5/2 with a length for each feature, plus a nugget that is each arm's own.

    It is centred and scaled so that the arms at `points` have an average of 0 and a spread of 1.
    """

    points: Floats  # (K, columns)
    lengths: Floats  # (columns,)
    nugget: float

    def among(self, points: Floats) -> Floats:
        """Return the covariance matrix of the arms at these points."""
        return self.between(points, points) + self.nugget / self._size * np.eye(len(points))

    def between(self, left: Floats, right: Floats) -> Floats:
        """Return the covariances of two sets of arms that have no arm in common."""
        means = [self._raw(each, self.points).mean(axis=1) for each in (left, right)]
        return (self._raw(left, right) - means[0][:, None] - means[1] + self._mean) / self._size

    def _raw(self, left: Floats, right: Floats) -> Floats:
        return _matern(squared_distances(left / self.lengths, right / self.lengths))[0]

    @cached_property
    def _mean(self) -> float:
        return self._raw(self.points, self.points).mean()

    @property
    def _size(self) -> float:
        return 1 + self.nugget - self._mean


def squared_distances(left: Floats, right: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    return cdist(left, right, "sqeuclidean")


def fit_lengths(tasks: list[tuple[Floats, Floats]], owners: Ints) -> tuple[Floats, float]:
    """Return each column's length, and the nugget, that make the tasks' values likeliest.

    A task is its arms' points and their means. Column j belongs to feature `owners[j]`, and a
    feature's columns share one length. Each task's level and scale are left free.
    """
    from scipy.optimize import minimize

    count = owners.max() + 1
    first = np.log([*[c.FIRST_LENGTH * np.sqrt(count)] * count, c.FIRST_NUGGET])
    groups = []  # the squared distances along each feature, and the standardised values
    for points, values in _groups(tasks):
        distances = ((points[:, None] - points) ** 2) @ np.eye(count)[owners]
        groups.append((distances, (values - values.mean()) / values.std()))

    def loss(logs: Floats) -> tuple[float, Floats]:
        """Return minus the log posterior of the logs of the lengths and nugget, and its slope."""
        weights, nugget = np.exp(-2 * logs[:-1]), np.exp(logs[-1])
        total = ((logs - first) ** 2).sum() / 2 / c.LENGTH_SD**2
        gradient = (logs - first) / c.LENGTH_SD**2
        for distances, values in groups:
            kernel, slope = _matern(distances @ weights)
            kernel += _LEVEL_VARIANCE + nugget * np.eye(len(values))
            precision, freedom = np.linalg.inv(kernel), len(values) - 1
            solved = precision @ values
            total += (np.linalg.slogdet(kernel)[1] + freedom * np.log(values @ solved)) / 2
            by_entry = (precision - freedom / (values @ solved) * np.outer(solved, solved)) / 2
            gradient[:-1] -= 2 * weights * np.tensordot(by_entry * slope, distances, 2)
            gradient[-1] += nugget * np.trace(by_entry)
        return total, gradient

    bounds = [(-4, 5)] * count + [(-7, 3)]
    options = {"maxiter": 40}
    logs = minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return np.exp(logs[owners]), float(np.exp(logs[-1]))


def pooled(points: Floats) -> tuple[Ints, Floats]:
    """Return each point's pool and the pools' centres, for pools that cover the points evenly."""
    nearest, pools = np.full(len(points), np.inf), np.zeros(len(points), np.int64)
    for pool in range(c.MOST_FITTED_ARMS):
        distances = squared_distances(points[None, nearest.argmax()], points)[0]
        pools[distances < nearest] = pool
        nearest = np.minimum(nearest, distances)
    pools = np.unique(pools, return_inverse=True)[1]
    sums = np.stack([np.bincount(pools, column) for column in points.T], axis=1)
    return pools, sums / np.bincount(pools)[:, None]


def extended(fit: Fit, places: Ints, kernel: Kernel | None, new_points: Floats) -> Model:
    """Return the model of a new task on some arms, by their `places` in the fit, or −1 if new.

    A new arm follows the fitted ones as far as the kernel ties it to them. Without features it is
    an average arm, as uncertain as any was before the history.
    """
    model, is_new = fit.predictive, places < 0
    theta, sigma, known = model.theta[0], model.covariance[0], places[~is_new]
    weights: Floats = np.zeros((is_new.sum(), len(theta)))
    rest: Floats = np.eye(is_new.sum())
    if kernel is not None and is_new.any():
        ties = kernel.between(kernel.points, new_points)
        weights = np.linalg.solve(fit.kernel, ties).T
        rest = kernel.among(new_points) - weights @ ties
    cross = weights @ sigma
    among_new = cross @ weights.T + (fit.own_variance[0] + c.THETA_VARIANCE) * rest
    among_known, between = sigma[np.ix_(known, known)], cross[:, known]
    covariance = np.block([[among_known, between.T], [between, among_new]])
    order = np.argsort(np.argsort(is_new, kind="stable"))
    return Model(
        np.concatenate([theta[known], weights @ theta])[None, order],
        covariance[np.ix_(order, order)][None],
        np.where(is_new, 1.0, model.arm_noise[0, places])[None],
        model.units,
        model.is_exact,
    )


def measured(cells: Cells, points: Floats) -> list[tuple[Floats, Floats]]:
    """Return each task as `fit_lengths` takes it."""
    return [
        (points[counts > 0], means[counts > 0])
        for counts, means in zip(cells.counts, cells.means, strict=True)
    ]


def _groups(tasks: list[tuple[Floats, Floats]]) -> list[tuple[Floats, Floats]]:
    """Return small random groups of each task's cells, taken from the tasks in turn."""
    generator, groups = np.random.default_rng(0), []
    for points, values in tasks:
        count = max(1, math.ceil(len(values) / c.KERNEL_CELLS))
        parts = np.array_split(generator.permutation(len(values)), count)
        for turn, part in enumerate(parts):
            if len(part) > 3 and np.ptp(values[part]) > c.ALIKE * np.abs(values[part]).max():
                groups.append((turn, points[part], values[part]))
    return [group[1:] for group in sorted(groups, key=lambda group: group[0])[: c.KERNEL_GROUPS]]


def _matern(squares: Floats) -> tuple[Floats, Floats]:
    """Return the kernel at these squared distances, and its derivative in them."""
    distances = np.sqrt(5 * squares)
    decay = np.exp(-distances)
    return (1 + distances + distances**2 / 3) * decay, -5 / 6 * (1 + distances) * decay
