"""The knowledge gradient for correlated beliefs (Frazier, Powell and Dayanik, 2009)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metasrm_runner.base.compiled import CompiledAlgorithm
from metasrm_runner.beliefs.running import (
    CorrelatedArms,
    GaussianArms,
    IndependentArms,
)
from metasrm_runner.interface.problem import Need
from metasrm_runner.keys import Share
from metasrm_runner.numerics.arrays import Floats
from metasrm_runner.numerics.jit import helper, methods
from metasrm_runner.numerics.stream import Stream
from metasrm_runner.rounds.improvement import log_add, log_improvement, rank_improvements
from metasrm_runner.rounds.loop import Policy, argmax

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
        kind = IndependentGradient if posterior.arms_are_independent() else CorrelatedGradient
        return kind(self.lookahead, *np.empty((2, arms)))


@methods
class IndependentGradient(NamedTuple):
    """A pull moves one mean only, which must cross the best of the others."""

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
        return argmax(self.values, stream)


@methods
class CorrelatedGradient(NamedTuple):
    lookahead: float
    values: Floats
    slopes: Floats

    def choose(self, posterior: GaussianArms, seed: int, rounds_left: int, stream: Stream) -> int:
        noise = posterior.noise_variance() / max(1.0, self.lookahead * rounds_left)
        leader = argmax(posterior.mean, stream)
        best = -math.inf
        for arm in range(len(self.values)):
            posterior.covariances(arm, self.slopes)
            scale = 1 / math.sqrt(self.slopes[arm] + noise)
            for other in range(len(self.slopes)):
                self.slopes[other] *= scale
            self.values[arm] = -math.inf
            if log_upper_bound(posterior.mean, self.slopes, leader) >= best:
                self.values[arm] = log_expected_rise(posterior.mean, self.slopes, leader)
                best = max(best, self.values[arm])
        return argmax(self.values, stream)


@helper
def log_upper_bound(means: Floats, slopes: Floats, leader: int) -> float:
    """On `log_expected_rise`, from one pass: as if every breakpoint were the nearest one, c."""
    nearness, low, high = 0.0, 0.0, 0.0
    for arm in range(len(means)):
        rise = slopes[arm] - slopes[leader]
        nearness = max(nearness, abs(rise) / (means[leader] - means[arm] + 1e-300))
        low, high = min(low, rise), max(high, rise)
    c = 1 / nearness
    return math.log(_PEAK_DENSITY * (high - low) / (1 + c + c * c / 2)) - c * c / 2  # above f(−c)


@helper
def log_expected_rise(means: Floats, slopes: Floats, leader: int) -> float:
    """log(E max_a (means_a + slopes_a Z) − means_leader) = log Σ (b_{i+1} − b_i) f(−|c_i|).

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
                if arm_gap * rise < gap * arm_rise:
                    following, gap, rise = arm, arm_gap, arm_rise
            if following < 0:
                break
            total = log_add(total, log_improvement(gap, rise))
            current = following
    return total
