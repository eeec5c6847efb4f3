"""θ from the other tasks, by cross-validation, for the E step to hold each task against.

With few tasks, a θ that was fitted to all of them resembles each. Tasks that have nothing in common
would then seem to agree.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.trend import Trend, standardised
from metasrm_runner.core.numerics.arrays import Floats, apply, inverse


class Folds(NamedTuple):
    """The posterior of θ without each fold, as (M, FOLDS, K). Task t is in fold t mod FOLDS."""

    thetas: Floats
    variances: Floats  # the diagonal of V

    @classmethod
    def before_any_task(cls, models: int, prior_covariance: Floats) -> Folds:
        zeros = np.zeros((models, c.FOLDS, len(prior_covariance)))
        return cls(zeros, zeros + prior_covariance.diagonal())


def without_each_fold(
    shapes: Floats,
    noise: Floats,
    typical_agreement: Floats,
    covariance: Floats,
    prior_covariance: Floats,
    trend: Trend | None,
) -> Folds:
    """Return the posterior of θ ~ N(0, κ), given the tasks of the other folds.

    Each cell counts as an independent observation x = aθ + d + noise, where d has the variance
    (1 − a²) times that arm's entry of Σ. `shapes` and `noise` are (M, T, K).
    """
    a = typical_agreement[:, None, None]
    deviation_variances = (1 - a**2) * np.linalg.diagonal(covariance)[:, None]
    weights = a / (deviation_variances + noise)
    is_in_another_fold = np.arange(shapes.shape[1]) % c.FOLDS != np.arange(c.FOLDS)[:, None]
    scores = is_in_another_fold @ (weights * shapes)
    information = is_in_another_fold @ weights * a

    variances = 1 / (1 / prior_covariance.diagonal() + information)
    thetas = variances * scores
    arms = len(prior_covariance)
    if np.count_nonzero(prior_covariance) > arms:  # features tie the arms to one another
        prior_precision = inverse(prior_covariance)
        for fold in range(c.FOLDS):
            theta_covariance = inverse(prior_precision + information[:, fold, None] * np.eye(arms))
            thetas[:, fold] = apply(theta_covariance, scores[:, fold])
            variances[:, fold] = np.linalg.diagonal(theta_covariance)
    thetas, squared_spread = standardised(thetas, variances, trend)
    return Folds(thetas, variances / squared_spread)
