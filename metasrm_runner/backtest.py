"""env.history=true: each task is played as if it were new, after studying all the others."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from metasrm_runner.beliefs import Evidence
from metasrm_runner.interface.task import Task
from metasrm_runner.numerics.arrays import pick
from metasrm_runner.numerics.random import Random
from metasrm_runner.scoring import Columns, side_by_side


def backtest(
    table: Any,
    alg: Any,
    play: Callable[[Any, Task], tuple[Evidence, Columns]],
    tasks: int,
    noise_sd: float,
    rng: Random,
    shared: Sequence[object],
) -> Columns:
    """All seeds play a task together, since they share its history. Each then keeps its own order.

    `alg` is left as it would meet a task that is not in the table.
    """
    seeds, count = len(rng), table.problem().tasks
    history = [table.measurements.evidence(task, seeds, noise_sd) for task in range(count)]
    students = enumerate(leaving_one_out(alg, history, shared))
    results = side_by_side(
        [play(student, table.task(np.full(seeds, task)))[1] for task, student in students]
    )
    alg.study(history)
    order = rng.permutation(count)[:, :tasks]
    return {name: pick(column, order) for name, column in results.items()}


def leaving_one_out(
    alg: Any, history: Sequence[Evidence], shared: Sequence[object]
) -> Iterator[Any]:
    """For each task in turn, a copy of `alg` that has studied every task but that one.

    The copies for one half of the tasks share their study of the other half, so there are
    m log m visits and not m². The `shared` objects are not copied.
    """
    if len(history) == 1:
        yield alg
        return
    first, second = history[: len(history) // 2], history[len(history) // 2 :]
    for held_out, studied in ((first, second), (second, first)):
        student = copy.deepcopy(alg, {id(each): each for each in (*shared, *history)})
        student.study(studied)
        yield from leaving_one_out(student, held_out, shared)
