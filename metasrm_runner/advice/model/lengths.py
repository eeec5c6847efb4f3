"""Fits the length scales and the nugget of the features' covariance.

They maximise the marginal likelihood times a log-normal prior (Rasmussen and Williams, 2006,
section 5.4). The likelihood is a product over small groups of cells, each from one task, so the
cost does not grow with the history. A useless feature gets a long length scale, and drops out.
The nugget takes in any measurement noise too.
"""

import math
from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.features import matern
from metasrm_runner.core.numerics.arrays import Floats, Ints


class Sample(NamedTuple):
    """Some measured cells of one task."""

    points: Floats  # (cells, columns)
    values: Floats
    outlying: Floats


def samples_of(cells: Cells, points: Floats) -> list[Sample]:
    """Return the measured cells of each task. `points` has a row for each arm."""
    return [
        Sample(points[counts > 0], means[counts > 0], outlying[counts > 0])
        for counts, means, outlying in zip(cells.counts, cells.means, cells.outlying, strict=True)
    ]


def fit_lengths(tasks: list[Sample], feature_of_column: Ints) -> tuple[Floats, float]:
    """Return each feature's length scale, and the nugget."""
    from scipy.optimize import minimize

    features = feature_of_column.max() + 1
    groups = [_Group(sample, feature_of_column) for sample in _small_groups(tasks)]
    # The parameters are the logs of the length scales, and then that of the nugget.
    prior_means = np.log([*[c.PRIOR_LENGTH * np.sqrt(features)] * features, c.PRIOR_NUGGET])

    def loss(parameters: Floats) -> tuple[float, Floats]:
        """Return minus the log posterior density, and its gradient."""
        total = ((parameters - prior_means) ** 2).sum() / 2 / c.LENGTH_SD**2
        gradient = (parameters - prior_means) / c.LENGTH_SD**2
        for group in groups:
            group_loss, group_gradient = group.loss(parameters)
            total += group_loss
            gradient += group_gradient
        return total, gradient

    bounds = [(-4, 5)] * features + [(-7, 3)]
    best = minimize(
        loss, prior_means, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 40}
    )
    return np.exp(best.x[:-1]), float(np.exp(best.x[-1]))


class _Group:
    """Some cells of one task, as a Gaussian process whose level and scale are integrated out."""

    def __init__(self, sample: Sample, feature_of_column: Ints) -> None:
        features = feature_of_column.max() + 1
        by_column = (sample.points[:, None] - sample.points) ** 2
        by_feature = by_column @ np.eye(features)[feature_of_column]
        self._squared_distances = by_feature.reshape(-1, features)  # for each pair of cells
        self._values = (sample.values - sample.values.mean()) / sample.values.std()
        self._outlier_variances = c.OUTLIER_VARIANCE * sample.outlying

    def loss(self, parameters: Floats) -> tuple[float, Floats]:
        """Return minus the log-likelihood, and its gradient."""
        values, freedom = self._values, len(self._values) - 1
        inverse_squared_lengths = np.exp(-2 * parameters[:-1])
        nugget = np.exp(parameters[-1])
        d = np.sqrt(self._squared_distances @ (5 * inverse_squared_lengths))
        d = d.reshape(len(values), len(values))
        covariance = matern(d) + np.diag(nugget + self._outlier_variances)

        # This is the restricted likelihood, whose precision matrix ignores a shift of all values.
        precision = np.linalg.inv(covariance)
        of_level = precision.sum(axis=0)
        precision -= np.outer(of_level, of_level) / of_level.sum()
        log_determinant = np.linalg.slogdet(covariance)[1] + np.log(of_level.sum())
        solved = precision @ values
        squares = values @ solved
        loss = (log_determinant + freedom * np.log(squares)) / 2

        # The chain rule goes through the covariance's entries, and then through d²/5.
        by_entry = (precision - freedom / squares * np.outer(solved, solved)) / 2
        by_distance = by_entry * (-5 / 6 * (1 + d) * np.exp(-d))
        by_length = -2 * inverse_squared_lengths * (by_distance.ravel() @ self._squared_distances)
        return loss, np.append(by_length, nugget * np.trace(by_entry))


def _small_groups(tasks: list[Sample]) -> list[Sample]:
    """Return random groups of each task's cells: one of each task, then a second, and so on."""
    generator = np.random.default_rng(0)
    numbered = []
    for task in tasks:
        count = max(1, math.ceil(len(task.values) / c.GROUP_CELLS))
        parts = np.array_split(generator.permutation(len(task.values)), count)
        for number, part in enumerate(parts):
            values = task.values[part]
            if len(values) > 3 and np.ptp(values) > c.ALIKE * np.abs(values).max():
                numbered.append((number, Sample(task.points[part], values, task.outlying[part])))
    numbered.sort(key=lambda pair: pair[0])
    return [group for _, group in numbered[: c.LENGTH_GROUPS]]
