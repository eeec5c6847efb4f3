"""What plays one task: a base algorithm, from a prior, or a baseline, without one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random


class Algorithm:
    """What meta-learners, base algorithms and baselines share: they say where they can run."""

    reads_noise_sd: ClassVar[bool] = True  # False lets it run where σ is not known
    # Internal: with env.history=true, each task gets random numbers of its own, so that tasks which
    # no seed is to play can be skipped. A released learner's rows rest on one stream for them all.
    skips_unplayed_tasks: ClassVar[bool] = False
    # Internal: each round makes NumPy calls that serve all seeds at once, so large blocks pay.
    wants_large_blocks: ClassVar[bool] = False

    def needs(self) -> set[Need]:
        """Return what the environment must have. In a sweep, one that lacks it is skipped."""
        return set()

    def check(self, problem: Problem, horizon: Horizon) -> None:
        """Raise ConfigError if its settings cannot work on this `problem` and `horizon`."""

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        """Internal: return what a user should know of why it does poorly here."""
        return []

    def floats_per_seed(self, problem: Problem, horizon: Horizon) -> int:
        """Return how many numbers it stores beyond one task's, so that blocks fit in memory."""
        return 0


class BaseAlgorithm(Algorithm, ABC):
    """The paper's `alg`: plays a task from the prior that a meta-learner hands it.

    Choose one with `base`. The class attribute `recommend` is the rule that `recommend=auto`
    stands for.

    Example:
        >>> class Greedy(BaseAlgorithm):
        ...     def play(self, bandit, prior, rng):
        ...         while bandit.rounds_left:
        ...             arms = bandit.expected_rewards(prior).argmax(axis=1)
        ...             prior = prior.given(bandit.pull(arms))
        ...         return bandit.expected_rewards(prior)
    """

    recommend: ClassVar[str] = "posterior_mean"

    @abstractmethod
    def play(self, bandit: Bandit, prior: Prior, rng: Random) -> Floats:
        """Spend every round that is left, and return the arms' posterior means, (S, K).

        Args:
            bandit: the task, for S seeds at once.
            prior: P_s, the belief about μ before these pulls.
            rng: the only source of randomness that it may use.
        """


class Baseline(Algorithm, ABC):
    """Plays each task afresh, without a prior, and recommends by a rule of its own.

    Choose one with `alg`. It ignores `base` and `recommend`.

    Example:
        >>> import numpy as np
        >>> class EvenSplit(Baseline):
        ...     def identify(self, bandit, rng):
        ...         turns = np.arange(bandit.rounds_left) % bandit.problem.arms
        ...         evidence = bandit.pull(np.tile(turns, (bandit.seeds, 1)))
        ...         return evidence.reward_sums / np.maximum(evidence.pull_counts, 1)
    """

    def study(self, history: Sequence[Evidence]) -> None:
        """Optional: learn from the other tasks in `history`, as `MetaLearner.study` does."""

    @abstractmethod
    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        """Spend every round, and return scores (S, K), of which the highest is recommended.

        Args:
            bandit: the task, for S seeds at once.
            rng: the only source of randomness that it may use.
        """
