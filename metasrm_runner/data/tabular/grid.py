"""Any table as named columns of cells, before it is known what they mean."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metasrm_runner.errors import ConfigError
from metasrm_runner.numerics.arrays import Floats, Ints

Cell = str | int | float  # text is stripped, and an empty cell is ""
NO_VALUE = "\0"  # then its address: stands for a workbook's formula whose value was never stored


class Labels(NamedTuple):
    """A name for each row."""

    codes: Ints  # places in `names`
    names: list[str]  # each once

    @classmethod
    def of(cls, codes: Any, names: Iterable[str]) -> Labels:
        """`names` may repeat."""
        places: dict[str, int] = {}
        merged = np.array([places.setdefault(name, len(places)) for name in names], np.int32)
        return cls(merged[codes], list(places))


@dataclass(frozen=True)
class Column:
    text: Any  # Arrow strings, stripped; "" where a cell is empty, or is only a number
    numbers: Floats | None = None  # those that the file stores as such; NaN elsewhere

    @classmethod
    def of_text(cls, text: Any) -> Column:
        text = pc.utf8_trim_whitespace(text.cast(pa.string()).fill_null(""))
        return cls(text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text)

    @classmethod
    def of_cells(cls, values: Iterable[Any]) -> Column:
        cells = [as_cell(value) for value in values]
        text = pa.array(["" if isinstance(c, float) else str(c) for c in cells], pa.string())
        numbers = [c if isinstance(c, float | bool) else np.nan for c in cells]
        return cls(text, np.array(numbers, float))

    @classmethod
    def of_arrow(cls, array: Any) -> Column:
        kind = array.type
        if pa.types.is_dictionary(kind):
            return cls.of_arrow(array.cast(kind.value_type))
        if pa.types.is_floating(kind):
            numbers = array.cast(pa.float64()).to_numpy(zero_copy_only=False)
            return cls(pa.repeat("", len(array)), numbers)
        if pa.types.is_integer(kind) or "string" in str(kind).partition("<")[0]:
            return cls.of_text(array)
        return cls.of_cells(array.to_pylist())

    def take(self, rows: Ints) -> Column:
        return Column(self.text.take(rows), None if self.numbers is None else self.numbers[rows])

    def holds(self, text: str) -> Any:
        """For each row, whether its cell is just that text."""
        same = pc.equal(self.text, text).to_numpy(zero_copy_only=False)
        return same if self.numbers is None else same & np.isnan(self.numbers)

    def labels(self) -> Labels:
        encoded = self.text.dictionary_encode()
        codes, names = encoded.indices.to_numpy().copy(), encoded.dictionary.to_pylist()
        if self.numbers is not None:
            numeric = ~np.isnan(self.numbers) & Column(self.text).holds("")
            values, places = np.unique(self.numbers[numeric], return_inverse=True)
            codes[numeric], names = len(names) + places, names + values.tolist()
        used = np.flatnonzero(np.bincount(codes, minlength=len(names)))
        return Labels.of(np.searchsorted(used, codes), (as_name(names[i]) for i in used))


@dataclass(frozen=True)
class Grid:
    name: str
    header: list[str]  # "" for a column without a name
    columns: list[Column]
    rows: Ints  # each one's place among those that were read
    place: Callable[[int], str]  # of such a row, as an editor shows it; -1 is the header
    delimiter: str | None = None  # of a text file
    notes: tuple[str, ...] = ()

    def take(self, rows: Ints) -> Grid:
        if len(rows) == len(self.rows):
            return self
        return replace(
            self, columns=[each.take(rows) for each in self.columns], rows=self.rows[rows]
        )

    def error(self, row: int | None, problem: str) -> ConfigError:
        """About a row, or else about the header."""
        place = self.place(-1 if row is None else int(self.rows[row]))
        return ConfigError(f"{self.name}{place and ', '}{place}: {problem}")

    def find(self, column: str, setting: str) -> int:
        places = [i for i, name in enumerate(self.header) if as_key(name) == as_key(column)]
        if not places:
            present = listed([name for name in self.header if name], 30)
            raise self.error(None, f"no column {column!r}. Set {setting} to one of: {present}")
        if len(places) > 1:
            name = self.header[places[0]]
            raise self.error(None, f"{len(places)} columns are called {name!r}. Rename one.")
        return places[0]

    def has(self, column: str) -> bool:
        return as_key(column) in map(as_key, self.header)

    def check_stored(self, row: int, text: str) -> None:
        if text.startswith(NO_VALUE):
            raise self.error(
                row,
                f"cell {text[1:]} holds a formula whose value was never stored. Open the workbook "
                "in a spreadsheet program, and save it again.",
            )


def as_cell(value: Any) -> Cell:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value != value:  # NaN is how data frames leave a cell empty
        return ""
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    return value if isinstance(value, int | float) else str(value).strip()


def as_name(cell: Cell) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(unicodedata.normalize("NFC", str(cell)).split())  # any kind of space is one


def as_key(cell: Cell) -> str:
    """A header's name, whatever its case and spacing."""
    return re.sub(r"[\s_\u200b]+", "", as_name(cell).casefold())


def listed(names: Sequence[str], most: int = 4) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
