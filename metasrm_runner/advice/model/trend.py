"""Progress along a chain of tasks, where arms enter and leave as in a variety trial.

Each task then shows only small differences, which an exchangeable prior would shrink until they
cannot add up. So θ has a second part, in which arms that were measured together are alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from metasrm_runner.advice.model.constants import CHAIN_EFFICIENCY
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.blocks import UNSEEN, imbalance, random_effects


@dataclass(frozen=True)
class Chain:
    """The contrasts of arms that are more confounded with the tasks' levels than seen."""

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
