"""Arms with features: how alike two arms are, and what a fit says of arms that no task has.

An arm is a point, with a column for each number and for each value of a text among its features.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metasrm_runner.advice.model.model import Model
from metasrm_runner.core.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class FeatureCovariance:
    """κ for arms with features: Matérn 5/2 with a length scale for each column, plus a nugget.

    See Rasmussen and Williams (2006), sections 4.2 and 5.1. The covariance is centred and scaled so
    that the arms at `points` have an average of 0 and a spread of 1.
    """

    points: Floats  # (K, columns)
    lengths: Floats  # (columns,)
    nugget: float  # the variance that an arm shares with no other, before the scaling

    @property
    def matrix(self) -> Floats:
        """The covariance matrix of the arms at `points`."""
        return self._with_nugget(self._raw_matrix, self._raw_means)

    def with_new(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the covariances of the known arms with new ones, and those among the new ones."""
        across = self._raw(self.points, points)
        new_means = across.mean(axis=0)
        among_new = self._with_nugget(self._raw(points, points), new_means)
        return self._standardised(across, self._raw_means, new_means), among_new

    @property
    def unexplained_share(self) -> float:
        """The share of the variance among the arms that is the nugget's."""
        return self.nugget / self._raw_variance

    def _raw(self, left: Floats, right: Floats) -> Floats:
        unit = self.lengths / np.sqrt(5)
        squares = squared_distances(left / unit, right / unit)
        return matern(np.sqrt(squares, out=squares))

    def _standardised(self, raw: Floats, row_means: Floats, column_means: Floats) -> Floats:
        """Return raw covariances centred and scaled, given each arm's mean one with `points`."""
        return (raw - row_means[:, None] - (column_means - self._raw_mean)) / self._raw_variance

    def _with_nugget(self, raw: Floats, means: Floats) -> Floats:
        matrix = self._standardised(raw, means, means)
        matrix[np.diag_indices(len(raw))] += self.unexplained_share
        return matrix

    @cached_property
    def _raw_matrix(self) -> Floats:
        return self._raw(self.points, self.points)

    @cached_property
    def _raw_means(self) -> Floats:
        return self._raw_matrix.mean(axis=1)

    @cached_property
    def _raw_mean(self) -> float:
        return float(self._raw_matrix.mean())

    @property
    def _raw_variance(self) -> float:
        """The average variance of an arm around the average arm, before the scaling."""
        return 1 + self.nugget - self._raw_mean


def matern(d: Floats) -> Floats:
    """Return the Matérn 5/2 correlation of arms that lie d/√5 length scales apart."""
    return ((d / 3 + 1) * d + 1) * np.exp(-d)


def squared_distances(left: Floats, right: Floats) -> Floats:
    """Return the squared distance of each point in `left` from each in `right`."""
    from scipy.spatial.distance import cdist

    return cdist(left, right, "sqeuclidean")


def pooled(points: Floats, count: int) -> tuple[Ints, Floats]:
    """Return each point's pool and the pools' centres, for at most `count` pools.

    Each new pool starts at the point that is farthest from all others so far (Gonzalez, 1985).
    """
    to_nearest = np.full(len(points), np.inf)
    pools = np.zeros(len(points), np.int64)
    for pool in range(count):
        farthest = points[to_nearest.argmax()]
        distances = squared_distances(farthest[None], points)[0]
        pools[distances < to_nearest] = pool
        to_nearest = np.minimum(to_nearest, distances)
    pools = np.unique(pools, return_inverse=True)[1]
    sums = np.stack([np.bincount(pools, column) for column in points.T], axis=1)
    return pools, sums / np.bincount(pools)[:, None]


def extended(
    model: Model, places: Ints, covariance: FeatureCovariance | None, new_points: Floats
) -> Model:
    """Return the model of a new task on some arms, by their `places` in the fit, or −1 if new.

    A new arm is a regression on the fitted ones, by the `covariance` of their features, plus a
    residual. Without features it is an average arm, as uncertain as any was before the history.
    """
    is_new = places < 0
    known = places[~is_new]
    theta = model.theta[0]
    slopes: Floats = np.zeros((is_new.sum(), len(theta)))
    residual_covariance: Floats = np.eye(is_new.sum())
    if covariance is not None and is_new.any():
        across, among_new = covariance.with_new(new_points)
        slopes = np.linalg.solve(covariance.matrix, across).T
        residual_covariance = among_new - slopes @ across

    # The arrays are built with the known arms first, and then put in the order of `places`.
    order = np.argsort(np.argsort(is_new, kind="stable"))

    def on_these_arms(matrices: Floats) -> Floats:
        new_with_fitted = slopes @ matrices[0]
        new_with_known = new_with_fitted[:, known]
        upper = [matrices[0][np.ix_(known, known)], new_with_known.T]
        lower = [new_with_known, new_with_fitted @ slopes.T + residual_covariance]
        return np.block([upper, lower]).take(order, axis=0).take(order, axis=1)[None]

    return replace(
        model,
        theta=np.concatenate([theta[known], slopes @ theta])[None, order],
        theta_covariance=on_these_arms(model.theta_covariance),
        covariance=on_these_arms(model.covariance),
    )
