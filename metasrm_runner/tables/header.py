"""Finding the header among a file's first rows, and the rows of data below it."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.tables.grid import Column, Grid
from metasrm_runner.tables.guess import sounds_like
from metasrm_runner.tables.names import Cell, as_key, as_name
from metasrm_runner.tables.numbers import is_number

HEADER_WITHIN = 50  # rows that are not blank


def trimmed(cells: Sequence[Cell]) -> list[Cell]:
    """Return the cells without the empty ones at the end."""
    kept = list(cells)
    while kept and kept[-1] == "":
        kept.pop()
    return kept


def find_header(
    top: list[list[Cell]], wanted: Collection[str], place: Callable[[int], str]
) -> tuple[int, list[str]]:
    """Return which of the `top` rows is the header, and the columns' names.

    It is the row with the most of the wanted names, or else the first that is as wide as the data.
    """
    usual = Counter(map(len, top)).most_common()
    width = max(width for width, count in usual if count == usual[0][1])
    keys = set(map(as_key, wanted))

    def merit(row: int) -> tuple[int, bool]:
        cells = top[row]
        named = len(keys.intersection(map(as_key, cells))) if len(cells) > 1 else 0
        wide_enough = len(cells) >= width and sum(cell != "" for cell in cells) >= width - 1
        return (named if wide_enough or named > 1 else 0), wide_enough

    header = max(range(len(top)), key=merit)
    for row in (header - 1, header):  # R writes no name above its rows' names
        if row >= 0 and merit(row)[0] >= merit(header)[0] and _lacks_a_corner(top[row:], width):
            return row, ["", *map(as_name, top[row])]
    measured = (is_number(cell) and not as_name(cell).isdigit() for cell in top[header][1:])
    if not merit(header)[0] and any(measured):
        raise ConfigError(
            f"{place(header)}: expected a header, such as task,arm,reward. If these numbers name "
            "the arms, call the first column task."
        )
    return header, [as_name(cell) for cell in top[header]]


def _lacks_a_corner(rows: list[list[Cell]], width: int) -> bool:
    """Return whether the first row names every column of the rows below it but their first."""
    names, *below = rows
    if not below or len(names) != width - 1 or width < 3 or "" in names or len(below[0]) != width:
        return False
    row_names = [as_name(row[0]) for row in below]
    if sounds_like("task", as_name(names[0])):  # or else a decimal comma has split the rows
        return all(map(str.isdigit, row_names)) and not any(is_number(row[1]) for row in below)
    has_numbers = any(map(is_number, below[0][1:])) and not any(map(is_number, names))
    return has_numbers and not sounds_like("task", row_names[0])


def below_header(grid: Grid) -> Grid:
    """Return the grid without blank rows, repeats of the header, and columns beyond the header."""
    blank = _rows_like(grid.columns, [""] * len(grid.columns))
    skipped = np.union1d(blank, _rows_like(grid.columns, grid.header))
    grid = grid.take(np.delete(np.arange(len(grid.rows)), skipped))
    width = len(grid.header)
    for extra, column in reversed(list(enumerate(grid.columns[width:], start=width + 1))):
        if len(filled := np.flatnonzero(~column.holds(""))):
            raise grid.error(
                filled[0],
                f"{extra} cells, but the header has {width}. Name every column, and quote any "
                "cell that holds the delimiter, such as a decimal comma.",
            )
    del grid.columns[width:]
    return grid


def _rows_like(columns: list[Column], cells: list[str]) -> np.ndarray:
    """Return the numbers of the rows that hold just these cells."""
    rows = np.flatnonzero(columns[0].holds(cells[0]))
    for column, cell in zip(columns[1:], cells[1:], strict=False):
        if len(rows):
            rows = rows[column.take(rows).holds(cell)]
    return rows
