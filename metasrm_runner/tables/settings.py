"""env.features: the columns that describe an arm, read as values of the table's own types."""

import ast
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from metasrm_runner.core.errors import Note, warning
from metasrm_runner.tables.grid import Column, Grid, Labels
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import (
    NOT_APPLICABLE,
    as_cell,
    as_name,
    joined,
    listed,
    look_alikes,
)
from metasrm_runner.tables.numbers import is_number, with_a_point

Settings = tuple[Any, ...]  # an arm's value of each feature, with None for "does not apply"
_EMPTY = ("", "NA", "N/A", "NaN", "nan", "None", "null", "<NA>")
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def read_settings(grid: Grid, keys: ReadingKeys) -> list[Settings]:
    """Return each row's settings."""
    places = [grid.find(name, "features") for name in keys.features or ()]
    has_commas = _has_decimal_commas(grid, keys, places)
    return list(zip(*(_values(grid, place, has_commas) for place in places), strict=True))


def as_meant(value: Any) -> Any:
    """Return a setting in Python's own types. A short decimal that float32 bent is restored."""
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, float) and 1e-30 < abs(value) < 1e30 and float(np.float32(value)) == value:
        short = float(f"{value:.6g}")
        return short if float(np.float32(short)) == value else value
    return value


def name_of(settings: Settings) -> str:
    """Return the name of an arm that has only its settings. A number counts by twelve digits."""
    cells = (float(f"{each:.12g}") if isinstance(each, float) else each for each in settings)
    names = [as_name(as_cell(cell)) for cell in cells]
    return joined(["" if name in _EMPTY else name for name in names]) or NOT_APPLICABLE


def with_one_spelling(grid: Grid, place: int, keys: ReadingKeys) -> Grid:
    """Return the grid with each value of a feature spelled in one way, so that it names one arm.

    A spreadsheet keeps fifteen digits of a number, and writes True as TRUE.
    """
    codes, names = grid.usable_labels(place)
    rows = np.unique(codes, return_index=True)[1]
    values = _values(grid.take(np.sort(rows)), place, _has_decimal_commas(grid, keys, [place]))
    firsts = zip(np.sort(rows), values, strict=True)
    meanings = {names[codes[row]]: name_of((value,)) for row, value in firsts}
    longest = {meanings[name]: name for name in sorted(names, key=lambda name: (len(name), name))}
    spelled = pa.array([longest[meanings[name]] for name in names], pa.string()).take(codes)
    columns = [Column(spelled) if i == place else each for i, each in enumerate(grid.columns)]
    return replace(grid, columns=columns)


def settings_by_arm(grid: Grid, arms: Labels, rows: Sequence[Settings]) -> dict[str, Settings]:
    """Return each arm's settings, which all of its rows must agree on."""
    found: dict[str, Settings] = {}
    for row, (code, settings) in enumerate(zip(arms.codes, rows, strict=False)):
        first = found.setdefault(arms.names[code], settings)
        check_settings(grid, row, arms.names[code], settings, first, "an earlier row")
    return found


def check_settings(
    grid: Grid, row: int | None, arm: str, here: Settings, first: Settings, source: str
) -> None:
    """Refuse an arm whose settings differ from those that it `first` had, in some `source`."""
    if first != here and name_of(first) != name_of(here):
        raise grid.error(
            row,
            f"arm {arm!r} has the features {name_of(here)} here, and {name_of(first)} in {source}. "
            "Give each setting a name of its own.",
        )


def about_settings(features: Sequence[str], arms: Iterable[Settings]) -> Iterator[Note]:
    """Yield warnings on values of a feature that may not be meant as categories of their own."""
    for feature, values in zip(features, zip(*arms, strict=True), strict=False):
        texts = Counter(each for each in values if isinstance(each, str))
        yield from look_alikes(f"values of {feature}", sorted(texts))
        numbers = sum(type(each) in (int, float) for each in values)
        odd = [text for text in sorted(texts) if texts[text] == 1 or re.search(r"\d", text)]
        if odd and numbers > sum(texts[text] for text in odd):
            yield warning(
                f"{feature} holds numbers, but these count as categories of their own: "
                f"{listed([*map(repr, odd)])}"
            )


def _has_decimal_commas(grid: Grid, keys: ReadingKeys, features: Sequence[int]) -> bool:
    """Return whether numbers have a decimal comma, as the keys or else the rewards show."""
    if keys.decimal != "auto":
        return keys.decimal == "comma"
    if grid.decimal_mark:
        return grid.decimal_mark == ","
    # In a list such as 64,32 no number starts with a 0.
    cells = (name for place in features for name in grid.columns[place].labels().names)
    telling = r"-?[\d.]+,\d+" if grid.delimiter == ";" else r"-?0,\d+"
    return any(re.fullmatch(telling, cell) for cell in cells)


def _values(grid: Grid, place: int, has_commas: bool) -> list[Any]:
    """Return one feature's value in each row. A column of numbers has one type throughout."""
    column = grid.columns[place]
    codes, names = grid.usable_labels(place)
    values = [name or None if column.is_typed_text else value_of(name) for name in names]
    plain = [with_a_point(name) if has_commas else None for name in names]
    are_numbers = [each for each, name in zip(plain, names, strict=True) if is_number(name)]
    is_written = not column.is_typed_text or any("," in name for name in names)
    is_stored = column.numbers is not None and not np.isnan(column.numbers).all()
    if are_numbers and all(are_numbers) and is_written and not is_stored:
        values = [value_of(each or name) for each, name in zip(plain, names, strict=True)]
    numbers: list[Any] = [each for each in values if type(each) in (int, float)]
    are_whole = all(float(each).is_integer() for each in numbers)
    has_floats = is_stored or float in map(type, numbers)
    if len(numbers) == len(values) - values.count(None):
        # pandas turns whole numbers into floats to make room for an empty cell.
        kind = int if are_whole and (None in values or not has_floats) else float
        values = [None if each is None else kind(each) for each in values]
    return [values[code] for code in codes]


def value_of(text: str) -> Any:
    """Return the number, truth value, list or text that a cell spells, or None if it is empty."""
    if text in _EMPTY:
        return None
    if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
        return int(text) if text.lstrip("+-").isdigit() else as_meant(float(text))
    if text.startswith(("(", "[", "{")) and len(text) < 1000:
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return ast.literal_eval(text)  # it reads literals, and runs nothing
    return {"true": True, "false": False}.get(text.lower(), text)
