"""env.history=true: each task of a table is played after studying all the table's other tasks."""

from collections.abc import Callable, Sequence

import numpy as np

from metasrm_runner.core.agent import Agent, LearningAgent
from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.environment import HistoryEnvironment
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.leave_one_out import leaving_one_out
from metasrm_runner.core.numerics.arrays import pick
from metasrm_runner.core.numerics.random import fork
from metasrm_runner.core.scoring import Columns, side_by_side
from metasrm_runner.core.trace import Played
from metasrm_runner.core.world import World


def play_with_history(
    world: World, agent: Agent, play: Callable[[World, Agent, Task], Played]
) -> Columns:
    """Return the result columns, each (S, m), with the tasks in the order that each seed drew.

    All seeds play a task at the same time, since they share its history. Afterwards the agent has
    studied the whole table, as it would have before a new task.
    """
    table = world.env
    assert isinstance(table, HistoryEnvironment) and world.problem.tasks is not None
    table_size = world.problem.tasks
    streams = world.rng
    drawn_tasks = streams.task.permutation(table_size)[:, : world.horizon.tasks]  # (S, m)
    history = [table.evidence(index, world.seeds, world.noise_sd) for index in range(table_size)]

    # Which tasks are drawn depends on the block's seeds. An algorithm that takes all its random
    # numbers from one stream must therefore play every task, or its rows would depend on the block.
    skips_tasks = agent.alg.skips_unplayed_tasks
    to_play = np.unique(drawn_tasks) if skips_tasks else np.arange(table_size)
    wanted = set(to_play.tolist())
    shared = [streams.meta, agent.referee]
    if isinstance(agent, LearningAgent):
        shared.append(agent.base)
    students = leaving_one_out(agent, history, _study, wanted, shared)

    results = []
    for index in range(table_size):
        task = table.task(np.full(world.seeds, index))
        if skips_tasks:  # each task gets streams of its own
            world.rng = streams._replace(
                base=fork(streams.base), rule=fork(streams.rule), ties=fork(streams.ties)
            )
        if index in wanted:
            played = play(world, next(students), task)
            results.append(world.score(played))
        else:
            world.bandit(task)  # draws the task's noise, so that later tasks keep theirs
    _study(agent, history)

    places = np.searchsorted(to_play, drawn_tasks)
    return {name: pick(column, places) for name, column in side_by_side(results).items()}


def _study(agent: Agent, tasks: Sequence[Evidence]) -> None:
    agent.alg.study(tasks)
