"""f-metaSRM's estimators for Gaussian arms (Section 5.2)."""

from __future__ import annotations

from typing import Any

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Gaussian
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.numerics.arrays import Floats, apply, outer
from metasrm_runner.core.numerics.linalg import least_squares, nearest_covariance
from metasrm_runner.core.rounds.basis import pull_basis


class LeastSquares:
    """Estimates θ̂ = (Σ V_s)⁻¹ Σ B_s from the pulls of a basis in each task."""

    def __init__(self, spread: Gaussian, pulls: int, fit: CovarianceFit | None) -> None:
        self.spread, self.pulls, self.fit = spread, pulls, fit
        self.gram: Any = 0.0  # its diagonal alone, for arms without features
        self.moment: Any = 0.0

    def explore(self, bandit: Bandit) -> Gaussian:
        """Pull a basis of this task, and return the prior estimated from all tasks so far."""
        for _ in range(self.pulls):
            pull_basis(bandit)
        evidence = bandit.evidence()
        self.moment = self.moment + evidence.moment
        if evidence.features is None:
            self.gram = self.gram + evidence.pull_counts
            theta = self.moment / self.gram
        else:
            self.gram = self.gram + evidence.gram
            theta = least_squares(self.gram, self.moment)
        if self.fit is None:
            return self.spread.centred_at(theta)
        return Gaussian(theta, covariance=self.fit.update(evidence, theta))


class CovarianceFit:
    """Estimates Σ₀ as the covariance of the tasks' estimates V_s⁻¹B_s, less their noise σ²V_s⁻¹.

    Where bases differ between tasks, one nearly singular V_s would swamp that average. So each
    task's equation is multiplied by V_s on both sides, which with u_s = B_s − V_s θ̂ gives

        Σ V_s Σ₀ V_s = Σ (u_s u_sᵀ · s/(s − 1) − σ² V_s).

    For a basis that all tasks share, the two are the same.
    """

    def __init__(self) -> None:
        self.tasks = 0
        self.grams: Any = 0.0  # Σ V
        self.squares: Any = 0.0  # Σ BBᵀ
        self.mixed: Any = 0.0  # Σ V ⊗ B, where arms have features
        self.weights: Any = 0.0  # Σ V ⊗ V, likewise

    def update(self, evidence: Evidence, theta: Floats) -> Floats:
        """Add the explored pulls of one more task, and return the estimate of Σ₀."""
        gram, moment, noise = evidence.gram, evidence.moment, evidence.noise_sd**2
        seeds, dim = theta.shape
        self.tasks += 1
        grams = self.grams = self.grams + gram
        squares = self.squares = self.squares + outer(moment, moment)
        if evidence.features is not None:
            self.mixed = self.mixed + gram[:, :, None, :] * moment[:, None, :, None]
            self.weights = self.weights + gram[:, :, None, :, None] * gram[:, None, :, None, :]
        if self.tasks == 1:  # one task shows no spread: assume as much as one reward has
            return noise * np.eye(dim)

        bessel = self.tasks / (self.tasks - 1)
        if evidence.features is None:
            weight = self.tasks * evidence.pull_counts[:, :1, None] ** 2
            scatter = squares - weight * outer(theta, theta)
            return nearest_covariance((bessel * scatter - noise * grams) / weight)
        cross = apply(self.mixed, theta[:, None])
        weights = self.weights.reshape(seeds, dim**2, dim**2)
        fitted = apply(weights, outer(theta, theta).reshape(seeds, -1)).reshape(squares.shape)
        excess = bessel * (squares - cross - cross.mT + fitted) - noise * grams
        solution = least_squares(weights, excess.reshape(seeds, -1))
        return nearest_covariance(solution.reshape(squares.shape))
