"""The E step: the posterior of each earlier task's kind, units and shape, given the current model.

Each task is treated as a new one would be, with two differences. Its arms count as independent,
which needs no eigendecomposition. And its θ was fitted to other tasks (see folds.py), so that the
task cannot agree with itself. Σ and the priors come from all tasks.
"""

from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.folds import Folds
from metasrm_runner.advice.model.model import Kinds, Model, UnitsPrior
from metasrm_runner.advice.model.scores import towards_normal_scores
from metasrm_runner.advice.model.units import Mixture, Rotated, infer_units
from metasrm_runner.advice.model.weighted import WeightedCells
from metasrm_runner.core.numerics.arrays import Floats, pick

AGREEMENTS = np.ravel(c.KIND_AGREEMENTS)  # the twelve values of α that an earlier task may have


class TaskPosteriors(NamedTuple):
    """Posterior moments of the earlier tasks. The first axes are (M, T): the model and the task."""

    is_used: Floats  # 1, or 0 for a task that shows no shape
    likelihoods: Floats  # of each of the AGREEMENTS, up to a factor, (M, T, 12)
    shape: Floats  # x = (y − b) / s, moved towards its normal scores, (M, T, K)
    noise: Floats  # the variance of x around z, and ∞ for an unmeasured arm, (M, T, K)
    level: Floats  # b
    level_variance: Floats  # in units of s²
    log_scale: Floats
    log_scale_variance: Floats
    log_ratio: Floats
    log_ratio_variance: Floats
    scale_ratio_covariance: Floats  # of log s and log ρ


def e_step(
    cells: Cells, most_measured: int, model: Model, shares: Floats, folds: Folds
) -> TaskPosteriors:
    """Return the posteriors of the tasks in `cells`, (M, T, K).

    `shares` is each model's prior on the AGREEMENTS, (M, 12). The tasks are taken a few at a time,
    so that the arrays stay in the processor's cache.
    """
    models, count, _ = cells.counts.shape
    floats_per_task = len(AGREEMENTS) * (most_measured + 2 * c.RATIO_POINTS)
    at_once = max(1, c.FLOATS_AT_ONCE // floats_per_task)
    parts = []
    for first in range(0, models * count, at_once):
        pairs = np.arange(first, min(first + at_once, models * count))
        owners, tasks = np.divmod(pairs, count)  # each task's model, and its number in that model
        task = WeightedCells(cells.take((owners, tasks)), most_measured, model.is_exact)
        mixture = _infer(
            task,
            theta=folds.thetas[owners, tasks % c.FOLDS],
            theta_variances=folds.variances[owners, tasks % c.FOLDS],
            deviation_variances=np.linalg.diagonal(model.covariance)[owners],
            prior=model.units.take(owners),
            shares=shares[owners],
        )
        parts.append(_summarised(task, mixture, shares[owners]))
    fields = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return TaskPosteriors(*(field.reshape(models, count, *field.shape[1:]) for field in fields))


def _infer(
    task: WeightedCells,
    theta: Floats,
    theta_variances: Floats,
    deviation_variances: Floats,
    prior: UnitsPrior,
    shares: Floats,
) -> Mixture:
    """Return the posterior of B tasks, given θ and the diagonals of V and Σ, each (B, K)."""
    alpha_squared = AGREEMENTS[:, None] ** 2
    variances = alpha_squared * pick(theta_variances, task.arms)[:, None]
    variances += (1 - alpha_squared) * pick(deviation_variances, task.arms)[:, None]
    variances += task.outlier_variances[:, None]

    # A is diagonal already, so scaling by √w is all the rotation that it needs.
    weights = task.weights[:, None]
    roots = np.sqrt(weights)
    rotated = Rotated(
        variances=weights * variances,
        ones=roots,
        values=roots * task.values[:, None],
        thetas=roots * pick(theta, task.arms)[:, None],
    )
    kinds = Kinds(np.broadcast_to(AGREEMENTS, shares.shape), shares)
    return infer_units(task, rotated, prior, kinds)


def _summarised(task: WeightedCells, mixture: Mixture, shares: Floats) -> TaskPosteriors:
    """Return the moments of B tasks' mixtures, along one first axis."""
    log_scale = -mixture.average(mixture.log_u)
    log_ratio = mixture.average(mixture.log_ratio)
    scale_deviations = -mixture.log_u - log_scale[:, None, None]
    ratio_deviations = mixture.log_ratio - log_ratio[:, None, None]
    levels = mixture.level + mixture.u * mixture.level_slope  # each component's ℓ
    level = mixture.average(levels)
    level_deviations = levels - level[:, None, None]
    scale = np.exp(log_scale)

    is_used = task.shows_scale & (task.size > 1)
    values = towards_normal_scores(task.values / scale[:, None], task.size[:, None])
    with np.errstate(divide="ignore"):
        variances = np.exp(2 * log_ratio)[:, None] / (task.weights * is_used[:, None])
    shape = np.zeros(task.relative_noise.shape)
    noise = np.full(shape.shape, np.inf)
    np.put_along_axis(shape, task.arms, values - level[:, None], axis=1)
    np.put_along_axis(noise, task.arms, variances + task.outlier_variances, axis=1)

    return TaskPosteriors(
        is_used=is_used.astype(float),
        likelihoods=mixture.weight.sum(axis=2) / shares,
        shape=np.where(np.isfinite(noise), shape, 0),
        noise=noise,
        level=task.centre + scale * level,
        level_variance=mixture.average(level_deviations**2 + mixture.level_variance),
        log_scale=log_scale,
        log_scale_variance=mixture.average(scale_deviations**2 + mixture.log_u_variance),
        log_ratio=log_ratio,
        log_ratio_variance=mixture.average(ratio_deviations**2),
        scale_ratio_covariance=mixture.average(scale_deviations * ratio_deviations),
    )
