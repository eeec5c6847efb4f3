"""What carries knowledge from one task to the next."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

from metasrm_runner.core.beliefs import Evidence, GaussianMetaPrior, MetaPrior, Prior
from metasrm_runner.core.interface.algorithm import Algorithm
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Horizon, Problem
from metasrm_runner.core.numerics.random import Random


@dataclass(frozen=True)
class Briefing:
    """What a meta-learner is told before the first task.

    Args:
        problem: the environment's shape.
        horizon: has `tasks` (m), `rounds` (n), `parallel` and `share_every`.
        meta_prior: Q; a `GaussianMetaPrior` for a learner that needs `Need.GAUSSIAN`.
        true_prior: P*, if the learner has `is_oracle`; else None.
        rng: the learner's own random numbers. `len(rng)` is the number of seeds, S.
    """

    problem: Problem
    horizon: Horizon
    meta_prior: MetaPrior
    true_prior: Prior | None
    rng: Random

    @property
    def gaussian_meta_prior(self) -> GaussianMetaPrior:
        """`meta_prior`, with the narrower type that a type checker wants."""
        if not isinstance(self.meta_prior, GaussianMetaPrior):
            raise TypeError(
                f"this learner needs a GaussianMetaPrior, but the environment gave a "
                f"{type(self.meta_prior).__name__}. A learner says so with Need.GAUSSIAN, and an "
                "environment with Beta priors has Problem(noise_sd=None)."
            )
        return self.meta_prior


class MetaLearner(Algorithm, ABC):
    """Gives each task its prior, and learns from the task's pulls. Choose one with `alg`.

    Each block of seeds has a fresh copy, so keep any state on `self`. Set the class attribute
    `is_oracle` to be told the true prior.

    Example:
        >>> class Bayesian(MetaLearner):  # B-metaSRM, in full
        ...     def start(self, briefing):
        ...         self.belief = briefing.meta_prior
        ...     def prior(self):
        ...         return self.belief.marginal()
        ...     def update(self, evidence):
        ...         self.belief = self.belief.given(evidence)
    """

    is_oracle: ClassVar[bool] = False

    @abstractmethod
    def start(self, briefing: Briefing) -> None:
        """Set up a block of S seeds, from what `briefing` tells."""

    def explore(self, bandit: Bandit) -> None:
        """Pull arms of `bandit` before the base algorithm does. They count towards the n rounds.

        The base algorithm's belief does not start with these pulls, unless `prior` holds them.
        """

    @abstractmethod
    def prior(self) -> Prior:
        """Return P_s, which the base algorithm starts from: a `Gaussian`, or any other `Prior`."""

    def reveal_task_prior(self, prior: Prior | None) -> None:
        """Tell a learner with `is_oracle` the coming task's own `prior`, or None if it has none."""

    def update(self, evidence: Evidence) -> None:
        """Learn from `evidence`, all n pulls of a task that has ended.

        With `horizon.parallel`, it is called for each task of a wave when the wave ends. With
        `horizon.share_every`, copies of the learner also get the pulls so far of open tasks.
        """

    def study(self, history: Sequence[Evidence]) -> None:
        """With env.history=true, learn from other tasks: by default, `update` on each.

        Args:
            history: all measurements of some tasks, the same for all seeds. It is called several
                times, until the learner has seen all tasks but the one that it is to play.
        """
        for evidence in history:
            self.update(evidence)


@runtime_checkable
class HasMetaPriorCaveats(Protocol):
    """A built-in learner that has caveats which depend on the environment's meta-prior."""

    def meta_prior_caveats(self, meta_prior: GaussianMetaPrior) -> list[str]:
        """Return sentences on why its numbers may mislead under this meta-prior, if they may."""


def explores(learner: MetaLearner) -> bool:
    """Return whether the learner makes pulls of its own."""
    return type(learner).explore is not MetaLearner.explore


def updates(learner: MetaLearner) -> bool:
    """Return whether the learner looks at the pulls of tasks that have ended."""
    return type(learner).update is not MetaLearner.update


def learns_across_tasks(alg: Algorithm) -> bool:
    """Return whether the pulls of one task can affect how the algorithm plays another."""
    return isinstance(alg, MetaLearner) and (updates(alg) or explores(alg))
