"""A leader against a challenger: the round that top-two sampling and LinGapE share."""

from __future__ import annotations

import math
from typing import NamedTuple

from metasrm_runner.beliefs.running import GaussianArms
from metasrm_runner.numerics.arrays import Floats, aligned
from metasrm_runner.numerics.jit import methods
from metasrm_runner.numerics.stream import Stream
from metasrm_runner.numerics.ties import OF_REWARDS, OF_SCORES, argmax


@methods
class Duel(NamedTuple):
    """Call `find_leader`, put each arm's merit as a challenger in `scores`, and settle."""

    scores: Floats
    variance: Floats  # of each arm's mean
    with_leader: Floats  # each arm's covariance with the leader

    @classmethod
    def on(cls, arms: int) -> Duel:
        return cls(aligned(arms), aligned(arms), aligned(arms))

    def find_leader(self, posterior: GaussianArms, stream: Stream) -> int:
        leader = argmax(posterior.mean, OF_REWARDS, stream)
        posterior.variances(self.variance)
        posterior.covariances(leader, self.with_leader)
        return leader

    def gap_sd(self, leader: int, arm: int) -> float:
        """Return the sd of the difference of two arms' means, which is 0 for two copies of one."""
        both = self.variance[leader] + self.variance[arm]
        variance = both - 2 * self.with_leader[arm]
        return math.sqrt(variance) if variance > OF_REWARDS * abs(both) else 0.0

    def find_challenger(self, stream: Stream) -> int:
        return argmax(self.scores, OF_SCORES, stream)

    def settle(self, posterior: GaussianArms, challenger: int, stream: Stream) -> int:
        """Return the arm whose pull most reduces the variance of the leader's lead over the
        challenger.
        """
        scores, noise = self.scores, posterior.noise_variance()
        posterior.covariances(challenger, scores)
        for arm in range(len(scores)):
            scores[arm] = (self.with_leader[arm] - scores[arm]) ** 2 / (self.variance[arm] + noise)
        return argmax(scores, OF_SCORES, stream)
