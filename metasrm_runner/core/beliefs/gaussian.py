"""Gaussian priors and meta-priors (Section 5.2 of the paper)."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np

from metasrm_runner.core.beliefs.evidence import Evidence
from metasrm_runner.core.beliefs.likelihood import Likelihood
from metasrm_runner.core.beliefs.prior import MEMBERS
from metasrm_runner.core.numerics.arrays import Floats, apply, batch, pick
from metasrm_runner.core.numerics.linalg import absorb, cholesky, whiten
from metasrm_runner.core.numerics.random import Random

_ROUNDING = 1e-6  # of a covariance's largest entry: how far it may be from a valid one


@dataclass(frozen=True)
class Gaussian:
    """A normal prior, given by its mean and either a variance or a covariance, perhaps singular.

    Args:
        mean: (d,), or (S, d) where seeds differ. For arms without features, d is K.
        variance: a number, (d,) or (S, d). Arms without features then take the O(K) path.
        covariance: (d, d) or (S, d, d).

    Example:
        >>> Gaussian([0.0, 1.0], variance=9.0).sd
        array([3., 3.])
    """

    mean: Floats
    variance: Any = None
    covariance: Any = None

    def __post_init__(self) -> None:
        if (self.variance is None) == (self.covariance is None):
            raise TypeError("Gaussian takes either variance= or covariance=")
        for name in ("mean", "variance" if self.is_independent else "covariance"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))

    def __add__(self, other: Gaussian) -> Gaussian:
        """Return the distribution of the sum of independent draws from the two."""
        if self.is_independent and other.is_independent:
            return Gaussian(self.mean + other.mean, variance=self.variance + other.variance)
        return Gaussian(self.mean + other.mean, covariance=self.matrix + other.matrix)

    @property
    def sd(self) -> Floats:
        """Each coordinate's standard deviation, (d,) or (S, d)."""
        if self.is_independent:
            return np.sqrt(self.variance) * np.ones(self._dim)
        return np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=-2, axis2=-1), 0))

    @property
    def is_independent(self) -> bool:
        """Whether it was given by `variance`."""
        return self.covariance is None

    @property
    def matrix(self) -> Floats:
        """The covariance, however it was given, (d, d) or (S, d, d)."""
        if self.is_independent:
            return (self.variance * np.ones(self._dim))[..., None] * np.eye(self._dim)
        return self.covariance

    @cached_property
    def root(self) -> Floats:
        """The upper triangular R with RᵀR = `matrix`, (d, d) or (S, d, d)."""
        return cholesky(self.matrix)

    def centred_at(self, mean: Floats) -> Gaussian:
        """Return a Gaussian with the same spread around another mean, (d,) or (S, d)."""
        return replace(self, mean=mean)

    def sample(self, rng: Random) -> Floats:
        """Return one draw from `rng` for each seed, (S, d)."""
        noise = rng.normal(self._dim)
        return self.mean + (self.sd * noise if self.is_independent else apply(self.root.mT, noise))

    def given(self, evidence: Evidence) -> Gaussian:
        """Return the posterior of μ after `evidence`, which is some pulls of its task.

        A subclass gets a copy of itself with the new mean and spread, so its methods go on serving.
        """
        posterior = self._posterior(evidence)
        if type(self) in (Gaussian, _Rooted):
            return posterior
        like = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(like)[name]
        for name in ("mean", "variance", "covariance"):
            vars(like)[name] = getattr(posterior, name)
        return like

    def log_likelihood(self, evidence: Evidence) -> Floats:
        """Return the log density of the rewards in `evidence`, with μ integrated out, (S,).

        A mixture of Gaussians adds this to each component's log weight.
        """
        seeds, pulls = evidence.pulls.shape
        noise = evidence.noise_sd**2
        if self.is_independent and evidence.features is None:
            log_det = np.log1p(evidence.pull_counts * self.variance / noise).sum(axis=1)
        else:
            design = Likelihood.from_evidence(evidence).design
            root, _ = absorb(np.eye(design.shape[1]), self._any_root @ design.mT)
            log_det = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)

        def surprises(mean: Floats) -> Floats:
            mean, features = batch(mean, seeds, self._dim), evidence.features
            expected = pick(mean, evidence.pulls) if features is None else apply(features, mean)
            return evidence.rewards - expected

        # With C the rewards' covariance, C⁻¹(y − prior mean) is (y − posterior mean)/σ².
        before, after = surprises(self.mean), surprises(self._posterior(evidence).mean)
        distance = np.vecdot(before, after) / noise
        return -(pulls * np.log(2 * np.pi * noise) + log_det + distance) / 2

    def _posterior(self, evidence: Evidence) -> Gaussian:
        if self.is_independent and evidence.features is None:
            return _given_averages(self, evidence, 0.0)
        return given_likelihood(self, Likelihood.from_evidence(evidence))

    @property
    def _dim(self) -> int:
        return self.mean.shape[-1]

    @property
    def _any_root(self) -> Floats:
        """Some R with RᵀR = `matrix`, which need not be triangular."""
        return self.root


class _Rooted(Gaussian):
    """A posterior that keeps a square root of its covariance.

    Squaring that root would lose the digits that exact rewards have pinned down.
    """

    is_independent = False

    def __new__(cls, *_: Any, **fields: Any) -> Any:
        """dataclasses.replace passes a Gaussian's fields, and gets a plain one."""
        return Gaussian(**fields) if "covariance" in fields else super().__new__(cls)

    def __init__(self, mean: Floats, root: Floats, is_triangular: bool) -> None:
        vars(self).update({"mean": mean, "kept": root} | ({"root": root} if is_triangular else {}))

    def __add__(self, other: Gaussian) -> Gaussian:
        return _Rooted(self.mean + other.mean, absorb(other.root, self._any_root)[0], True)

    @cached_property
    def covariance(self) -> Floats:
        return self._any_root.mT.copy() @ self._any_root

    @cached_property
    def root(self) -> Floats:
        return absorb(np.zeros((self._dim, self._dim)), self._any_root)[0]

    @property
    def _any_root(self) -> Floats:
        return vars(self)["kept"]


@dataclass(frozen=True)
class GaussianMetaPrior:
    """A belief about the tasks' prior N(θ*, Σ₀).

    Args:
        theta: the belief about θ*: at first N(ψ_q, Σ_q), and before task s, N(θ̂_s, Σ̂_s).
        spread: N(0, Σ₀), how a task differs from θ*.

    Example:
        >>> theta, spread = Gaussian([0.0], variance=16.0), Gaussian([0.0], variance=9.0)
        >>> GaussianMetaPrior(theta, spread).marginal().sd
        array([5.])
    """

    theta: Gaussian
    spread: Gaussian

    def marginal(self) -> Gaussian:
        """Return the uncertainty-adjusted prior P_s = N(θ̂_s, Σ̂_s + Σ₀)."""
        return self.theta + self.spread

    def agnostic(self) -> Gaussian:
        """Return the prior of a learner that ignores the other tasks."""
        return self.marginal()

    def sample(self, rng: Random) -> Gaussian:
        """Return a prior N(θ, Σ₀) for each seed, whose θ is drawn by `rng`."""
        return self.spread.centred_at(self.theta.sample(rng))

    def given(self, evidence: Evidence) -> GaussianMetaPrior:
        """Return Q_{s+1}, from this Q_s and `evidence`, which is the pulls of task s."""
        if self.theta.is_independent and self.spread.is_independent and evidence.features is None:
            theta = _given_averages(self.theta, evidence, self.spread.variance)
        else:
            about_theta = Likelihood.from_evidence(evidence).through(self.spread.root)
            theta = given_likelihood(self.theta, about_theta)
        return GaussianMetaPrior(theta, self.spread)


def given_likelihood(belief: Gaussian, likelihood: Likelihood) -> Gaussian:
    """Return the posterior, by one square-root Kalman update on all observations."""
    design, root = likelihood.design, belief._any_root
    seeds, count, dim = design.shape
    rows = np.empty((seeds, dim, count + dim))
    rows[..., :count], rows[..., count:] = root @ design.mT, root
    top, rest = absorb(np.eye(count, count + dim), rows)
    surprise = likelihood.response - apply(design, belief.mean)
    weights = whiten(top[..., :count].copy(), surprise[..., None])
    shift = (top[..., count:].mT @ weights)[..., 0]
    return _Rooted(belief.mean + shift, rest[..., count:].copy(), is_triangular=False)


def fault_of(belief: Gaussian, seeds: int, dim: int) -> str | None:
    """Return why it cannot be a prior of that size for those seeds, or None."""
    name = "variance" if belief.is_independent else "covariance"
    spread = getattr(belief, name)
    full = (seeds, dim) if belief.is_independent else (seeds, dim, dim)
    for what, values, shape in (("mean", belief.mean, (seeds, dim)), (name, spread, full)):
        sizes = zip(values.shape[::-1], shape[::-1], strict=False)
        if values.ndim > len(shape) or any(size not in (1, wanted) for size, wanted in sizes):
            return f"a {what} of shape {values.shape}, where {shape[1:]} or {shape} is needed"
        if not np.isfinite(values).all():
            return f"a {what} that is not finite"
    if belief.is_independent:
        return f"a negative variance, {spread.min():g}" if spread.min() < 0 else None
    slack = _ROUNDING * np.abs(spread).max()
    if spread.ndim < 2 or np.abs(spread - spread.mT).max() > slack:
        return "a covariance that is not symmetric"
    if (lowest := np.linalg.eigvalsh(spread).min()) < -slack:
        return f"a covariance with a negative eigenvalue, {lowest:g}"
    return None


def is_plain_gaussian(prior: object) -> TypeGuard[Gaussian]:
    """Return whether it is a Gaussian, or of a subclass that changes nothing that a prior does."""
    if type(prior) in (Gaussian, _Rooted):
        return True
    return isinstance(prior, Gaussian) and all(
        getattr(type(prior), name, None) is getattr(Gaussian, name, None)
        for name in (*MEMBERS, "covariance")
    )


def centred(dim: int, sd: float) -> Gaussian:
    """Return the Gaussian N(0, sd² I)."""
    return Gaussian(np.zeros(dim), variance=sd**2)


def _given_averages(belief: Gaussian, evidence: Evidence, extra_variance: Any) -> Gaussian:
    """Return the posterior arm by arm, where an average has variance σ²/N_a + extra_variance."""
    counts = evidence.pull_counts
    noise = evidence.noise_sd**2 + counts * extra_variance
    total = noise + counts * belief.variance
    surprise = evidence.reward_sums - counts * belief.mean
    mean = belief.mean + belief.variance / total * surprise
    return Gaussian(mean, variance=belief.variance * (noise / total))
