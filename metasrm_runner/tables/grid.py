"""Any table as titled columns of cells, before it is known what they mean."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metasrm_runner.core.errors import ConfigError, Note
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.spelling import key
from metasrm_runner.tables.labels import Labels, Mask
from metasrm_runner.tables.names import JOINT, UNUSABLE, as_cell, folded, joined, listed

HEADER_ROW = -1  # the number by which `Grid.place` is asked for the header


def as_mask(truths: pa.Array) -> Mask:
    """Return Arrow's truth values as NumPy's."""
    return truths.to_numpy(zero_copy_only=False, writable=True)


@dataclass(frozen=True)
class Column:
    """The cells of one column.

    A cell is text, unless the file stores it as a float. An int is kept as text, since a float
    would round a long id. A truth value is both: "True" as a name, and 1 as a reward.
    """

    text: pa.Array  # stripped strings; "" for an empty cell, and for one stored as a float
    numbers: Floats | None = None  # the cells stored as numbers, and NaN for the others
    is_typed_text: bool = False  # whether the source declares text, so that "12" is no number

    @classmethod
    def of_text(cls, values: pa.Array | pa.ChunkedArray) -> Column:
        text = pc.utf8_trim_whitespace(values.cast(pa.string()).fill_null(""))
        if isinstance(text, pa.ChunkedArray):
            text = text.combine_chunks()
        return cls(text)

    @classmethod
    def of_cells(cls, values: Iterable[object]) -> Column:
        """Return the column of some Python values, which may mix text and numbers."""
        cells = [as_cell(value) for value in values]
        text = ["" if isinstance(cell, float) else str(cell) for cell in cells]
        numbers = [cell if isinstance(cell, float | bool) else np.nan for cell in cells]
        return cls(pa.array(text, pa.string()), np.array(numbers, float))

    @classmethod
    def of_numbers(cls, numbers: Floats) -> Column:
        return cls(pa.repeat("", len(numbers)), numbers)

    @classmethod
    def empty(cls, rows: int) -> Column:
        return cls(pa.repeat("", rows))

    def take(self, rows: Ints) -> Column:
        numbers = None if self.numbers is None else self.numbers[rows]
        return replace(self, text=self.text.take(rows), numbers=numbers)

    def emptied(self, is_emptied: Mask) -> Column:
        """Return the column with empty cells in the rows of a mask."""
        numbers = None if self.numbers is None else np.where(is_emptied, np.nan, self.numbers)
        return replace(self, text=pc.if_else(is_emptied, "", self.text), numbers=numbers)

    def holds(self, text: str) -> Mask:
        """Return a mask of the rows whose cell is exactly this text."""
        is_same = as_mask(pc.equal(self.text, text))
        if self.numbers is not None:
            is_same &= np.isnan(self.numbers)
        return is_same

    def has_text(self) -> bool:
        """Return False if every cell is empty or stored as a float."""
        return bool(pc.max(pc.binary_length(self.text)).as_py())

    def is_empty(self) -> bool:
        return bool(self.holds("").all())

    def labels(self) -> Labels:
        """Return the cells as names."""
        encoded = self.text.dictionary_encode()
        codes = encoded.indices.to_numpy().copy()
        cells = encoded.dictionary.to_pylist()
        if self.numbers is not None:
            is_float = ~np.isnan(self.numbers) & as_mask(pc.equal(self.text, ""))
            floats, float_codes = np.unique(self.numbers[is_float], return_inverse=True)
            codes[is_float] = len(cells) + float_codes
            cells += floats.tolist()
        return Labels.of_cells(codes, cells)


# Takes some titles and some row numbers, and returns those rows of each column, by its title.
ColumnLoader = Callable[[Sequence[str], Ints], dict[str, Column]]


@dataclass(frozen=True)
class Grid:
    """A header and the columns below it. Methods name a row or a column by its present index."""

    name: str  # of the file, for messages
    header: list[str]  # "" for a column without a title
    columns: list[Column]
    row_numbers: Ints  # the number that each row had when it was read, before any rows were dropped
    place: Callable[[int], str]  # turns such a number into words like "line 12"
    delimiter: str | None = None  # of a text file
    notes: tuple[Note, ...] = ()
    # Some formats leave the columns that no key names empty, to save time. This loads them.
    load_unused: ColumnLoader | None = None
    decimal_mark: str | None = None  # "." or ",", once the measurements have shown which

    @cached_property
    def _columns_by_title(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, title in enumerate(self.header):
            columns.setdefault(folded(title), []).append(column)
        return columns

    @property
    def row_count(self) -> int:
        return len(self.row_numbers)

    @property
    def titles(self) -> list[str]:
        """The header without its empty cells."""
        return [title for title in self.header if title]

    def has(self, title: str) -> bool:
        return folded(title) in self._columns_by_title

    def find(self, title: str, named_by: str = "") -> int:
        """Return the index of the one column with this title, whatever its case and spacing.

        `named_by` is the key that gave the title. The error for a missing column mentions it.
        """
        matches = self._columns_by_title.get(folded(title), [])
        if not matches:
            way_out = f"Set {key(named_by)} to one of: {listed(self.titles, 30)}"
            raise self.error(None, f"no column {title!r}. {way_out}")
        if len(matches) > 1:
            title = self.header[matches[0]]
            raise self.error(None, f"{len(matches)} columns are called {title!r}. Rename one.")
        return matches[0]

    def require(self, titles: Iterable[str], named_by: str = "") -> None:
        """Refuse the grid unless it has exactly one column for each title. See `find`."""
        for title in titles:
            self.find(title, named_by)

    def take(self, rows: Ints) -> Grid:
        """Return the grid with only the rows at these indices, which must be in order."""
        if len(rows) == self.row_count:
            return self
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows])

    def with_columns(self, replacements: dict[int, Column]) -> Grid:
        """Return the grid with other cells in the columns at some indices."""
        columns = [replacements.get(index, column) for index, column in enumerate(self.columns)]
        return replace(self, columns=columns)

    def unused_cells(self, titles: Sequence[str], rows: Ints) -> dict[str, Column]:
        """Return some rows of columns that no key names. Columns of large values are left out."""
        if self.load_unused:
            return self.load_unused(titles, self.row_numbers[rows])
        return {title: self.columns[self.header.index(title)].take(rows) for title in titles}

    def usable_labels(self, column: int) -> Labels:
        """Return a column's cells as names, after refusing any cell that cannot be used."""
        labels = self.columns[column].labels()
        for name in labels.names:
            if name.startswith(UNUSABLE):
                self.check_usable(labels.first_row_of(name), name)
        return labels

    def joined_labels(self, columns: Sequence[int], role: str) -> Labels:
        """Return each row's name, made of its cells in these columns.

        `role` says for an error message what is being named: "task", "arm" or "block".
        """
        parts = [self.usable_labels(column) for column in columns]
        if len(parts) == 1:
            return parts[0]
        codes = parts[0].codes
        for part in parts[1:]:
            combinations = codes.astype(np.int64) * len(part.names) + part.codes
            _, first_rows, codes = np.unique(combinations, return_index=True, return_inverse=True)
        names = [joined([part.name_of_row(row) for part in parts]) for row in first_rows]
        if len(set(names)) < len(names):
            problem = f"two {role}s get one name, as their parts hold {JOINT!r} or '-'"
            raise self.error(None, problem)
        return Labels(codes, names)

    def check_usable(self, row: int | None, text: str) -> None:
        """If a cell's text marks it as unusable, raise an error that gives the reason."""
        if text.startswith(UNUSABLE):
            raise self.error(row, text.removeprefix(UNUSABLE))

    def error(self, row: int | None, problem: str) -> ConfigError:
        """Return an error that says where the row at this index is, or the header for None."""
        number = HEADER_ROW if row is None else int(self.row_numbers[row])
        return ConfigError(f"{place_in_file(self.name, self.place, number)}: {problem}")


def place_in_file(name: str, place: Callable[[int], str], number: int) -> str:
    """Return words like "runs.csv, line 12" for the row that had this number when it was read."""
    within = place(number)
    return f"{name}, {within}" if within else name
