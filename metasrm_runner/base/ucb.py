"""BayesUCB, with the bound of Appendix C."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metasrm_runner.base.compiled import CompiledAlgorithm
from metasrm_runner.core.beliefs.running import GaussianPosterior
from metasrm_runner.core.interface.problem import Need
from metasrm_runner.core.keys import Probability, Scale
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.linalg import maximum
from metasrm_runner.core.numerics.stream import Stream
from metasrm_runner.core.numerics.ties import OF_REWARDS, argmax
from metasrm_runner.core.rounds.loop import Policy


@dataclass(frozen=True)
class BayesUCB(CompiledAlgorithm):
    """Pull the arm with the highest mean + scale · Γ √I(a), where I(a) = ½ log(1 + aᵀΣa/σ²).

    Γ = 4 √(v / log(1 + v/σ²) · log(4K/δ)), and v is the largest aᵀΣa.
    """

    delta: Probability
    scale: Scale

    recommend = "proportional"
    compares_arms = False

    def needs(self) -> set[Need]:
        return super().needs() | {Need.GAUSSIAN}

    def policy(self, posterior: object, arms: int) -> Policy:
        width = self.scale * 4 * math.sqrt(math.log(4 * arms / self.delta))
        return UpperBound(width, np.empty(arms))


@methods
class UpperBound(NamedTuple):
    """The compiled policy: pull the arm with the highest upper bound."""

    width: float  # the factor of Γ that no pull changes, with `scale`
    bounds: Floats  # scratch, (K,): first the arms' variances, and then their bounds

    def choose(
        self, posterior: GaussianPosterior, seed: int, rounds_left: int, stream: Stream
    ) -> int:
        bounds = self.bounds
        noise_variance = posterior.noise_variance()
        posterior.variances(bounds)
        largest_variance = maximum(bounds)  # v
        twice_most_information = math.log1p(largest_variance / noise_variance)
        gamma = 0.0
        if twice_most_information:
            gamma = self.width * math.sqrt(largest_variance / twice_most_information)
        for arm in range(len(bounds)):
            information = math.log1p(bounds[arm] / noise_variance) / 2
            bounds[arm] = posterior.mean[arm] + gamma * math.sqrt(information)
        return argmax(bounds, OF_REWARDS, stream)
