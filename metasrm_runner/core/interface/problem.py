"""What an environment tells every learner, and what an algorithm may need of it."""

from dataclasses import dataclass
from enum import Enum


class Need(Enum):
    """Something that only some environments have. An algorithm's `needs()` returns a set of them.

    In a sweep, an environment that lacks one is skipped and listed. They are GAUSSIAN, FIXED_ARMS,
    NO_FEATURES, HISTORY and NO_HISTORY, and each value completes the sentence 'X needs ...'.
    """

    GAUSSIAN = "a Gaussian model of the rewards"
    FIXED_ARMS = "arms that stay the same throughout a task"
    NO_FEATURES = "arms without features"
    HISTORY = "a history of other tasks (env.history=true)"
    NO_HISTORY = "tasks to play in turn (env.history=false)"


@dataclass(frozen=True)
class Horizon:
    """The paper's m tasks, of n rounds each, and how many of them run at the same time."""

    tasks: int  # m
    rounds: int  # n
    parallel: int = 1  # the tasks of one wave
    share_every: int | None = None  # the rounds between new priors; None: only between waves

    @property
    def wave_size(self) -> int:
        """The most tasks that are ever open at the same time."""
        return min(self.parallel, self.tasks)

    @property
    def shares_within_waves(self) -> bool:
        """Whether a task ever gets a new prior from the other open tasks."""
        if self.share_every is None:
            return False
        return self.wave_size > 1 and self.share_every < self.rounds


@dataclass(frozen=True)
class Problem:
    """The shape of an environment. It is cheap to make, so sizes are checked before any is used.

    Args:
        arms: the number of arms, K.
        noise_sd: the σ of the learners' Gaussian model; None for Bernoulli arms with Beta priors.
        features: d, where each arm is a vector; None where arm a has the mean μ(a).
        fresh_arms: whether every round offers new arms, which must have features. A `Task` then
            has the means (S, n, K) and the features (S, n, K, d).
        tasks: how many tasks exist, if they can run out.
        exact: whether a second pull of an arm always shows the same, as in a table of means.
        history: whether each task is played after studying all the others; only a table can be.
        binary: whether every pull pays 0 or 1, though the learners' model is Gaussian. It is not
            needed with `noise_sd=None`. What a pull does pay is set by `Task.binary`.

    Example:
        >>> Problem(arms=20, noise_sd=1.0, features=4).dim
        4
    """

    arms: int
    noise_sd: float | None
    features: int | None = None
    fresh_arms: bool = False
    tasks: int | None = None
    exact: bool = False
    history: bool = False
    binary: bool = False

    @property
    def dim(self) -> int:
        """The length of μ and θ."""
        return self.features or self.arms

    def meets(self, need: Need) -> bool:
        """Return whether the environment has `need`."""
        return {
            Need.GAUSSIAN: self.noise_sd is not None,
            Need.FIXED_ARMS: not self.fresh_arms,
            Need.NO_FEATURES: self.features is None,
            Need.HISTORY: self.history,
            Need.NO_HISTORY: not self.history,
        }[need]
