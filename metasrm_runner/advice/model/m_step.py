"""The M step: the model's parameters, given the posteriors of the earlier tasks.

Three parts are fitted apart: the shares of the kinds, the prior on the units, and θ with Σ.
"""

from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.e_step import AGREEMENTS, TaskPosteriors
from metasrm_runner.advice.model.model import Kinds, Model, UnitsPrior
from metasrm_runner.advice.model.precisions import through_precisions
from metasrm_runner.advice.model.trend import Chain, Trend, standardised
from metasrm_runner.core.numerics.arrays import Floats, apply, inverse

_PER_KIND = len(c.KIND_AGREEMENTS[0])
PRIOR_SHARES = np.repeat(c.PRIOR_KIND_SHARES, _PER_KIND) / _PER_KIND  # of each of the AGREEMENTS
_SIGNS = np.where(np.isin(AGREEMENTS, c.KIND_AGREEMENTS[0]), -1, 1)  # −1 for the contrary ones


# --- The kinds


def fit_shares(tasks: TaskPosteriors) -> tuple[Floats, Floats]:
    """Return the share of each agreement, (M, 12), and each task's chance of each, (M, T, 12).

    This is EM for the weights of a mixture, with a Dirichlet prior that counts as one task. A step
    costs little, so there is one for each weight.
    """
    count = tasks.is_used.sum(axis=1, keepdims=True)
    shares = PRIOR_SHARES[None]
    for _ in range(len(AGREEMENTS)):
        chances = tasks.likelihoods * shares[:, None]
        chances *= tasks.is_used[..., None] / chances.sum(axis=2, keepdims=True)
        shares = (PRIOR_SHARES + chances.sum(axis=1)) / (1 + count)
    return shares, chances


def kinds_of(shares: Floats) -> Kinds:
    """Return the kinds of new task: each row of agreements merged into its weighted mean."""
    by_kind = shares.reshape(len(shares), -1, _PER_KIND)
    totals = by_kind.sum(axis=2)
    return Kinds(np.vecdot(by_kind, c.KIND_AGREEMENTS) / totals, totals)


def signs_and_agreement(tasks: TaskPosteriors, chances: Floats) -> tuple[Floats, Floats]:
    """Return each task's expected sign, (M, T), and the average agreement after the signs, (M,).

    A contrary task has the sign −1. Turned over, it teaches as much about θ as any other.
    """
    count = np.maximum(tasks.is_used.sum(axis=1), 1)
    return chances @ _SIGNS, (chances @ (_SIGNS * AGREEMENTS)).sum(axis=1) / count


# --- The units


def fit_units(tasks: TaskPosteriors) -> UnitsPrior:
    """Return the prior on a new task's units, by two regressions over the earlier tasks."""
    count = tasks.is_used.sum(axis=1)
    added_variance = c.PRIOR_UNITS_VARIANCE / np.maximum(count, 1)

    # The first is of log s on log ρ.
    log_ratio = _average(tasks, tasks.log_ratio)
    log_scale = _average(tasks, tasks.log_scale)
    ratios = tasks.log_ratio - log_ratio[:, None]
    scales = tasks.log_scale - log_scale[:, None]
    ratio_variance = _average(tasks, ratios**2 + tasks.log_ratio_variance) + added_variance
    scale_variance = _average(tasks, scales**2 + tasks.log_scale_variance)
    covariance = _average(tasks, ratios * scales + tasks.scale_ratio_covariance)
    slope = covariance / ratio_variance
    residual_variance = np.maximum(scale_variance - slope * covariance, 0)

    origin, level, level_variance = _fit_levels(tasks, log_scale, added_variance)
    fitted = UnitsPrior(
        informative_share=count / (count + 2),  # as if two more tasks had been in other units
        log_ratio=log_ratio,
        # A narrower prior would fall between the points of the grid.
        log_ratio_sd=np.maximum(np.sqrt(ratio_variance), c.RATIO_STEP / 2),
        log_scale=log_scale,
        log_scale_slope=slope,
        log_scale_variance=residual_variance + added_variance,
        origin=origin,
        level=level,
        level_variance=level_variance + added_variance,
        flat_up_to=np.zeros(len(count)),
    )
    return UnitsPrior(*np.where(count > 0, fitted, UnitsPrior.unknown(len(count))))


def _fit_levels(
    tasks: TaskPosteriors, log_scale: Floats, added_variance: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the origin, mean and variance in b = origin + s · N(mean, variance), each (M,).

    Divided by s, this is a regression of b/s on 1/s, whose slope is the origin. If the scales are
    all alike they cannot show that slope, so a ridge keeps the origin amid the levels.
    Scales must differ by about the share `added_variance` to overcome it.
    """
    usual_scale = np.exp(log_scale)
    inverse_scales = np.exp(-tasks.is_used * (tasks.log_scale - log_scale[:, None]))  # usual s / s
    weights = inverse_scales**2
    middle = _average(tasks, weights * tasks.level) / np.maximum(_average(tasks, weights), 1e-300)
    heights = (tasks.level - middle[:, None]) * inverse_scales / usual_scale[:, None]

    mean_inverse = _average(tasks, inverse_scales)
    regressors = inverse_scales - mean_inverse[:, None]
    spread = _average(tasks, regressors**2) + (added_variance * mean_inverse) ** 2
    slope = _average(tasks, regressors * heights) / np.maximum(spread, 1e-300)
    levels = heights - slope[:, None] * inverse_scales
    mean = _average(tasks, levels)

    count = tasks.is_used.sum(axis=1)
    variance = _average(tasks, (levels - mean[:, None]) ** 2)
    variance *= np.maximum(count, 1) / np.maximum(count - 2, 1)  # two numbers were fitted
    return middle + slope * usual_scale, mean, variance + _average(tasks, tasks.level_variance)


def _average(tasks: TaskPosteriors, values: Floats) -> Floats:
    """Return the average of some values, (M, T), over the tasks that are used."""
    total = np.where(tasks.is_used > 0, values, 0).sum(axis=1)
    return total / np.maximum(tasks.is_used.sum(axis=1), 1)


# --- θ and Σ


class Shapes(NamedTuple):
    """What the model says of the tasks' shapes."""

    theta: Floats
    theta_covariance: Floats
    covariance: Floats
    trend: Trend | None  # as it was before θ was standardised


def fit_shapes(
    tasks: TaskPosteriors,
    signs: Floats,
    typical_agreement: Floats,
    last: Model,
    prior_covariance: Floats,
    most_measured: int | None,
    chain: Chain | None,
) -> Shapes:
    """Return θ, V and Σ, as in EM for a linear mixed model (Laird and Ware, 1982).

    Every task is taken to have the typical agreement a, once it is turned over by its sign:

        x = (its level) + aθ + d + noise,    d ~ N(0, D),    D = (1 − a²) Σ,

    with the Σ of the `last` model. P is the precision of x, as precisions.py defines it.
    """
    a = typical_agreement[:, None, None]
    shapes = signs[..., None] * tasks.shape
    residuals = _beyond_theta(tasks, signs[..., None] * last.theta[:, None])
    vectors = np.stack([shapes, residuals], axis=2)
    deviation_covariance, precision_sum, products = through_precisions(
        (1 - a**2) * last.covariance, tasks.noise, vectors, most_measured
    )

    # Σ is the scatter of the tasks' deviations, shrunk towards κ. In the first step there is no θ
    # to take off, so the residuals mean nothing yet.
    count = np.maximum(tasks.is_used.sum(axis=1), 1)
    prior_tasks = min(len(prior_covariance), c.SHRINKAGE_TASKS)
    is_first_step = ~last.units.are_known
    weight = np.where(is_first_step, 0, count / (count + prior_tasks))[:, None, None]
    covariance = (1 - weight) * _with_unit_spread(prior_covariance)
    if weight.any():
        scatter = _expected_scatter(deviation_covariance, precision_sum, products[:, :, 1], count)
        covariance += weight * _with_unit_spread(scatter)

    # θ has the prior N(0, (κ + Σ) / 2), and the 1 adds a level. As in a conjugate prior, Σ is part
    # of it. Otherwise, with far more arms than tasks, Σ would take in the common shape. The prior
    # has the last Σ, as P has, so that θ is shrunk alike in all directions.
    prior_precision = inverse((prior_covariance + last.covariance) / 2 + 1)
    information = a**2 * precision_sum
    score = a[:, 0] * products[:, :, 0].sum(axis=1)
    theta, theta_covariance, trend = _posterior_of_theta(prior_precision, information, score, chain)
    return Shapes(theta, theta_covariance, covariance, trend)


def _posterior_of_theta(
    prior_precision: Floats, information: Floats, score: Floats, chain: Chain | None
) -> tuple[Floats, Floats, Trend | None]:
    """Return θ and V, centred and scaled to a spread of 1 together, and any trend."""
    theta_covariance = inverse(prior_precision + information)
    theta = apply(theta_covariance, score)
    trend = None
    if chain:
        trend = chain.trend(information[0], score[0], theta[0], theta_covariance[0])
    theta_covariance = _centred(_symmetric(theta_covariance))
    variances = np.linalg.diagonal(theta_covariance)
    if trend:
        theta = trend.rest[None]
        theta_covariance = theta_covariance + _centred(trend.covariance)
    theta, squared_spread = standardised(theta, variances, trend)
    return theta, theta_covariance / squared_spread[..., None], trend


def _beyond_theta(tasks: TaskPosteriors, thetas: Floats) -> Floats:
    """Return the shapes less that multiple of their `thetas`, (M, T, K), which fits them best.

    A posterior mean is shrunk. If only that were taken off, what is left of θ would go into Σ, and
    with far more arms than tasks it would be the largest thing there.
    """
    thetas = np.where(np.isfinite(tasks.noise), thetas, 0)
    products = (tasks.shape * thetas).sum(axis=(1, 2))
    squares = (thetas**2).sum(axis=(1, 2))
    slopes = products / (squares + 1e-300)
    return tasks.shape - slopes[:, None, None] * thetas


def _expected_scatter(
    covariance: Floats, precision_sum: Floats, products: Floats, count: Floats
) -> Floats:
    """Return the tasks' average E[d dᵀ], given D, their sum of P, and each one's residual times P.

    Given its residual e, a task's d has the mean D P e and the covariance D − D P D.
    """
    means = products @ covariance
    explained = covariance @ precision_sum @ covariance
    return _symmetric(covariance + (means.mT @ means - explained) / count[:, None, None])


def _symmetric(matrices: Floats) -> Floats:
    return (matrices + matrices.mT) / 2


def _with_unit_spread(covariance: Floats) -> Floats:
    """Return the covariance centred, and scaled to an average variance of 1."""
    covariance = _centred(covariance)
    return covariance / np.linalg.diagonal(covariance).mean(axis=-1)[..., None, None]


def _centred(covariance: Floats) -> Floats:
    """Return the covariance of each arm's distance from the average arm: a level is no shape."""
    covariance = covariance - covariance.mean(axis=-1, keepdims=True)
    covariance -= covariance.mean(axis=-2, keepdims=True)
    return covariance
