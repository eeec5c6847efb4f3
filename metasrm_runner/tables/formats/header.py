"""Finding the header among a file's first rows, and the rows of data below it."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.tables.grid import Column, Grid
from metasrm_runner.tables.names import Cell, as_name, folded
from metasrm_runner.tables.numbers import is_measurement, is_number
from metasrm_runner.tables.titles import sounds_like

HEADER_WITHIN = 50  # the header is looked for among so many rows that are not blank


def trimmed(cells: Sequence[Cell]) -> list[Cell]:
    """Return the cells without the empty ones at the end."""
    kept = list(cells)
    while kept and kept[-1] == "":
        kept.pop()
    return kept


def find_header(
    top_rows: list[list[Cell]], expected_titles: Collection[str], place: Callable[[int], str]
) -> tuple[int, list[str]]:
    """Return the index of the header among a file's first rows, and its titles.

    The header is the row with the most of the expected titles, or else the first row that is as
    wide as the data. `place` turns a row's index into words for an error message.
    """
    widths = Counter(len(row) for row in top_rows)
    usual_width = max(widths, key=lambda width: (widths[width], width))
    expected = {folded(title) for title in expected_titles}
    is_wide = [_is_as_wide(row, usual_width) for row in top_rows]
    matches = [
        _count_matches(row, expected, is_row_wide)
        for row, is_row_wide in zip(top_rows, is_wide, strict=True)
    ]
    best = max(range(len(top_rows)), key=lambda index: (matches[index], is_wide[index]))

    # R writes no title above the names of its rows, so its header is one cell short.
    for index in range(max(best - 1, 0), best + 1):
        if matches[index] >= matches[best] and _lacks_a_corner(top_rows[index:], usual_width):
            return index, ["", *map(as_name, top_rows[index])]

    # Whole numbers may well be titles, of folds for example.
    has_measurements = any(
        is_measurement(cell) and not as_name(cell).isdigit() for cell in top_rows[best][1:]
    )
    if has_measurements and not matches[best]:
        raise ConfigError(
            f"{place(best)}: expected a header, such as task,arm,reward. If these numbers name "
            "the arms, call the first column task."
        )
    return best, [as_name(cell) for cell in top_rows[best]]


def _is_as_wide(row: list[Cell], width: int) -> bool:
    """Return whether a row could be the header of so many columns, of which one may be untitled."""
    filled = sum(cell != "" for cell in row)
    return len(row) >= width and filled >= width - 1


def _count_matches(row: list[Cell], expected: set[str], is_wide: bool) -> int:
    """Return how many expected titles a row has. One such word in a short line does not count."""
    matches = len(expected.intersection(map(folded, row)))
    if matches == 1 and not is_wide:
        return 0
    return matches


def _lacks_a_corner(rows: list[list[Cell]], width: int) -> bool:
    """Return whether the first row has a title for every column below it but the first column.

    R writes such files. These two start a wide and a long table:

        svm,knn             task,arm,reward
        iris,0.9,0.8        1,iris,svm,0.9
    """
    titles, *below = rows
    if not below or width < 3 or "" in titles:
        return False
    if len(titles) != width - 1 or len(below[0]) != width:
        return False
    row_names = [as_name(row[0]) for row in below]
    if sounds_like("task", as_name(titles[0])):
        # A decimal comma also makes rows too long, as in iris,svm,0,9. R's rows start with their
        # number, and then the task.
        are_numbered = all(name.isdigit() for name in row_names)
        return are_numbered and not any(is_number(row[1]) for row in below)
    has_numbers_below = any(map(is_measurement, below[0][1:]))
    has_numeric_titles = any(map(is_measurement, titles))
    return has_numbers_below and not has_numeric_titles and not sounds_like("task", row_names[0])


def without_clutter(grid: Grid) -> Grid:
    """Return the grid without blank rows, repeats of the header, and columns beyond the header.

    A filled cell beyond the header is an error.
    """
    blank_rows = _rows_that_hold(grid.columns, [""] * len(grid.columns))
    repeated_headers = _rows_that_hold(grid.columns, grid.header)
    all_rows = np.arange(grid.row_count)
    grid = grid.take(np.delete(all_rows, np.union1d(blank_rows, repeated_headers)))

    width = len(grid.header)
    for column in reversed(range(width, len(grid.columns))):
        filled_rows = np.flatnonzero(~grid.columns[column].holds(""))
        if len(filled_rows):
            raise grid.error(
                filled_rows[0],
                f"{column + 1} cells, but the header has {width}. Name every column, and quote any "
                "cell that holds the delimiter, such as a decimal comma.",
            )
    return replace(grid, columns=grid.columns[:width])


def _rows_that_hold(columns: list[Column], cells: list[str]) -> Ints:
    """Return the indices of the rows that start with exactly these cells."""
    rows = np.flatnonzero(columns[0].holds(cells[0]))
    for column, cell in zip(columns[1:], cells[1:], strict=False):
        if not len(rows):
            break
        rows = rows[column.take(rows).holds(cell)]
    return rows
