"""What plays one task: a base algorithm, from a prior, or a baseline, without one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Protocol, runtime_checkable

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random


class Algorithm:
    """What meta-learners, base algorithms and baselines share: they say where they can run."""

    # False lets a meta-learner or a baseline run on a table whose σ is not known.
    reads_noise_sd: ClassVar[bool] = True

    # These three are for built-in algorithms, and are no part of the public interface.
    # True if every round makes NumPy calls, which cost as much for one seed as for many.
    wants_large_blocks: ClassVar[bool] = False
    # True if, with a history, it plays only the tasks that a seed has drawn. See core/held_out.py.
    skips_unplayed_tasks: ClassVar[bool] = False
    # Settings that were added after its release. At their defaults they stay out of the hash that
    # identifies a configuration, so that stored results keep their `config_id`.
    later_keys: ClassVar[tuple[str, ...]] = ()

    def needs(self) -> set[Need]:
        """Return what the environment must have. In a sweep, one that lacks it is skipped."""
        return set()

    def check(self, problem: Problem, horizon: Horizon) -> None:
        """Raise ConfigError if its settings cannot work on this `problem` and `horizon`."""

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        """Return sentences on why it does poorly on this `problem` and `horizon`, if it does.

        They are stored with its rows, and shown with its numbers.
        """
        return []

    def floats_per_seed(self, problem: Problem, horizon: Horizon) -> int:
        """Return how many numbers it stores on this `problem` and `horizon`, to size blocks by."""
        return 0


class BaseAlgorithm(Algorithm, ABC):
    """The paper's `alg`: plays a task from the prior that a meta-learner hands it.

    Choose one with `base`. The class attribute `recommend` is the rule that `recommend=auto`
    stands for.

    Set the class attribute `is_anytime` if the next pull depends only on the current belief, so
    that the algorithm can be interrupted. `horizon.share_every` needs that: it calls `play` once
    for each stretch of rounds, with a `prior` that already holds the task's earlier pulls.

    Example:
        >>> class Greedy(BaseAlgorithm):
        ...     is_anytime = True
        ...     def play(self, bandit, prior, rng):
        ...         while bandit.rounds_left:
        ...             arms = bandit.expected_rewards(prior).argmax(axis=1)
        ...             prior = prior.given(bandit.pull(arms))
        ...         return bandit.expected_rewards(prior)
    """

    recommend: ClassVar[str] = "posterior_mean"
    is_anytime: ClassVar[bool] = False

    @abstractmethod
    def play(self, bandit: Bandit, prior: Prior, rng: Random) -> Floats:
        """Spend every round that is left.

        Args:
            bandit: the task, for S seeds at once.
            prior: P_s, the belief about μ before these pulls.
            rng: the only source of randomness that it may use.

        Returns:
            The arms' posterior means, (S, K).
        """


@runtime_checkable
class WarmsUp(Protocol):
    """An anytime base algorithm that may open a task with pulls that resuming must not repeat."""

    def warm_up(self, bandit: Bandit, rng: Random) -> Evidence | None:
        """Make the opening pulls, and return what they showed; or None if there are none."""

    def without_warmup(self) -> BaseAlgorithm:
        """Return the algorithm that plays on after those pulls."""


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
        """Spend every round of a task.

        Args:
            bandit: the task, for S seeds at once.
            rng: the only source of randomness that it may use.

        Returns:
            A score for each arm, (S, K). The highest is recommended.
        """
