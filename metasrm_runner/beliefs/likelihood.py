"""A Gaussian likelihood in square-root form, which needs no inverse of Σ₀ or of V."""

from __future__ import annotations

from dataclasses import dataclass

from metasrm_runner.beliefs.evidence import Evidence
from metasrm_runner.numerics.arrays import Floats, apply, np
from metasrm_runner.numerics.linalg import cholesky, whiten


@dataclass(frozen=True)
class Likelihood:
    """Any number of observations of x, as d equivalent ones: response = design @ x + N(0, I).

    For a task's pulls, designᵀdesign is G = V/σ² and designᵀresponse is b = B/σ².
    """

    design: Floats  # (..., d, d)
    response: Floats  # (..., d)

    @classmethod
    def from_sums(cls, precision: Floats, shift: Floats) -> Likelihood:
        design = cholesky(precision)
        return cls(design, whiten(design, shift[..., None])[..., 0])

    @classmethod
    def from_evidence(cls, evidence: Evidence) -> Likelihood:
        """What a task's pulls say of its μ."""
        variance = evidence.noise_sd**2
        return cls.from_sums(evidence.gram / variance, evidence.moment / variance)

    def sums(self) -> tuple[Floats, Floats]:
        """The precision and the shift that it adds to a belief's."""
        return self.design.mT @ self.design, apply(self.design.mT, self.response)

    def through(self, covariance: Floats) -> Likelihood:
        """What the same observations say of θ, when x ~ N(θ, covariance).

        Its precision is the paper's G − G(Σ₀⁻¹ + G)⁻¹G, and its shift b − G(Σ₀⁻¹ + G)⁻¹b.
        """
        noise = self.design @ covariance @ self.design.mT + np.eye(self.design.shape[-1])
        both = np.concatenate([self.design, self.response[..., None]], axis=-1)
        both = whiten(cholesky(noise), both)
        return Likelihood(both[..., :-1], both[..., -1])
