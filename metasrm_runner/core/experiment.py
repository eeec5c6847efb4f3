"""What the loop over tasks works with: the world of some seeds, and the agent that plays in it.

Both have the referee check what a plug-in returns, so that the loop itself need not.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.interface.algorithm import BaseAlgorithm
from metasrm_runner.core.interface.bandit import Bandit, assumed_noise_sd
from metasrm_runner.core.interface.environment import Environment, provenance_of
from metasrm_runner.core.interface.learner import Briefing
from metasrm_runner.core.interface.problem import Horizon
from metasrm_runner.core.interface.referee import Referee
from metasrm_runner.core.interface.task import Task, payouts
from metasrm_runner.core.numerics.arrays import Floats, batch, pick
from metasrm_runner.core.numerics.random import Random, fork, spawn
from metasrm_runner.core.scoring import Columns, score, side_by_side
from metasrm_runner.core.trace import Played, trace

LARGEST_KEPT_COVARIANCE = 100


@dataclass(frozen=True)
class Experiment:
    """An environment and an algorithm, with the horizon and the rule that they run under."""

    env: Environment
    alg: Any  # a MetaLearner; or a Baseline, if there is no base
    base: BaseAlgorithm | None
    horizon: Horizon
    rule: str
    has_plugins: bool = False
    traced: range = range(0)  # the seeds that are recorded in full, which changes no row

    @property
    def wants_large_blocks(self) -> bool:
        """Whether each round makes NumPy calls that serve all seeds at once."""
        return getattr(self.alg, "wants_large_blocks", False)


class Streams(NamedTuple):
    """A stream for each purpose: whatever an algorithm draws, it meets the same tasks and noise."""

    prior: Random
    task: Random
    reward: Random
    meta: Random
    base: Random
    rule: Random


class Simulation:
    """The truth for a block of seeds. It draws the tasks, pays the rewards and keeps the score."""

    def __init__(self, experiment: Experiment, seeds: Sequence[int]) -> None:
        self.experiment, self.seeds = experiment, len(seeds)
        self.env, self.horizon = env, horizon = experiment.env, experiment.horizon
        self.problem, self.rng = env.problem(), Streams(*spawn(seeds, len(Streams._fields)))
        self._is_traced = all(seed in experiment.traced for seed in seeds)
        self._referee = Referee(self.problem, horizon, len(seeds), experiment.has_plugins)
        self._meta_prior = env.meta_prior()
        marginal = self._referee.prior(self._meta_prior.marginal(), env.meta_prior)
        self.noise_sd = assumed_noise_sd(self.problem, marginal)
        self._true_prior = env.true_prior(self.rng.prior)

    def agent(self) -> Agent:
        """Return a fresh copy of the algorithm, which has been told all that it may know."""
        alg, base = copy.deepcopy((self.experiment.alg, self.experiment.base))
        if base is None:
            return Agent(alg, self._referee, self.env)
        told = self._referee.prior(self._true_prior, self.env.true_prior) if alg.is_oracle else None
        alg.start(Briefing(self.problem, self.horizon, self._meta_prior, told, self.rng.meta))
        return _LearningAgent(alg, self._referee, self.env, base)

    def tasks(self) -> Iterator[Task]:
        supply = self.env.tasks(self._true_prior, self.horizon.rounds, self.rng.task)
        return self._referee.tasks(self.env, supply)

    def bandit(self, task: Task) -> Bandit:
        return Bandit(task, self.problem, self.horizon.rounds, self.rng.reward, self.noise_sd)

    def score(self, played: Played) -> Columns:
        """Return a task's result columns, with its trace if all the seeds are traced."""
        rule, rng = self.experiment.rule, self.rng.rule
        columns = score(played.task, played.evidence, played.estimates, rule, rng)
        if self._is_traced:
            columns |= trace(played, self._true_prior, bool(provenance_of(self.env).image_side))
        return columns

    def describe(self, agent: Agent) -> Columns:
        """Return the prior that the agent has learned, as the arrays of priors.parquet."""
        if (prior := agent.prior()) is None:
            return {}
        shape = self.seeds, (dim := self.problem.dim)
        arrays = {"prior_mean": batch(prior.mean, *shape), "prior_sd": batch(prior.sd, *shape)}
        covariance = getattr(prior, "covariance", None) if dim <= LARGEST_KEPT_COVARIANCE else None
        if covariance is not None:
            arrays["prior_covariance"] = batch(covariance, *shape, dim)
        return arrays


@dataclass(frozen=True)
class Agent:
    """The steps of a task. A baseline has no prior, and leaves out all but `run_base`."""

    alg: Any
    referee: Referee
    env: Environment

    def explore(self, task: Task, bandit: Bandit) -> int:
        """Let the meta-learner pull first, and return how many rounds it took."""
        return 0

    def prior(self) -> Prior | None:
        return None

    def run_base(self, bandit: Bandit, prior: Any, rng: Random) -> Floats:
        """Spend the rounds that are left, and return the estimates of the arms."""
        scores = self.alg.identify(bandit, rng)
        return self.referee.finish(self.env, bandit, scores, self.alg.identify)

    def update(self, evidence: Evidence) -> None:
        """Learn from a task that has ended."""


@dataclass(frozen=True)
class _LearningAgent(Agent):
    """A meta-learner over a base algorithm."""

    base: BaseAlgorithm

    def explore(self, task: Task, bandit: Bandit) -> int:
        if self.alg.is_oracle:
            self.alg.reveal_task_prior(task.prior)
        self.alg.explore(bandit)
        return self.referee.horizon.rounds - bandit.rounds_left

    def prior(self) -> Prior:
        return self.referee.prior(self.alg.prior(), self.alg.prior)

    def run_base(self, bandit: Bandit, prior: Any, rng: Random) -> Floats:
        with self.referee.lending(prior):
            means = self.base.play(bandit, prior, rng)
        return self.referee.finish(self.env, bandit, means, self.base.play)

    def update(self, evidence: Evidence) -> None:
        self.alg.update(evidence)


def play_with_history(
    world: Simulation, agent: Agent, play: Callable[[Agent, Task], Played]
) -> Columns:
    """Return the columns of the tasks in each seed's order, (S, m).

    All seeds play a task together, since they share its history. The agent is left as it would
    meet a task that is not in the table.
    """
    table: Any = world.env
    alg, count, streams = agent.alg, world.problem.tasks or 0, world.rng
    order = streams.task.permutation(count)[:, : world.horizon.tasks]
    history = [table.evidence(task, world.seeds, world.noise_sd) for task in range(count)]
    # A learner that draws from one stream throughout must play them all, to keep its seeds' rows.
    skips = getattr(alg, "skips_unplayed_tasks", False)
    is_needed = np.isin(np.arange(count), order) | (not skips)
    played = []
    for index, student in enumerate(leaving_one_out(alg, history, is_needed, [streams.meta])):
        task = table.task(np.full(world.seeds, index))
        if skips:
            world.rng = streams._replace(base=fork(streams.base), rule=fork(streams.rule))
        if student is None:
            payouts(task, world.horizon.rounds, streams.reward)  # so later tasks keep their noise
        else:
            played.append(world.score(play(replace(agent, alg=student), task)))
    alg.study(history)
    places = (is_needed.cumsum() - 1)[order]
    return {name: pick(column, places) for name, column in side_by_side(played).items()}


def leaving_one_out(
    alg: Any, history: Sequence[Evidence], is_needed: Any, shared: Sequence[object]
) -> Iterator[Any]:
    """Yield for each task a copy of `alg` that has studied every other, or None if not needed.

    The copies for one half of the tasks share their study of the other half, so there are
    m log m visits and not m². The `shared` objects are not copied.
    """
    if len(history) == 1:
        yield alg
        return
    first, second = slice(len(history) // 2), slice(len(history) // 2, None)
    for held_out, studied in ((first, second), (second, first)):
        if not is_needed[held_out].any():
            yield from [None] * len(history[held_out])
            continue
        student = copy.deepcopy(alg, {id(each): each for each in (*shared, *history)})
        student.study(history[studied])
        yield from leaving_one_out(student, history[held_out], is_needed[held_out], shared)
