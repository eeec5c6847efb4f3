"""Priors and meta-priors for Bernoulli arms (Section 5.1 of the paper)."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from metasrm_runner.core.beliefs.evidence import Evidence
from metasrm_runner.core.beliefs.prior import changed_copy, overrides_nothing_of
from metasrm_runner.core.beliefs.running import BetaPosterior
from metasrm_runner.core.numerics.arrays import Floats, batch, pick
from metasrm_runner.core.numerics.random import Random


@dataclass(frozen=True)
class Beta:
    """A prior for Bernoulli arms, under which arm a pays 1 at a rate drawn from Beta(α_a, β_a).

    The arms are independent. One of the two arguments may be a single number, for all arms.

    Args:
        alpha: α, positive, (K,), or (S, K) where seeds differ.
        beta: β, likewise.

    Example:
        >>> Beta([1, 3], [1, 1]).mean
        array([0.5 , 0.75])
    """

    alpha: Floats
    beta: Floats

    covariance = None  # which says that the arms are independent

    def __post_init__(self) -> None:
        alpha = np.asarray(self.alpha, float)
        beta = np.asarray(self.beta, float)
        shapes = f"got the shapes {alpha.shape} and {beta.shape}"
        try:
            alpha, beta = np.broadcast_arrays(alpha, beta)
        except ValueError:
            raise ValueError(f"Beta takes an alpha and a beta of one shape, {shapes}") from None
        if alpha.ndim not in (1, 2) or alpha.size == 0:
            raise ValueError(
                f"Beta takes an alpha and a beta for each arm, (K,) or (S, K), {shapes}"
            )
        if not (alpha.min() > 0 and beta.min() > 0 and np.isfinite(alpha + beta).all()):
            raise ValueError("Beta takes an alpha and a beta that are positive and finite")
        object.__setattr__(self, "alpha", alpha.copy())
        object.__setattr__(self, "beta", beta.copy())

    @property
    def mean(self) -> Floats:
        """Each arm's expected rate, (K,) or (S, K)."""
        return self.alpha / (self.alpha + self.beta)

    @property
    def sd(self) -> Floats:
        """The standard deviation of each arm's rate, (K,) or (S, K)."""
        total = self.alpha + self.beta
        return np.sqrt(self.alpha / total * self.beta / total / (total + 1))

    def sample(self, rng: Random) -> Floats:
        """Return one draw of the arms' rates from `rng` for each seed, (S, K)."""
        return BetaMixture.of_one(self).sample(rng)

    def given(self, evidence: Evidence) -> Beta:
        """Return the posterior after `evidence`, which is some pulls of its task.

        A subclass gets a copy of itself with the new α and β.
        """
        successes, failures = _successes_and_failures(evidence)
        return changed_copy(self, alpha=self.alpha + successes, beta=self.beta + failures)


@dataclass(frozen=True)
class BetaMixture:
    """A prior under which the arms' rates are drawn from one of L Beta priors, by their weights."""

    alpha: Floats  # (L, K) or (S, L, K)
    beta: Floats  # likewise
    log_weights: Floats  # (L,) or (S, L); they need not be normalised

    covariance = None  # the weights do tie the arms together, but no base algorithm is told so

    @classmethod
    def of_one(cls, prior: Beta) -> BetaMixture:
        """Return a `Beta` as a mixture with one component."""
        return cls(prior.alpha[..., None, :], prior.beta[..., None, :], np.zeros(1))

    @property
    def weights(self) -> Floats:
        weights = np.exp(self.log_weights - self.log_weights.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)

    @property
    def mean(self) -> Floats:
        return self._average(self.alpha / (self.alpha + self.beta))

    @property
    def sd(self) -> Floats:
        total = self.alpha + self.beta
        second_moment = self._average(self.alpha / total * (self.alpha + 1) / (total + 1))
        return np.sqrt(np.maximum(second_moment - self.mean**2, 0))

    def draw_component(self, rng: Random) -> tuple[Floats, Floats]:
        """Return α and β of one component for each seed, drawn by weight, each (S, K)."""
        chosen = rng.choice(self.weights)
        shape = (len(rng), *self.alpha.shape[-2:])
        alpha = pick(np.broadcast_to(self.alpha, shape), chosen)
        beta = pick(np.broadcast_to(self.beta, shape), chosen)
        return alpha, beta

    def sample(self, rng: Random) -> Floats:
        """Return a draw of the arms' rates for each seed, (S, K)."""
        alpha, beta = self.draw_component(rng)
        return rng.beta(alpha, beta)

    def given(self, evidence: Evidence) -> BetaMixture:
        """Return the posterior after some pulls of its task."""
        from scipy.special import betaln

        successes, failures = _successes_and_failures(evidence)
        alpha = self.alpha + successes[:, None]
        beta = self.beta + failures[:, None]
        log_likelihood = (betaln(alpha, beta) - betaln(self.alpha, self.beta)).sum(axis=-1)
        return BetaMixture(alpha, beta, self.log_weights + log_likelihood)

    def running_posterior(self, seeds: int, arms: int) -> BetaPosterior:
        """Return a copy that a kernel can update."""
        components = self.alpha.shape[-2]
        return BetaPosterior(
            alpha=batch(self.alpha, seeds, components, arms),
            beta=batch(self.beta, seeds, components, arms),
            weights=batch(self.weights, seeds, components),
        )

    def _average(self, values: Floats) -> Floats:
        """Return the weighted average of the components' values, (..., L, K), as (..., K)."""
        return (self.weights[..., None] * values).sum(axis=-2)


class BetaMetaPrior:
    """A belief about which of L Beta priors all tasks are drawn from.

    Args:
        candidates: the L priors, each over the same K arms. They stay readable as `candidates`.
        weights: how likely each candidate is, (L,). They need not sum to 1, and are equal by
            default.

    Example:
        >>> first_is_best, second_is_best = Beta([6, 2], [2, 6]), Beta([2, 6], [6, 2])
        >>> BetaMetaPrior([first_is_best, second_is_best], weights=[3, 1]).marginal().mean
        array([0.625, 0.375])
    """

    def __init__(self, candidates: Sequence[Beta], weights: ArrayLike | None = None) -> None:
        is_list = isinstance(candidates, Sequence) and len(candidates) > 0
        if not is_list or not all(isinstance(candidate, Beta) for candidate in candidates):
            raise TypeError("BetaMetaPrior takes a list of one or more Betas")
        shapes = {candidate.alpha.shape for candidate in candidates}
        if len(shapes) > 1:
            raise ValueError(f"BetaMetaPrior takes candidates of one shape, got {sorted(shapes)}")
        self.candidates = tuple(candidates)
        self._mixture = BetaMixture(
            alpha=np.stack([candidate.alpha for candidate in candidates], axis=-2),
            beta=np.stack([candidate.beta for candidate in candidates], axis=-2),
            log_weights=_log_weights(weights, len(candidates)),
        )

    def __repr__(self) -> str:
        return f"BetaMetaPrior({list(self.candidates)!r}, weights={self.weights!r})"

    @property
    def weights(self) -> Floats:
        """The probability of each candidate, (L,), or (S, L) once it has seen a task."""
        return self._mixture.weights

    def marginal(self) -> BetaMixture:
        """Return the uncertainty-adjusted prior P_s, which is the mixture of the candidates."""
        return self._mixture

    def agnostic(self) -> Beta:
        """Return the prior of a learner that ignores the other tasks, which is Beta(1, 1)."""
        flat = np.ones(self._mixture.alpha.shape[-1])
        return Beta(flat, flat)

    def sample(self, rng: Random) -> Beta:
        """Return one candidate for each seed, which `rng` draws by weight."""
        alpha, beta = self._mixture.draw_component(rng)
        return Beta(alpha, beta)

    def given(self, evidence: Evidence) -> BetaMetaPrior:
        """Return Q_{s+1}, from this Q_s and `evidence`, which is the pulls of task s.

        The next task has new rates, so only the weights change.
        """
        log_weights = self._mixture.given(evidence).log_weights
        posterior = copy.copy(self)
        posterior._mixture = BetaMixture(self._mixture.alpha, self._mixture.beta, log_weights)
        return posterior


def as_beta_mixture(prior: object) -> BetaMixture | None:
    """Return the prior as a mixture of Betas, or None if a kernel cannot treat it as one."""
    if type(prior) is BetaMixture:
        return prior
    if isinstance(prior, Beta) and overrides_nothing_of(Beta, prior):
        return BetaMixture.of_one(prior)
    return None


def _log_weights(weights: ArrayLike | None, count: int) -> Floats:
    """Return the logarithms of the weights that a user gave for so many candidates."""
    if weights is None:
        return np.zeros(count)
    array = np.asarray(weights, float)
    if array.ndim not in (1, 2) or array.shape[-1] != count:
        raise ValueError(
            f"BetaMetaPrior takes a weight for each of its {count} candidates, got the shape "
            f"{array.shape}"
        )
    if not (np.isfinite(array).all() and array.min() >= 0 and array.any(axis=-1).all()):
        raise ValueError("BetaMetaPrior takes weights that are finite, 0 or more, and not all 0")
    with np.errstate(divide="ignore"):  # a weight of 0 has the logarithm −∞
        return np.log(array)


def _successes_and_failures(evidence: Evidence) -> tuple[Floats, Floats]:
    """Return how often each arm paid 1, and how often 0, each (S, K)."""
    if evidence.features is not None:
        raise ValueError("a Beta prior is for arms without features, and these arms have some")
    rewards = evidence.rewards
    if rewards.size and (rewards.min() < 0 or rewards.max() > 1):
        raise ValueError(
            f"a Beta prior is for rewards of 0 or 1, as a Task with binary=True pays, but these "
            f"rewards run from {rewards.min():g} to {rewards.max():g}"
        )
    return evidence.reward_sums, evidence.pull_counts - evidence.reward_sums
