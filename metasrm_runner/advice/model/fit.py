"""Fitting the model to earlier tasks. One estimator serves any history, holes and all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model import earlier
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.constants import CHAIN_EFFICIENCY
from metasrm_runner.advice.model.earlier import AGREEMENTS, Earlier, FromOtherTasks
from metasrm_runner.advice.model.model import LocationScale, Model
from metasrm_runner.advice.model.shapes import through_precisions
from metasrm_runner.core.numerics.arrays import Floats, Unchanging, apply, inverse
from metasrm_runner.core.numerics.blocks import UNSEEN, imbalance, random_effects


@dataclass(frozen=True)
class Fit(Unchanging):
    """M fitted models, and what the next step of the fit needs."""

    model: Model
    kernel: Floats  # κ, how alike the arms are beforehand, (K, K): I if they have no features
    shares: Floats  # of each of the AGREEMENTS, (M, 12)
    typical: Floats  # the agreement a with which θ was fitted, (M,)
    shown: Earlier | None = None  # by the tasks in the last step, with contrary ones turned over
    trend: Trend | None = None  # of a single model, before θ was standardised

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
            units=LocationScale.unknown(models),
            is_exact=is_exact,
        )
        return cls(model, kernel, shares, shares @ AGREEMENTS)

    def improved(
        self, cells: Cells, most_measured: int | None = None, chain: Chain | None = None
    ) -> Fit:
        """Return the fit after one more step on the tasks' `cells`, (M, T, K).

        With several models, `most_measured` must bound the number of arms that a task has measured.
        A single model may have a `chain`.
        """
        old, tasks = self.model, self._examine(cells, most_measured)
        shares, chances = earlier.fit_shares(tasks)
        count = np.maximum(tasks.is_used.sum(axis=1), 1)

        # For θ, every task has the typical agreement a, but a contrary one is turned over.
        is_contrary = np.isin(AGREEMENTS, c.AGREEMENTS[0])
        signs = 1 - 2 * (chances @ is_contrary)
        typical = (chances @ np.where(is_contrary, -AGREEMENTS, AGREEMENTS)).sum(axis=1) / count
        typical = np.maximum(self._damped(typical), c.LEAST_AGREEMENT)[:, None, None]
        own = (1 - typical**2) * old.covariance
        deviations = _beyond_theta(tasks, signs[..., None] * old.theta[:, None])
        vectors = np.stack([signs[..., None] * tasks.shape, deviations], axis=2)
        own, precision, products = through_precisions(own, tasks.noise, vectors, most_measured)

        # The deviations mean nothing until there is a θ to take off.
        weight = old.units.are_known * count / (count + min(len(self.kernel), c.SHRINKAGE_TASKS))
        weight = weight[:, None, None]
        covariance = (1 - weight) * _of_unit_spread(self.kernel)
        if weight.any():
            covariance += weight * _scatter(own, precision, products[:, :, 1], count)

        # The prior has the very Σ of the precisions. Two that differ slightly would skew θ.
        prior = inverse((self.kernel + old.covariance) / 2 + 1)  # the 1 is a level
        curvature = typical**2 * precision
        theta_covariance = inverse(prior + curvature)
        score, shapes = typical[:, 0] * products[:, :, 0].sum(axis=1), vectors[:, :, 0]
        theta = apply(theta_covariance, score)
        without_trend = curvature[0], theta[0], theta_covariance[0], score[0]
        trend = chain.trend(*without_trend) if chain else None
        theta_covariance = _centred((theta_covariance + theta_covariance.mT) / 2)
        variances = np.diagonal(theta_covariance, axis1=1, axis2=2)
        if chain and trend:  # the folds fit the rest of θ, so they get shapes without the trend
            theta = trend.rest[None]
            theta_covariance = theta_covariance + _centred(trend.covariance)
            levels = np.vecdot(chain.shares, shapes - typical * (trend.mean + trend.rest))
            shapes = shapes - levels[..., None] - typical * trend.mean
        theta, size = standardised(theta, variances, trend)

        model = Model(
            theta=theta,
            theta_covariance=theta_covariance / size[..., None],
            covariance=covariance,
            kinds=earlier.kinds_of(shares),
            units=earlier.fit_units(tasks),
            is_exact=old.is_exact,
        )
        shown = tasks._replace(shape=shapes)
        return Fit(model, self.kernel, shares, typical[:, 0, 0], shown, trend)

    def _damped(self, typical: Floats) -> Floats:
        """Return the tasks' average agreement, drawn towards that of the last step.

        A θ that was shrunk too far makes tasks seem to agree too well, and the reverse. So the more
        of θ is in doubt, the more the last step counts, or the steps would oscillate.
        """
        damping = np.minimum(self.folds.variances.mean(axis=(1, 2)) / (1 - self.typical**2), 1)
        return (typical + damping * self.typical) / (1 + damping)

    @cached_property
    def folds(self) -> Folds:
        """What the next step holds each task against."""
        if self.shown is None:
            zeros = np.zeros((len(self.shares), c.FOLDS, len(self.kernel)))
            return Folds(zeros, zeros + self.kernel.diagonal())
        own_variances = np.diagonal(self.model.covariance, axis1=1, axis2=2)
        return without_each_fold(self.shown, self.typical, own_variances, self.kernel, self.trend)

    def _examine(self, cells: Cells, most_measured: int | None) -> Earlier:
        """Return what each task shows, taking a few at a time so that the arrays stay in cache."""
        model, (models, count, _) = self.model, cells.counts.shape
        most_measured = most_measured or int((cells.counts > 0).sum(axis=2).max())
        own_variances = np.diagonal(model.covariance, axis1=1, axis2=2)
        floats_per_task = len(AGREEMENTS) * (most_measured + 2 * c.RATIO_POINTS)
        step, parts = max(1, c.FLOATS_AT_ONCE // floats_per_task), []
        for first in range(0, models * count, step):
            owners, tasks = np.divmod(np.arange(first, min(first + step, models * count)), count)
            folds = tasks % c.FOLDS
            others = FromOtherTasks(
                theta=self.folds.thetas[owners, folds],
                theta_variance=self.folds.variances[owners, folds],
                own_variance=own_variances[owners],
            )
            units, shares = model.units.take(owners), self.shares[owners]
            some = cells.take((owners, tasks))
            shown = earlier.examine(some, most_measured, others, units, shares, model.is_exact)
            parts.append(shown)
        arrays = (np.concatenate(each) for each in zip(*parts, strict=True))
        return Earlier(*(each.reshape(models, count, *each.shape[1:]) for each in arrays))


def fit_history(
    cells: Cells,
    is_exact: bool,
    kernel: Floats | None = None,
    after_step: Callable[[], object] = tuple,
) -> Fit:
    """Return one model that is fitted to the `cells` of some tasks, (T, K)."""
    arms, has_a_shape = cells.counts.shape[1], (cells.counts > 0).sum(axis=1) > 1
    fit = Fit.before_any_task(1, np.eye(arms) if kernel is None else kernel, is_exact)
    chain = Chain.of(cells.counts[has_a_shape] > 0)
    for _ in range(c.STEPS if has_a_shape.any() else 0):
        fit = fit.improved(cells.take((None, has_a_shape)), chain=chain)
        after_step()
    return fit


def _beyond_theta(tasks: Earlier, thetas: Floats) -> Floats:
    """Return the shapes less that multiple of their `thetas`, (M, T, K), which fits them best.

    A posterior mean is shrunk. If only that were taken off, what is left of θ would go into Σ, and
    with far more arms than tasks it would be the largest thing there.
    """
    thetas = thetas * np.isfinite(tasks.noise)
    products, squares = ((each * thetas).sum(axis=(1, 2)) for each in (tasks.shape, thetas))
    return tasks.shape - (products / (squares + 1e-300))[:, None, None] * thetas


def _scatter(own: Floats, precision: Floats, products: Floats, count: Floats) -> Floats:
    """Return the average of E ddᵀ over the tasks, as EM has it, scaled to a spread of 1."""
    expected = products @ own
    average = own + (expected.mT @ expected - own @ precision @ own) / count[:, None, None]
    return _of_unit_spread((average + average.mT) / 2)


def _of_unit_spread(covariance: Floats) -> Floats:
    """Return the covariance centred, and scaled to an average variance of 1."""
    covariance = _centred(covariance)
    return covariance / np.diagonal(covariance, axis1=-2, axis2=-1).mean(axis=-1)[..., None, None]


def _centred(covariance: Floats) -> Floats:
    """Return the covariance of each arm's distance from the average arm: a level is no shape."""
    covariance = covariance - covariance.mean(axis=-1, keepdims=True)
    covariance -= covariance.mean(axis=-2, keepdims=True)
    return covariance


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
            theta_covariance = inverse(prior + curvatures[:, fold, None] * np.eye(len(kernel)))
            thetas[:, fold] = apply(theta_covariance, gradients[:, fold])
            variances[:, fold] = np.diagonal(theta_covariance, axis1=1, axis2=2)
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


@dataclass(frozen=True)
class Chain:
    """The contrasts of arms that are more confounded with the tasks' levels than seen.

    Where arms enter and leave, as in a variety trial, each task shows only small differences. An
    exchangeable prior would shrink them until they cannot add up, so θ gets a trend along these.
    """

    shares: Floats  # of each task's cells that are each arm's, (T, K)
    contrasts: Floats  # U, (K, count), each divided by its efficiency

    @classmethod
    def of(cls, is_seen: Floats) -> Chain | None:
        """Return the chain among some tasks' cells, (T, K), or None if they have none."""
        if is_seen.all():
            return None
        from scipy.linalg import eigh

        is_seen = 1.0 * is_seen
        table = imbalance(is_seen)
        is_wide = len(table) < table.shape[1]
        gram = table @ table.T if is_wide else table.T @ table
        wanted = 1 - CHAIN_EFFICIENCY + UNSEEN, 1 - UNSEEN
        confounded, vectors = eigh(gram, subset_by_value=wanted, driver="evr")
        if not len(confounded):
            return None
        vectors = table.T @ vectors if is_wide else vectors
        vectors /= np.sqrt(np.maximum(is_seen.sum(axis=0), 1))[:, None]
        vectors *= (1 - confounded.max()) / (1 - confounded) / vectors.std(axis=0)
        return cls(is_seen / is_seen.sum(axis=1, keepdims=True), vectors - vectors.mean(axis=0))

    def trend(
        self, precision: Floats, theta: Floats, theta_covariance: Floats, score: Floats
    ) -> Trend:
        """Return what a part Uc of θ adds to its posterior, where c ~ N(0, hI) and h is inferred.

        `theta` and its covariance are the posterior without that part. `precision` and `score` are
        the curvature and the slope of the log-likelihood at 0.
        """
        gains = self.contrasts - theta_covariance @ (precision @ self.contrasts)
        curvatures, turn = np.linalg.eigh(self.contrasts.T @ precision @ gains)
        scores = (score - precision @ theta) @ self.contrasts @ turn
        curvatures, counts = np.maximum(curvatures, 0), np.ones(len(scores))
        variance = random_effects(curvatures, scores**2, counts, np.negative)  # of c
        weights, gains = variance * scores, gains @ turn
        own = self.contrasts @ turn @ weights
        whole = theta + gains @ weights
        spread = self._spread_in_a_task(whole) - self._spread_in_a_task(whole - own)
        return Trend(own, whole - own, gains * variance @ gains.T, max(spread, 0))

    def _spread_in_a_task(self, theta: Floats) -> float:
        return float(np.mean(self.shares @ theta**2 - (self.shares @ theta) ** 2))


@dataclass(frozen=True)
class Trend:
    """θ as the sum of its trend and the rest, each (K,)."""

    mean: Floats
    rest: Floats
    covariance: Floats  # that the trend adds to V
    spread: float  # the variance that it adds to θ among one task's arms
