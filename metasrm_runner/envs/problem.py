"""What an environment tells every learner, and what an algorithm may need of it."""

from dataclasses import dataclass
from enum import Enum

from metasrm_runner.keys import SMALLEST

# Gaussian updates divide by σ², so noiseless rewards are taken to have this much noise.
_NOISELESS_SD = 1e-6
_FAIR_COIN_SD = 0.5


class Need(Enum):
    """Something that only some environments have; the value completes 'X needs ...'."""

    GAUSSIAN = "a Gaussian model of the rewards"
    FIXED_ARMS = "arms that stay the same throughout a task"


@dataclass(frozen=True)
class Horizon:
    tasks: int  # m
    rounds: int  # n


@dataclass(frozen=True)
class Problem:
    """An environment's shape. Cheap to make, so that sizes are checked before they are allocated.

    arms: K.
    noise_sd: the σ of the learners' Gaussian model; None for Bernoulli arms with Beta priors.
    features: d, where each arm is a vector; None where arm a has the mean μ(a).
    fresh_arms: whether every round offers new arms; plug-in environments cannot.
    tasks: how many tasks exist, if they can run out.
    """

    arms: int
    noise_sd: float | None
    features: int | None = None
    fresh_arms: bool = False
    tasks: int | None = None

    @property
    def dim(self) -> int:
        """The length of μ and θ."""
        return self.features or self.arms

    @property
    def _assumed_noise_sd(self) -> float:
        if self.noise_sd is None:  # for a plug-in that puts a Gaussian prior on Bernoulli arms
            return _FAIR_COIN_SD
        return self.noise_sd if self.noise_sd > SMALLEST else _NOISELESS_SD

    def _meets(self, need: Need) -> bool:
        met = {Need.GAUSSIAN: self.noise_sd is not None, Need.FIXED_ARMS: not self.fresh_arms}
        return met[need]
