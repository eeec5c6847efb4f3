"""Progress along a chain of tasks, in which arms enter and leave over time.

In a series of variety trials, each year compares only varieties of about the same age. Every task
then shows small differences, and an exchangeable prior would shrink them until they cannot add up.
So θ gets a second part, the trend Uc, with c ~ N(0, hI) and h inferred from the data.

The columns of U are the contrasts of arms that the design of tasks and arms shows poorly: those
with a low canonical efficiency factor, as in an incomplete block design whose blocks are the tasks.
A complete table has none, and so no trend. Only a single model (M = 1) has one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.indexing import Mask
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.blocks import UNSEEN, imbalance, random_effects


@dataclass(frozen=True)
class Trend:
    """The posterior of θ, as the sum of its trend and the rest."""

    mean: Floats  # of the trend, (K,)
    rest: Floats  # the mean of θ less that, (K,)
    covariance: Floats  # what the trend adds to V, (K, K)
    variance: float  # what it adds to the variance of θ among the arms of one task


@dataclass(frozen=True)
class Chain:
    """The contrasts of arms that are more confounded with the tasks' levels than seen."""

    averaging: Floats  # (T, K): row t averages over the arms that task t has measured
    contrasts: Floats  # U, (K, count): centred, with sds in inverse ratio to their efficiencies

    @classmethod
    def of(cls, is_measured: Mask) -> Chain | None:
        """Return the chain among the measured cells of some tasks, (T, K), or None."""
        if is_measured.all():
            return None
        incidence = is_measured.astype(float)
        confounding, contrasts = _poorly_seen_contrasts(imbalance(incidence))
        if not len(confounding):
            return None
        efficiencies = 1 - confounding
        contrasts /= np.sqrt(np.maximum(incidence.sum(axis=0), 1))[:, None]
        contrasts *= efficiencies.min() / efficiencies / contrasts.std(axis=0)
        averaging = incidence / incidence.sum(axis=1, keepdims=True)
        return cls(averaging, contrasts - contrasts.mean(axis=0))

    def trend(
        self, information: Floats, score: Floats, theta: Floats, theta_covariance: Floats
    ) -> Trend:
        """Return the posterior of θ with a trend.

        `information` and `score` are the curvature and the slope of θ's log-likelihood at 0.
        `theta` and `theta_covariance` are its posterior without a trend.
        """
        # How far θ moves for each unit of c, once the rest of θ has adjusted to it.
        gains = self.contrasts - theta_covariance @ (information @ self.contrasts)
        # In the basis `rotation`, the entries of c are independent given the data.
        curvatures, rotation = np.linalg.eigh(self.contrasts.T @ information @ gains)
        curvatures = np.maximum(curvatures, 0)
        scores = (score - information @ theta) @ self.contrasts @ rotation
        # −2 times the log-likelihood of h is minus the squares that c explains, up to a constant.
        variances = random_effects(curvatures, scores**2, np.ones(len(scores)), np.negative)
        means = variances * scores

        gains = gains @ rotation
        trend = self.contrasts @ rotation @ means
        whole = theta + gains @ means
        added = self._variance_in_a_task(whole) - self._variance_in_a_task(whole - trend)
        return Trend(trend, whole - trend, gains * variances @ gains.T, max(added, 0))

    def detrended(self, shapes: Floats, trend: Trend, typical_agreement: Floats) -> Floats:
        """Return the tasks' shapes, (1, T, K), as observations of the rest of θ.

        That takes off the trend, and each task's level as all of θ implies it.
        """
        a = typical_agreement[:, None, None]
        levels = np.vecdot(self.averaging, shapes - a * (trend.mean + trend.rest))
        return shapes - levels[..., None] - a * trend.mean

    def _variance_in_a_task(self, theta: Floats) -> float:
        return float(np.mean(self.averaging @ theta**2 - (self.averaging @ theta) ** 2))


def standardised(theta: Floats, variances: Floats, trend: Trend | None) -> tuple[Floats, Floats]:
    """Return θ centred and scaled to an expected spread of 1, and the square of its spread before.

    A trend is added to θ, and counts only by the spread that it has within a task.
    """
    theta = theta - theta.mean(axis=-1, keepdims=True)
    squared_spread = (theta**2 + variances).mean(axis=-1, keepdims=True)
    if trend:
        theta = theta + trend.mean
        squared_spread = squared_spread + trend.variance
    return theta / np.sqrt(squared_spread), squared_spread


def _poorly_seen_contrasts(table: Floats) -> tuple[Floats, Floats]:
    """Return the large squared singular values of a table, (T, K), and their right vectors.

    A value of 1 is left out, since the tasks say nothing at all of such a contrast.
    """
    from scipy.linalg import eigh

    wanted = 1 - c.CHAIN_EFFICIENCY + UNSEEN, 1 - UNSEEN
    tasks, arms = table.shape
    if tasks >= arms:
        return eigh(table.T @ table, subset_by_value=wanted, driver="evr")
    values, left_vectors = eigh(table @ table.T, subset_by_value=wanted, driver="evr")
    return values, table.T @ left_vectors
