"""The generative model Q → P* → μ_s of the paper's Appendix A."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from metasrm_runner.beliefs import MetaPrior, Prior
from metasrm_runner.envs.problem import Problem
from metasrm_runner.envs.task import Task
from metasrm_runner.numerics.random import Random


@dataclass(frozen=True)
class Provenance:
    """What the results keep of the data behind an environment."""

    digest: str = ""  # of the content, however it was saved
    notes: tuple[str, ...] = ()  # how it was read, for the user
    arm_names: tuple[str, ...] = ()
    task_names: tuple[str, ...] = ()
    image_side: int | None = None  # if θ can be drawn as a square image
    negated: bool = False  # if rewards are losses with the sign turned


class Environment(ABC):
    """Blocks of seeds share one instance, so keep the state of a run inside `tasks`."""

    _provenance = Provenance()

    @abstractmethod
    def problem(self) -> Problem: ...

    @abstractmethod
    def meta_prior(self) -> MetaPrior:
        """Q, as Bayesian learners are told it."""

    def true_prior(self, rng: Random) -> Prior:
        """P* for each seed, which only the oracle is told."""
        return self.meta_prior().sample(rng)

    @abstractmethod
    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        """Tasks drawn from P*, for as long as they are asked for."""

    def _floats_per_seed(self) -> int:
        """Memory that its priors need beyond O(K + d)."""
        return 0
