"""env.history=true: each task is played as if it were new, after studying all the others."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.numerics.arrays import Ints, pick
from metasrm_runner.core.scoring import Columns, side_by_side


def play_with_history(
    table: Any,
    alg: Any,
    play: Callable[[Any, Task], Columns | None],
    order: Ints,
    noise_sd: float,
    shared: Sequence[object],
) -> Columns:
    """Return the columns of the tasks in each seed's `order`, (S, m).

    All seeds play a task together, since they share its history. `play` is called for each task of
    the table in turn, with None for the learner if no seed needs that task. `alg` is left as it
    would meet a task that is not in the table.
    """
    seeds, count = len(order), table.problem().tasks
    history = [table.evidence(task, seeds, noise_sd) for task in range(count)]
    # A learner that draws from one stream throughout must play them all, to keep its seeds' rows.
    is_needed = np.isin(np.arange(count), order) | (not alg.skips_unplayed_tasks)
    students = enumerate(leaving_one_out(alg, history, is_needed, shared))
    played = [play(student, table.task(np.full(seeds, task))) for task, student in students]
    results = side_by_side([each for each in played if each is not None])
    alg.study(history)
    places = (is_needed.cumsum() - 1)[order]
    return {name: pick(column, places) for name, column in results.items()}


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
