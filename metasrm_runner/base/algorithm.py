"""The paper's `alg`: what plays one task."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from metasrm_runner.beliefs import Prior
from metasrm_runner.envs.algorithm import Algorithm
from metasrm_runner.envs.bandit import Bandit
from metasrm_runner.numerics.arrays import Floats
from metasrm_runner.numerics.random import Random


class BaseAlgorithm(Algorithm, ABC):
    """Plays a task from the prior that a meta-learner hands it."""

    recommend: ClassVar[str] = "posterior_mean"  # what recommend=auto stands for

    @abstractmethod
    def play(self, bandit: Bandit, prior: Prior, rng: Random) -> Floats:
        """Spend every round that is left; return the arms' posterior means, (S, K)."""


class Baseline(Algorithm, ABC):
    """Plays each task afresh, without a prior, and recommends by a rule of its own."""

    @abstractmethod
    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        """Spend every round; return scores (S, K), of which the highest is recommended."""
