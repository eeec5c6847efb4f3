"""Giving each of several tasks a learner that has seen all the other tasks."""

import copy
from collections.abc import Callable, Container, Iterator, Sequence
from typing import TypeVar

from metasrm_runner.core.beliefs import Evidence

Learner = TypeVar("Learner")


def leaving_one_out(
    learner: Learner,
    tasks: Sequence[Evidence],
    teach: Callable[[Learner, Sequence[Evidence]], None],
    wanted: Container[int],
    shared: Sequence[object],
) -> Iterator[Learner]:
    """Yield, for each wanted task in order, a copy of `learner` that has seen every other task.

    The tasks are halved again and again, and the copies for one half share what they were taught of
    the other half. So m tasks take m log m lessons, and not m². `learner` itself stays as it is.

    Args:
        learner: has seen none of the tasks.
        tasks: what each task showed.
        teach: shows some tasks to a learner.
        wanted: the places in `tasks` for which a copy is needed.
        shared: objects that all copies go on sharing, such as the learner's random numbers.
    """
    never_copied = {id(value): value for value in (*shared, *tasks)}

    def copy_of(original: Learner) -> Learner:
        return copy.deepcopy(original, memo=dict(never_copied))

    def copies_for(student: Learner, places: range) -> Iterator[Learner]:
        """Yield the copies for `places`. `student` has seen all other tasks, and is used up."""
        if len(places) == 1:
            yield student
            return
        middle = len(places) // 2
        first_half, second_half = places[:middle], places[middle:]
        if any(place in wanted for place in first_half):
            twin = copy_of(student)
            teach(twin, tasks[second_half.start : second_half.stop])
            yield from copies_for(twin, first_half)
        if any(place in wanted for place in second_half):
            teach(student, tasks[first_half.start : first_half.stop])
            yield from copies_for(student, second_half)

    yield from copies_for(copy_of(learner), range(len(tasks)))
