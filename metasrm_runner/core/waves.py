"""Tasks that run in parallel, in waves of `horizon.parallel`.

All tasks of a wave start from what the learner knew before the wave, and the learner is updated
when the wave ends. With `horizon.share_every`, the open tasks also pause every so many rounds. Each
then gets a new prior, from a copy of the learner that has seen the pulls so far of all *other* open
tasks. The base algorithm goes on from that prior, updated with the task's own pulls, so no pull
counts twice.

Tasks and their noise are drawn in the same order as when tasks run in turn, so a seed meets the
same ones.
"""

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from metasrm_runner.core.agent import Agent, LearningAgent
from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.beliefs.evidence import during
from metasrm_runner.core.interface.algorithm import WarmsUp
from metasrm_runner.core.interface.learner import MetaLearner
from metasrm_runner.core.interface.prior_rules import updated
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.leave_one_out import leaving_one_out
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.played import Played
from metasrm_runner.core.scoring import Columns, side_by_side
from metasrm_runner.core.world import World


def play_in_waves(
    world: World, agent: Agent, play_task: Callable[[World, Agent, Task], Played]
) -> Columns:
    """Play the m tasks in waves, and return the result columns, each (S, m)."""
    horizon = world.horizon
    tasks = world.tasks()
    results = []
    for first_task in range(0, horizon.tasks, horizon.parallel):
        size = min(horizon.parallel, horizon.tasks - first_task)
        wave = itertools.islice(tasks, size)
        if horizon.shares_within_waves and size > 1 and isinstance(agent, LearningAgent):
            finished = _play_sharing(world, agent, wave)
        else:
            # The tasks cannot affect each other, so each is played and scored before the next is
            # drawn. Only its evidence is kept until the wave ends.
            finished = (play_task(world, agent, task) for task in wave)

        wave_evidence = []
        for played in finished:
            results.append(world.score(played))
            wave_evidence.append(played.evidence)
        for evidence in wave_evidence:
            agent.update(evidence)
    return side_by_side(results)


def _play_sharing(world: World, agent: LearningAgent, wave: Iterator[Task]) -> Iterator[Played]:
    """Play one wave, with a new prior for each task every `share_every` rounds."""
    rounds, share_every = world.horizon.rounds, world.horizon.share_every
    assert share_every is not None
    open_tasks = [OpenTask(world, agent, task) for task in wave]
    if isinstance(agent.base, WarmsUp):
        for open_task in open_tasks:
            agent.base.warm_up(open_task.bandit, world.rng.base)
        agent = replace(agent, base=agent.base.without_warmup())

    # The learner has by now seen all its exploring pulls. A new prior in an earlier round than the
    # last of them would hold rewards from the future.
    exploring_ends = max(open_task.explored_rounds for open_task in open_tasks)
    for pause in range(share_every, rounds, share_every):
        if pause < exploring_ends:
            continue
        for open_task in open_tasks:
            open_task.play_until(pause, agent, world.rng.base)
        _share(open_tasks, pause, agent, world.rng.meta)
    for open_task in open_tasks:
        yield open_task.finish(agent, world.rng.base)


class OpenTask:
    """A task of the current wave, which can be paused and given a new prior."""

    def __init__(self, world: World, agent: LearningAgent, task: Task) -> None:
        self.task = _with_own_arrays(task) if world.experiment.has_plugins else task
        self.bandit = world.bandit(self.task)
        self.explored_rounds = agent.explore(self.task, self.bandit)
        self._first_prior = agent.prior()
        self._prior = self._first_prior
        self._rounds = world.horizon.rounds
        self._is_traced = world.is_traced
        self._later_priors: dict[int, Prior] = {}  # for the trace, by the round that each began at

    def take_prior(self, prior: Prior, first_round: int) -> None:
        """Go on from this prior, which does not hold the task's own pulls."""
        self._prior = prior
        if self._is_traced:
            self._later_priors[first_round] = prior

    def play_until(self, pause: int, agent: LearningAgent, rng: Random) -> None:
        """Let the base algorithm play until `pause` rounds are spent, unless they already are."""
        self.bandit._pause_at(pause)
        if self.bandit.rounds_left:
            agent.run_base(self.bandit, self._posterior(), rng)

    def finish(self, agent: LearningAgent, rng: Random) -> Played:
        """Let the base algorithm play the remaining rounds."""
        self.bandit._pause_at(self._rounds)
        estimates = agent.run_base(self.bandit, self._posterior(), rng)
        return Played(
            self.task,
            self.bandit.evidence(),
            estimates,
            self._first_prior,
            self.explored_rounds,
            self._later_priors,
        )

    def _posterior(self) -> Prior:
        """Return the current prior, updated with the base algorithm's pulls in this task."""
        own_pulls = self.bandit._evidence_since(self.explored_rounds)
        if own_pulls.pulls.size == 0:
            return self._prior
        return updated(self._prior, own_pulls)


def _share(open_tasks: list[OpenTask], pause: int, agent: LearningAgent, rng: Random) -> None:
    """Give each open task the learner's prior, given the first `pause` pulls of all the others."""
    # A task that is warming up may be ahead of the pause.
    so_far = [during(open_task.bandit.evidence(), 0, pause) for open_task in open_tasks]
    # All copies draw from the learner's one stream, or every task would get the same draws.
    generators = vars(rng).get("generators", ())  # a cached property, which must not be run here
    every_task = range(len(open_tasks))
    learners = leaving_one_out(agent.alg, so_far, _update_on_each, every_task, [rng, *generators])
    for open_task, learner in zip(open_tasks, learners, strict=True):
        if learner.is_oracle:
            learner.reveal_task_prior(open_task.task.prior)
        prior = agent.referee.checked_prior(learner.prior(), learner.prior)
        open_task.take_prior(prior, pause)


def _update_on_each(learner: MetaLearner, tasks: Sequence[Evidence]) -> None:
    for evidence in tasks:
        learner.update(evidence)


def _with_own_arrays(task: Task) -> Task:
    """Return a copy of the task, since a plug-in may overwrite its arrays to make the next one."""
    duplicate = copy.copy(task)
    vars(duplicate)["means"] = np.array(task.means)
    if task.features is not None:
        vars(duplicate)["features"] = np.array(task.features)
    return duplicate
