"""Reading text files whose cells are split by a delimiter: CSV, TSV and ARFF."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby, islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.tables.files import MEGABYTE
from metasrm_runner.tables.grid import Column, Grid
from metasrm_runner.tables.header import HEADER_WITHIN, below_header, find_header, trimmed
from metasrm_runner.tables.limits import check_cells
from metasrm_runner.tables.names import as_key, as_name

_ROWS_AT_ONCE, _BLOCK = 50_000, 8 * MEGABYTE
_QUOTED = rb"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""  # as ARFF quotes text


@dataclass(frozen=True)
class _Text:
    """A file's text, as UTF-8 with newlines.

    Python's csv module reads the top and finds line numbers, and pyarrow reads the rest.
    """

    content: bytes
    name: str
    delimiter: str

    def records(self, skipped_lines: int = 0) -> Iterator[tuple[int, int, list[str]]]:
        """Yield each record's first line, its last line and its cells."""
        file = io.TextIOWrapper(io.BytesIO(self.content), "utf-8", "replace")
        lines = islice(file, skipped_lines, None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        first = skipped_lines + 1
        try:
            for cells in reader:
                if cells:
                    yield first, skipped_lines + reader.line_num, cells
                first = skipped_lines + reader.line_num + 1
        except csv.Error as error:
            problem = f"{error}. Is a quote left open?"
            raise ConfigError(f"{self.name}, line {first}: {problem}") from None

    def grid(self, header: list[str], header_line: int, skipped_lines: int) -> Grid:
        """Return the grid of all that follows the first `skipped_lines` lines."""

        def place(row: int) -> str:
            below = islice(self.records(skipped_lines), max(row, 0), None)
            return f"line {header_line if row < 0 else next(below)[0]}"

        columns = self._regular(skipped_lines) or self._ragged(skipped_lines)
        rows = np.arange(len(columns[0].text) if columns else 0)
        columns += [Column.filled_with("", len(rows))] * (len(header) - len(columns))
        return below_header(Grid(self.name, header, columns, rows, place, self.delimiter))

    def _regular(self, skipped_lines: int) -> list[Column] | None:
        """Return the columns as pyarrow reads them, or None if the file is too irregular for that.

        All rows must be equally long, and no space may stand before a quote.
        """
        first = next(self.records(skipped_lines), None)
        if first is None:
            return None
        start = 0
        for _ in range(skipped_lines):
            start = self.content.index(b"\n", start) + 1
        names = list(map(str, range(len(first[2]))))
        how = pyarrow.csv.ReadOptions(use_threads=False, block_size=_BLOCK, column_names=names)
        with suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.py_buffer(self.content)[start:],
                how,
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
            columns = [Column.of_text(column) for column in table.columns]
            is_padded = any(pc.any(pc.starts_with(each.text, '"')).as_py() for each in columns)
            return None if is_padded else columns
        return None

    def _ragged(self, skipped_lines: int) -> list[Column]:
        """Return the columns as Python's csv module reads them, with short rows filled up."""
        records, count = (cells for *_, cells in self.records(skipped_lines)), 0
        chunks: list[list[object]] = []
        while rows := list(islice(records, _ROWS_AT_ONCE)):
            width = max(len(chunks), *map(len, rows))
            check_cells((count + len(rows)) * width, self.name)
            chunks += [[pa.nulls(count, pa.string())] for _ in range(width - len(chunks))]
            for chunk, cells in zip_longest(chunks, zip_longest(*rows)):
                chunk.append(pa.array(cells or [None] * len(rows), pa.string()))
            count += len(rows)
        return [Column.of_text(pa.chunked_array(chunk)) for chunk in chunks]


def delimited_grid(content: bytes, name: str, wanted: Collection[str]) -> Grid:
    """Return the cells of CSV or TSV text. The `wanted` columns help to find its header."""
    declared = re.match(rb'"?sep=(.)"?\n', content)  # Excel's hint
    delimiter = declared[1].decode() if declared else _detect_delimiter(content, wanted)
    text = _Text(content, name, delimiter)
    check_cells(content.count(text.delimiter.encode()) + content.count(b"\n"), name)
    rows = (
        (first, last, trimmed([c.strip() for c in cells]))
        for first, last, cells in text.records(bool(declared))
    )
    top = list(islice((row for row in rows if row[2]), HEADER_WITHIN))
    if not top:
        raise ConfigError(f"{name} is empty")
    cells = [row[2] for row in top]
    header, names = find_header(cells, wanted, lambda i: f"{name}, line {top[i][0]}")
    return text.grid(names, *top[header][:2])


def is_arff(content: bytes) -> bool:
    return re.match(rb"(?i)(\s*%.*\n)*\s*@relation\b", content[:MEGABYTE]) is not None


def arff_grid(content: bytes, name: str) -> Grid:
    """Return the cells of an ARFF file, whose attributes are the header."""
    data = re.search(rb"(?im)^[ \t]*@data[ \t]*$", content)
    if data is None:
        raise ConfigError(f"{name} starts like an ARFF file, but has no @data line")
    declared = re.findall(rb"(?im)^\s*@attribute\s+(%b|\S+)" % _QUOTED, content[: data.start()])
    header = [as_name(_unquoted(each).decode()) for each in declared]
    body = re.sub(rb"(?m)^[ \t]*%.*$", b"", content[data.end() :])
    if not header or re.search(rb"(?m)^[ \t]*\{", body):
        raise ConfigError(f"{name} is a sparse ARFF file, or has no @attribute. Save it as CSV.")
    check_cells(body.count(b",") + body.count(b"\n"), name)
    body = re.sub(  # into CSV's one way of quoting
        rb"(?m)(^|,)[ \t]*(%b)[ \t]*(?=,|$)" % _QUOTED,
        lambda found: found[1] + b'"' + _unquoted(found[2]).replace(b'"', b'""') + b'"',
        body,
    )
    lines = content.count(b"\n", 0, data.end())
    return _Text(b"\n" * lines + body, name, ",").grid(header, lines + 1, lines + 1)


def _unquoted(text: bytes) -> bytes:
    return re.sub(rb"\\(.)", rb"\1", text[1:-1]) if re.fullmatch(_QUOTED, text) else text


def _detect_delimiter(content: bytes, wanted: Collection[str]) -> str:
    """Return the delimiter that splits the header, and with it the most lines in a row.

    Among equals the comma comes last, because numbers have commas too.
    """

    def merit(delimiter: str) -> tuple[int, int, int]:
        try:
            records = islice(_Text(content[:MEGABYTE], "", delimiter).records(), 200)
            rows = [cells for *_, cells in records]
        except ConfigError:
            return 0, 0, 0
        top = (set(map(as_key, row)) for row in rows[:HEADER_WITHIN] if len(row) > 1)
        named = max((len(row & set(map(as_key, wanted))) for row in top), default=0)
        stretches = groupby(rows, key=lambda row: len(row) > 1)
        split = max((len(list(run)) for is_split, run in stretches if is_split), default=0)
        return named, split, -sum('"' in cell for row in rows for cell in row)

    return max("\t;|,", key=merit)
