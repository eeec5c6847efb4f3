"""A prior of any class as a policy sees it for one round: as its draws, or as its moments.

Each class here holds a block of seeds until `of` picks one, like those of beliefs/running.py, and
has those of their methods that a policy calls. The next round has a new one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.advice_model.belief import Belief
from metasrm_runner.beliefs import Gaussian, Prior
from metasrm_runner.interface.bandit import Bandit
from metasrm_runner.interface.referee import prior_array, prior_covariance
from metasrm_runner.numerics.arrays import Floats, Ints, apply, batch, for_kernel
from metasrm_runner.numerics.jit import methods
from metasrm_runner.numerics.linalg import add_scaled, combine, copy
from metasrm_runner.numerics.random import Random
from metasrm_runner.numerics.stream import Stream


@methods
class Draws(NamedTuple):
    """Samples of the arms' means, drawn beforehand, which `draw` hands out in turn."""

    samples: Floats  # (count, K)
    handed_out: Ints  # (1,)

    def of(self, seed: int) -> Draws:
        self.handed_out[0] = 0
        return Draws(self.samples[seed], self.handed_out)

    def offer(self, t: int) -> None:
        pass

    def draw(self, stream: Stream, out: Floats) -> None:
        copy(out, self.samples[self.handed_out[0]])
        self.handed_out[0] += 1

    def observe(self, arm: int, reward: float) -> None:
        pass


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
        return (
            for_kernel(values) if len(values) == seeds else batch(values, seeds, *values.shape[1:])
        )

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


def draws_of(belief: Prior, bandit: Bandit, rng: Random, count: int) -> Draws:
    """Return `count` samples of the arms' means for each seed, for a policy to take in turn."""
    shape, features = (bandit.seeds, bandit.problem.dim), bandit.features
    samples = np.empty((bandit.seeds, count, bandit.problem.arms))
    if isinstance(belief, Belief) and belief.room:
        # A settled arm is not worth another pull, as long as any other arm is left.
        is_spent = belief.is_settled & ~belief.is_settled.all(axis=1, keepdims=True)
        samples[:] = np.where(is_spent[:, None], -np.inf, belief.samples(rng, count))
    else:
        for index in range(count):
            sample = prior_array(belief, "sample", belief.sample(rng), shape)
            samples[:, index] = sample if features is None else apply(features, sample)
    return Draws(samples, np.zeros(1, np.int64))


def moments_of(belief: Prior, bandit: Bandit, needs_covariance: bool) -> Any:
    """Return the Gaussian with the belief's mean and covariance, in a form for kernels."""
    shape = bandit.seeds, bandit.problem.dim
    mean = prior_array(belief, "mean", belief.mean, shape)
    is_needed = needs_covariance or bandit.problem.features is not None
    if is_needed and (covariance := prior_covariance(belief, shape)) is not None:
        return bandit.tracked(Gaussian(mean, covariance=covariance))
    return bandit.tracked(Gaussian(mean, prior_array(belief, "sd", belief.sd, shape) ** 2))
