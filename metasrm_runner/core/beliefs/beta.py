"""Priors and meta-priors for Bernoulli arms (Section 5.1 of the paper)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.beliefs.evidence import Evidence
from metasrm_runner.core.beliefs.running import BetaArms
from metasrm_runner.core.numerics.arrays import Floats, batch, pick
from metasrm_runner.core.numerics.random import Random


@dataclass(frozen=True)
class BetaMixture:
    """A mixture of L products of Betas over the K arms' means.

    `alpha` and `beta` are (L, K) or (S, L, K). `log_weights` is (L,) or (S, L), and need not be
    normalised.
    """

    alpha: Floats
    beta: Floats
    log_weights: Floats

    covariance = None  # the results keep none

    @classmethod
    def product(cls, alpha: Floats, beta: Floats) -> BetaMixture:
        """Return the prior with Beta(α_a, β_a) on each arm, for parameters (K,) or (S, K)."""
        return cls(alpha[..., None, :], beta[..., None, :], np.zeros(1))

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
        square = self._average(self.alpha / total * (self.alpha + 1) / (total + 1))
        return np.sqrt(np.maximum(square - self.mean**2, 0))

    def component(self, rng: Random) -> BetaMixture:
        """Return one product of Betas for each seed, drawn by weight."""
        chosen = rng.choice(self.weights)
        shape = (len(rng), *self.alpha.shape[-2:])
        alpha, beta = (pick(np.broadcast_to(x, shape), chosen) for x in (self.alpha, self.beta))
        return BetaMixture.product(alpha, beta)

    def sample(self, rng: Random) -> Floats:
        """Return a draw of the arms' means for each seed, (S, K)."""
        drawn = self.component(rng)
        return rng.beta(drawn.alpha[:, 0], drawn.beta[:, 0])

    def given(self, evidence: Evidence) -> BetaMixture:
        """Return the posterior of μ after some pulls of its task."""
        from scipy.special import betaln

        alpha = self.alpha + evidence.reward_sums[:, None]
        beta = self.beta + (evidence.pull_counts - evidence.reward_sums)[:, None]
        log_likelihood = (betaln(alpha, beta) - betaln(self.alpha, self.beta)).sum(axis=-1)
        return BetaMixture(alpha, beta, self.log_weights + log_likelihood)

    def tracked(self, seeds: int, arms: int) -> BetaArms:
        """Return a copy that a kernel can update."""
        shape = seeds, self.alpha.shape[-2], arms
        weights = batch(self.weights, *shape[:2])
        return BetaArms(batch(self.alpha, *shape), batch(self.beta, *shape), weights)

    def _average(self, values: Floats) -> Floats:
        return (self.weights[..., None] * values).sum(axis=-2)


@dataclass(frozen=True)
class BetaMetaPrior:
    """A belief about which of L candidates is the tasks' prior; see `GaussianMetaPrior`."""

    candidates: BetaMixture

    def marginal(self) -> BetaMixture:
        return self.candidates

    def agnostic(self) -> BetaMixture:
        flat = np.ones(self.candidates.alpha.shape[-1])
        return BetaMixture.product(flat, flat)

    def sample(self, rng: Random) -> BetaMixture:
        return self.candidates.component(rng)

    def given(self, evidence: Evidence) -> BetaMetaPrior:
        """Return the belief after a task. The next has new means, so only the weights change."""
        log_weights = self.candidates.given(evidence).log_weights
        return BetaMetaPrior(BetaMixture(self.candidates.alpha, self.candidates.beta, log_weights))
