"""The generative model Q → P* → μ_s of the paper's Appendix A."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from metasrm_runner.core.beliefs import Evidence, MetaPrior, Prior
from metasrm_runner.core.errors import Note
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.core.numerics.random import Random


@dataclass(frozen=True)
class Provenance:
    """What the results keep of the data behind an environment."""

    digest: str = ""  # of the content, however it was saved
    notes: tuple[Note, ...] = ()  # how it was read, for the user
    arm_names: tuple[str, ...] = ()
    task_names: tuple[str, ...] = ()
    image_side: int | None = None  # if θ can be drawn as a square image
    negated: bool = False  # if rewards are losses with the sign turned
    unknown_noise: str = ""  # if learners cannot be told σ: a message on why, and what to do


class Environment(ABC):
    """Draws the true prior and the tasks. Choose one with `env`.

    Blocks of seeds share one instance, so keep the state of a run inside `tasks`.

    Example:
        >>> from metasrm_runner import Gaussian, GaussianMetaPrior
        >>> class TwoArms(Environment):
        ...     def problem(self):
        ...         return Problem(arms=2, noise_sd=1.0)
        ...     def meta_prior(self):
        ...         return GaussianMetaPrior(Gaussian([0, 0], 1.0), Gaussian([0, 0], 0.01))
        ...     def tasks(self, prior, rounds, rng):
        ...         while True:
        ...             yield Task(prior.sample(rng), noise_sd=1.0)
    """

    @abstractmethod
    def problem(self) -> Problem:
        """Return the environment's shape. Keep this cheap: it runs before sizes are checked."""

    @abstractmethod
    def meta_prior(self) -> MetaPrior:
        """Return the meta-prior Q that learners are told: Gaussian, or Beta for Bernoulli arms."""

    def true_prior(self, rng: Random) -> Prior:
        """Return P* for each seed, which only the oracle is told. By default it is drawn from Q.

        Any random numbers come from `rng`.
        """
        return self.meta_prior().sample(rng)

    @abstractmethod
    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        """Yield tasks for as long as they are asked for.

        Args:
            prior: P*, as `true_prior` returned it.
            rounds: the budget, n.
            rng: the only source of randomness that it may use.
        """

    def floats_per_seed(self) -> int:
        """Return how many numbers its priors need beyond O(K + d), so that blocks fit in memory."""
        return 0


class DataEnvironment(Environment):
    """An environment that is made from a user's table or images."""

    provenance: Provenance


class HistoryEnvironment(DataEnvironment):
    """An environment with a finite list of tasks, so that each can be played after the others."""

    @abstractmethod
    def evidence(self, task: int, seeds: int, noise_sd: float) -> Evidence:
        """Return all that was recorded of one task, as if each seed had pulled it."""

    @abstractmethod
    def task(self, index: Ints) -> Task:
        """Return the task that each seed plays, given its place in the list, (S,)."""


def provenance_of(env: Environment) -> Provenance:
    """Return what the results keep of the data behind an environment. It is empty without data."""
    return env.provenance if isinstance(env, DataEnvironment) else Provenance()


class DataSource(ABC):
    """Makes an environment in two steps, so that a sweep reads each file only once."""

    # Keys that only say where the data are and how they were saved. They stay out of `config_id`,
    # which has a hash of the data instead.
    reading_keys: ClassVar[tuple[str, ...]]

    @abstractmethod
    def read(self, frame: Any) -> Any:
        """Return the data from the file, or from `frame` if the user passed a DataFrame.

        They must depend on the reading keys alone. Their type is the subclass's own affair: they
        are only cached, and handed to `open`.
        """

    @abstractmethod
    def open(self, content: Any) -> Environment:
        """Return the environment that these settings make of what `read` returned."""

    def identifying(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Return the settings that enter `config_id`."""
        return {key: value for key, value in settings.items() if key not in self.reading_keys}
