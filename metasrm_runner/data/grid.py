"""Any table file as rows of cells, before it is known what they mean."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, time
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from metasrm_runner.data.files import MEGABYTE, check_archive, decode, detect_encoding, read_bytes
from metasrm_runner.errors import ConfigError, suggest

LARGEST_FILE = 200 * MEGABYTE
MOST_CELLS = 15_000_000
_SHRINK = "Keep fewer measurements for each task and arm, and only the columns needed."

Cell = str | int | float  # text is stripped, and an empty cell is ""


class Row(NamedTuple):
    number: int  # as an editor shows it
    cells: list[Cell]  # without the empty ones at the end


@dataclass(frozen=True)
class Grid:
    path: Path
    rows: list[Row]  # without the blank ones
    delimiter: str | None = None  # of a text file
    notes: tuple[str, ...] = ()

    def error(self, row: Row, problem: str) -> ConfigError:
        unit = "line" if self.delimiter else "row"
        return ConfigError(f"{self.path}, {unit} {row.number}: {problem}")


def read_grid(path: Path, sheet: str | None, encoding: str | None) -> Grid:
    content = read_bytes(path, LARGEST_FILE, _SHRINK)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ConfigError(f"{path} is an .xls or password-protected workbook. Save it as .xlsx.")
    try:
        if content.startswith(b"PAR1"):
            return Grid(path, _collect(_parquet_rows(content, path), path))
        if content.startswith(b"PK\x03\x04"):
            return Grid(path, _workbook_rows(content, path, sheet))
    except (ConfigError, MemoryError):
        raise
    except Exception as error:  # each library has many ways to say that a file is damaged
        raise ConfigError(f"{path} is not a readable xlsx or parquet file: {error}") from None
    return _text_grid(content, path, encoding)


def _collect(rows: Iterable[tuple[int, Iterable[Any]]], path: Path) -> list[Row]:
    kept, total = [], 0
    for number, values in rows:
        cells = [value.strip() if type(value) is str else _cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept.append(Row(number, cells))
        if (total := total + len(cells)) > MOST_CELLS:
            raise ConfigError(f"{path} has more than the limit of {MOST_CELLS:,} cells. {_SHRINK}")
    if not kept:
        raise ConfigError(f"{path} is empty")
    return kept


def _cell(value: Any) -> Cell:
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if value is None or value != value:  # NaN is how data frames leave a cell empty
        return ""
    return value if isinstance(value, int | float) else str(value)


def _text_grid(content: bytes, path: Path, chosen: str | None) -> Grid:
    encoding = chosen or detect_encoding(content)
    text = decode(content, encoding, path, "Save it as UTF-8, or set env.encoding.")
    notes: tuple[str, ...] = ()
    if encoding == "cp1252" and not chosen:
        notes = (f"{path} is not UTF-8, so it was read as cp1252; env.encoding sets another.",)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's hint
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _detect_delimiter(text)
    return Grid(path, _collect(_text_rows(text, delimiter, path), path), delimiter, notes)


def _split(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _text_rows(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader, line = _split(text, delimiter), 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ConfigError(f"{path}, line {line}: {error}. Is a quote left open?") from None


def _detect_delimiter(text: str) -> str:
    """The one that splits the most lines alike. The comma comes last: numbers have commas too."""

    def agreement(delimiter: str) -> int:
        try:
            widths = Counter(
                len(cells) for cells in islice(_split(text[:MEGABYTE], delimiter), 200)
            )
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0)

    agreements = {delimiter: agreement(delimiter) for delimiter in "\t;|,"}
    best = max(agreements.values())
    return next(delimiter for delimiter, count in agreements.items() if count >= 0.8 * best)


def _parquet_rows(content: bytes, path: Path) -> Iterator[tuple[int, Iterable[Any]]]:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(content))
    names = file.schema_arrow.names
    if (cells := file.metadata.num_rows * len(names)) > MOST_CELLS:
        raise ConfigError(f"{path} has {cells:,} cells; the limit is {MOST_CELLS:,}. {_SHRINK}")
    # pandas stores its index last, and a nameless one under a made-up name.
    index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(len(names)), key=lambda column: names[column] not in index)
    yield 0, ["" if names[i].startswith("__index_level_") else names[i] for i in order]
    table = file.read()
    yield from enumerate(zip(*(table.column(i).to_pylist() for i in order), strict=True), start=1)


def _workbook_rows(content: bytes, path: Path, sheet: str | None) -> list[Row]:
    import openpyxl

    check_archive(content, path, LARGEST_FILE, "Save it as CSV.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {each.title: each for each in book.worksheets}
        for each in sheets.values():
            each.reset_dimensions()  # some writers state a wrong size
        if sheet is not None and sheet not in sheets:
            raise ConfigError(f"env.sheet: {path} has no sheet {sheet}. {suggest(sheet, sheets)}")
        names = [sheet] if sheet else [name for name in sheets if _holds_a_table(sheets[name])]
        if len(names) > 1:
            raise ConfigError(
                f"{path} has {len(names)} sheets with a table. Set env.sheet to one of: "
                f"{', '.join(names)}"
            )
        rows = (sheets[names[0]] if names else book.worksheets[0]).iter_rows()
        return _collect(enumerate((map(_shown, row) for row in rows), start=1), path)


def _holds_a_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return sheet.sheet_state == "visible" and (
        sum(sum(value is not None for value in row) > 1 for row in rows) > 1
    )


def _shown(cell: Any) -> Any:
    """A cell's value, but 007 where its format shows 7 that way."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
