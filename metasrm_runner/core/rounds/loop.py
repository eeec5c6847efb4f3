"""The compiled loop over rounds, which every policy shares, and how it sees a prior of any class.

For one round, such a prior is a snapshot: its draws, or its moments. Like the classes of
beliefs/running.py, a snapshot holds a block of seeds until `of` picks one.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Gaussian, Prior
from metasrm_runner.core.beliefs.running import GaussianArms, RunningPosterior, SampledArms
from metasrm_runner.core.interface.bandit import Bandit, RoundSpan
from metasrm_runner.core.interface.prior_rules import checked_array, required_covariance
from metasrm_runner.core.numerics.arrays import Floats, Ints, apply
from metasrm_runner.core.numerics.jit import kernel, methods
from metasrm_runner.core.numerics.linalg import copy
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.numerics.stream import Stream


class Policy(Protocol):
    """Chooses each pull. It is a NamedTuple of settings and scratch arrays, under `jit.methods`."""

    def choose(self, posterior: Any, seed: int, rounds_left: int, stream: Stream) -> int:
        """Return the arm that one seed pulls next."""


@kernel
def _play(policy: Policy, posteriors: Any, span: RoundSpan, streams: Stream) -> None:
    """Play the rounds of each seed: choose an arm, pay its reward, and update the posterior."""
    payouts, pulls, rewards, first, stop = span
    for seed in range(len(pulls)):
        posterior, stream = posteriors.of(seed), streams.of(seed)
        for t in range(first, stop):
            posterior.offer(t)
            arm = policy.choose(posterior, seed, pulls.shape[1] - t, stream)
            reward = payouts.pay(seed, t, arm)
            posterior.observe(arm, reward)
            pulls[seed, t], rewards[seed, t] = arm, reward


def play_out(policy: Policy, posterior: RunningPosterior, bandit: Bandit, rng: Random) -> Floats:
    """Let `policy` spend the rounds that are left; return the arms' posterior means, (S, K)."""
    span = bandit._hand_over(bandit.rounds_left)
    _play(policy, posterior, span, rng.streams)
    return posterior.final_means()


def play_some(policy: Policy, posterior: Any, bandit: Bandit, rounds: int, rng: Random) -> Evidence:
    """Let `policy` make the next few pulls, and return what they showed."""
    span = bandit._hand_over(rounds)
    _play(policy, posterior, span, rng.streams)
    return bandit._evidence_since(span.first)


@runtime_checkable
class MakesSnapshots(Protocol):
    """A prior that makes its own snapshots, and says for how many rounds each may serve."""

    def snapshot(self, bandit: Bandit, rng: Random, draws_per_round: int) -> tuple[Any, int]:
        """Return a posterior for a policy that takes so many draws, and the rounds that it serves.

        A policy that takes no draws gets the moments.
        """

    def given(self, evidence: Evidence) -> MakesSnapshots:
        """Return the posterior after those rounds."""

    @property
    def scores(self) -> Floats:
        """The numbers whose highest names the best arm, (S, K)."""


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


def draws_of(belief: Prior, bandit: Bandit, rng: Random, count: int) -> Draws:
    """Return `count` samples of the arms' means for each seed, for a policy to take in turn."""
    shape, features = (bandit.seeds, bandit.problem.dim), bandit.features
    samples = np.empty((bandit.seeds, count, bandit.problem.arms))
    for index in range(count):
        sample = checked_array(belief, "sample", belief.sample(rng), shape)
        samples[:, index] = sample if features is None else apply(features, sample)
    return Draws(samples, np.zeros(1, np.int64))


def moments_of(belief: Prior, bandit: Bandit, compares_arms: bool) -> GaussianArms | SampledArms:
    """Return the Gaussian with the belief's mean and covariance, in a form for kernels.

    The sds alone will do for arms without features, unless the policy `compares_arms`.
    """
    seeds, dim = bandit.seeds, bandit.problem.dim
    mean = checked_array(belief, "mean", belief.mean, (seeds, dim))
    covariance = None
    if compares_arms or bandit.problem.features is not None:
        covariance = required_covariance(belief, seeds, dim)
    if covariance is not None:
        return bandit._running_posterior(Gaussian(mean, covariance=covariance))
    sd = checked_array(belief, "sd", belief.sd, (seeds, dim))
    return bandit._running_posterior(Gaussian(mean, variance=sd**2))
