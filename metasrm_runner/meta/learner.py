"""What carries knowledge from one task to the next."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from metasrm_runner.beliefs import Evidence, GaussianMetaPrior, MetaPrior, Prior
from metasrm_runner.envs.algorithm import Algorithm
from metasrm_runner.envs.bandit import Bandit
from metasrm_runner.envs.problem import Horizon, Problem
from metasrm_runner.numerics.random import Random


@dataclass(frozen=True)
class Briefing:
    """What a meta-learner is told before the first task."""

    problem: Problem
    horizon: Horizon
    meta_prior: MetaPrior  # Q
    true_prior: Prior | None  # P*, for a learner with `is_oracle` alone
    rng: Random  # its own random numbers; len(rng) is the number of seeds, S

    @property
    def _gaussian_meta_prior(self) -> GaussianMetaPrior:
        assert isinstance(self.meta_prior, GaussianMetaPrior), "declare Need.GAUSSIAN"
        return self.meta_prior


class MetaLearner(Algorithm, ABC):
    """Each block of seeds has a fresh copy, so keep any state on `self`."""

    is_oracle: ClassVar[bool] = False

    @abstractmethod
    def start(self, briefing: Briefing) -> None: ...

    def explore(self, bandit: Bandit) -> None:
        """Pull arms before the base algorithm does. They count towards the n rounds."""

    @abstractmethod
    def prior(self) -> Prior:
        """P_s, which the base algorithm starts from."""

    def update(self, evidence: Evidence) -> None:
        """Learn from all n pulls of the task that just ended."""
