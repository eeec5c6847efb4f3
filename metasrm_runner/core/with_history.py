"""env.history=true: each task is played as if it were new, after studying all the others."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.experiment import Agent, Simulation
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.numerics.arrays import pick
from metasrm_runner.core.scoring import Columns, side_by_side
from metasrm_runner.core.trace import Played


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
    is_needed = np.isin(np.arange(count), order) | (not alg.skips_unplayed_tasks)
    played = []
    for index, student in enumerate(leaving_one_out(alg, history, is_needed, [streams.meta])):
        task = table.task(np.full(world.seeds, index))
        if alg.skips_unplayed_tasks:
            world.rng = streams._replace(base=streams.base.fork(), rule=streams.rule.fork())
        if student is None:
            task.payouts(world.horizon.rounds, streams.reward)  # so later tasks keep their noise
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
