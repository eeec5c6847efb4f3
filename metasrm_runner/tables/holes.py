"""A replay needs every arm in every task. A *hole* is a pair of task and arm with no measurement.

Only `env=table` comes here, so the messages spell their keys for the command line.
"""

from collections import Counter
from dataclasses import replace
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.tables.arranging import Arranged
from metasrm_runner.tables.labels import Mask
from metasrm_runner.tables.names import counted, listed

# Finding the largest part without holes is NP-hard. The search ends after so many steps, or after
# ten times as many if it has found nothing yet.
_MOST_STEPS = 1_000_000
_TRY_A_BACKTEST = "metasrm-suggest --backtest plays each task on the arms that it has."


def without_holes(
    table: Arranged, missing: Literal["drop", "worst", "error"], source: str, has_history: bool
) -> Arranged:
    """Return the table with every arm measured in every task.

    Args:
        table: the table as it was read.
        missing: what to do about holes, as env.missing says.
        source: the table's name, for messages.
        has_history: whether each task is to be played after all others (env.history).
    """
    is_measured = table.measurements.counts > 0
    if not is_measured.any():
        raise ConfigError(f"{source} has no measurements")
    if is_measured.all():
        return table
    hole_count = np.count_nonzero(~is_measured)
    holes = f"{hole_count:,} of {is_measured.size:,} pairs of task and arm have no measurement"

    if missing == "error":
        task, arm = np.argwhere(~is_measured)[0]
        raise ConfigError(
            f"{source} has no measurement of arm {table.arms[arm]!r} in task "
            f"{table.tasks[task]!r}; {holes}. Runs that failed do not count here. Check the "
            "spelling, or set env.missing=drop or env.missing=worst."
        )
    if missing == "worst":
        has_any_arm = is_measured.sum(axis=1) > 0
        table = _reduced(table, has_any_arm, np.ones(len(table.arms), bool))
        table = replace(table, measurements=table.measurements.filled_with_worst())
        return table.noting(f"  {holes}. Each got its task's worst value.")

    task_count = len(table.tasks)
    table = _reduced(table.noting(f"  {holes}."), *largest_complete(is_measured))
    needs_several_tasks = has_history or bool(table.settings)
    if needs_several_tasks and task_count > 1 and len(table.tasks) == 1:
        raise ConfigError(
            f"a replay needs the same arms in every task, but no two of the {task_count:,} tasks "
            f"in {source} share two arms. {_TRY_A_BACKTEST}"
        )
    if has_history:
        table = table.noting(f"  {_TRY_A_BACKTEST}")
    size = f"{counted(len(table.arms), 'arm')} in {counted(len(table.tasks), 'task')}"
    return table.noting(f"  Kept {size} (see env.missing).")


def _reduced(table: Arranged, is_task_kept: Mask, is_arm_kept: Mask) -> Arranged:
    """Return the table with only some tasks and arms, and with notes on the dropped ones."""
    for role, names, is_kept in (
        ("tasks", table.tasks, is_task_kept),
        ("arms", table.arms, is_arm_kept),
    ):
        dropped = list(compress(names, ~is_kept))
        if dropped:
            note = f"  Dropped {len(dropped):,} of the {role}: {listed(dropped, 1000)}"
            table = table.noting(note)
    return replace(
        table,
        tasks=tuple(compress(table.tasks, is_task_kept)),
        arms=tuple(compress(table.arms, is_arm_kept)),
        measurements=table.measurements.take(
            np.flatnonzero(is_task_kept), np.flatnonzero(is_arm_kept)
        ),
    )


def largest_complete(is_present: Mask) -> tuple[Mask, Mask]:
    """Return masks of the rows and the columns of a matrix that keep the most cells and no hole.

    At least two rows and two columns are kept, where that is possible.
    """
    height, width = is_present.shape
    if height > width:  # the search branches on rows, so it is quicker with few of them
        columns, rows = largest_complete(is_present.T)
        return rows, columns
    packed = np.packbits(is_present, axis=1, bitorder="little")
    patterns = Counter(int.from_bytes(row.tobytes(), "little") for row in packed)
    best = _best_columns(patterns, fewest=2) or _best_columns(patterns, fewest=1)
    columns = np.array([(best >> column) & 1 for column in range(width)], bool)
    rows = is_present[:, columns].sum(axis=1) == columns.sum()
    return rows, columns


class _Branch(NamedTuple):
    """A state of the search. A *pattern* is a set of columns, stored as the bits of an int."""

    rows_taken: int
    # The undecided rows, as a pattern and the number of rows that have it, the widest first. Each
    # pattern is already narrowed to the columns that all the taken rows have.
    undecided: list[tuple[int, int]]


def _best_columns(patterns: Counter[int], fewest: int) -> int:
    """Return the columns of the largest part with at least `fewest` rows and columns, or 0.

    The search is by branch and bound. Each step either takes the widest undecided rows, or rules
    them out. `patterns` counts the rows that have each pattern.
    """
    best_columns = 0
    best_size = 0
    steps = 0
    stack = [_Branch(0, _widest_first(patterns))]
    while stack and (steps < _MOST_STEPS or not best_columns):
        branch = stack.pop()
        steps += len(branch.undecided)
        if steps > 10 * _MOST_STEPS:
            break
        if _upper_bound(branch) <= best_size:
            continue

        (columns, row_count), *others = branch.undecided
        height = branch.rows_taken + row_count
        width = columns.bit_count()
        if min(height, width) >= fewest and height * width > best_size:
            best_columns = columns
            best_size = height * width

        narrowed: Counter[int] = Counter()
        for pattern, count in others:
            if (pattern & columns).bit_count() >= fewest:
                narrowed[pattern & columns] += count
        stack.append(_Branch(branch.rows_taken, others))
        stack.append(_Branch(height, _widest_first(narrowed)))
    return best_columns


def _upper_bound(branch: _Branch) -> int:
    """Return the most cells that a branch could keep, by assuming that the patterns are nested."""
    height = branch.rows_taken
    bound = 0
    for pattern, count in branch.undecided:
        height += count
        bound = max(bound, height * pattern.bit_count())
    return bound


def _widest_first(patterns: Counter[int]) -> list[tuple[int, int]]:
    """Return the patterns with their counts. Of equally wide ones, the commonest comes first."""
    return sorted(patterns.items(), key=lambda item: (-item[0].bit_count(), -item[1]))
