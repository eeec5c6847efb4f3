"""env.features: the columns that describe an arm, read as values of the table's own types."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from metasrm_runner.tables.grid import Grid, Labels
from metasrm_runner.tables.names import NOT_APPLICABLE, as_cell, as_name, joined

Settings = tuple[Any, ...]  # an arm's value of each feature, with None for "does not apply"
_EMPTY = ("", "NA", "N/A", "NaN", "nan", "None", "null", "<NA>")
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def read_settings(grid: Grid, features: Sequence[str]) -> list[Settings]:
    """Return each row's settings."""
    columns = [_values(grid, grid.find(name, "env.features")) for name in features]
    return list(zip(*columns, strict=True))


def name_of(settings: Settings) -> str:
    """Return the name of an arm that has only its settings. A number counts by twelve digits."""
    cells = (float(f"{each:.12g}") if isinstance(each, float) else each for each in settings)
    names = [as_name(as_cell(cell)) for cell in cells]
    return joined(["" if name in _EMPTY else name for name in names]) or NOT_APPLICABLE


def settings_by_arm(grid: Grid, arms: Labels, rows: Sequence[Settings]) -> dict[str, Settings]:
    """Return each arm's settings, which all of its rows must agree on."""
    found: dict[str, Settings] = {}
    for row, (code, settings) in enumerate(zip(arms.codes, rows, strict=False)):
        first = found.setdefault(arms.names[code], settings)
        if first != settings and name_of(first) != name_of(settings):
            raise grid.error(
                row,
                f"arm {arms.names[code]!r} has the features {name_of(settings)} here, and "
                f"{name_of(first)} in an earlier row. Give each setting a name of its own.",
            )
    return found


def _values(grid: Grid, place: int) -> list[Any]:
    """Return one feature's value in each row. A column of numbers has one type throughout."""
    column = grid.columns[place]
    codes, names = grid.usable_labels(place)
    values = [name or None if column.is_typed_text else _value(name) for name in names]
    numbers: list[Any] = [each for each in values if type(each) in (int, float)]
    are_whole = all(float(each).is_integer() for each in numbers)
    stores_floats = column.numbers is not None and not np.isnan(column.numbers).all()
    has_floats = stores_floats or float in map(type, numbers)
    if len(numbers) == len(values) - values.count(None):
        # pandas turns whole numbers into floats to make room for an empty cell.
        kind = int if are_whole and (None in values or not has_floats) else float
        values = [None if each is None else kind(each) for each in values]
    return [values[code] for code in codes]


def _value(text: str) -> Any:
    """Return the number, truth value, list or text that a cell spells, or None if it is empty."""
    if text in _EMPTY:
        return None
    if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    if text.startswith(("(", "[", "{")) and len(text) < 1000:
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return ast.literal_eval(text)  # it reads literals, and runs nothing
    return {"true": True, "false": False}.get(text.lower(), text)
