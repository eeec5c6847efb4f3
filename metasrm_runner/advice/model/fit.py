"""Fitting the model to earlier tasks by EM. One estimator serves any history, holes and all."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.expectation import Sums, TaskUnits, expect, expect_complete
from metasrm_runner.advice.model.model import Model, Units, unknown_units
from metasrm_runner.core.numerics.arrays import Floats, apply, outer

FLOATS_AT_ONCE = 200_000  # in one array of an expectation step, for each model


@dataclass(frozen=True)
class Fit:
    """The fitted models, and how sure their θ is."""

    model: Model  # with Σ alone as its covariance
    theta_covariance: Floats  # (M, K, K)
    kernel: Floats  # how alike the arms are beforehand, (K, K): I if they have no features
    own_variance: Floats  # of a task's shape around θ, for an average arm, (M,)

    @classmethod
    def before_any_task(cls, models: int, kernel: Floats, is_exact: bool) -> Fit:
        """Return so many copies of the model that is believed without any history."""
        shared = np.tile(c.THETA_VARIANCE * kernel, (models, 1, 1))
        shape, units = shared.shape[:2], unknown_units(models)
        model = Model(np.zeros(shape), kernel - shared, np.ones(shape), units, is_exact)
        return cls(model, shared, kernel, np.full(models, 1 - c.THETA_VARIANCE))

    @cached_property
    def predictive(self) -> Model:
        """The model for a new task. As in B-metaSRM, θ's uncertainty adds to Σ."""
        return replace(self.model, covariance=self.model.covariance + self.theta_covariance)

    def __deepcopy__(self, memo: Any) -> Fit:
        return self  # it never changes

    def improved(self, cells: Cells, room: int, complete: Cells | None = None) -> Fit:
        """Return the fit after one step of EM on compressed `cells`, (M, T, K).

        A single model may also have `complete` tasks, in which every arm is known exactly.
        """
        # Until θ has been fitted, the tasks must be free to differ from it by its uncertainty too.
        is_fitted = self.model.units.are_known[:, None, None]
        widened = self.model.covariance + (1 - is_fitted) * self.theta_covariance
        model = replace(self.model, covariance=widened)
        parts = _expectations(model, cells, room, complete)
        sums, first = next(parts)
        units = [first]
        for more, its_units in parts:
            sums = Sums(*map(np.add, sums, more))
            units.append(its_units)
        tasks = TaskUnits(*(np.concatenate(each, axis=1) for each in zip(*units, strict=True)))

        # θ has a Gaussian prior, and takes one Newton step on the log-likelihood.
        prior = c.THETA_VARIANCE * self.kernel
        theta_covariance = np.linalg.solve(np.eye(len(prior)) + prior @ sums.curvature, prior)
        theta_covariance = (theta_covariance + theta_covariance.mT) / 2
        theta = apply(theta_covariance, sums.gradient + apply(sums.curvature, model.theta))
        theta = theta - theta.mean(axis=1, keepdims=True)
        theta_covariance = centred(theta_covariance)
        covariance, own = self._covariance(model, sums, tasks.weight.sum(axis=1), is_fitted)
        infers_noise = not model.is_exact and cells.variances is None
        arm_noise = _arm_noise(cells) if infers_noise else model.arm_noise
        model = Model(theta, covariance, arm_noise, _units(tasks), model.is_exact)
        return Fit(model, theta_covariance, self.kernel, own)

    def _covariance(
        self, model: Model, sums: Sums, tasks: Floats, is_fitted: Floats
    ) -> tuple[Floats, Floats]:
        """Return Σ, the shapes' expected scatter drawn towards the kernel, and its size."""
        sigma, arms = model.covariance, len(self.kernel)
        count = np.maximum(tasks, 1)[:, None, None]
        unseen = sigma - sigma @ sums.explained @ sigma / count
        diagonal = np.diagonal(unseen, axis1=1, axis2=2)
        sds = np.sqrt(sums.variances / count[..., 0] / np.maximum(diagonal, 1e-9))
        # θ was fitted to these very cells, so they lie nearer to it than a new task's would.
        shown = np.sqrt(sums.shown / count[..., 0])
        overfit = is_fitted * self.theta_covariance * outer(shown, shown)
        scatter = sums.scatter / count + unseen * outer(sds, sds) + overfit
        size = np.trace(scatter, axis1=1, axis2=2) / arms
        own = np.where(tasks > 0, np.maximum(size, c.LEAST_OWN_VARIANCE), 1 - c.THETA_VARIANCE)
        share = 1 / (1 + tasks[:, None, None] / min(arms, c.SHRINKAGE_TASKS))
        target = own[:, None, None] * self.kernel
        return (1 - share) * (scatter + scatter.mT) / 2 + share * target, own


def centred(covariance: Floats) -> Floats:
    """Return the covariance of each arm's distance from the average arm: a level is no shape."""
    covariance = covariance - covariance.mean(axis=-1, keepdims=True)
    return covariance - covariance.mean(axis=-2, keepdims=True)


def fit_history(
    cells: Cells,
    is_exact: bool,
    kernel: Floats | None = None,
    after_step: Callable[[], object] = tuple,
) -> Fit:
    """Return one model that is fitted to the compressed `cells` of some tasks, (T, K)."""
    sizes = (cells.counts > 0).sum(axis=1)
    if is_exact:  # where an arm has few values, one outlier would decide its θ
        values_per_arm = sizes.sum() / cells.counts.shape[1]
        cells = cells.towards_ranks(1 / (1 + values_per_arm / c.SHRINKAGE_TASKS))
    arms = cells.counts.shape[1]
    fit = Fit.before_any_task(1, np.eye(arms) if kernel is None else kernel, is_exact)
    is_complete = is_exact & (sizes == arms) & (arms > 1)
    complete, others = cells.take(is_complete), cells.take((None, ~is_complete & (sizes > 1)))
    if not (sizes > 1).any():
        return fit
    joint = int((c.JOINT_WORK / max(1, others.counts.shape[1])) ** (1 / 3))
    room = min(joint, sizes[~is_complete].max(initial=0))
    for _ in range(c.MOST_STEPS):
        old, fit = fit.model, fit.improved(others, room, complete if is_complete.any() else None)
        after_step()
        moves = fit.model.theta - old.theta, fit.model.covariance - old.covariance
        if max(np.abs(each).max() for each in moves) < c.SETTLED:
            break
    return fit


def _expectations(
    model: Model, cells: Cells, room: int, complete: Cells | None
) -> Iterator[tuple[Sums, TaskUnits]]:
    """Yield what the tasks show, a few at a time so that the arrays stay small."""
    if complete is not None:
        yield expect_complete(model, complete)
    _, tasks, arms = cells.counts.shape
    # With several models, the pieces must not depend on how many, or rounding would.
    size = max(room, 1)
    step = max(1, FLOATS_AT_ONCE // (size * (arms + 2 * c.RATIO_POINTS)), arms // size)
    for first in range(0, tasks, step):
        part = Cells(*(each[:, first : first + step].reshape(-1, arms) for each in cells.arrays))
        yield expect(model, part, room)


def _arm_noise(cells: Cells) -> Floats:
    """Return each arm's noise variance over its task's, averaged over tasks and drawn towards 1."""
    freedom = np.maximum(cells.counts - 1, 0)
    task_freedom = np.maximum(freedom.sum(axis=2, keepdims=True), 1)
    pooled = cells.squares.sum(axis=2, keepdims=True) / task_freedom
    shows_noise = pooled > (c.ALIKE * np.abs(cells.means).max(axis=2, keepdims=True)) ** 2
    ratios = cells.squares / np.maximum(freedom, 1) / np.where(shows_noise, pooled, np.inf)
    weights = np.minimum(freedom, c.POOLED_FREEDOM) * shows_noise  # so that no task decides alone
    lent = 2 * c.POOLED_FREEDOM
    return (lent + (weights * ratios).sum(axis=1)) / (lent + weights.sum(axis=1))


def _units(tasks: TaskUnits) -> Units:
    """Return the prior on a new task's units, by least squares on the earlier tasks'."""
    count = tasks.weight.sum(axis=1)
    divisor = np.maximum(count, 1)

    def average(values: Floats) -> Floats:
        return np.where(tasks.weight > 0, values, 0).sum(axis=1) / divisor

    log_ratio, log_scale = average(tasks.log_ratio), average(tasks.log_scale)
    ratios, scales = tasks.log_ratio - log_ratio[:, None], tasks.log_scale - log_scale[:, None]
    ratio_variance = average(ratios**2 + tasks.log_ratio_variance)
    ratio_variance += c.FIRST_RATIO_VARIANCE / divisor
    covariance = average(ratios * scales + tasks.covariance)
    slope = covariance / ratio_variance
    scale_variance = average(scales**2 + tasks.log_scale_variance) - slope * covariance

    # The level, from level/s = origin/s + constant. Scales that are alike leave the origin central.
    inverse = np.exp(-np.where(tasks.weight > 0, scales, 0))  # 1/s, in units of the usual scale
    centre = average(inverse**2 * tasks.level) / np.maximum(average(inverse**2), 1e-300)
    heights = (tasks.level - centre[:, None]) * inverse / np.exp(log_scale)[:, None]
    varying = inverse - average(inverse)[:, None]
    spread = average(varying**2) + 0.01 * average(inverse) ** 2 / divisor
    shift = average(varying * heights) / np.maximum(spread, 1e-300)
    level = average(heights - shift[:, None] * inverse)
    residuals = heights - shift[:, None] * inverse - level[:, None]
    misfit = average(residuals**2 + tasks.level_variance)
    fitted = Units(
        are_known=np.ones(len(count)),
        familiar_share=np.clip((count - 2) / (count + 2), 0, c.MOST_FAMILIAR),
        log_ratio=log_ratio,
        log_ratio_sd=np.maximum(np.sqrt(ratio_variance), c.LEAST_RATIO_SD),
        log_scale=log_scale,
        log_scale_slope=slope,
        log_scale_variance=np.maximum(scale_variance, 0) + c.FIRST_SCALE_VARIANCE / divisor,
        origin=centre + shift * np.exp(log_scale),
        level=level,
        level_variance=(count * misfit + c.FIRST_LEVEL_VARIANCE) / np.maximum(count - 2, 1),
    )
    return Units(*np.where(count > 0, fitted, unknown_units(len(count))))
