"""A leader against a challenger: the round that top-two sampling and LinGapE share."""

from typing import NamedTuple, Self

from metasrm_runner.core.beliefs.running import GaussianPosterior
from metasrm_runner.core.numerics.arrays import Floats, aligned
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.simd import LANES, load, root_if_above, store
from metasrm_runner.core.numerics.stream import Stream
from metasrm_runner.core.numerics.ties import OF_REWARDS, argmax


@methods
class Duel(NamedTuple):
    """Scratch arrays for one round, each (K,).

    A policy calls `find_leader`, fills in `scores`, and then calls `find_challenger` and
    `most_informative_pull`.
    """

    scores: Floats  # each arm's merit as a challenger
    variance: Floats  # of each arm's mean
    with_leader: Floats  # each arm's covariance with the leader
    gap_sds: Floats  # of each arm's gap to the leader; 0 for the leader and for a copy of it
    tolerance: float  # the share of their size within which two scores tie

    @classmethod
    def on(cls, arms: int, tolerance: float) -> Self:
        """Return the scratch arrays for so many arms."""
        return cls(aligned(arms), aligned(arms), aligned(arms), aligned(arms), tolerance)

    def find_leader(self, posterior: GaussianPosterior, stream: Stream) -> int:
        """Return the arm with the highest mean, and work out how each arm relates to it."""
        leader = argmax(posterior.mean, OF_REWARDS, stream)
        posterior.variances(self.variance)
        posterior.covariances(leader, self.with_leader)
        size = len(self.scores)
        for i in range(0, size, LANES):
            both_variances = self.variance[leader] + load(self.variance, i, size, 0.0)
            gap_variance = both_variances - 2.0 * load(self.with_leader, i, size, 0.0)
            rounding = OF_REWARDS * both_variances
            store(self.gap_sds, i, size, root_if_above(gap_variance, rounding))
        self.gap_sds[leader] = 0.0
        return leader

    def find_challenger(self, stream: Stream) -> int:
        """Return the arm with the highest score."""
        return argmax(self.scores, self.tolerance, stream)

    def most_informative_pull(
        self, posterior: GaussianPosterior, challenger: int, stream: Stream
    ) -> int:
        """Return the arm whose pull removes most variance from the gap of leader and challenger.

        `scores` is overwritten: first with the covariances with the challenger, and then with the
        variance that each pull would remove.
        """
        scores = self.scores
        size = len(scores)
        noise_variance = posterior.noise_variance()
        posterior.covariances(challenger, scores)
        for i in range(0, size, LANES):
            covariance_with_gap = load(self.with_leader, i, size, 0.0) - load(scores, i, size, 0.0)
            reward_variance = load(self.variance, i, size, 0.0) + noise_variance
            store(scores, i, size, covariance_with_gap * covariance_with_gap / reward_variance)
        return argmax(scores, self.tolerance, stream)
