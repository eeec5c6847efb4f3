"""θ as it is fitted without each fold of tasks, so that no task is held against itself.

Σ has seen every task, so only its diagonal is used here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.earlier import Earlier
from metasrm_runner.advice.model.trend import Trend
from metasrm_runner.core.numerics.arrays import Floats, apply, inverse


class Folds(NamedTuple):
    """Each array is (M, FOLDS, K). Task t belongs to fold t mod FOLDS."""

    thetas: Floats
    variances: Floats  # the diagonal of V


def without_each_fold(
    tasks: Earlier, typical: Floats, own_variances: Floats, kernel: Floats, trend: Trend | None
) -> Folds:
    """Return the posterior of θ ~ N(0, κ) from the other folds' tasks, which agree by `typical`."""
    typical = typical[:, None, None]
    weights = typical / ((1 - typical**2) * own_variances[:, None] + tasks.noise)
    others = np.arange(weights.shape[1]) % c.FOLDS != np.arange(c.FOLDS)[:, None]
    gradients, curvatures = others @ (weights * tasks.shape), others @ weights * typical
    variances = 1 / (1 / kernel.diagonal() + curvatures)
    thetas = variances * gradients
    if np.count_nonzero(kernel) > len(kernel):  # features tie the arms to one another
        prior = inverse(kernel)
        for fold in range(c.FOLDS):
            doubt = inverse(prior + curvatures[:, fold, None] * np.eye(len(kernel)))
            thetas[:, fold] = apply(doubt, gradients[:, fold])
            variances[:, fold] = np.diagonal(doubt, axis1=1, axis2=2)
    thetas, size = standardised(thetas, variances, trend)
    return Folds(thetas, variances / size)


def standardised(theta: Floats, variances: Floats, trend: Trend | None) -> tuple[Floats, Floats]:
    """Return θ centred and scaled to an expected spread of 1, and that spread's square before.

    A trend is added to θ, and counts only by the spread that it has within a task.
    """
    theta = theta - theta.mean(axis=-1, keepdims=True)
    size = (theta**2 + variances).mean(axis=-1, keepdims=True)
    if trend:
        theta, size = theta + trend.mean, size + trend.spread
    return theta / np.sqrt(size), size
