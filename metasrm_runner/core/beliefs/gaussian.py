"""Gaussian priors and meta-priors (Section 5.2 of the paper)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np

from metasrm_runner.core.beliefs.evidence import Evidence
from metasrm_runner.core.beliefs.likelihood import Likelihood
from metasrm_runner.core.beliefs.prior import changed_copy, overrides_nothing_of
from metasrm_runner.core.numerics.arrays import Floats, apply, batch, pick
from metasrm_runner.core.numerics.linalg import absorb, cholesky, whiten
from metasrm_runner.core.numerics.random import Random

_COVARIANCE_SLACK = 1e-6  # of its largest entry: how far one may be from a valid covariance


@dataclass(frozen=True)
class Gaussian:
    """A normal prior, given by its mean and either a variance or a covariance, perhaps singular.

    Args:
        mean: (d,), or (S, d) where seeds differ. For arms without features, d is K.
        variance: a number, (d,) or (S, d). Arms without features are then updated one by one.
        covariance: (d, d) or (S, d, d).

    Example:
        >>> Gaussian([0.0, 1.0], variance=9.0).sd
        array([3., 3.])
    """

    mean: Floats
    # Exactly one of these two is an array, and the other is None. `is_independent` says which.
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
        normals = rng.normal(self._dim)
        if self.is_independent:
            return self.mean + self.sd * normals
        return self.mean + apply(self.root.mT, normals)

    def given(self, evidence: Evidence) -> Gaussian:
        """Return the posterior of μ after `evidence`, which is some pulls of its task.

        A subclass gets a copy of itself with the new mean and spread, so its methods go on serving.
        """
        posterior = self._posterior(evidence)
        if type(self) in (Gaussian, _Rooted):
            return posterior
        return changed_copy(
            self, mean=posterior.mean, variance=posterior.variance, covariance=posterior.covariance
        )

    def log_likelihood(self, evidence: Evidence) -> Floats:
        """Return the log density of the rewards in `evidence`, with μ integrated out, (S,).

        A mixture of Gaussians adds this to each component's log weight.
        """
        # Let C be the covariance of the rewards y. First comes the log determinant of C/σ².
        noise_variance = evidence.noise_sd**2
        if self.is_independent and evidence.features is None:
            log_det = np.log1p(evidence.pull_counts * self.variance / noise_variance).sum(axis=1)
        else:
            design = Likelihood.from_evidence(evidence).design
            root, _ = absorb(np.eye(design.shape[1]), self._some_root @ design.mT)
            log_det = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)

        # C needs no inverse, since C⁻¹(y − prior mean) is (y − posterior mean)/σ².
        prior_residuals = self._residuals(evidence)
        posterior_residuals = self._posterior(evidence)._residuals(evidence)
        squared_distance = np.vecdot(prior_residuals, posterior_residuals) / noise_variance
        rounds = evidence.pulls.shape[1]
        return -(rounds * np.log(2 * np.pi * noise_variance) + log_det + squared_distance) / 2

    def _residuals(self, evidence: Evidence) -> Floats:
        """Return each reward less its expected value, (S, r)."""
        mean = batch(self.mean, len(evidence.pulls), self._dim)
        if evidence.features is None:
            return evidence.rewards - pick(mean, evidence.pulls)
        return evidence.rewards - apply(evidence.features, mean)

    def _posterior(self, evidence: Evidence) -> Gaussian:
        if self.is_independent and evidence.features is None:
            return _given_averages(self, evidence, extra_variance=0.0)
        return given_likelihood(self, Likelihood.from_evidence(evidence))

    @property
    def _dim(self) -> int:
        return self.mean.shape[-1]

    @property
    def _some_root(self) -> Floats:
        """Some R with RᵀR = `matrix`, which need not be triangular."""
        return self.root


class _Rooted(Gaussian):
    """A posterior that keeps a square root of its covariance, and squares it only on request.

    Squaring that root would lose the digits that exact rewards have pinned down. The class is
    frozen like its parent, so its attributes are set through `vars`.
    """

    is_independent = False

    def __new__(cls, *args: Any, **fields: Any) -> Any:
        """Return a plain Gaussian to `centred_at`, whose `replace` passes a Gaussian's fields."""
        if "covariance" in fields:
            return Gaussian(**fields)
        return super().__new__(cls)

    def __init__(self, mean: Floats, root: Floats, is_triangular: bool) -> None:
        vars(self)["mean"] = mean
        vars(self)["kept"] = root
        if is_triangular:
            vars(self)["root"] = root  # which fills the cache of that property

    def __add__(self, other: Gaussian) -> Gaussian:
        root, _ = absorb(other.root, self._some_root)
        return _Rooted(self.mean + other.mean, root, is_triangular=True)

    @cached_property
    def covariance(self) -> Floats:
        return self._some_root.mT.copy() @ self._some_root

    @cached_property
    def root(self) -> Floats:
        triangle, _ = absorb(np.zeros((self._dim, self._dim)), self._some_root)
        return triangle

    @property
    def _some_root(self) -> Floats:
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
        """Return the prior of a learner that ignores the other tasks: the marginal of Q."""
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
    """Return the posterior, by one square-root Kalman update on all observations.

    With R for the belief's root and D for the design, reflections turn the left matrix into the
    right one:

        [ I    0 ]      [ T  U ]
        [ RDᵀ  R ]      [ 0  W ]

    Then TᵀT is the covariance of the response, UᵀT⁻ᵀ is the Kalman gain, and W is the new root.
    """
    design, root = likelihood.design, belief._some_root
    seeds, count, dim = design.shape
    bottom = np.empty((seeds, dim, count + dim))
    bottom[..., :count] = root @ design.mT
    bottom[..., count:] = root
    top, bottom = absorb(np.eye(count, count + dim), bottom)

    surprise = likelihood.response - apply(design, belief.mean)
    whitened_surprise = whiten(top[..., :count].copy(), surprise[..., None])
    shift = (top[..., count:].mT @ whitened_surprise)[..., 0]
    return _Rooted(belief.mean + shift, bottom[..., count:].copy(), is_triangular=False)


def fault_of(belief: Gaussian, seeds: int, dim: int) -> str | None:
    """Return why the Gaussian cannot be a prior of that size for those seeds, or None if it can."""
    fault = _array_fault("mean", belief.mean, (seeds, dim))
    if fault:
        return fault
    if belief.is_independent:
        fault = _array_fault("variance", belief.variance, (seeds, dim))
        if not fault and belief.variance.min() < 0:
            return f"a negative variance, {belief.variance.min():g}"
        return fault

    covariance = belief.covariance
    fault = _array_fault("covariance", covariance, (seeds, dim, dim))
    if fault:
        return fault
    if covariance.ndim >= 2 and covariance.shape[-2:] != (dim, dim):  # it must not be broadcast
        return f"a covariance of shape {covariance.shape}, where {(dim, dim)} is needed"
    rounding = _COVARIANCE_SLACK * np.abs(covariance).max()
    if covariance.ndim < 2 or np.abs(covariance - covariance.mT).max() > rounding:
        return "a covariance that is not symmetric"
    lowest_eigenvalue = np.linalg.eigvalsh(covariance).min()
    if lowest_eigenvalue < -rounding:
        return f"a covariance with a negative eigenvalue, {lowest_eigenvalue:g}"
    return None


def _array_fault(name: str, values: Floats, shape: tuple[int, ...]) -> str | None:
    """Return words for an array that is not finite, or that does not broadcast to `shape`."""
    sizes = zip(reversed(values.shape), reversed(shape), strict=False)
    fits = values.ndim <= len(shape) and all(size in (1, wanted) for size, wanted in sizes)
    if not fits:
        return f"a {name} of shape {values.shape}, where {shape[1:]} or {shape} is needed"
    if not np.isfinite(values).all():
        return f"a {name} that is not finite"
    return None


def is_plain_gaussian(prior: object) -> TypeGuard[Gaussian]:
    """Return whether it is a Gaussian, or of a subclass that changes nothing that a prior does."""
    if type(prior) in (Gaussian, _Rooted):
        return True
    return isinstance(prior, Gaussian) and overrides_nothing_of(Gaussian, prior)


def centred(dim: int, sd: float) -> Gaussian:
    """Return the Gaussian N(0, sd² I)."""
    return Gaussian(np.zeros(dim), variance=sd**2)


def _given_averages(
    belief: Gaussian, evidence: Evidence, extra_variance: float | Floats
) -> Gaussian:
    """Return the posterior arm by arm, where an arm's average has the variance σ²/N_a + extra.

    Both variances below are multiplied by N_a, so that an arm with no pull needs no special case.
    """
    counts = evidence.pull_counts
    scaled_noise = evidence.noise_sd**2 + counts * extra_variance
    scaled_total = scaled_noise + counts * belief.variance
    surprise = evidence.reward_sums - counts * belief.mean
    mean = belief.mean + belief.variance / scaled_total * surprise
    return Gaussian(mean, variance=belief.variance * (scaled_noise / scaled_total))
