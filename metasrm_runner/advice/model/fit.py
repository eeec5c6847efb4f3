"""Fitting the model to earlier tasks. One estimator serves any history, holes and all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model import earlier
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.earlier import AGREEMENTS, Earlier, HeldOut
from metasrm_runner.advice.model.model import Model, Units
from metasrm_runner.advice.model.shapes import FLOATS_AT_ONCE, through_precisions
from metasrm_runner.core.numerics.arrays import Floats, apply, inverse


@dataclass(frozen=True)
class Fit:
    """M fitted models, and what the next step of the fit needs."""

    model: Model
    kernel: Floats  # κ, how alike the arms are beforehand, (K, K): I if they have no features
    shares: Floats  # of each of the AGREEMENTS, (M, 12)
    # The log posterior of θ has a part from each fold of tasks. Without any task these are None.
    gradients: Floats | None = None  # (M, FOLDS, K)
    curvatures: Floats | None = None  # (M, FOLDS, K, K)
    curvature: Floats | None = None  # their sum, with the prior's

    @classmethod
    def before_any_task(cls, models: int, kernel: Floats, is_exact: bool) -> Fit:
        """Return so many copies of the model that is believed without any history."""
        matrix, zeros = np.tile(kernel, (models, 1, 1)), np.zeros((models, len(kernel)))
        shares = np.tile(earlier.FIRST_SHARES, (models, 1))
        model = Model(
            theta=zeros,
            theta_covariance=matrix,
            covariance=matrix,
            kinds=earlier.kinds_of(shares),
            units=Units.unknown(models),
            arm_noise=zeros + 1,
            arm_depths=zeros,
            is_exact=is_exact,
        )
        return cls(model, kernel, shares)

    def __deepcopy__(self, memo: Any) -> Fit:
        return self  # it never changes

    def improved(self, cells: Cells, room: int | None = None) -> Fit:
        """Return the fit after one more step on the tasks' `cells`, (M, T, K).

        With several models, `room` must bound the number of arms that a task has measured.
        """
        old, tasks = self.model, self._examine(cells, room)
        shares, chances = earlier.fit_shares(tasks)
        count = np.maximum(tasks.is_used.sum(axis=1), 1)

        # For θ, every task has the typical agreement a, but a contrary one is turned over.
        is_contrary = np.isin(AGREEMENTS, c.AGREEMENTS[0])
        signs = 1 - 2 * (chances @ is_contrary)
        typical = (chances @ np.where(is_contrary, -AGREEMENTS, AGREEMENTS)).sum(axis=1) / count
        typical = np.maximum(typical, c.LEAST_AGREEMENT)[:, None, None]
        own = (1 - typical**2) * old.covariance
        deviations = tasks.shape - (chances @ AGREEMENTS)[..., None] * old.theta[:, None]
        vectors = np.stack([signs[..., None] * tasks.shape, deviations], axis=2)
        own, precisions, products = through_precisions(own, tasks.noise, vectors, room)

        # The deviations mean nothing until there is a θ to take off.
        scatter = _scatter(own, precisions.sum(axis=1), products[:, :, 1], count)
        weight = old.units.are_known * count / (count + min(len(self.kernel), c.SHRINKAGE_TASKS))
        weight = weight[:, None, None]
        covariance = weight * scatter + (1 - weight) * _of_unit_spread(self.kernel)

        folds = np.arange(tasks.shape.shape[1]) % c.FOLDS == np.arange(c.FOLDS)[:, None]
        gradients = typical * (folds @ products[:, :, 0])
        curvatures = typical[..., None] ** 2 * precisions
        prior = inverse((self.kernel + covariance) / 2 + 1)  # the 1 is a level
        curvature = prior + curvatures.sum(axis=1)
        theta, _, size = _theta(gradients.sum(axis=1), doubt := inverse(curvature))
        theta_covariance = _centred((doubt + doubt.mT) / 2) / size[..., None]

        infers_noise = not old.is_exact and cells.variances is None
        model = Model(
            theta=theta,
            theta_covariance=theta_covariance,
            covariance=covariance,
            kinds=earlier.kinds_of(shares),
            units=earlier.fit_units(tasks),
            arm_noise=earlier.fit_arm_noise(cells) if infers_noise else old.arm_noise,
            arm_depths=earlier.fit_arm_depths(cells, tasks),
            is_exact=old.is_exact,
        )
        return Fit(model, self.kernel, shares, gradients, curvatures, curvature)

    @cached_property
    def _without_each_fold(self) -> tuple[Floats, Floats]:
        """θ as it is fitted without each fold, and the diagonal of its V, each (M, FOLDS, K)."""
        thetas, variances = np.zeros((2, len(self.shares), c.FOLDS, len(self.kernel)))
        if self.gradients is None or self.curvatures is None or self.curvature is None:
            return thetas, variances + self.kernel.diagonal()
        for fold in range(c.FOLDS):
            thetas[:, fold], variances[:, fold], _ = _theta(
                self.gradients.sum(axis=1) - self.gradients[:, fold],
                inverse(self.curvature - self.curvatures[:, fold]),
            )
        return thetas, variances

    def _examine(self, cells: Cells, room: int | None) -> Earlier:
        """Return what each task shows, taking a few at a time so that the arrays stay small."""
        model, (models, count, _) = self.model, cells.counts.shape
        room = room or int((cells.counts > 0).sum(axis=2).max())
        own_variances = np.diagonal(model.covariance, axis1=1, axis2=2)
        fold_thetas, fold_variances = self._without_each_fold
        step, parts = max(1, FLOATS_AT_ONCE // (len(AGREEMENTS) * (room + 2 * c.RATIO_POINTS))), []
        for first in range(0, count, step):
            owners, tasks = np.indices((models, min(step, count - first))).reshape(2, -1)
            tasks, folds = tasks + first, (tasks + first) % c.FOLDS
            others = HeldOut(
                theta=fold_thetas[owners, folds],
                theta_variance=fold_variances[owners, folds],
                own_variance=own_variances[owners],
                arm_noise=model.arm_noise[owners],
            )
            units, shares = model.units.take(owners), self.shares[owners]
            shown = earlier.examine(
                cells.take((owners, tasks)), room, others, units, shares, model.is_exact
            )
            parts.append([each.reshape(models, -1, *each.shape[1:]) for each in shown])
        return Earlier(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))


def fit_history(
    cells: Cells,
    is_exact: bool,
    kernel: Floats | None = None,
    after_step: Callable[[], object] = tuple,
) -> Fit:
    """Return one model that is fitted to the `cells` of some tasks, (T, K)."""
    arms, has_a_shape = cells.counts.shape[1], (cells.counts > 0).sum(axis=1) > 1
    fit = Fit.before_any_task(1, np.eye(arms) if kernel is None else kernel, is_exact)
    for _ in range(c.STEPS if has_a_shape.any() else 0):
        fit = fit.improved(cells.take((None, has_a_shape)))
        after_step()
    return fit


def _scatter(own: Floats, precision: Floats, products: Floats, count: Floats) -> Floats:
    """Return the average of E ddᵀ over the tasks, as EM has it, scaled to a spread of 1."""
    expected = products @ own
    average = own + (expected.mT @ expected - own @ precision @ own) / count[:, None, None]
    return _of_unit_spread((average + average.mT) / 2)


def _theta(gradient: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Return θ's posterior mean and variances, centred and scaled, and the square of that scale."""
    theta, of_rows = apply(covariance, gradient), covariance.mean(axis=2)
    theta -= theta.mean(axis=1, keepdims=True)
    variances = np.diagonal(covariance, axis1=1, axis2=2) - 2 * of_rows
    variances += of_rows.mean(axis=1, keepdims=True)
    size = (theta**2 + variances).mean(axis=1, keepdims=True)
    return theta / np.sqrt(size), variances / size, size


def _of_unit_spread(covariance: Floats) -> Floats:
    """Return the covariance centred, and scaled to an average variance of 1."""
    covariance = _centred(covariance)
    return covariance / np.diagonal(covariance, axis1=-2, axis2=-1).mean(axis=-1)[..., None, None]


def _centred(covariance: Floats) -> Floats:
    """Return the covariance of each arm's distance from the average arm: a level is no shape."""
    covariance = covariance - covariance.mean(axis=-1, keepdims=True)
    return covariance - covariance.mean(axis=-2, keepdims=True)
