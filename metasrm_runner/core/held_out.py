"""env.history=true: each task is played after studying all the others.

The tasks are those of a user's table of measurements. A task's *history* is every measurement of
the table's other tasks, whichever came first.
"""

from collections.abc import Callable, Sequence

import numpy as np

from metasrm_runner.core.agent import Agent, LearningAgent
from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.environment import HistoryEnvironment
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.leave_one_out import leaving_one_out
from metasrm_runner.core.numerics.arrays import pick
from metasrm_runner.core.numerics.random import fork
from metasrm_runner.core.played import Played
from metasrm_runner.core.scoring import Columns, side_by_side
from metasrm_runner.core.world import World


def play_with_history(
    world: World, agent: Agent, play_task: Callable[[World, Agent, Task], Played]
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

    # Most algorithms play every task of the table, drawn or not. All their tasks share one stream
    # of random numbers, so leaving some out would make a seed's rows depend on its block.
    # A slow algorithm can ask to play only the drawn tasks, and then gets new streams for each.
    skips_tasks = agent.alg.skips_unplayed_tasks
    to_play = np.unique(drawn_tasks) if skips_tasks else np.arange(table_size)
    wanted = set(to_play.tolist())
    shared = [streams.meta, agent.referee]
    if isinstance(agent, LearningAgent):
        shared.append(agent.base)
    agents = leaving_one_out(agent, history, _study, wanted, shared)

    results = []
    for index in range(table_size):
        task = table.task(np.full(world.seeds, index))
        if skips_tasks:  # forking moves the old streams on, also for a task that is skipped
            world.rng = streams._replace(
                base=fork(streams.base), rule=fork(streams.rule), ties=fork(streams.ties)
            )
        if index in wanted:
            played = play_task(world, next(agents), task)
            results.append(world.score(played))
        else:
            world.bandit(task)  # draws the task's noise, so that later tasks keep theirs
    _study(agent, history)

    # The results are in the table's order. Pick each seed's tasks, in the order that it drew them.
    places = np.searchsorted(to_play, drawn_tasks)
    return {name: pick(column, places) for name, column in side_by_side(results).items()}


def _study(agent: Agent, tasks: Sequence[Evidence]) -> None:
    agent.alg.study(tasks)
