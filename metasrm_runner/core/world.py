"""The world that an agent plays in: it draws the tasks, pays the rewards and keeps the score."""

import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from metasrm_runner.core.agent import Agent, BaselineAgent, LearningAgent
from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.beliefs.prior import covariance_of
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.interface.algorithm import Baseline
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.environment import provenance_of
from metasrm_runner.core.interface.learner import Briefing
from metasrm_runner.core.interface.noise import assumed_noise_sd
from metasrm_runner.core.interface.referee import Referee
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.numerics.arrays import batch
from metasrm_runner.core.numerics.random import Random, spawn
from metasrm_runner.core.played import Played
from metasrm_runner.core.scoring import Columns, score
from metasrm_runner.core.trace import trace

LARGEST_KEPT_COVARIANCE = 100  # in dimensions; priors.parquet has only the sd of a larger one


class Streams(NamedTuple):
    """A stream of random numbers for each purpose.

    These are common random numbers: all algorithms meet the same tasks and noise.
    """

    prior: Random  # draws P*
    task: Random
    reward: Random
    meta: Random  # the meta-learner's
    base: Random  # the base algorithm's, or the baseline's
    rule: Random  # draws the recommended arm
    ties: Random  # breaks ties in `Bandit.allocate`


class World:
    """The truth for a block of seeds, which the agent sees only through its pulls."""

    def __init__(self, experiment: Experiment, seeds: Sequence[int]) -> None:
        self.experiment = experiment
        self.env = experiment.env
        self.horizon = experiment.horizon
        self.problem = self.env.problem()
        self.seeds = len(seeds)
        self.rng = Streams(*spawn(seeds, len(Streams._fields)))
        # A sweep never puts traced and untraced seeds into one block.
        self.is_traced = all(seed in experiment.traced for seed in seeds)
        self._referee = Referee(
            self.env, self.problem, self.horizon, self.seeds, is_strict=experiment.has_plugins
        )
        self._meta_prior = self.env.meta_prior()
        marginal = self._referee.checked_prior(self._meta_prior.marginal(), self.env.meta_prior)
        self.noise_sd = assumed_noise_sd(self.problem, marginal)
        self._true_prior = self.env.true_prior(self.rng.prior)

    def new_agent(self) -> Agent:
        """Return a fresh copy of the algorithm, which has been told all that it may know."""
        alg, base = copy.deepcopy((self.experiment.alg, self.experiment.base))
        if isinstance(alg, Baseline):
            return BaselineAgent(alg, self._referee)
        assert base is not None
        true_prior = None
        if alg.is_oracle:
            true_prior = self._referee.checked_prior(self._true_prior, self.env.true_prior)
        alg.start(Briefing(self.problem, self.horizon, self._meta_prior, true_prior, self.rng.meta))
        return LearningAgent(alg, base, self._referee)

    def tasks(self) -> Iterator[Task]:
        """Yield the m tasks. Each is drawn only when it is asked for."""
        tasks = self.env.tasks(self._true_prior, self.horizon.rounds, self.rng.task)
        return self._referee.checked_tasks(tasks)

    def bandit(self, task: Task) -> Bandit:
        """Draw the noise of a task, and return the bandit through which the agent plays it."""
        rounds = self.horizon.rounds
        return Bandit(
            task, self.problem, rounds, self.rng.reward, self.noise_sd, ties=self.rng.ties
        )

    def score(self, played: Played) -> Columns:
        """Return a task's result columns, with its trace if all the seeds are traced."""
        rule = self.experiment.rule
        columns = score(played.task, played.evidence, played.estimates, rule, self.rng.rule)
        if self.is_traced:
            has_images = provenance_of(self.env).image_side is not None
            columns |= trace(played, self._true_prior, has_images)
        return columns

    def prior_columns(self, prior: Prior | None) -> Columns:
        """Return the prior that one more task would start from, as the arrays of priors.parquet."""
        if prior is None:
            return {}
        dim = self.problem.dim
        columns = {
            "prior_mean": batch(prior.mean, self.seeds, dim),
            "prior_sd": batch(prior.sd, self.seeds, dim),
        }
        if dim <= LARGEST_KEPT_COVARIANCE:
            covariance = covariance_of(prior)
            if covariance is not None:
                columns["prior_covariance"] = batch(covariance, self.seeds, dim, dim)
        return columns
