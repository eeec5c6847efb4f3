"""Auto-metaSRM's prior: the advice's model as a `Prior`, and as a policy sees it in a kernel.

Inferring a task's kind and units is slow, so one snapshot of the belief may serve several rounds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.outliers import winsorised
from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.numerics.arrays import Floats, Ints, batch, for_kernel
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.linalg import add_scaled, combine, copy
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.rounds.snapshots import Draws

# One more pull hardly changes what a long task shows of its units. So every few pulls put the next
# inference off by one more round, up to a limit that keeps a snapshot small.
_PULLS_PER_SKIP = 6
_MOST_ROUNDS = 128


@dataclass(frozen=True)
class AutoPrior:
    """The belief about one task for each seed. It keeps the pulls, and infers all else afresh."""

    model: Model
    is_binary: bool  # whether each pull pays 0 or 1
    pulls: Ints  # so far, (seeds, t)
    rewards: Floats

    @classmethod
    def before_any_pull(cls, model: Model, is_binary: bool) -> AutoPrior:
        nothing = np.empty((len(model.theta), 0))
        return cls(model, is_binary, nothing.astype(np.int64), nothing)

    def given(self, evidence: Evidence) -> AutoPrior:
        if not self.pulls.size:  # the prior may have one row for all seeds
            return replace(self, pulls=evidence.pulls.copy(), rewards=evidence.rewards.copy())
        pulls = np.concatenate([self.pulls, evidence.pulls], axis=1)
        rewards = np.concatenate([self.rewards, evidence.rewards], axis=1)
        return replace(self, pulls=pulls, rewards=rewards)

    @cached_property
    def cells(self) -> Cells:
        arms, usual = self.model.theta.shape[1], self.model.units.usual_spread
        if self.is_binary:
            return Cells.of_trials(self.pulls, self.rewards, np.ones_like(self.rewards), arms)
        return winsorised(Cells.of_pulls(self.pulls, self.rewards, arms), usual)

    @cached_property
    def belief(self) -> Belief:
        return Belief(self.model, self.cells, min(self.model.theta.shape[1], self.pulls.shape[1]))

    @property
    def mean(self) -> Floats:
        return self.belief.centre + self.belief.moments.mean

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.belief.variances)

    @property
    def covariance(self) -> Floats:
        return self.belief.covariances()

    @property
    def scores(self) -> Floats:
        return self.belief.centre + self.belief.scores

    def sample(self, rng: Random) -> Floats:
        belief = self._for_each_of(len(rng)).belief
        return belief.centre + belief.draws(rng, 1)[:, 0]

    def snapshot(
        self, bandit: Bandit, rng: Random, draws_per_round: int
    ) -> tuple[Draws | LowRankArms, int]:
        """Return the belief in a form for a base algorithm, and the rounds that it may serve."""
        skipped = 0 if self.model.is_exact else self.pulls.shape[1] // _PULLS_PER_SKIP
        rounds = min(1 + skipped, _MOST_ROUNDS, bandit.rounds_left)
        belief = self._for_each_of(bandit.seeds).belief
        if draws_per_round:
            return _open_draws(belief, rng, rounds * draws_per_round), rounds
        return low_rank(belief, rounds), rounds

    def _for_each_of(self, seeds: int) -> AutoPrior:
        """Return the prior with a row for each seed, which a shared one lacks before any pull."""
        if len(self.pulls) == seeds:
            return self
        pulls, rewards = self.pulls.repeat(seeds, 0), self.rewards.repeat(seeds, 0)
        return replace(self, pulls=pulls, rewards=rewards)


@methods
class LowRankArms(NamedTuple):
    """The moments of the advice's model, as compiled code takes them.

    The covariance is of_theta · V + of_deviation · Σ + leftᵀ right. Each field has a first axis of
    seeds, which `of` takes off. Those marked Any are then plain numbers.
    """

    mean: Floats
    variance: Floats
    of_theta: Any
    of_deviation: Any
    theta_covariance: Floats  # V, of each seed or of all
    deviation_covariance: Floats  # Σ, likewise
    left: Floats
    right: Floats
    noise: Any  # the variance of one pull
    openness: Floats  # 0 for an arm that is taken as measured, up to 1
    is_pulled_at_once: Floats  # 1 for an arm that is pulled as soon as it leads or challenges
    centre: Any  # an arm's expected reward, less its entry in `mean`
    free_row: Ints  # the first row of `left` and `right` that no pull has filled yet, (1,)

    def of(self, seed: int) -> LowRankArms:
        return LowRankArms(
            self.mean[seed],
            self.variance[seed],
            self.of_theta[seed],
            self.of_deviation[seed],
            self.theta_covariance[min(seed, len(self.theta_covariance) - 1)],
            self.deviation_covariance[min(seed, len(self.deviation_covariance) - 1)],
            self.left[seed],
            self.right[seed],
            self.noise[seed],
            self.openness[seed],
            self.is_pulled_at_once[seed],
            self.centre[seed],
            self.free_row[seed],
        )

    def offer(self, t: int) -> None:
        """Do nothing, since every round offers the same arms."""

    def observe(self, arm: int, reward: float) -> None:
        """Update the moments as a Gaussian's, which serves until the model is asked again."""
        row = self.free_row[0]
        if row < len(self.right):
            gain = self.right[row]
            self.covariances(arm, gain)
            precision = 1 / (gain[arm] + self.noise)
            add_scaled(self.mean, precision * (reward - self.centre - self.mean[arm]), gain)
            add_scaled(self.left[row], -precision, gain)
            for other in range(len(gain)):
                self.variance[other] = max(self.variance[other] - precision * gain[other] ** 2, 0.0)
            self.free_row[0] += 1

    def noise_variance(self) -> float:
        return self.noise

    def leader_goes_first(self, leader: int) -> bool:
        return self.is_pulled_at_once[leader] > 0

    def variances(self, out: Floats) -> None:
        copy(out, self.variance)

    def covariances(self, arm: int, out: Floats) -> None:
        combine(out, self.left[:, arm], self.right)
        for other in range(len(out)):
            covariance = out[other] + self.of_theta * self.theta_covariance[arm, other]
            covariance += self.of_deviation * self.deviation_covariance[arm, other]
            out[other] = covariance * self.openness[arm] * self.openness[other]


def low_rank(belief: Belief, rounds: int) -> LowRankArms:
    """Return the belief's moments, with space to be updated over so many rounds."""
    moments, model = belief.moments, belief.model
    seeds, rows, arms = moments.left.shape
    spare = np.zeros((seeds, rounds - 1, arms))
    # A first pull compares nothing, and an exact arm must be measured before it can be named.
    is_pulled_at_once = ~belief.is_settled & (model.is_exact or not belief.most_measured)
    return LowRankArms(
        mean=batch(moments.mean, seeds, arms),
        variance=batch(belief.variances, seeds, arms),
        of_theta=moments.of_theta,
        of_deviation=moments.of_deviation,
        theta_covariance=for_kernel(model.theta_covariance),
        deviation_covariance=for_kernel(model.covariance),
        left=np.concatenate([moments.left, spare], axis=1),
        right=np.concatenate([moments.right, spare], axis=1),
        noise=moments.noise,
        openness=for_kernel(belief.openness),
        is_pulled_at_once=for_kernel(is_pulled_at_once.astype(float)),
        centre=for_kernel(belief.posterior.centre),
        free_row=np.full((seeds, 1), rows),
    )


def _open_draws(belief: Belief, rng: Random, count: int) -> Draws:
    """Return `count` samples for each seed, in which no settled arm wins while another is open."""
    is_spent = belief.is_settled & ~belief.is_settled.all(axis=1, keepdims=True)
    samples = belief.draws(rng, count)
    return Draws(for_kernel(np.where(is_spent[:, None], -np.inf, samples)), np.zeros(1, np.int64))
