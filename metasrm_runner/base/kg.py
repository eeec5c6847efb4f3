"""The knowledge gradient for correlated beliefs (Frazier, Powell and Dayanik, 2009).

After a pull, arm a's posterior mean is means_a + b_a Z, where the standard normal Z is the surprise
of the reward. So each arm is a line in Z with the *slope* b_a, and the best arm's mean follows the
lines' upper envelope, which has *breakpoints* c_i. A pull's *value* is the expected rise of that
mean. The function f is that of rounds/improvement.py.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from metasrm_runner.base.compiled import CompiledAlgorithm
from metasrm_runner.core.beliefs.running import GaussianPosterior, IndependentPosterior
from metasrm_runner.core.interface.problem import Need
from metasrm_runner.core.keys import Share
from metasrm_runner.core.numerics.arrays import Floats, aligned
from metasrm_runner.core.numerics.jit import helper, methods
from metasrm_runner.core.numerics.simd import LANES, larger, largest, load, repeat
from metasrm_runner.core.numerics.stream import Stream
from metasrm_runner.core.numerics.ties import OF_REWARDS, OF_SCORES, argmax, lowest_tie
from metasrm_runner.core.rounds.improvement import log_add, log_improvement, to_log_improvements
from metasrm_runner.core.rounds.loop import Policy

_PEAK_DENSITY = 0.4  # φ(0), rounded up


@dataclass(frozen=True)
class KnowledgeGradient(CompiledAlgorithm):
    """Pull the arm whose reward most raises the expected highest posterior mean.

    One noisy pull rarely changes the leader, so each is valued as if it were repeated for the
    share `lookahead` of the rounds left.
    """

    lookahead: Share

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN, Need.FIXED_ARMS}

    def policy(self, posterior: object, arms: int) -> Policy:
        if isinstance(posterior, IndependentPosterior):
            return IndependentGradient(self.lookahead, values=aligned(arms), slopes=aligned(arms))
        return CorrelatedGradient(
            self.lookahead,
            values=aligned(arms),
            bounds=aligned(arms),
            slopes=aligned(arms),
            inverse_gaps=aligned(arms),
        )


@methods
class IndependentGradient(NamedTuple):
    """The compiled policy for independent arms: a pull moves only its own arm's mean."""

    lookahead: float
    values: Floats  # scratch, (K,): each arm's gap to its best rival, and then its pull's log value
    slopes: Floats  # scratch, (K,): each arm's slope under a pull of itself

    def choose(
        self, posterior: IndependentPosterior, seed: int, rounds_left: int, stream: Stream
    ) -> int:
        noise_variance = posterior.noise_variance() / max(1.0, self.lookahead * rounds_left)
        highest = -math.inf
        second_highest = -math.inf
        for mean in posterior.mean:
            second_highest = max(second_highest, min(highest, mean))
            highest = max(highest, mean)
        for arm in range(len(self.values)):
            mean = posterior.mean[arm]
            variance = posterior.sd[arm] ** 2
            self.values[arm] = highest - (second_highest if mean == highest else mean)
            self.slopes[arm] = variance / math.sqrt(variance + noise_variance)
        to_log_improvements(self.values, self.slopes)
        return argmax(self.values, OF_SCORES, stream)


@methods
class CorrelatedGradient(NamedTuple):
    """The compiled policy for correlated arms, where a pull moves every mean.

    A pull's exact value is worked out only if a cheap upper bound leaves it a chance to be the
    best. All four arrays are scratch, (K,).
    """

    lookahead: float
    values: Floats  # the log value of pulling each arm; −∞ if its bound rules it out
    bounds: Floats  # on those log values
    slopes: Floats  # of all arms, under the pull that is being valued
    inverse_gaps: Floats  # 1 / each arm's gap to the leader

    def choose(
        self, posterior: GaussianPosterior, seed: int, rounds_left: int, stream: Stream
    ) -> int:
        noise_variance = posterior.noise_variance() / max(1.0, self.lookahead * rounds_left)
        means, slopes = posterior.mean, self.slopes
        leader = argmax(means, OF_REWARDS, stream)
        for arm in range(len(means)):
            self.values[arm] = -math.inf
            self.inverse_gaps[arm] = 1 / (max(means[leader] - means[arm], 0.0) + 1e-300)

        most_promising = 0
        for arm in range(len(means)):
            posterior.covariances(arm, slopes)
            scale = 1 / math.sqrt(slopes[arm] + noise_variance)
            self.bounds[arm] = log_upper_bound(self.inverse_gaps, slopes, scale, leader)
            if self.bounds[arm] > self.bounds[most_promising]:
                most_promising = arm

        # The most promising arm goes first, so that its value rules others out. The rest keep
        # their order.
        best_value = -math.inf
        for turn in range(len(means)):
            if turn == 0:
                arm = most_promising
            elif turn <= most_promising:
                arm = turn - 1
            else:
                arm = turn
            if self.bounds[arm] >= lowest_tie(best_value, OF_SCORES):
                posterior.covariances(arm, slopes)
                scale = 1 / math.sqrt(slopes[arm] + noise_variance)
                for other in range(len(slopes)):
                    slopes[other] *= scale
                self.values[arm] = log_expected_rise(means, slopes, leader)
                best_value = max(best_value, self.values[arm])
        return argmax(self.values, OF_SCORES, stream)


@helper
def log_upper_bound(inverse_gaps: Floats, slopes: Floats, scale: float, leader: int) -> float:
    """Return an upper bound on `log_expected_rise` of scale × slopes.

    The bound treats every breakpoint as if it were the one nearest to Z = 0, which is c. The sum
    of the steps in slope is then the range of all the slopes.
    """
    size = len(slopes)
    leaders_slope = slopes[leader]
    # Each of these is a running maximum, in vectors of `LANES` arms.
    inverse_c = repeat(0.0)
    most_above = repeat(0.0)  # how far a slope lies above the leader's
    most_below = repeat(0.0)  # and how far below
    for i in range(0, size, LANES):
        above = load(slopes, i, size, leaders_slope) - leaders_slope
        below = 0.0 - above
        inverse_c = larger(inverse_c, larger(above, below) * load(inverse_gaps, i, size, 0.0))
        most_above = larger(most_above, above)
        most_below = larger(most_below, below)
    c = 1 / (scale * largest(inverse_c))
    slope_range = scale * (largest(most_above) + largest(most_below))
    # f(−c) ≤ φ(c) / (1 + 1.2c + 0.7c²) for all c ≥ 0, as can be checked numerically.
    return math.log(_PEAK_DENSITY * slope_range / (1 + c * (1.2 + 0.7 * c))) - c * c / 2


@helper
def log_expected_rise(means: Floats, slopes: Floats, leader: int) -> float:
    """Return the log of how much a pull is expected to raise the highest posterior mean.

    That is log(E max_a (means_a + slopes_a Z) − means_leader) = log Σ (b_{i+1} − b_i) f(−|c_i|).

    The leader's line is on top at Z = 0. Walk the upper envelope from there to either side,
    always to the line that overtakes the current one first. A line that is `gap` lower and `rise`
    steeper overtakes at |Z| = gap / rise.
    """
    total = -math.inf
    for side in (1.0, -1.0):
        current = leader
        while True:
            following = -1  # no line so far, which is like one that overtakes at infinity
            gap = 1.0
            rise = 0.0
            for arm in range(len(means)):
                arm_gap = max(means[current] - means[arm], 0.0)
                arm_rise = side * (slopes[arm] - slopes[current])
                is_steeper = arm_rise > OF_REWARDS * abs(slopes[current])
                if is_steeper and arm_gap * rise < gap * arm_rise:
                    following = arm
                    gap = arm_gap
                    rise = arm_rise
            if following < 0:
                break
            total = log_add(total, log_improvement(gap, rise))
            current = following
    return total
