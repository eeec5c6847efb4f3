"""Finding the columns of a grid that have each role, by the keys or else by their contents.

A column is *claimed* if any key names it, `ignore_columns` included. In a wide table the unclaimed
columns are the rewards. In a long table they are unused.
"""

import re
from collections.abc import Sequence

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.tables import titles
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.numbers import is_mostly_numeric

_ID_FACTOR = 3  # whole numbers that are so many times the largest score beside them are ids


def columns_for(role: str, grid: Grid, keys: ReadingKeys) -> list[int]:
    """Return the columns that the keys name for the "task", the "arm" or the "reward"."""
    return [grid.find(title, keys.key_of(role)) for title in keys.titles_by_role[role]]


def is_stated(role: str, grid: Grid, keys: ReadingKeys) -> bool:
    """Return whether a key names the columns for a role, or a column has the role as its title."""
    return keys.is_set_by_key(role) or grid.has(role)


def ignored_columns(grid: Grid, keys: ReadingKeys) -> list[int]:
    return [grid.find(title, "ignore_columns") for title in keys.ignore_columns or ()]


def unclaimed_columns(grid: Grid, keys: ReadingKeys, used: Sequence[int] = ()) -> list[int]:
    """Return the titled columns that are not `used`, not ignored, and not named by another key."""
    claimed = {*ignored_columns(grid, keys), *used, *_other_columns(grid, keys)}
    return [column for column, title in enumerate(grid.header) if title and column not in claimed]


def naming_columns(role: str, grid: Grid, keys: ReadingKeys) -> list[int]:
    """Return the columns that name each row's task or arm, where the other columns are rewards.

    Unless those columns are stated, this is the first column with anything in it that no key names.
    """
    if is_stated(role, grid, keys):
        return columns_for(role, grid, keys)
    claimed = _other_columns(grid, keys)
    filled = [
        column
        for column, cells in enumerate(grid.columns)
        if column not in claimed and not cells.is_empty()
    ]
    while len(filled) > 1 and _only_numbers_the_rows(grid, keys, filled):
        del filled[0]
    return filled[:1] or [0]  # in a table without rows, no column is filled


def whole_numbers(grid: Grid, column: int) -> Floats | None:
    """Return the first 1,000 cells of a column as numbers, or None unless they are all whole."""
    first_rows = np.arange(min(grid.row_count, 1000))
    codes, names = grid.columns[column].take(first_rows).labels()
    if not names or not all(re.fullmatch(r"-?\d+", name, re.ASCII) for name in names):
        return None
    return np.array(names, float)[codes]


def _other_columns(grid: Grid, keys: ReadingKeys) -> set[int]:
    return {grid.find(title, named_by) for title, named_by in keys.other_columns.items()}


def _only_numbers_the_rows(grid: Grid, keys: ReadingKeys, columns: list[int]) -> bool:
    """Return whether the first of some columns is a DataFrame's index, and the second has names."""
    first, second, *others = columns
    if grid.header[first] or whole_numbers(grid, first) is None:
        return False
    if grid.header[second] and second in ignored_columns(grid, keys):
        return False
    return _holds_names(grid, second, others)


def _holds_names(grid: Grid, column: int, score_columns: Sequence[int]) -> bool:
    """Return whether a column holds names or ids, and not scores like the columns beside it."""
    if not is_mostly_numeric(grid, column) or titles.suggests_names(grid.header[column]):
        return True
    ids = whole_numbers(grid, column)
    if ids is None or not score_columns:
        return False  # fractions are scores, and so is the only column that could hold them
    beside = [whole_numbers(grid, other) for other in score_columns]
    whole_scores = [scores for scores in beside if scores is not None]
    if not whole_scores:
        return True  # whole numbers beside fractions
    # Among whole scores, ids stand out by being sorted, or by being much larger.
    is_sorted = len(ids) > 2 and ids[0] < ids[-1] and (np.diff(ids) >= 0).all()
    largest_score = max(np.abs(scores).max() for scores in whole_scores)
    return bool(is_sorted or np.median(ids) > _ID_FACTOR * largest_score)
