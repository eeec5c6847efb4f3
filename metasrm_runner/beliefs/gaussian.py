"""Gaussian priors and meta-priors (Section 5.2 of the paper)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from metasrm_runner.beliefs.evidence import Evidence
from metasrm_runner.beliefs.likelihood import Likelihood
from metasrm_runner.numerics.arrays import Floats, apply, batch, np
from metasrm_runner.numerics.jit import kernel
from metasrm_runner.numerics.linalg import cholesky, dot, potter
from metasrm_runner.numerics.random import Random


@dataclass(frozen=True)
class Gaussian:
    """N(mean, diag(variance)) or N(mean, covariance): give one of the two. Either may be singular.

    mean: (d,), or (S, d) where seeds differ.
    variance: a number, (d,) or (S, d). Arms without features then take the O(K) path.
    covariance: (d, d) or (S, d, d).
    """

    mean: Floats
    variance: Any = None
    covariance: Any = None

    def __post_init__(self) -> None:
        if (self.variance is None) == (self.covariance is None):
            raise TypeError("Gaussian takes either variance= or covariance=")
        for name in ("mean", "variance" if self._independent else "covariance"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))

    def __add__(self, other: Gaussian) -> Gaussian:
        """The law of the sum of independent draws."""
        if self._independent and other._independent:
            return Gaussian(self.mean + other.mean, variance=self.variance + other.variance)
        return Gaussian(self.mean + other.mean, covariance=self._matrix + other._matrix)

    @property
    def sd(self) -> Floats:
        """Each coordinate's standard deviation."""
        if self._independent:
            return np.sqrt(self.variance) * np.ones(self._dim)
        return np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=-2, axis2=-1), 0))

    def centred_at(self, mean: Floats) -> Gaussian:
        return replace(self, mean=mean)

    def sample(self, rng: Random) -> Floats:
        """One draw for each seed, (S, d)."""
        noise = rng.normal(self._dim)
        return self.mean + (self.sd * noise if self._independent else apply(self._root.mT, noise))

    def given(self, evidence: Evidence) -> Gaussian:
        """The posterior of μ after some pulls of its task."""
        if self._independent and evidence.features is None:
            return self._given_averages(evidence, 0.0)
        return self._given_likelihood(Likelihood.from_evidence(evidence))

    @property
    def _independent(self) -> bool:
        return self.covariance is None

    @property
    def _dim(self) -> int:
        return self.mean.shape[-1]

    @property
    def _matrix(self) -> Floats:
        if self._independent:
            return (self.variance * np.ones(self._dim))[..., None] * np.eye(self._dim)
        return self.covariance

    @cached_property
    def _root(self) -> Floats:
        """R with RᵀR = the covariance."""
        return cholesky(self._matrix)

    def _given_averages(self, evidence: Evidence, extra_variance: Any) -> Gaussian:
        """Arm by arm: its average reward has variance σ²/N_a + extra_variance."""
        counts = evidence.pull_counts
        noise = evidence.noise_sd**2 + counts * extra_variance
        total = noise + counts * self.variance
        surprise = evidence.reward_sums - counts * self.mean
        return Gaussian(
            self.mean + self.variance / total * surprise, variance=self.variance * (noise / total)
        )

    def _given_likelihood(self, likelihood: Likelihood) -> Gaussian:
        seeds, dim = likelihood.response.shape
        mean, root = batch(self.mean, seeds, dim), batch(self._root, seeds, dim, dim)
        design, response = likelihood.design.copy(), likelihood.response.copy()
        _condition(mean, root, design, response, np.empty(dim), np.empty(dim))
        return Gaussian(mean, covariance=root.mT @ root)


@kernel
def _condition(
    means: Floats, roots: Floats, designs: Floats, responses: Floats, loading: Floats, gain: Floats
) -> None:
    for seed in range(len(means)):
        mean, root = means[seed], roots[seed]
        for i in range(len(mean)):
            x = designs[seed, i]
            for j in range(len(mean)):
                loading[j] = dot(root[j], x)
            potter(mean, root, loading, responses[seed, i] - dot(x, mean), 1.0, gain)


@dataclass(frozen=True)
class GaussianMetaPrior:
    """A belief about the tasks' prior N(θ*, Σ₀).

    theta: the belief about θ*: at first N(ψ_q, Σ_q), and before task s, N(θ̂_s, Σ̂_s).
    spread: N(0, Σ₀), how a task differs from θ*.
    """

    theta: Gaussian
    spread: Gaussian

    def marginal(self) -> Gaussian:
        """The uncertainty-adjusted prior P_s = N(θ̂_s, Σ̂_s + Σ₀)."""
        return self.theta + self.spread

    def agnostic(self) -> Gaussian:
        """The prior of a learner that ignores the other tasks."""
        return self.marginal()

    def sample(self, rng: Random) -> Gaussian:
        """A prior N(θ, Σ₀) for each seed."""
        return self.spread.centred_at(self.theta.sample(rng))

    def given(self, evidence: Evidence) -> GaussianMetaPrior:
        """Q_{s+1}, from Q_s and the pulls of task s."""
        if self.theta._independent and self.spread._independent and evidence.features is None:
            theta = self.theta._given_averages(evidence, self.spread.variance)
        else:
            about_theta = Likelihood.from_evidence(evidence).through(self.spread._matrix)
            theta = self.theta._given_likelihood(about_theta)
        return GaussianMetaPrior(theta, self.spread)


def centred(dim: int, sd: float) -> Gaussian:
    """N(0, sd² I)."""
    return Gaussian(np.zeros(dim), variance=sd**2)
