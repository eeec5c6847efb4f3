"""Telling whether a table without a stated column of tasks is a single experiment."""

from collections.abc import Sequence

import numpy as np

from metasrm_runner.tables import titles
from metasrm_runner.tables.columns import (
    columns_for,
    is_stated,
    naming_columns,
    unclaimed_columns,
    whole_numbers,
)
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import folded
from metasrm_runner.tables.numbers import is_measurement, is_mostly_numeric

# These titles may number the repeats of an experiment, but are as often used for its tasks.
_AMBIGUOUS_COUNTERS = ("id", "trial")


def is_long_table_of_one_task(grid: Grid, keys: ReadingKeys, task_name: str | None) -> bool:
    """Return whether a long table has arms and rewards, and no column that seems to name tasks.

    A column seems to if it holds the `task_name` that the caller expects. It also seems to if it
    has a title like "dataset" and several values, and two arms were measured at one of them.
    """
    if is_stated("task", grid, keys):
        return False
    if not all(map(grid.has, [*keys.titles_by_role["arm"], *keys.titles_by_role["reward"]])):
        return False
    arm_columns = columns_for("arm", grid, keys)
    arms = grid.joined_labels(arm_columns, "arm")
    used = [*arm_columns, *columns_for("reward", grid, keys)]
    for column in unclaimed_columns(grid, keys, used):
        sounds_like_tasks = titles.sounds_like("task", grid.header[column])
        if not (task_name or sounds_like_tasks):
            continue
        cells = grid.columns[column].labels()
        if task_name and task_name in cells.names:
            return False
        two_arms_share_a_value = len(np.unique(cells.paired_with(arms))) > len(cells.names)
        if sounds_like_tasks and len(cells.names) > 1 and two_arms_share_a_value:
            return False
    return True


def is_arm_file_of_one_task(grid: Grid, keys: ReadingKeys) -> bool:
    """Return whether the file of one arm has only repeats, and names no tasks.

    The tasks of such a file are named by its first column. It names none if that column is ignored,
    holds results, or only numbers the rows of a single column of results.
    """
    if is_stated("task", grid, keys):
        return False
    (first,) = naming_columns("task", grid, keys)
    title = grid.header[first]
    unclaimed = unclaimed_columns(grid, keys)
    is_ignored = bool(title) and first not in unclaimed
    if is_ignored or _holds_a_metric(grid, first):
        return True

    if is_stated("reward", grid, keys):
        return first in columns_for("reward", grid, keys) or _numbers_the_repeats(grid, first)
    others = [column for column in unclaimed if column != first]
    if not others:  # the only column must hold the results
        return True
    if titles.are_numbered_repeats([grid.header[column] for column in unclaimed]):
        return True  # as in the header rep1,rep2,rep3
    return len(others) == 1 and _numbers_the_repeats(grid, first)


def result_columns(grid: Grid, unclaimed: Sequence[int]) -> list[int]:
    """Return the columns of results in an arm's file of one experiment, where no key names one."""
    columns = [column for column in unclaimed if not titles.is_counter(grid.header[column])]
    if len(columns) == 1 and is_measurement(grid.header[columns[0]]):
        raise grid.error(
            None,
            f"expected a header, but the first line holds the number {grid.header[columns[0]]}. "
            "Write a title such as reward above the results.",
        )
    return columns


def has_a_later_column_of_tasks(grid: Grid, keys: ReadingKeys, used: Sequence[int]) -> bool:
    """Return whether any unused column of an arm's file has a title like "dataset", and varies."""
    return any(
        titles.sounds_like("task", grid.header[column])
        and len(grid.columns[column].labels().names) > 1
        for column in unclaimed_columns(grid, keys, used)
    )


def _holds_a_metric(grid: Grid, column: int) -> bool:
    """Return whether a column has the title of a metric, and fractions as its values."""
    if not titles.is_metric(grid.header[column]) or whole_numbers(grid, column) is not None:
        return False
    return is_mostly_numeric(grid, column)


def _numbers_the_repeats(grid: Grid, column: int) -> bool:
    """Return whether a column has a title like "seed", or is the untitled index of a DataFrame."""
    title = grid.header[column]
    if title:
        return titles.is_counter(title) and folded(title) not in _AMBIGUOUS_COUNTERS
    numbers = whole_numbers(grid, column)
    return numbers is not None and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
