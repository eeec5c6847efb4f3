"""EM's expectation step: what each earlier task shows of its shape and of its units."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.posterior import Posterior
from metasrm_runner.core.numerics.arrays import Floats, apply, pick


class TaskUnits(NamedTuple):
    """Posterior moments of each task's own numbers, each (M, T). Its arms have a spread of 1."""

    weight: Floats  # 1, or 0 for a task that shows no scale
    level: Floats
    level_variance: Floats  # in units of the scale
    log_scale: Floats
    log_scale_variance: Floats
    log_ratio: Floats
    log_ratio_variance: Floats
    covariance: Floats  # of log scale and log ρ


class Sums(NamedTuple):
    """Sums over tasks, for each of M models."""

    gradient: Floats  # of the log-likelihood in θ, (M, K)
    curvature: Floats  # and its curvature, (M, K, K)
    scatter: Floats  # of the expected shapes around θ, (M, K, K)
    explained: Floats  # Λ, where a task leaves its shape the covariance Σ − ΣΛΣ, (M, K, K)
    variances: Floats  # that are left in each arm's shape, (M, K)
    shown: Floats  # how far each arm's shape rests on its own measurement, (M, K)


def expect(model: Model, cells: Cells, room: int) -> tuple[Sums, TaskUnits]:
    """Return what M × T tasks show, given as T rows of cells for each model in turn.

    At most `room` cells of a task are conditioned on jointly, and any others one by one.
    """
    models, arms = model.theta.shape
    owners = np.repeat(np.arange(models), len(cells.counts) // models)
    joint = _at_most(cells, room)
    posterior = Posterior(model, owners, joint, room)
    mixture, (of_values, of_thetas, of_ones) = posterior.components, posterior.loadings
    weight, theta, rows = mixture.weight, posterior.theta, posterior.rows

    # In the eigenbasis, a task expects z = θ + α C, and adds Λ to the curvature in θ.
    by_scale = of_values / mixture.scale[..., None]
    alpha = (weight[:, None] @ (by_scale + of_thetas))[:, 0]
    precision = -_outer_sum(weight * mixture.level_variance, of_ones)
    precision[:, np.arange(room), np.arange(room)] += (weight[:, None] @ posterior.inverses)[:, 0]
    unsure = 1 - posterior.size / arms * model.is_exact  # all arms measured leave no doubt of units
    explained = precision - _outer_sum(weight, by_scale + of_thetas - alpha[:, None])
    explained -= _outer_sum(unsure * weight * mixture.log_scale_variance, by_scale)
    shapes = theta + (alpha[:, None] @ rows)[:, 0]
    prior = np.diagonal(model.covariance, axis1=1, axis2=2)[owners]
    variances = np.maximum(prior - ((explained @ rows) * rows).sum(axis=1), 1e-9)

    def average(values: Floats) -> Floats:
        return np.vecdot(weight, values)[:, None]

    log_scales = np.log(mixture.scale)
    log_scale, log_ratio = average(log_scales), average(mixture.log_ratio)
    level = posterior.centre + average(mixture.level + mixture.scale * mixture.level_slope)
    # A cell beyond the joint ones updates its own arm, and no other.
    is_single = cells.counts > joint.counts
    noise = _noise_of_means(cells, posterior.relative_noise, log_scale, log_ratio, model.is_exact)
    single_precision = is_single / (variances + noise)
    single_alpha = single_precision * ((cells.means - level) / np.exp(log_scale) - shapes)
    shapes = shapes + variances * single_alpha
    variances = variances * (1 - variances * single_precision)

    # The unit is the spread of all the task's arms, seen or not, so that every task counts alike.
    middle = shapes.mean(axis=1, keepdims=True)
    stretch = 1 / np.sqrt(shapes.var(axis=1, keepdims=True) + variances.mean(axis=1, keepdims=True))
    is_used = (posterior.shows_scale & (posterior.size > 1)) * 1.0
    pulled = apply(precision, posterior.thetas)
    gradient = apply(posterior.vectors, stretch * (alpha + pulled) - pulled)
    deviations = (is_used * (stretch * (shapes - middle) - theta)).reshape(models, -1, arms)

    def per_model(values: Floats) -> Floats:
        return (is_used * values).reshape(models, -1, arms).sum(axis=1)

    def on_all_arms(matrices: Floats) -> Any:
        blocks = is_used[..., None] * posterior.vectors @ matrices @ posterior.vectors.mT
        starts = (owners[:, None] * arms + posterior.arms) * arms
        places = starts[..., None] + posterior.arms[:, None]
        sums = np.bincount(places.ravel(), blocks.ravel(), models * arms**2)
        return sums.reshape(models, arms, arms)

    gradients = stretch * single_alpha
    np.put_along_axis(gradients, posterior.arms, gradient + pick(gradients, posterior.arms), axis=1)
    sums = Sums(
        gradient=per_model(gradients),
        curvature=on_all_arms(precision) + per_model(single_precision)[..., None] * np.eye(arms),
        scatter=deviations.mT @ deviations,
        explained=on_all_arms(explained),
        variances=per_model(stretch**2 * variances),
        shown=per_model((cells.counts > 0) * np.maximum(1 - variances / prior, 0) ** 2),
    )
    log_scales, log_ratios = log_scales - log_scale, mixture.log_ratio - log_ratio
    units = TaskUnits(
        weight=is_used,
        level=level + np.exp(log_scale) * middle,
        level_variance=unsure * average(mixture.level_variance),
        log_scale=log_scale - np.log(stretch),
        log_scale_variance=unsure * average(log_scales**2 + mixture.log_scale_variance),
        log_ratio=log_ratio + np.log(stretch) * (not model.is_exact),
        log_ratio_variance=average(log_ratios**2),
        covariance=average(log_scales * log_ratios),
    )
    return sums, TaskUnits(*(each.reshape(models, -1) for each in units))


def expect_complete(model: Model, cells: Cells) -> tuple[Sums, TaskUnits]:
    """Return the same as `expect`, for tasks of one model in which every arm is known exactly.

    Their shapes are then plain to see, and they all share one precision matrix.
    """
    levels, scales = cells.means.mean(axis=1), cells.means.std(axis=1)
    is_used = scales > c.ALIKE * np.abs(levels)
    levels, scales, count = levels[is_used], scales[is_used], is_used.sum()
    deviations = (cells.means[is_used] - levels[:, None]) / scales[:, None] - model.theta
    precision = np.linalg.inv(model.covariance[0])
    of_level = precision.sum(axis=0)
    precision_without_level = precision - np.outer(of_level, of_level) / of_level.sum()
    sums = Sums(
        gradient=precision_without_level @ deviations.sum(axis=0),
        curvature=count * precision_without_level,
        scatter=deviations.T @ deviations,
        explained=count * precision,
        variances=np.zeros(len(precision)),
        shown=np.full(len(precision), float(count)),
    )
    zeros = np.zeros(count)
    log_ratios = zeros + np.log(c.EXACT_RATIO)
    units = TaskUnits(zeros + 1, levels, zeros, np.log(scales), zeros, log_ratios, zeros, zeros)
    return Sums(*(each[None] for each in sums)), TaskUnits(*(each[None] for each in units))


def _outer_sum(weights: Floats, vectors: Floats) -> Floats:
    return (weights[..., None] * vectors).mT @ vectors


def _noise_of_means(
    cells: Cells, relative_noise: Floats, log_scale: Floats, log_ratio: Floats, is_exact: bool
) -> Floats:
    """Return the variance of each cell's mean, in units of its task's scale."""
    if cells.variances is not None and not is_exact:
        return cells.variances * np.exp(-2 * log_scale) + 1e-8
    return np.exp(2 * log_ratio) * relative_noise / np.maximum(cells.counts, 1)


def _at_most(cells: Cells, room: int) -> Cells:
    """Return at most `room` cells of each task, spread evenly over the arms and over the tasks."""
    if (cells.counts > 0).sum(axis=1).max() <= room:
        return cells
    turns = np.where(cells.counts > 0, _even_shuffle(*cells.counts.shape), np.inf)
    return cells.only(turns.argsort(axis=1, kind="stable").argsort(axis=1) < room)


def _even_shuffle(tasks: int, arms: int) -> Floats:
    """Return a key for each cell, by which to sort each task's arms.

    Random keys would leave some arms out of every task. Steps of irrational length do not.
    """
    golden_ratio, root_of_two = 0.618034, 0.414214  # their fractional parts
    return (golden_ratio * np.arange(arms) + root_of_two * np.arange(tasks)[:, None]) % 1
