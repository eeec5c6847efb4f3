"""A prior of any class as a policy sees it for one round: as its draws, or as its moments.

Each class here holds a block of seeds until `of` picks one, like those of beliefs/running.py, and
has those of their methods that a policy calls. The next round has a new one.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Gaussian, Prior
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.referee import prior_array, prior_covariance
from metasrm_runner.core.numerics.arrays import Floats, Ints, apply
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.linalg import copy
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.numerics.stream import Stream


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
