"""Fits the model to earlier tasks by EM (Dempster, Laird and Rubin, 1977), with any holes.

The hidden variables are each task's kind, units and shape. The E step infers them under the current
model, and the M step sets the model from them. Both are approximate, as their modules say, so the
fit takes a fixed number of steps and does not watch a likelihood.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model import m_step
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.e_step import AGREEMENTS, TaskPosteriors, e_step
from metasrm_runner.advice.model.folds import Folds, without_each_fold
from metasrm_runner.advice.model.model import Model, UnitsPrior
from metasrm_runner.advice.model.trend import Chain, Trend
from metasrm_runner.core.numerics.arrays import Floats, Unchanging


@dataclass(frozen=True)
class Fit(Unchanging):
    """M fitted models, and what the next step of the fit needs."""

    model: Model
    prior_covariance: Floats  # κ, (K, K), which is I if the arms have no features
    shares: Floats  # of each of the AGREEMENTS, (M, 12)
    typical_agreement: Floats  # a, with which θ and Σ were fitted, (M,)
    # From the last E step. Each shape is times its task's expected sign, and has no trend.
    task_posteriors: TaskPosteriors | None = None
    trend: Trend | None = None

    @classmethod
    def before_any_task(cls, models: int, prior_covariance: Floats, is_exact: bool) -> Fit:
        """Return so many copies of the model that is believed without any history."""
        covariances = np.tile(prior_covariance, (models, 1, 1))
        shares = np.tile(m_step.PRIOR_SHARES, (models, 1))
        model = Model(
            theta=np.zeros((models, len(prior_covariance))),
            theta_covariance=covariances,
            covariance=covariances,
            kinds=m_step.kinds_of(shares),
            units=UnitsPrior.unknown(models),
            is_exact=is_exact,
        )
        return cls(model, prior_covariance, shares, shares @ AGREEMENTS)

    def improved(
        self, cells: Cells, most_measured: int | None = None, chain: Chain | None = None
    ) -> Fit:
        """Return the fit after one more step of EM on the tasks' `cells`, (M, T, K).

        With several models, `most_measured` must bound the number of arms that a task has measured.
        A single model may have a `chain`, along which θ gets a trend.
        """
        tasks = self._e_step(cells, most_measured)
        return self._m_step(tasks, most_measured, chain)

    def _e_step(self, cells: Cells, most_measured: int | None) -> TaskPosteriors:
        if most_measured is None:
            most_measured = int(np.count_nonzero(cells.counts, axis=2).max())
        return e_step(cells, most_measured, self.model, self.shares, self.folds)

    def _m_step(self, tasks: TaskPosteriors, most_measured: int | None, chain: Chain | None) -> Fit:
        shares, chances = m_step.fit_shares(tasks)
        signs, average = m_step.signs_and_agreement(tasks, chances)
        agreement: Floats = np.maximum(self._damped(average), c.LEAST_AGREEMENT)
        theta, theta_covariance, covariance, trend = m_step.fit_shapes(
            tasks, signs, agreement, self.model, self.prior_covariance, most_measured, chain
        )
        model = Model(
            theta=theta,
            theta_covariance=theta_covariance,
            covariance=covariance,
            kinds=m_step.kinds_of(shares),
            units=m_step.fit_units(tasks),
            is_exact=self.model.is_exact,
        )

        shapes: Floats = signs[..., None] * tasks.shape
        if chain and trend:
            shapes = chain.detrended(shapes, trend, agreement)
        tasks = tasks._replace(shape=shapes)
        return Fit(model, self.prior_covariance, shares, agreement, tasks, trend)

    def _damped(self, agreement: Floats) -> Floats:
        """Return the tasks' average agreement, drawn towards that of the last step.

        A θ that was shrunk too far makes tasks seem to agree too well, and the reverse. With few
        tasks the steps would then oscillate, and a could even reach 1. So the more of θ is in
        doubt, the more the last step counts.
        """
        doubt = self.folds.variances.mean(axis=(1, 2))
        weight = np.minimum(doubt / (1 - self.typical_agreement**2), 1)
        return (agreement + weight * self.typical_agreement) / (1 + weight)

    @cached_property
    def folds(self) -> Folds:
        """The θ that the next E step holds each task against."""
        tasks = self.task_posteriors
        if tasks is None:
            return Folds.before_any_task(len(self.shares), self.prior_covariance)
        return without_each_fold(
            tasks.shape,
            tasks.noise,
            self.typical_agreement,
            self.model.covariance,
            self.prior_covariance,
            self.trend,
        )


def fit_history(
    cells: Cells,
    is_exact: bool,
    prior_covariance: Floats | None = None,
    after_step: Callable[[], object] | None = None,
) -> Fit:
    """Return one model that is fitted to the `cells` of some tasks, (T, K)."""
    if prior_covariance is None:
        prior_covariance = np.eye(cells.counts.shape[1])
    fit = Fit.before_any_task(1, prior_covariance, is_exact)
    has_a_shape = np.count_nonzero(cells.counts, axis=1) > 1
    if not has_a_shape.any():
        return fit

    chain = Chain.of(cells.counts[has_a_shape] > 0)
    of_one_model = cells.take((None, has_a_shape))
    for _ in range(c.STEPS):
        fit = fit.improved(of_one_model, chain=chain)
        if after_step:
            after_step()
    return fit
