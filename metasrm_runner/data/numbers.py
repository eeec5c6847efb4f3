"""Rewards written with a decimal point or a decimal comma."""

from __future__ import annotations

import re
from collections.abc import Sequence

from metasrm_runner.data.grid import Cell, Grid, Row
from metasrm_runner.keys import LARGEST

_MARKS = {"point": ".", "comma": ","}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand, or a little over one?
_SPACES = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "'": " ", "\u2019": " "})


def _pattern(mark: str) -> re.Pattern[str]:
    other = "," if mark == "." else "."
    whole = rf"(\d+|[1-9]\d{{0,2}}([{other} ]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII)


_NUMBERS = {mark: _pattern(mark) for mark in _MARKS.values()}


def is_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return True
    return any(pattern.fullmatch(cell.translate(_SPACES)) for pattern in _NUMBERS.values())


def parse_rewards(
    grid: Grid, cells: Sequence[tuple[Row, str, Cell]], decimal: str, way_out: str
) -> list[float]:
    """The number in each (row, column name, cell). One decimal mark holds for the whole table."""
    mark = _MARKS.get(decimal) or _detect_mark(grid, cells)
    known: dict[Cell, float] = {}
    for row, column, cell in cells:
        if cell in known:
            continue
        value = _parse(cell, mark) if isinstance(cell, str) else cell
        if value is None and is_number(cell):
            raise grid.error(
                row,
                f"{cell!r} in column {column!r} does not have the decimal mark {mark!r}. Use one "
                "mark throughout; env.decimal=point or env.decimal=comma says which.",
            )
        if value is None or not abs(value) <= LARGEST:
            problem = "is not a number" if value is None else "is too large to be a reward"
            raise grid.error(row, f"{cell!r} in column {column!r} {problem}. {way_out}")
        known[cell] = float(value)
    return [known[cell] for _, _, cell in cells]


def _parse(text: str, mark: str) -> float | None:
    text = text.translate(_SPACES)
    if not _NUMBERS[mark].fullmatch(text):
        return None
    return float(re.sub("[, ]" if mark == "." else "[. ]", "", text).replace(",", "."))


def _detect_mark(grid: Grid, cells: Sequence[tuple[Row, str, Cell]]) -> str:
    """From the first number that can be read one way only, else from the delimiter's custom."""
    doubtful: dict[str, tuple[Row, str]] = {}
    for row, _, cell in cells:
        if isinstance(cell, str):
            fitting = [mark for mark in _NUMBERS if _parse(cell, mark) is not None]
            if len(fitting) == 1:
                return fitting[0]
            if _GROUPED.fullmatch(cell):
                doubtful.setdefault(cell[-4], (row, cell))
    customary = "," if grid.delimiter == ";" else "."
    for mark, (row, cell) in doubtful.items():
        if mark != customary:
            raise grid.error(
                row,
                f"in {cell!r}, {mark!r} could mark decimals or thousands. "
                "Name the decimal mark: env.decimal=point or env.decimal=comma.",
            )
    return customary
