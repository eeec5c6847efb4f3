"""What each earlier task shows of its kind and units, when it is taken as a new one.

The θ that it is held against was fitted to other tasks, so it cannot agree with itself.
"""

from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells, WeightedCells
from metasrm_runner.advice.model.model import Kinds, LocationScale
from metasrm_runner.advice.model.units import Rotated, infer_units
from metasrm_runner.core.numerics.arrays import Floats, Ints, pick

AGREEMENTS = np.ravel(c.AGREEMENTS)
FIRST_SHARES = np.repeat(c.FIRST_SHARES, len(c.AGREEMENTS[0])) / len(c.AGREEMENTS[0])


class Earlier(NamedTuple):
    """Posterior moments of some tasks. The first axes are (M, T), for the models and the tasks."""

    is_used: Floats  # 1, or 0 for a task that shows no shape
    likelihoods: Floats  # of each of the AGREEMENTS, up to a factor
    shape: Floats  # x, the arms' means in units of the task's scale
    noise: Floats  # the variance of each x_a around z_a, which is ∞ in a hole
    level: Floats
    level_variance: Floats  # in units of the scale
    log_scale: Floats
    log_scale_variance: Floats
    log_ratio: Floats
    log_ratio_variance: Floats
    covariance: Floats  # of log scale and log ρ


class FromOtherTasks(NamedTuple):
    """For each task, what the others say of each arm, (tasks, K)."""

    theta: Floats
    theta_variance: Floats
    own_variance: Floats  # the diagonal of Σ


def examine(
    cells: Cells,
    most_measured: int,
    others: FromOtherTasks,
    units: LocationScale,
    shares: Floats,
    is_exact: bool,
) -> Earlier:
    """Return what some tasks show, along one first axis. Here the arms count as independent."""
    task = WeightedCells(cells, most_measured, is_exact)
    theta, theta_variance, own_variance = (pick(each, task.arms)[:, None] for each in others)
    shared, weights = AGREEMENTS[:, None] ** 2, task.weights[:, None]
    variances = (
        shared * theta_variance + (1 - shared) * own_variance + task.outlier_variances[:, None]
    )
    roots = np.sqrt(weights)
    rotated = Rotated(weights * variances, roots, roots * task.values[:, None], roots * theta)
    mixture = infer_units(task, rotated, units, Kinds(AGREEMENTS + 0 * shares, shares))

    log_scale, log_ratio = -mixture.average(mixture.log_u), mixture.average(mixture.log_ratio)
    scales = -mixture.log_u - log_scale[:, None, None]
    ratios = mixture.log_ratio - log_ratio[:, None, None]
    scale, levels = np.exp(log_scale), mixture.level + mixture.u * mixture.level_slope
    level = mixture.average(levels)
    level_variance = mixture.average((levels - level[:, None, None]) ** 2 + mixture.level_variance)

    is_used = task.shows_scale & (task.size > 1)
    shape, noise = np.zeros(cells.counts.shape), np.full(cells.counts.shape, np.inf)
    with np.errstate(divide="ignore"):
        of_means = np.exp(2 * log_ratio)[:, None] / (task.weights * is_used[:, None])
    values = towards_normal_scores(task.values / scale[:, None], task.size[:, None])
    np.put_along_axis(shape, task.arms, values - level[:, None], axis=1)
    np.put_along_axis(noise, task.arms, of_means + task.outlier_variances, axis=1)
    return Earlier(
        is_used=1.0 * is_used,
        likelihoods=mixture.weight.sum(axis=2) / shares,
        shape=np.where(np.isfinite(noise), shape, 0),
        noise=noise,
        level=task.centre + scale * level,
        level_variance=level_variance,
        log_scale=log_scale,
        log_scale_variance=mixture.average(scales**2 + mixture.log_u_variance),
        log_ratio=log_ratio,
        log_ratio_variance=mixture.average(ratios**2),
        covariance=mixture.average(scales * ratios),
    )


def fit_shares(tasks: Earlier) -> tuple[Floats, Floats]:
    """Return the share of each agreement, (M, 12), and each task's chance of each, (M, T, 12)."""
    shares, count = FIRST_SHARES[None], tasks.is_used.sum(axis=1, keepdims=True)
    for _ in range(len(AGREEMENTS)):  # steps of EM for a mixture's weights, which cost little
        chances = tasks.likelihoods * shares[:, None]
        chances *= tasks.is_used[..., None] / chances.sum(axis=2, keepdims=True)
        shares = (FIRST_SHARES + chances.sum(axis=1)) / (1 + count)
    return shares, chances


def kinds_of(shares: Floats) -> Kinds:
    """Return the kinds of new task: each row of agreements merged into its weighted mean."""
    shares = shares.reshape(len(shares), *np.shape(c.AGREEMENTS))
    return Kinds(np.vecdot(shares, c.AGREEMENTS) / shares.sum(axis=2), shares.sum(axis=2))


def fit_units(tasks: Earlier) -> LocationScale:
    """Return the prior on a new task's units, by least squares on the earlier tasks'."""
    count = tasks.is_used.sum(axis=1)
    divisor = np.maximum(count, 1)
    pseudo_count = c.FIRST_UNITS_VARIANCE / divisor

    def average(values: Floats) -> Floats:
        return np.where(tasks.is_used > 0, values, 0).sum(axis=1) / divisor

    # Log scale on log ρ. A narrower prior on the latter would fall between the grid's points.
    log_ratio, log_scale = average(tasks.log_ratio), average(tasks.log_scale)
    ratios, scales = tasks.log_ratio - log_ratio[:, None], tasks.log_scale - log_scale[:, None]
    ratio_variance = average(ratios**2 + tasks.log_ratio_variance) + pseudo_count
    covariance = average(ratios * scales + tasks.covariance)
    slope = covariance / ratio_variance
    scale_variance = average(scales**2 + tasks.log_scale_variance) - slope * covariance

    # b/s on 1/s, whose slope is the origin. Scales that are all alike leave the origin central.
    inverse = np.exp(-tasks.is_used * scales)  # 1/s, in units of the usual scale
    centre = average(inverse**2 * tasks.level) / np.maximum(average(inverse**2), 1e-300)
    heights = (tasks.level - centre[:, None]) * inverse / np.exp(log_scale)[:, None]
    varying = inverse - average(inverse)[:, None]
    spread = average(varying**2) + (pseudo_count * average(inverse)) ** 2
    shift = average(varying * heights) / np.maximum(spread, 1e-300)
    level = average(heights - shift[:, None] * inverse)
    misfit = average((heights - shift[:, None] * inverse - level[:, None]) ** 2)
    misfit = misfit * divisor / np.maximum(count - 2, 1)  # two numbers were fitted
    fitted = LocationScale(
        informative_share=count / (count + 2),
        log_ratio=log_ratio,
        log_ratio_sd=np.maximum(np.sqrt(ratio_variance), c.RATIO_STEP / 2),
        log_scale=log_scale,
        log_scale_slope=slope,
        log_scale_variance=np.maximum(scale_variance, 0) + pseudo_count,
        origin=centre + shift * np.exp(log_scale),
        level=level,
        level_variance=misfit + average(tasks.level_variance) + pseudo_count,
        flat_up_to=np.zeros(len(count)),
    )
    return LocationScale(*np.where(count > 0, fitted, LocationScale.unknown(len(count))))


def towards_normal_scores(values: Floats, sizes: Ints) -> Floats:
    """Return each task's centred values, (tasks, r), moved part of the way with the same spread.

    Among many arms, a long tail of poor ones would otherwise take up Σ, and leave the best arms too
    little of it. Only a task's first `sizes` values count, (tasks, 1), and the others are 0.
    """

    def spread(centred: Floats) -> Floats:
        return np.sqrt(np.vecdot(centred, centred))[:, None] + 1e-300

    scores = _normal_scores(values, sizes)
    share = sizes**2 / (sizes**2 + c.MANY_ARMS**2) / 2
    scores *= spread(values) / np.maximum(spread(scores), 1e-9)
    mixed = (1 - share) * values + share * scores
    return mixed * spread(values) / spread(mixed)


def _normal_scores(values: Floats, sizes: Ints) -> Floats:
    """Return Φ⁻¹((rank − ½)/size), centred. Equal values share their average rank."""
    from scipy.special import ndtri

    places = np.arange(values.shape[1])
    counts = places < sizes
    order = np.argsort(np.where(counts, values, np.inf), axis=1)
    is_first = ~counts | (np.diff(pick(values, order), prepend=-np.inf) > 1e-9)  # of equal values
    is_last = np.roll(is_first, -1, axis=1)
    firsts = np.maximum.accumulate(places * is_first, axis=1)
    lasts = np.minimum.accumulate(np.where(is_last, places, len(places))[:, ::-1], axis=1)[:, ::-1]
    ranked = ndtri(np.where(counts, (firsts + lasts + 1) / np.maximum(2 * sizes, 1), 0.5))
    ranked -= counts * ranked.sum(axis=1, keepdims=True) / np.maximum(sizes, 1)
    scores = np.empty_like(values)
    np.put_along_axis(scores, order, ranked, axis=1)
    return scores
