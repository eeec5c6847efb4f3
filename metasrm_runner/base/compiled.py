"""What the base algorithms that run in the kernel share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from metasrm_runner.beliefs import Prior
from metasrm_runner.interface.algorithm import BaseAlgorithm
from metasrm_runner.interface.bandit import Bandit
from metasrm_runner.interface.problem import Need
from metasrm_runner.numerics.arrays import Floats
from metasrm_runner.numerics.random import Random
from metasrm_runner.rounds.loop import Policy, play_out


@dataclass(frozen=True)
class CompiledAlgorithm(BaseAlgorithm):
    """A base algorithm that picks each pull from the current posterior."""

    warmup: bool

    only_draws: ClassVar[bool] = False  # whether its policy asks nothing else of the posterior

    @abstractmethod
    def policy(self, posterior: Any, arms: int) -> Policy: ...

    def needs(self) -> set[Need]:
        return {Need.FIXED_ARMS} if self.warmup else set()

    def play(self, bandit: Bandit, prior: Prior, rng: Random) -> Floats:
        arms = bandit.problem.arms
        if self.warmup:
            prior = prior.given(bandit.pull(rng.permutation(arms)[:, : bandit.rounds_left]))
        posterior = bandit.tracked(prior, by_parameters=self.only_draws)
        return play_out(self.policy(posterior, arms), posterior, bandit, rng)
