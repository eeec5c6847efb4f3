"""Reading text files whose cells are split by a delimiter, such as CSV and TSV."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import groupby, islice, zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.tables.files import MEGABYTE
from metasrm_runner.tables.formats.header import (
    HEADER_WITHIN,
    find_header,
    trimmed,
    without_clutter,
)
from metasrm_runner.tables.grid import HEADER_ROW, Column, Grid
from metasrm_runner.tables.limits import check_cells
from metasrm_runner.tables.names import folded

_DELIMITERS = "\t;|,"  # among equals the first wins. Numbers have commas too, so that is last.
_ROWS_AT_ONCE = 50_000
_BYTES_AT_ONCE = 8 * MEGABYTE


def delimited_grid(content: bytes, name: str, expected_titles: Collection[str]) -> Grid:
    """Return the cells of CSV or TSV text. The expected titles help to find its header."""
    excel_hint = re.match(rb'"?sep=(.)"?\n', content)
    if excel_hint:
        delimiter = excel_hint[1].decode()
    else:
        delimiter = _detect_delimiter(content, expected_titles)
    check_cells(content.count(delimiter.encode()) + content.count(b"\n"), name)

    text = DelimitedText(content, name, delimiter)
    records = text.records(skipped_lines=1 if excel_hint else 0)
    filled = (record for record in records if any(cell.strip() for cell in record.cells))
    top = list(islice(filled, HEADER_WITHIN))
    if not top:
        raise ConfigError(f"{name} is empty")
    top_rows = [trimmed([cell.strip() for cell in record.cells]) for record in top]
    index, header = find_header(
        top_rows, expected_titles, lambda row: f"{name}, line {top[row].first_line}"
    )
    return text.grid(header, top[index].first_line, skipped_lines=top[index].last_line)


class _CsvRecord(NamedTuple):
    """One row of a file. It spans several lines if a quoted cell holds a newline."""

    first_line: int
    last_line: int
    cells: list[str]


@dataclass(frozen=True)
class DelimitedText:
    """A file's text, as UTF-8 with a newline at the end of each line.

    Python's csv module reads the top rows and finds line numbers. The much faster pyarrow reads
    the rest, unless the file is too irregular for it.
    """

    content: bytes
    name: str
    delimiter: str

    def records(self, skipped_lines: int = 0) -> Iterator[_CsvRecord]:
        """Yield the rows that follow the first `skipped_lines` lines, without empty lines."""
        file = io.TextIOWrapper(io.BytesIO(self.content), "utf-8", "replace")
        lines = islice(file, skipped_lines, None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        first_line = skipped_lines + 1
        try:
            for cells in reader:
                last_line = skipped_lines + reader.line_num
                if cells:
                    yield _CsvRecord(first_line, last_line, cells)
                first_line = last_line + 1
        except csv.Error as error:
            problem = f"{error}. Is a quote left open?"
            raise ConfigError(f"{self.name}, line {first_line}: {problem}") from None

    def grid(self, header: list[str], header_line: int, skipped_lines: int) -> Grid:
        """Return the grid of the rows that follow the first `skipped_lines` lines."""

        def place(row: int) -> str:
            if row == HEADER_ROW:
                return f"line {header_line}"
            record = next(islice(self.records(skipped_lines), row, None))
            return f"line {record.first_line}"

        columns = self._read_with_arrow(skipped_lines) or self._read_with_python(skipped_lines)
        if b'"' in self.content and any(map(_has_a_newline, columns)):
            self._refuse_open_quotes(skipped_lines)
        row_count = len(columns[0].text) if columns else 0
        while len(columns) < len(header):
            columns.append(Column.empty(row_count))
        grid = Grid(self.name, header, columns, np.arange(row_count), place, self.delimiter)
        return without_clutter(grid)

    def _offset_after(self, lines: int) -> int:
        """Return the index of the first byte after so many lines."""
        offset = 0
        for _ in range(lines):
            offset = self.content.index(b"\n", offset) + 1
        return offset

    def _refuse_open_quotes(self, skipped_lines: int) -> None:
        """Refuse a cell like `"5 inch`, into which both parsers would silently put later rows."""
        delimiter = re.escape(self.delimiter.encode())
        opening = rb'(?:^|%b) *"' % delimiter
        inside = rb'(?P<inside>(?:[^"]+|"")*+)'
        closing = rb'(?P<closing>"[ \t]*(?=%b|$))?' % delimiter
        quoted_cell = re.compile(opening + inside + closing, re.MULTILINE)
        for match in quoted_cell.finditer(self.content, self._offset_after(skipped_lines)):
            if match["closing"] is None and b"\n" in match["inside"]:
                line = self.content.count(b"\n", 0, match.start()) + 1
                raise ConfigError(
                    f"{self.name}, line {line}: a cell starts with a quote that is not closed, so "
                    "it would swallow the rows below. Close the quote, or remove it."
                )

    def _read_with_arrow(self, skipped_lines: int) -> list[Column] | None:
        """Return the columns, or None if rows differ in length or a space precedes a quote."""
        first_record = next(self.records(skipped_lines), None)
        if first_record is None:
            return None
        names = [str(column) for column in range(len(first_record.cells))]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(self.content)[self._offset_after(skipped_lines) :],
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=_BYTES_AT_ONCE, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
            columns = [Column.of_text(values) for values in table.columns]
        except pa.ArrowInvalid:
            return None
        # After a space, pyarrow takes a quote for a part of the cell.
        if any(pc.any(pc.starts_with(column.text, '"')).as_py() for column in columns):
            return None
        return columns

    def _read_with_python(self, skipped_lines: int) -> list[Column]:
        """Return the columns, with short rows filled up with empty cells."""
        remaining = (record.cells for record in self.records(skipped_lines))
        chunks_by_column: list[list[pa.Array]] = []
        row_count = 0
        while rows := list(islice(remaining, _ROWS_AT_ONCE)):
            width = max(len(chunks_by_column), *map(len, rows))
            check_cells((row_count + len(rows)) * width, self.name)
            while len(chunks_by_column) < width:  # a new column was empty in the earlier rows
                chunks_by_column.append([pa.nulls(row_count, pa.string())])
            cells_by_column = zip_longest(*rows)
            for chunks in chunks_by_column:
                cells = next(cells_by_column, [None] * len(rows))
                chunks.append(pa.array(cells, pa.string()))
            row_count += len(rows)
        return [Column.of_text(pa.chunked_array(chunks)) for chunks in chunks_by_column]


def _has_a_newline(column: Column) -> bool:
    return bool(pc.any(pc.match_substring(column.text, "\n")).as_py())


def _detect_delimiter(content: bytes, expected_titles: Collection[str]) -> str:
    """Return the delimiter that fits the start of a file best."""
    start = content[:MEGABYTE]
    expected = {folded(title) for title in expected_titles}
    return max(_DELIMITERS, key=lambda delimiter: _fit_of_delimiter(start, delimiter, expected))


def _fit_of_delimiter(content: bytes, delimiter: str, expected: set[str]) -> tuple[int, int, int]:
    """Return three scores of a delimiter, of which the later ones only break ties.

    They are the expected titles that it finds in one row, the longest run of rows that it splits,
    and minus the cells in which it leaves a quote.
    """
    try:
        records = islice(DelimitedText(content, "", delimiter).records(), 200)
        rows = [record.cells for record in records]
    except ConfigError:
        return 0, 0, 0
    split_rows = [row for row in rows[:HEADER_WITHIN] if len(row) > 1]
    titles = max((len(expected.intersection(map(folded, row))) for row in split_rows), default=0)
    runs = groupby(len(row) > 1 for row in rows)
    longest_run = max((len(list(run)) for is_split, run in runs if is_split), default=0)
    stray_quotes = sum('"' in cell for row in rows for cell in row)
    return titles, longest_run, -stray_quotes
