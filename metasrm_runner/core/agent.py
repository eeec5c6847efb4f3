"""The agent of the paper: a meta-learner over a base algorithm, or else a baseline.

Both kinds have the four steps of a task, so one loop serves them. Each step has the referee check
what a plug-in returns, so that the loop need not.
"""

from dataclasses import dataclass

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.interface.algorithm import BaseAlgorithm, Baseline
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.learner import MetaLearner
from metasrm_runner.core.interface.referee import Referee
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random


@dataclass(frozen=True)
class LearningAgent:
    """A meta-learner, which gives each task a prior, and a base algorithm, which plays the task."""

    alg: MetaLearner
    base: BaseAlgorithm
    referee: Referee

    def explore(self, task: Task, bandit: Bandit) -> int:
        """Let the meta-learner pull first, and return how many rounds it took."""
        if self.alg.is_oracle:
            self.alg.reveal_task_prior(task.prior)
        rounds = bandit.rounds_left
        self.alg.explore(bandit)
        return rounds - bandit.rounds_left

    def prior(self) -> Prior:
        """Return the prior that the meta-learner gives the coming task."""
        return self.referee.checked_prior(self.alg.prior(), self.alg.prior)

    def run_base(self, bandit: Bandit, prior: Prior | None, rng: Random) -> Floats:
        """Spend the rounds that are left, and return the arms' posterior means, (S, K)."""
        assert prior is not None
        with self.referee.leaving_unchanged(prior):
            means = self.base.play(bandit, prior, rng)
        return self.referee.checked_estimates(means, bandit, self.base.play)

    def update(self, evidence: Evidence) -> None:
        """Learn from a task that has ended."""
        self.alg.update(evidence)


@dataclass(frozen=True)
class BaselineAgent:
    """A baseline, which has no prior and learns nothing from one task for the next."""

    alg: Baseline
    referee: Referee

    def explore(self, task: Task, bandit: Bandit) -> int:
        return 0

    def prior(self) -> None:
        return None

    def run_base(self, bandit: Bandit, prior: Prior | None, rng: Random) -> Floats:
        """Spend all the rounds, and return the baseline's scores of the arms, (S, K)."""
        scores = self.alg.identify(bandit, rng)
        return self.referee.checked_estimates(scores, bandit, self.alg.identify)

    def update(self, evidence: Evidence) -> None:
        pass


Agent = LearningAgent | BaselineAgent
