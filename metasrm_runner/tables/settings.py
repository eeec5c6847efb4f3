"""Reading the features: the columns that describe an arm, such as a learning rate or a depth.

An arm's *settings* are its values of the features, as the Python values that the cells spell.
"""

import ast
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from metasrm_runner.core.errors import Note, warning
from metasrm_runner.tables.grid import Column, Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.labels import Labels
from metasrm_runner.tables.names import (
    NOT_APPLICABLE,
    as_cell,
    as_name,
    joined,
    listed,
    look_alikes,
)
from metasrm_runner.tables.numbers import comma_to_point, is_number

# A value for each feature: a number, text, a truth value, a list, or None for "does not apply".
Settings = tuple[Any, ...]

_EMPTY = ("", "NA", "N/A", "NaN", "nan", "None", "null", "<NA>")
# A number without leading zeros, so that a code such as 007 stays text.
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def read_settings(grid: Grid, keys: ReadingKeys) -> list[Settings]:
    """Return the settings in each row."""
    columns = [grid.find(title, "features") for title in keys.features or ()]
    has_commas = _has_decimal_commas(grid, keys, columns)
    values = [_read_feature(grid, column, has_commas) for column in columns]
    return list(zip(*values, strict=True))


def value_of(text: str) -> Any:
    """Return the number, truth value, list or text that a cell spells, or None if it is empty."""
    if text in _EMPTY:
        return None
    if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
        is_whole = text.lstrip("+-").isdigit()
        return int(text) if is_whole else plain_setting(float(text))
    if text.startswith(("(", "[", "{")) and len(text) < 1000:
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return ast.literal_eval(text)  # it reads literals, and runs nothing
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    return text


def plain_setting(value: object) -> Any:
    """Return a setting in Python's own types, and undo the rounding of a short decimal to float32.

    For example, 0.009999999776482582 becomes 0.01.
    """
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, float) and 1e-30 < abs(value) < 1e30:
        short = float(f"{value:.6g}")
        if float(np.float32(short)) == value:
            return short
    return value


def name_of(settings: Settings) -> str:
    """Return the name of an arm that is known only by its settings.

    Numbers are rounded to twelve digits, so that the name survives a trip through a spreadsheet.
    """
    parts = []
    for value in settings:
        rounded = float(f"{value:.12g}") if isinstance(value, float) else value
        name = as_name(as_cell(rounded))
        parts.append("" if name in _EMPTY else name)
    return joined(parts) or NOT_APPLICABLE


def is_numeric_setting(value: object) -> bool:
    """Return whether a setting is a number. True and False are not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def with_one_spelling(grid: Grid, column: int, keys: ReadingKeys) -> Grid:
    """Return the grid with each value of a feature written in the longest of its spellings.

    A spreadsheet keeps fifteen digits of a number, and writes True as TRUE. If the feature also
    names the arms, rows that went through a spreadsheet would otherwise name new ones.
    """
    codes, spellings = grid.usable_labels(column)
    first_rows = np.sort(np.unique(codes, return_index=True)[1])
    has_commas = _has_decimal_commas(grid, keys, [column])
    values = _read_feature(grid.take(first_rows), column, has_commas)
    meaning_of = {
        spellings[codes[row]]: name_of((value,))
        for row, value in zip(first_rows, values, strict=True)
    }
    shortest_first = sorted(spellings, key=lambda spelling: (len(spelling), spelling))
    longest_for = {meaning_of[spelling]: spelling for spelling in shortest_first}  # the last wins
    respelled = pa.array([longest_for[meaning_of[spelling]] for spelling in spellings], pa.string())
    return grid.with_columns({column: Column(respelled.take(codes))})


def settings_by_arm(grid: Grid, arms: Labels, rows: Sequence[Settings]) -> dict[str, Settings]:
    """Return each arm's settings, given those in each row. The rows of an arm must agree."""
    by_arm: dict[str, Settings] = {}
    for row, settings in enumerate(rows):
        arm = arms.name_of_row(row)
        earlier = by_arm.setdefault(arm, settings)
        if problem := conflict(arm, settings, earlier, "an earlier row"):
            raise grid.error(row, problem)
    return by_arm


def conflict(arm: str, settings: Settings, earlier: Settings, earlier_source: str) -> str | None:
    """Return a sentence for an error if an arm's settings differ from its `earlier` ones."""
    if settings == earlier or name_of(settings) == name_of(earlier):
        return None
    return (
        f"arm {arm!r} has the features {name_of(settings)} here, and {name_of(earlier)} in "
        f"{earlier_source}. Give each setting a name of its own."
    )


def about_settings(features: Sequence[str], arms: Iterable[Settings]) -> Iterator[Note]:
    """Yield warnings on texts that count as categories of a feature, but may be typing slips."""
    values_by_feature = zip(*arms, strict=True)
    for feature, values in zip(features, values_by_feature, strict=False):
        texts = Counter(value for value in values if isinstance(value, str))
        yield from look_alikes(f"values of {feature}", sorted(texts))

        # Among numbers, a word such as "auto" that several arms share is taken to be meant.
        suspects = [text for text in sorted(texts) if texts[text] == 1 or re.search(r"\d", text)]
        number_count = sum(map(is_numeric_setting, values))
        if suspects and number_count > sum(texts[text] for text in suspects):
            yield warning(
                f"{feature} holds numbers, but these count as categories of their own: "
                f"{listed([repr(text) for text in suspects])}"
            )


def _has_decimal_commas(grid: Grid, keys: ReadingKeys, columns: Sequence[int]) -> bool:
    """Return whether numbers have a decimal comma, by the keys, the rewards, or these columns."""
    if keys.decimal != "auto":
        return keys.decimal == "comma"
    if grid.decimal_mark:
        return grid.decimal_mark == ","
    # 64,32 may be a list of two sizes, but 0,5 is a number. In a file with semicolons, both are.
    telling = r"-?[\d.]+,\d+" if grid.delimiter == ";" else r"-?0,\d+"
    cells = (name for column in columns for name in grid.columns[column].labels().names)
    return any(re.fullmatch(telling, cell) for cell in cells)


def _read_feature(grid: Grid, column: int, has_commas: bool) -> list[Any]:
    """Return one feature's value in each row."""
    cells = grid.columns[column]
    codes, texts = grid.usable_labels(column)
    has_stored_floats = cells.numbers is not None and not np.isnan(cells.numbers).all()
    if has_commas and not has_stored_floats and _are_written_with_commas(cells, texts):
        values = [value_of(comma_to_point(text) or text) for text in texts]
    elif cells.is_typed_text:
        values = [text or None for text in texts]
    else:
        values = [value_of(text) for text in texts]
    values = _with_one_type(values, has_stored_floats)
    return [values[code] for code in codes]


def _are_written_with_commas(cells: Column, texts: list[str]) -> bool:
    """Return whether the numbers among a column's distinct texts can all have a decimal comma."""
    if cells.is_typed_text and not any("," in text for text in texts):
        return False  # the source means its digits as text
    numbers = [text for text in texts if is_number(text)]
    return bool(numbers) and all(comma_to_point(text) for text in numbers)


def _with_one_type(values: list[Any], has_stored_floats: bool) -> list[Any]:
    """Return a feature's values as all ints or all floats, unless some of them are no numbers."""
    numbers = [value for value in values if value is not None]
    if not all(map(is_numeric_setting, numbers)):
        return values
    are_whole = all(float(number).is_integer() for number in numbers)
    has_floats = has_stored_floats or any(isinstance(number, float) for number in numbers)
    number_type: type[int | float] = float if has_floats else int
    has_empty_cells = len(numbers) < len(values)
    if are_whole and has_empty_cells:  # pandas made floats of them, to make room for NaN
        number_type = int
    return [None if value is None else number_type(value) for value in values]
