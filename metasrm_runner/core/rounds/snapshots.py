"""How a compiled policy sees a prior that no kernel can update, such as one of a user's class.

Before each round, Python takes a *snapshot* of the prior: some samples of it, or its mean and
covariance. The kernel chooses the pull from the snapshot, and Python then updates the prior.
Like the classes of beliefs/running.py, a snapshot holds a block of seeds until `of` picks one.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Gaussian, Prior
from metasrm_runner.core.beliefs.running import GaussianPosterior, ParameterPosterior
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.prior_rules import checked_array, required_covariance
from metasrm_runner.core.numerics.arrays import Floats, Ints, apply
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.linalg import copy
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.numerics.stream import Stream


@runtime_checkable
class MakesSnapshots(Protocol):
    """A prior that makes its own snapshots, and says for how many rounds each may serve."""

    def snapshot(self, bandit: Bandit, rng: Random, draws_per_round: int) -> tuple[Any, int]:
        """Return a snapshot for a policy that takes so many draws, and the rounds that it serves.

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
    handed_out: Ints  # how many so far, (1,); a kernel can change an array, but not a field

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
    shape = bandit.seeds, bandit.problem.dim
    features = bandit.features
    samples = np.empty((bandit.seeds, count, bandit.problem.arms))
    for index in range(count):
        sample = checked_array(belief, "sample", belief.sample(rng), shape)
        samples[:, index] = sample if features is None else apply(features, sample)
    return Draws(samples, np.zeros(1, np.int64))


def moments_of(
    belief: Prior, bandit: Bandit, compares_arms: bool
) -> GaussianPosterior | ParameterPosterior:
    """Return the Gaussian with the belief's mean and covariance, in a form for kernels.

    The covariance is needed if the policy `compares_arms`, or if the arms have features.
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
