"""A leader against a challenger: the round that top-two sampling and LinGapE share."""

from typing import NamedTuple, Self

from metasrm_runner.core.beliefs.running import GaussianArms
from metasrm_runner.core.numerics.arrays import Floats, aligned
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.simd import LANES, load, root_if_above, store
from metasrm_runner.core.numerics.stream import Stream
from metasrm_runner.core.numerics.ties import OF_REWARDS, argmax


@methods
class Duel(NamedTuple):
    """Scratch arrays for a round: call `find_leader`, score the challengers, and then `settle`."""

    scores: Floats  # each arm's merit as a challenger, which the policy fills in
    variance: Floats  # of each arm's mean
    with_leader: Floats  # each arm's covariance with the leader
    gap_sds: Floats  # of each arm's gap to the leader; 0 for the leader and for a copy of it
    tolerance: float  # the share of their size within which two scores tie

    @classmethod
    def on(cls, arms: int, tolerance: float) -> Self:
        """Return the scratch arrays for so many arms."""
        return cls(aligned(arms), aligned(arms), aligned(arms), aligned(arms), tolerance)

    def find_leader(self, posterior: GaussianArms, stream: Stream) -> int:
        """Return the arm with the highest mean, and work out how each arm relates to it."""
        leader, size = argmax(posterior.mean, OF_REWARDS, stream), len(self.scores)
        posterior.variances(self.variance)
        posterior.covariances(leader, self.with_leader)
        for i in range(0, size, LANES):
            both = self.variance[leader] + load(self.variance, i, size, 0.0)
            gap_variance = both - 2.0 * load(self.with_leader, i, size, 0.0)
            store(self.gap_sds, i, size, root_if_above(gap_variance, OF_REWARDS * both))
        self.gap_sds[leader] = 0.0
        return leader

    def find_challenger(self, stream: Stream) -> int:
        """Return the arm with the highest score."""
        return argmax(self.scores, self.tolerance, stream)

    def settle(self, posterior: GaussianArms, challenger: int, stream: Stream) -> int:
        """Return the arm whose pull best tells the leader from the challenger."""
        scores, size, noise = self.scores, len(self.scores), posterior.noise_variance()
        posterior.covariances(challenger, scores)
        for i in range(0, size, LANES):
            with_gap = load(self.with_leader, i, size, 0.0) - load(scores, i, size, 0.0)
            of_reward = load(self.variance, i, size, 0.0) + noise
            store(scores, i, size, with_gap * with_gap / of_reward)  # the variance that it removes
        return argmax(scores, self.tolerance, stream)
