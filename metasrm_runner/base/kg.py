"""The knowledge gradient for correlated beliefs (Frazier, Powell and Dayanik, 2009)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from metasrm_runner.base.compiled import CompiledAlgorithm
from metasrm_runner.core.beliefs.running import CorrelatedArms, GaussianArms, IndependentArms
from metasrm_runner.core.interface.problem import Need
from metasrm_runner.core.keys import Share
from metasrm_runner.core.numerics.arrays import Floats, aligned
from metasrm_runner.core.numerics.jit import helper, methods
from metasrm_runner.core.numerics.simd import LANES, larger, largest, load
from metasrm_runner.core.numerics.stream import Stream
from metasrm_runner.core.numerics.ties import OF_REWARDS, OF_SCORES, argmax, lowest_tie
from metasrm_runner.core.rounds.improvement import log_add, log_improvement, rank_improvements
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

    def policy(self, posterior: IndependentArms | CorrelatedArms, arms: int) -> Policy:
        if isinstance(posterior, IndependentArms):
            return IndependentGradient(self.lookahead, aligned(arms), aligned(arms))
        return CorrelatedGradient(self.lookahead, *(aligned(arms) for _ in range(4)))


@methods
class IndependentGradient(NamedTuple):
    """The compiled policy for independent arms: a pull moves only its own arm's mean."""

    lookahead: float
    values: Floats
    slopes: Floats

    def choose(
        self, posterior: IndependentArms, seed: int, rounds_left: int, stream: Stream
    ) -> int:
        noise = posterior.noise_variance() / max(1.0, self.lookahead * rounds_left)
        first = second = -math.inf
        for mean in posterior.mean:
            first, second = max(first, mean), max(second, min(first, mean))
        for arm in range(len(self.values)):
            mean, variance = posterior.mean[arm], posterior.sd[arm] ** 2
            self.values[arm] = first - (second if mean == first else mean)
            self.slopes[arm] = variance / math.sqrt(variance + noise)
        rank_improvements(self.values, self.slopes)
        return argmax(self.values, OF_SCORES, stream)


@methods
class CorrelatedGradient(NamedTuple):
    """The compiled policy for correlated arms, where a pull moves every mean.

    A pull's exact value is worked out only if a cheap upper bound leaves it a chance to be the
    best.
    """

    lookahead: float
    values: Floats
    bounds: Floats
    slopes: Floats
    closeness: Floats  # 1 / each arm's gap to the leader

    def choose(self, posterior: GaussianArms, seed: int, rounds_left: int, stream: Stream) -> int:
        noise = posterior.noise_variance() / max(1.0, self.lookahead * rounds_left)
        means, slopes = posterior.mean, self.slopes
        leader = argmax(means, OF_REWARDS, stream)
        for arm in range(len(means)):
            self.values[arm] = -math.inf
            self.closeness[arm] = 1 / (max(means[leader] - means[arm], 0.0) + 1e-300)
        promising = 0
        for arm in range(len(means)):
            posterior.covariances(arm, slopes)
            scale = 1 / math.sqrt(slopes[arm] + noise)
            self.bounds[arm] = log_upper_bound(self.closeness, slopes, scale, leader)
            promising = arm if self.bounds[arm] > self.bounds[promising] else promising
        best = -math.inf  # the most promising arm goes first, so that its value rules others out
        for turn in range(len(means)):
            arm = promising if turn == 0 else turn - (turn <= promising)
            if self.bounds[arm] >= lowest_tie(best, OF_SCORES):
                posterior.covariances(arm, slopes)
                scale = 1 / math.sqrt(slopes[arm] + noise)
                for other in range(len(slopes)):
                    slopes[other] *= scale
                self.values[arm] = log_expected_rise(means, slopes, leader)
                best = max(best, self.values[arm])
        return argmax(self.values, OF_SCORES, stream)


@helper
def log_upper_bound(closeness: Floats, slopes: Floats, scale: float, leader: int) -> float:
    """Return an upper bound on `log_expected_rise` of scale × slopes.

    The bound treats every breakpoint as if it were the nearest one, c.
    """
    size, lead = len(slopes), slopes[leader]
    nearness = high = low = load(slopes, 0, 0, 0.0)
    for i in range(0, size, LANES):
        rises = load(slopes, i, size, lead) - lead
        falls = 0.0 - rises
        nearness = larger(nearness, larger(rises, falls) * load(closeness, i, size, 0.0))
        high, low = larger(high, rises), larger(low, falls)
    c, reach = 1 / (scale * largest(nearness)), scale * (largest(high) + largest(low))
    # f(−c) is below φ(c) / (1 + 1.2c + 0.7c²).
    return math.log(_PEAK_DENSITY * reach / (1 + c * (1.2 + 0.7 * c))) - c * c / 2


@helper
def log_expected_rise(means: Floats, slopes: Floats, leader: int) -> float:
    """Return the log of how much a pull is expected to raise the highest posterior mean.

    That is log(E max_a (means_a + slopes_a Z) − means_leader) = log Σ (b_{i+1} − b_i) f(−|c_i|).

    The leader's line is on top at Z = 0. Walk the upper envelope from there to either side,
    always to the line that overtakes the current one first.
    """
    total = -math.inf
    for side in (1.0, -1.0):
        current = leader
        while True:
            following, gap, rise = -1, 1.0, 0.0
            for arm in range(len(means)):
                arm_gap = max(means[current] - means[arm], 0.0)
                arm_rise = side * (slopes[arm] - slopes[current])
                is_steeper = arm_rise > OF_REWARDS * abs(slopes[current])
                if is_steeper and arm_gap * rise < gap * arm_rise:
                    following, gap, rise = arm, arm_gap, arm_rise
            if following < 0:
                break
            total = log_add(total, log_improvement(gap, rise))
            current = following
    return total
