"""Arms with features: how alike two arms are, and what a fit says of arms that no task has."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.model import Model
from metasrm_runner.core.numerics.arrays import Floats, Ints


class Sample(NamedTuple):
    """Some measured cells of one task."""

    points: Floats
    values: Floats
    outlying: Floats


@dataclass(frozen=True)
class Kernel:
    """Matérn 5/2 with a length for each feature, plus a nugget that is each arm's own.

    It is centred and scaled so that the arms at `points` have an average of 0 and a spread of 1.
    """

    points: Floats  # (K, columns)
    lengths: Floats  # (columns,)
    nugget: float

    @property
    def matrix(self) -> Floats:
        """The covariance matrix of the arms at `points`."""
        return self._among(self._own, self._own_means)

    def with_new(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the covariances of its arms with those at new points, and of the new ones."""
        ties = self._raw(self.points, points)
        means = ties.mean(axis=0)
        centred = self._centred(ties, self._own_means, means)
        return centred, self._among(self._raw(points, points), means)

    @property
    def unexplained_share(self) -> float:
        """The share of the variance among the arms that is the nugget's."""
        return self.nugget / self._size

    def _raw(self, left: Floats, right: Floats) -> Floats:
        unit = self.lengths / np.sqrt(5)
        squares = squared_distances(left / unit, right / unit)
        return _matern(np.sqrt(squares, out=squares))

    def _centred(self, raw: Floats, row_means: Floats, column_means: Floats) -> Floats:
        """Return raw covariances centred and scaled, given each arm's mean one with `points`."""
        return (raw - row_means[:, None] - (column_means - self._mean)) / self._size

    def _among(self, raw: Floats, means: Floats) -> Floats:
        matrix = self._centred(raw, means, means)
        matrix[np.diag_indices(len(raw))] += self.unexplained_share
        return matrix

    @cached_property
    def _own(self) -> Floats:
        return self._raw(self.points, self.points)

    @cached_property
    def _own_means(self) -> Floats:
        return self._own.mean(axis=1)

    @cached_property
    def _mean(self) -> float:
        return self._own.mean()

    @property
    def _size(self) -> float:
        return 1 + self.nugget - self._mean


def squared_distances(left: Floats, right: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    return cdist(left, right, "sqeuclidean")


def fit_lengths(tasks: list[Sample], owners: Ints) -> tuple[Floats, float]:
    """Return each feature's length, and the nugget, that make the tasks' values likeliest.

    Column j of a point belongs to feature `owners[j]`. Each task's level and scale are left free.
    """
    from scipy.optimize import minimize

    count = owners.max() + 1
    first = np.log([*[c.FIRST_LENGTH * np.sqrt(count)] * count, c.FIRST_NUGGET])
    groups = []  # the squared distances along each feature, standardised values, and outliers
    for points, values, outlying in _groups(tasks):
        distances = ((points[:, None] - points) ** 2) @ np.eye(count)[owners]
        distances = distances.reshape(-1, count)
        groups.append((distances, (values - values.mean()) / values.std(), outlying))

    def loss(logs: Floats) -> tuple[float, Floats]:
        """Return minus the log posterior of the logs of the lengths and nugget, and its slope."""
        weights, nugget = np.exp(-2 * logs[:-1]), np.exp(logs[-1])
        total = ((logs - first) ** 2).sum() / 2 / c.LENGTH_SD**2
        gradient = (logs - first) / c.LENGTH_SD**2
        for distances, values, outlying in groups:
            apart = np.sqrt(distances @ (5 * weights)).reshape(len(values), -1)
            kernel, slope = _matern(apart), _matern_slope(apart)
            kernel += c.LEVEL_VARIANCE + np.diag(nugget + c.OUTLIER_VARIANCE * outlying)
            precision, freedom = np.linalg.inv(kernel), len(values) - 1
            solved = precision @ values
            total += (np.linalg.slogdet(kernel)[1] + freedom * np.log(values @ solved)) / 2
            by_entry = (precision - freedom / (values @ solved) * np.outer(solved, solved)) / 2
            gradient[:-1] -= 2 * weights * ((by_entry * slope).ravel() @ distances)
            gradient[-1] += nugget * np.trace(by_entry)
        return total, gradient

    bounds = [(-4, 5)] * count + [(-7, 3)]
    options = {"maxiter": 40}
    logs = minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return np.exp(logs[:-1]), float(np.exp(logs[-1]))


def pooled(points: Floats, count: int) -> tuple[Ints, Floats]:
    """Return each point's pool and the pools' centres, for pools that cover the points evenly."""
    nearest, pools = np.full(len(points), np.inf), np.zeros(len(points), np.int64)
    for pool in range(count):
        distances = squared_distances(points[None, nearest.argmax()], points)[0]
        pools[distances < nearest] = pool
        nearest = np.minimum(nearest, distances)
    pools = np.unique(pools, return_inverse=True)[1]
    sums = np.stack([np.bincount(pools, column) for column in points.T], axis=1)
    return pools, sums / np.bincount(pools)[:, None]


def extended(model: Model, places: Ints, kernel: Kernel | None, new_points: Floats) -> Model:
    """Return the model of a new task on some arms, by their `places` in the fit, or −1 if new.

    A new arm follows the fitted ones as far as the kernel ties it to them. Without features it is
    an average arm, as uncertain as any was before the history.
    """
    is_new, theta = places < 0, model.theta[0]
    known, order = places[~is_new], np.argsort(np.argsort(is_new, kind="stable"))
    weights: Floats = np.zeros((is_new.sum(), len(theta)))
    rest: Floats = np.eye(is_new.sum())
    if kernel is not None and is_new.any():
        ties, among_new = kernel.with_new(new_points)
        weights = np.linalg.solve(kernel.matrix, ties).T
        rest = among_new - weights @ ties

    def on_these_arms(matrix: Floats) -> Floats:
        cross = weights @ matrix[0]
        upper = [matrix[0][np.ix_(known, known)], cross[:, known].T]
        whole = np.block([upper, [cross[:, known], cross @ weights.T + rest]])
        return whole.take(order, axis=0).take(order, axis=1)[None]

    return replace(
        model,
        theta=np.concatenate([theta[known], weights @ theta])[None, order],
        theta_covariance=on_these_arms(model.theta_covariance),
        covariance=on_these_arms(model.covariance),
    )


def measured(cells: Cells, points: Floats) -> list[Sample]:
    """Return each task as `fit_lengths` takes it. `points` has a row for each of its arms."""
    return [
        Sample(points[counts > 0], means[counts > 0], outlying[counts > 0])
        for counts, means, outlying in zip(cells.counts, cells.means, cells.outlying, strict=True)
    ]


def _groups(tasks: list[Sample]) -> list[Sample]:
    """Return small random groups of each task's cells, taken from the tasks in turn."""
    generator, turns = np.random.default_rng(0), []
    for task in tasks:
        count = max(1, math.ceil(len(task.values) / c.KERNEL_CELLS))
        parts = np.array_split(generator.permutation(len(task.values)), count)
        for turn, group in enumerate(Sample(*(each[part] for each in task)) for part in parts):
            values = group.values
            if len(values) > 3 and np.ptp(values) > c.ALIKE * np.abs(values).max():
                turns.append((turn, group))
    return [group for _, group in sorted(turns, key=lambda each: each[0])[: c.KERNEL_GROUPS]]


def _matern(d: Floats) -> Floats:
    """Return the kernel of arms that lie d/√5 lengths apart."""
    return ((d / 3 + 1) * d + 1) * np.exp(-d)


def _matern_slope(d: Floats) -> Floats:
    """Return its derivative in the squared distance, d²/5."""
    return -5 / 6 * (1 + d) * np.exp(-d)
