"""What carries knowledge from one task to the next."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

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
        horizon: has `tasks` (m) and `rounds` (n).
        meta_prior: Q; a `GaussianMetaPrior` for a learner that needs `Need.GAUSSIAN`.
        true_prior: P*, for a learner with `is_oracle` alone; else None.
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
        assert isinstance(self.meta_prior, GaussianMetaPrior), "declare Need.GAUSSIAN"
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
        """Pull arms of `bandit` before the base algorithm does. They count towards the n rounds."""

    @abstractmethod
    def prior(self) -> Prior:
        """Return P_s, which the base algorithm starts from: a `Gaussian`, or any other `Prior`."""

    def reveal_task_prior(self, prior: Prior | None) -> None:
        """Tell a learner with `is_oracle` the coming task's own `prior`, or None if it has none."""

    def update(self, evidence: Evidence) -> None:
        """Learn from `evidence`, all n pulls of the task that just ended."""

    def study(self, history: Sequence[Evidence]) -> None:
        """With env.history=true, learn from other tasks: by default, `update` on each.

        Args:
            history: every row of each of some tasks, the same for all seeds. It is called several
                times, until the learner has seen all tasks but the one that it is to play.
        """
        for evidence in history:
            self.update(evidence)
