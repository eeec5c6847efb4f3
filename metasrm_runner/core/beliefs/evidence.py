"""`Evidence`, the record of some pulls of one task, from which every belief is updated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints, apply, for_kernel
from metasrm_runner.core.numerics.jit import kernel


@dataclass(frozen=True)
class Evidence:
    """What r pulls showed, for each of S seeds. `Bandit.pull` returns it.

    Args:
        pulls: the arms A_t, (S, r).
        rewards: Y_t, (S, r).
        features: the pulled arms' vectors, (S, r, d); None where arms have no features.
        arms: the number of arms, K.
        noise_sd: the σ that learners are told, which is never 0.

    Example:
        >>> evidence = Evidence(np.array([[0, 2, 2]]), np.array([[1.0, 2.0, 4.0]]), None, 3, 1.0)
        >>> evidence.pull_counts, evidence.reward_sums
        (array([[1., 0., 2.]]), array([[1., 0., 6.]]))
    """

    pulls: Ints
    rewards: Floats
    features: Floats | None
    arms: int
    noise_sd: float

    @cached_property
    def pull_counts(self) -> Floats:
        """How often each arm was pulled, which is the paper's N_a, (S, K)."""
        return self._tallies[0]

    @cached_property
    def reward_sums(self) -> Floats:
        """Each arm's total reward, (S, K)."""
        return self._tallies[1]

    @cached_property
    def gram(self) -> Floats:
        """The Gram matrix V = Σ A_t A_tᵀ, (S, d, d). Arms without features are unit vectors."""
        if self.features is None:
            return self.pull_counts[:, :, None] * np.eye(self.arms)
        return self.features.mT @ self.features

    @cached_property
    def moment(self) -> Floats:
        """The sum of the pulled vectors weighted by their rewards, B = Σ A_t Y_t, (S, d)."""
        if self.features is None:
            return self.reward_sums
        return apply(self.features.mT, self.rewards)

    @cached_property
    def _tallies(self) -> tuple[Floats, Floats]:
        """The pull counts and the reward sums, which one pass over the pulls gives."""
        counts = np.zeros((len(self.pulls), self.arms))
        sums = np.zeros((len(self.pulls), self.arms))
        _tally(np.array(self.pulls, np.int64, order="C"), for_kernel(self.rewards), counts, sums)
        return counts, sums


def during(evidence: Evidence, first: int, stop: int) -> Evidence:
    """Return the part of `evidence` from its round `first` up to, but not including, `stop`."""
    pulls = evidence.pulls[:, first:stop]
    rewards = evidence.rewards[:, first:stop]
    features = None if evidence.features is None else evidence.features[:, first:stop]
    return Evidence(pulls, rewards, features, evidence.arms, evidence.noise_sd)


@kernel
def _tally(pulls: Ints, rewards: Floats, counts: Floats, sums: Floats) -> None:
    """Count each arm's pulls, and add up its rewards."""
    # The rounds are the outer loop. One seed often pulls the same arm many times in a row, and
    # each of those additions would have to wait for the one before.
    for t in range(pulls.shape[1]):
        for seed in range(len(pulls)):
            counts[seed, pulls[seed, t]] += 1
            sums[seed, pulls[seed, t]] += rewards[seed, t]
