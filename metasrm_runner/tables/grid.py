"""Any table as named columns of cells, before it is known what they mean."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metasrm_runner.core.errors import ConfigError, Note
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.spelling import key
from metasrm_runner.tables.names import (
    JOINT,
    UNUSABLE,
    Cell,
    as_cell,
    as_key,
    as_name,
    joined,
    listed,
)


class Labels(NamedTuple):
    """A name for each row of a table, stored as its place in a list of the distinct names."""

    codes: Ints  # places in `names`
    names: list[str]  # each once

    @classmethod
    def of(cls, codes: Any, names: Iterable[str]) -> Labels:
        """Return the labels for places in a list of `names` that may repeat."""
        places: dict[str, int] = {}
        merged = np.array([places.setdefault(name, len(places)) for name in names], np.int32)
        return cls(merged[codes], list(places))

    @classmethod
    def used(cls, codes: Any, cells: Sequence[Cell]) -> Labels:
        """Return the labels with the names of only those `cells` that some row has."""
        used = np.flatnonzero(np.bincount(codes, minlength=len(cells)))
        return cls.of(np.searchsorted(used, codes), (as_name(cells[i]) for i in used.tolist()))

    @classmethod
    def joined(cls, parts: Sequence[Labels]) -> Labels:
        """Return the labels of several tables' rows, one table after another."""
        starts = np.cumsum([0, *(len(each.names) for each in parts)])
        codes = [each.codes + start for each, start in zip(parts, starts, strict=False)]
        return cls.of(np.concatenate(codes), (name for each in parts for name in each.names))

    def are(self, name: str) -> Any:
        """Return a mask of the rows that have this name."""
        return self.codes == (self.names.index(name) if name in self.names else -1)

    def where(self, is_kept: Any) -> Labels:
        return Labels.used(self.codes[is_kept], self.names)

    def places_in(self, ordered: Sequence[str]) -> Ints:
        """Return each row's place among the same names in another order."""
        place = {name: i for i, name in enumerate(ordered)}
        return np.array([place[name] for name in self.names], np.int64)[self.codes]

    def paired_with(self, other: Labels) -> Ints:
        """Return a number for each row, which is the same where both names are."""
        return self.codes.astype(np.int64) * len(other.names) + other.codes

    def tiled(self, times: int) -> Labels:
        return Labels(np.tile(self.codes, times), self.names)


@dataclass(frozen=True)
class Column:
    """One column's cells as text, and as numbers too if the file stored them as such."""

    text: Any  # Arrow strings, stripped; "" where a cell is empty, or is only a number
    numbers: Floats | None = None  # those that the file stores as such; NaN elsewhere
    is_typed_text: bool = False  # whether the source says that these are text, though like numbers

    @classmethod
    def of_text(cls, text: Any) -> Column:
        text = pc.utf8_trim_whitespace(text.cast(pa.string()).fill_null(""))
        return cls(text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text)

    @classmethod
    def of_cells(cls, values: Iterable[Any]) -> Column:
        """Return the column of some Python values, which may mix text and numbers."""
        cells = [as_cell(value) for value in values]
        text = pa.array(["" if isinstance(c, float) else str(c) for c in cells], pa.string())
        numbers = [c if isinstance(c, float | bool) else np.nan for c in cells]
        return cls(text, np.array(numbers, float))

    @classmethod
    def of_numbers(cls, numbers: Floats) -> Column:
        return cls(pa.repeat("", len(numbers)), numbers)

    @classmethod
    def filled_with(cls, text: str, rows: int) -> Column:
        return cls(pa.repeat(text, rows))

    def take(self, rows: Ints) -> Column:
        numbers = None if self.numbers is None else self.numbers[rows]
        return replace(self, text=self.text.take(rows), numbers=numbers)

    def emptied(self, is_emptied: Any) -> Column:
        """Return the column with nothing in the rows of a mask."""
        numbers = None if self.numbers is None else np.where(is_emptied, np.nan, self.numbers)
        return replace(self, text=pc.if_else(is_emptied, "", self.text), numbers=numbers)

    def holds(self, text: str) -> Any:
        """Return a mask of the rows whose cell is just this text."""
        same = pc.equal(self.text, text).to_numpy(zero_copy_only=False)
        return same if self.numbers is None else same & np.isnan(self.numbers)

    def labels(self) -> Labels:
        """Return the cells as names."""
        encoded = self.text.dictionary_encode()
        codes, names = encoded.indices.to_numpy().copy(), encoded.dictionary.to_pylist()
        if self.numbers is not None:
            numeric = ~np.isnan(self.numbers) & Column(self.text).holds("")
            values, places = np.unique(self.numbers[numeric], return_inverse=True)
            codes[numeric], names = len(names) + places, names + values.tolist()
        return Labels.used(codes, names)


@dataclass(frozen=True)
class Grid:
    """A header and its columns, and a way to name the place of a row in an error message."""

    name: str
    header: list[str]  # "" for a column without a name
    columns: list[Column]
    rows: Ints  # each one's place among those that were read
    place: Callable[[int], str]  # of such a row, as an editor shows it; -1 is the header
    delimiter: str | None = None  # of a text file
    notes: tuple[Note, ...] = ()
    # Where only the columns in use were converted, this gives others by title, for rows as read.
    unconverted: Callable[[Sequence[str], Ints], dict[str, Column]] | None = None
    decimal_mark: str | None = None  # that its columns of measurements show, if any does

    def take(self, rows: Ints) -> Grid:
        """Return the grid with only these rows, which must be in order."""
        if len(rows) == len(self.rows):
            return self
        columns = [each.take(rows) for each in self.columns]
        return replace(self, columns=columns, rows=self.rows[rows])

    def sample(self, titles: Sequence[str], rows: Ints) -> dict[str, Column]:
        """Return some rows of columns that are not in use, but for any that are too large."""
        if self.unconverted:
            return self.unconverted(titles, self.rows[rows])
        return {title: self.columns[self.header.index(title)].take(rows) for title in titles}

    def error(self, row: int | None, problem: str) -> ConfigError:
        """Return an error that names the place of a row, or of the header if `row` is None."""
        place = place_in(self.name, self.place, -1 if row is None else int(self.rows[row]))
        return ConfigError(f"{place}: {problem}")

    def find(self, column: str, named_by: str) -> int:
        """Return a column's place, or raise an error that names the key `named_by`."""
        places = [i for i, name in enumerate(self.header) if as_key(name) == as_key(column)]
        if not places:
            present = listed([name for name in self.header if name], 30)
            way_out = f"Set {key(named_by)} to one of: {present}"
            raise self.error(None, f"no column {column!r}. {way_out}")
        if len(places) > 1:
            name = self.header[places[0]]
            raise self.error(None, f"{len(places)} columns are called {name!r}. Rename one.")
        return places[0]

    def has(self, column: str) -> bool:
        return as_key(column) in map(as_key, self.header)

    def usable_labels(self, column: int) -> Labels:
        """Return a column's labels, after refusing any cell that cannot be used."""
        labels = self.columns[column].labels()
        for name in (name for name in labels.names if name.startswith(UNUSABLE)):
            self.check_usable(int(labels.are(name).argmax()), name)
        return labels

    def joined_labels(self, columns: Sequence[int], role: str) -> Labels:
        """Return each row's name in a role, made of its cells in these columns."""
        first, *others = parts = [self.usable_labels(column) for column in columns]
        if not others:
            return first
        codes = first.codes
        for part in others:
            pairs = codes.astype(np.int64) * len(part.names) + part.codes
            _, firsts, codes = np.unique(pairs, return_index=True, return_inverse=True)
        names = [joined([each.names[each.codes[row]] for each in parts]) for row in firsts]
        if len(set(names)) < len(names):
            problem = f"two {role}s get one name, as their parts hold {JOINT!r} or '-'"
            raise self.error(None, problem)
        return Labels(codes, names)

    def check_usable(self, row: int, text: str) -> None:
        """Raise the error that an unusable cell's text holds, if it is one."""
        if text.startswith(UNUSABLE):
            raise self.error(row, text.removeprefix(UNUSABLE))


def place_in(name: str, place: Callable[[int], str], row: int) -> str:
    """Return words for a table and for the place of one of its rows, as it was read."""
    return ", ".join(filter(None, [name, place(row)]))
