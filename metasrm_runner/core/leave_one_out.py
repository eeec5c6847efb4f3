"""Giving each of several tasks a learner that has seen all the other tasks."""

import copy
from collections.abc import Callable, Container, Iterator, Sequence
from typing import TypeVar

from metasrm_runner.core.beliefs import Evidence

Learner = TypeVar("Learner")


def leaving_one_out(
    learner: Learner,
    tasks: Sequence[Evidence],
    update: Callable[[Learner, Sequence[Evidence]], None],
    wanted: Container[int],
    shared: Sequence[object],
) -> Iterator[Learner]:
    """Yield, for each wanted task in order, a copy of `learner` that has seen every other task.

    The tasks are halved again and again, and the copies for one half all come from one learner that
    has seen the other half. So m tasks take m log m updates, and not m².

    Args:
        learner: has seen none of the tasks, and is not changed.
        tasks: what each task showed.
        update: shows some tasks to a learner.
        wanted: the indices of the tasks for which a copy is needed.
        shared: objects that all copies go on sharing, such as the learner's random numbers.
    """
    # `deepcopy` takes whatever is in its memo as copied already.
    never_copied = {id(value): value for value in (*shared, *tasks)}

    def copy_of(original: Learner) -> Learner:
        return copy.deepcopy(original, memo=dict(never_copied))

    def copies_for(indices: range, informed: Learner) -> Iterator[Learner]:
        """Yield the copies for some tasks. `informed` has seen all the rest, and is mutated."""
        if len(indices) == 1:
            yield informed
            return
        middle = len(indices) // 2
        first_half, second_half = indices[:middle], indices[middle:]
        if any(index in wanted for index in first_half):
            for_first_half = copy_of(informed)
            update(for_first_half, tasks[second_half.start : second_half.stop])
            yield from copies_for(first_half, for_first_half)
        if any(index in wanted for index in second_half):
            update(informed, tasks[first_half.start : first_half.stop])
            yield from copies_for(second_half, informed)

    yield from copies_for(range(len(tasks)), copy_of(learner))
