"""f-metaSRM's estimators of a Gaussian prior N(θ*, Σ₀) (Section 5.2 of the paper).

Task s is summed up by its Gram matrix V_s = Σ A_t A_tᵀ, and its moment B_s = Σ A_t Y_t.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Gaussian
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.numerics.arrays import Floats, Unchanging, apply, outer
from metasrm_runner.core.numerics.linalg import least_squares, nearest_covariance
from metasrm_runner.core.rounds.basis import pull_basis


def _empty_sum() -> Floats:
    """Return a 0 to which an array of any shape can be added."""
    return np.zeros(())


@dataclass(frozen=True)
class LeastSquares(Unchanging):
    """Estimates θ̂ = (Σ V_s)⁻¹ Σ B_s from the pulls of a basis in each task."""

    spread: Gaussian  # N(0, Σ₀), as the learner is told it
    pulls: int  # of each arm of the basis
    fit: CovarianceFit | None  # if Σ₀ is estimated too
    gram: Floats = field(default_factory=_empty_sum)  # Σ V; without features, just its diagonal
    moment: Floats = field(default_factory=_empty_sum)  # Σ B

    def explore(self, bandit: Bandit) -> Evidence:
        """Pull a basis of this task's arms, and return what the pulls showed."""
        for _ in range(self.pulls):
            pull_basis(bandit)
        return bandit.evidence()

    def given(self, evidence: Evidence) -> LeastSquares:
        """Return the estimator that has also seen the exploration of one more task."""
        gram = evidence.pull_counts if evidence.features is None else evidence.gram
        fit = None if self.fit is None else self.fit.given(evidence)
        return replace(self, fit=fit, gram=self.gram + gram, moment=self.moment + evidence.moment)

    @cached_property
    def estimate(self) -> Gaussian:
        """The estimate of P*."""
        theta: Floats
        if self.gram.ndim == 2:  # (S, K), the pull counts of arms without features
            theta = self.moment / self.gram
        else:
            theta = least_squares(self.gram, self.moment)
        if self.fit is None:
            return self.spread.centred_at(theta)
        return Gaussian(theta, covariance=self.fit.covariance_around(theta))


@dataclass(frozen=True)
class CovarianceFit:
    """Estimates Σ₀ as the covariance of the tasks' estimates V_s⁻¹B_s, less their noise σ²V_s⁻¹.

    Where bases differ between tasks, one nearly singular V_s would swamp that average. So each
    task's equation is multiplied by V_s on both sides, which for T tasks and with
    u_s = B_s − V_s θ̂ gives

        Σ V_s Σ₀ V_s = Σ (u_s u_sᵀ · T/(T − 1) − σ² V_s).

    For a basis that all tasks share, the two are the same.
    """

    tasks: int = 0
    noise_variance: float = 0.0  # σ²
    has_features: bool = False
    sum_v: Floats = field(default_factory=_empty_sum)  # Σ V, (S, d, d)
    sum_bb: Floats = field(default_factory=_empty_sum)  # Σ BBᵀ, (S, d, d)
    # The last two are needed only where arms have features.
    sum_vb: Floats = field(default_factory=_empty_sum)  # Σ V ⊗ B, (S, d, d, d)
    sum_vv: Floats = field(default_factory=_empty_sum)  # Σ V ⊗ V, (S, d, d, d, d)

    def given(self, evidence: Evidence) -> CovarianceFit:
        """Return the fit that has also seen the exploration of one more task."""
        v, b = evidence.gram, evidence.moment
        has_features = evidence.features is not None
        sum_vb, sum_vv = self.sum_vb, self.sum_vv
        if has_features:
            sum_vb = sum_vb + v[:, :, None, :] * b[:, None, :, None]
            sum_vv = sum_vv + v[:, :, None, :, None] * v[:, None, :, None, :]
        return CovarianceFit(
            tasks=self.tasks + 1,
            noise_variance=evidence.noise_sd**2,
            has_features=has_features,
            sum_v=self.sum_v + v,
            sum_bb=self.sum_bb + outer(b, b),
            sum_vb=sum_vb,
            sum_vv=sum_vv,
        )

    def covariance_around(self, theta: Floats) -> Floats:
        """Return the estimate of Σ₀, given the estimate θ̂ of the tasks' centre, (S, d)."""
        seeds, dim = theta.shape
        if self.tasks == 1:  # one task shows no spread: assume as much as one reward has
            return self.noise_variance * np.eye(dim)
        bessel = self.tasks / (self.tasks - 1)
        from_noise = self.noise_variance * self.sum_v

        if not self.has_features:  # every V_s is N times the identity, so the left side is T N² Σ₀
            pulls_per_arm = self.sum_v[:, :1, :1] / self.tasks
            weight = self.tasks * pulls_per_arm**2
            sum_uu = self.sum_bb - weight * outer(theta, theta)
            return nearest_covariance((bessel * sum_uu - from_noise) / weight)

        # With Σ₀ written as a vector of d² entries, the left side is `weights` times that vector.
        weights = self.sum_vv.reshape(seeds, dim**2, dim**2)
        cross = apply(self.sum_vb, theta[:, None])  # Σ V θ̂ Bᵀ
        fitted = apply(weights, outer(theta, theta).reshape(seeds, -1))  # Σ V θ̂ θ̂ᵀ V
        sum_uu = self.sum_bb - cross - cross.mT + fitted.reshape(seeds, dim, dim)
        right_side = bessel * sum_uu - from_noise
        solution = least_squares(weights, right_side.reshape(seeds, -1))
        return nearest_covariance(solution.reshape(seeds, dim, dim))
