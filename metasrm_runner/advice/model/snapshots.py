"""The advice's model as a policy sees it, between one inference and the next.

Inferring a task's level, scale and noise is slow, so one snapshot may serve several rounds.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.numerics.arrays import Floats, Ints, batch, for_kernel
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.linalg import add_scaled, combine, copy
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.rounds.snapshots import Draws, draws_of


@methods
class LowRankArms(NamedTuple):
    """The moments of the advice's model: the covariance is signal · prior + leftᵀ right."""

    mean: Floats
    variance: Floats
    signal: Any
    prior: Floats  # Σ, which seeds may share
    left: Floats
    right: Floats
    noise: Any
    is_open: Floats  # 0 for an arm that is known, or broken, and else 1
    is_pulled_at_once: Floats  # 1 for an arm that is pulled as soon as it leads or challenges
    offsets: Floats  # each arm's expected reward, less its entry in `mean`
    free_row: Ints  # the first row of `left` and `right` that no pull has filled yet, (1,)

    def of(self, seed: int) -> LowRankArms:
        return LowRankArms(
            self.mean[seed],
            self.variance[seed],
            self.signal[seed],
            self.prior[min(seed, len(self.prior) - 1)],
            self.left[seed],
            self.right[seed],
            self.noise[seed],
            self.is_open[seed],
            self.is_pulled_at_once[seed],
            self.offsets[seed],
            self.free_row[seed],
        )

    def offer(self, t: int) -> None:
        pass

    def observe(self, arm: int, reward: float) -> None:
        """Update the moments as a Gaussian's, which serves until the model is asked again."""
        row = self.free_row[0]
        if row < len(self.right):
            gain = self.right[row]
            self.covariances(arm, gain)
            precision = 1 / (gain[arm] + self.noise)
            add_scaled(self.mean, precision * (reward - self.offsets[arm] - self.mean[arm]), gain)
            add_scaled(self.left[row], -precision, gain)
            for other in range(len(gain)):
                self.variance[other] = max(self.variance[other] - precision * gain[other] ** 2, 0.0)
            self.free_row[0] += 1

    def arms_are_independent(self) -> bool:
        return False

    def noise_variance(self) -> float:
        return self.noise

    def leader_goes_first(self, leader: int) -> bool:
        return self.is_pulled_at_once[leader] > 0

    def variances(self, out: Floats) -> None:
        copy(out, self.variance)

    def covariances(self, arm: int, out: Floats) -> None:
        combine(out, self.left[:, arm], self.right)
        for other in range(len(out)):
            covariance = out[other] + self.signal * self.prior[arm, other]
            out[other] = covariance * self.is_open[arm] * self.is_open[other]


def low_rank(belief: Belief, seeds: int, rounds: int) -> LowRankArms:
    """Return the belief's moments, with room to be updated over so many rounds."""

    def per_seed(values: Any) -> Floats:
        is_shared = len(values) != seeds
        return batch(values, seeds, *values.shape[1:]) if is_shared else for_kernel(values)

    mean, signal, left, right, noise = map(per_seed, belief.moments)
    free_row, offsets = np.full((seeds, 1), left.shape[1]), np.zeros_like(mean)
    if rounds > 1:
        room = np.zeros((seeds, rounds - 1, mean.shape[1]))
        left, right = (np.concatenate([each, room], axis=1) for each in (left, right))
        mean, offsets = mean.copy(), belief.mean - mean
    is_open = per_seed(~belief.is_settled)
    # A first pull compares nothing, and an exact arm must be measured before it can be named.
    is_pulled_at_once = is_open * (belief.model.is_exact or not belief.room)
    prior, variance = for_kernel(belief.model.covariance), per_seed(belief.variances).copy()
    return LowRankArms(
        mean,
        variance,
        signal,
        prior,
        left,
        right,
        noise,
        is_open,
        is_pulled_at_once,
        offsets,
        free_row,
    )


def open_draws(belief: Belief, bandit: Bandit, rng: Random, count: int) -> Draws:
    """Return `count` samples for each seed, in which no settled arm wins while another is open."""
    if not belief.room:
        return draws_of(belief, bandit, rng, count)
    is_spent = belief.is_settled & ~belief.is_settled.all(axis=1, keepdims=True)
    samples = np.where(is_spent[:, None], -np.inf, belief.samples(rng, count))
    return Draws(for_kernel(samples), np.zeros(1, np.int64))
