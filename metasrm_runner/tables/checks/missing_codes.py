"""Numbers that stand for "missing", such as −9 or 999, among the measurements.

The search for typing slips misses a code that occurs several times, since each occurrence then has
another beside it. A code gets a warning, and still counts as the number that it is.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from metasrm_runner.core.errors import Note, warning
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.names import counted

_NINES = [10.0**digits - 1 for digits in range(1, 10)] + [99.9, 99.99, 999.9, 999.99, 9999.9]
_CONVENTIONAL = (-1.0, *_NINES, *(-nines for nines in _NINES))
_FEWEST_VALUES = 4  # distinct values besides the suspects, without which a table shows no range
_FEWEST_VALUES_OF_TASK = 10  # a task with fewer is judged by the range of the whole table
_FAR = 3.0  # times the range, for a number that is not a conventional code


def find_missing_codes(entries: Entries, bounds: tuple[float, float]) -> list[float]:
    """Return the rewards that seem to be codes for "missing".

    The suspects are the conventional codes, and the lowest and the highest reward if that is a
    repeated whole number. A suspect must fill less than half of the table, and be none of the
    stated `bounds`. It is taken for a code if most of its rows lie far outside the other values of
    their tasks, or if it is a conventional code and the table has no other negative numbers.
    """
    if entries.trials is not None:  # a code would have been refused as a rate
        return []
    is_measured = np.isfinite(entries.rewards)
    rewards = entries.rewards[is_measured]
    tasks = entries.tasks.codes[is_measured]
    values, counts = np.unique(rewards, return_counts=True)
    if len(values) <= _FEWEST_VALUES:
        return []

    is_conventional = np.isin(values, _CONVENTIONAL)
    is_extreme = (values == values[0]) | (values == values[-1])
    is_suspect = is_conventional | (is_extreme & (values == np.round(values)))
    # A single high or odd value may be the tail of a count, and is left to the search for slips.
    is_suspect &= (counts > 1) | (is_conventional & (values < 0))
    is_suspect &= (counts < len(rewards) / 2) & ~np.isin(values, bounds)
    ordinary_values = values[~is_suspect]
    if not is_suspect.any() or len(ordinary_values) < _FEWEST_VALUES:
        return []

    is_ordinary = ~np.isin(rewards, values[is_suspect])
    lows, highs = _ranges(rewards[is_ordinary], tasks[is_ordinary], len(entries.tasks.names))
    codes = []
    for value in values[is_suspect].tolist():
        its_tasks = tasks[rewards == value]
        low, high = lows[its_tasks], highs[its_tasks]
        distances = np.maximum(low - value, value - high)
        factor = 1 if value in _CONVENTIONAL else _FAR
        is_far = np.mean(distances >= factor * (high - low)) > 0.5
        continues_a_count = value + 1 in values  # as in −1, 0, 1
        is_lone_negative = value < 0 <= ordinary_values[0] and not continues_a_count
        if is_far or (is_lone_negative and value in _CONVENTIONAL and len(its_tasks) > 1):
            codes.append(value)
    return codes


def about_missing_codes(entries: Entries, codes: Sequence[float]) -> Iterator[Note]:
    """Yield a warning for each code, which says where it first occurs."""
    for code in codes:
        occurrences = np.flatnonzero(entries.rewards == code)
        others = entries.rewards[np.isfinite(entries.rewards) & ~np.isin(entries.rewards, codes)]
        yield warning(
            f"{entries.place_of(occurrences[0])}: {code:.10g} stands in "
            f"{counted(len(occurrences), 'cell')}, far from the other values of the task, and "
            f"counts as a measurement. The others run from {others.min():g} to {others.max():g}. "
            "If it is a code for a missing value, leave those cells empty."
        )


def _ranges(rewards: Floats, tasks: Ints, task_count: int) -> tuple[Floats, Floats]:
    """Return each task's lowest and highest reward, or the table's if the task shows no range."""
    lows = np.full(task_count, np.inf)
    highs = np.full(task_count, -np.inf)
    np.minimum.at(lows, tasks, rewards)
    np.maximum.at(highs, tasks, rewards)
    values, value_codes = np.unique(rewards, return_inverse=True)
    value_tasks = np.unique(tasks.astype(np.int64) * len(values) + value_codes) // len(values)
    has_range = np.bincount(value_tasks, minlength=task_count) >= _FEWEST_VALUES_OF_TASK
    return np.where(has_range, lows, values[0]), np.where(has_range, highs, values[-1])
