"""Reading one sheet of an xlsx workbook as it looks in a spreadsheet program."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from itertools import zip_longest
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.core.spelling import key
from metasrm_runner.tables.grid import Column, Grid
from metasrm_runner.tables.header import HEADER_WITHIN, below_header, find_header, trimmed
from metasrm_runner.tables.limits import check_cells
from metasrm_runner.tables.names import UNUSABLE, Cell, as_cell

Rows = list[list[Cell]]
_NO_VALUE = (
    "cell {} holds a formula whose value was never stored. Open the workbook in a spreadsheet "
    "program, and save it again."
)


def workbook_grid(content: bytes, name: str, sheet: str | None, wanted: Collection[str]) -> Grid:
    """Return the cells of one sheet. The `wanted` columns help to find its header."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        chosen = _choose(book, name, sheet)
        rows, cells = [], 0
        for row in chosen.iter_rows():
            rows.append(trimmed([_shown(cell) for cell in row]))
            check_cells(cells := cells + len(rows[-1]), name)
    _complete(rows, zipfile.ZipFile(io.BytesIO(content)).read(chosen._worksheet_path))
    filled = [i for i, row in enumerate(rows) if row]  # formatting alone can add a million rows
    if not (top := filled[:HEADER_WITHIN]):
        raise ConfigError(f"{name} is empty")
    top_rows = [rows[i] for i in top]
    found, names = find_header(top_rows, wanted, lambda i: f"{name}, row {top[i] + 1}")
    table: list[Any] = [names, *(rows[i] for i in filled[found + 1 :])]
    check_cells(len(table) * max(map(len, table)), name)
    columns = [Column.of_cells(column[1:]) for column in zip_longest(*table)]
    places = filled[found:]  # of the header, and then of each row below it
    below = np.arange(len(table) - 1)
    return below_header(Grid(name, names, columns, below, lambda row: f"row {places[row + 1] + 1}"))


def _choose(book: Any, name: str, sheet: str | None) -> Any:
    """Return the sheet that env.sheet names, or else the only one that holds a table."""
    sheets = {each.title: each for each in book.worksheets}
    for each in sheets.values():
        each.reset_dimensions()  # some writers state a wrong size
    if sheet is not None and sheet not in sheets:
        raise ConfigError(f"{key('sheet')}: {name} has no sheet {sheet}. {suggest(sheet, sheets)}")
    titles = [sheet] if sheet else [title for title in sheets if _holds_a_table(sheets[title])]
    if len(titles) > 1:
        raise ConfigError(
            f"{name} has {len(titles)} sheets with a table. Set {key('sheet')} to one of: "
            f"{', '.join(titles)}"
        )
    return sheets[titles[0]] if titles else book.worksheets[0]


def _holds_a_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=200, values_only=True)
    cells_in_rows = (sum(value is not None for value in row) for row in rows)
    return sheet.sheet_state == "visible" and sum(count > 1 for count in cells_in_rows) > 1


def _shown(cell: Any) -> Cell:
    """Return a cell's value, but 007 where its format shows 7 that way."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return as_cell(cell.value)


def _complete(rows: Rows, xml: bytes) -> None:
    """Add what openpyxl's fast reader shows as empty: merged cells, and formulas without values."""
    if not re.search(rb"mergeCell|<(\w+:)?f[ >]", xml):
        return
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "c" and element.find("{*}f") is not None and (address := element.get("r")):
            value = element.findtext("{*}v")
            if value is None or (not value and element.get("t") != "str"):
                row, column = coordinate_to_tuple(address)
                _put(rows, row, column, UNUSABLE + _NO_VALUE.format(address))
        elif tag == "mergeCell":
            _spread(rows, *range_boundaries(element.attrib["ref"]))
        elif tag == "row":
            element.clear()


def _spread(rows: Rows, left: int, top: int, right: int, bottom: int) -> None:
    """Copy a merged range's value into all of its cells, unless it is a title above the table."""
    cells = rows[top - 1] if top <= len(rows) else []
    is_title = right > left and sum(cell != "" for cell in cells) == 1
    if len(cells) >= left and cells[left - 1] != "" and not is_title:
        for row in range(top, min(bottom, len(rows)) + 1):
            for column in range(left, right + 1):
                _put(rows, row, column, cells[left - 1])


def _put(rows: Rows, row: int, column: int, cell: Cell) -> None:
    """Set a cell by its row and column, which count from 1."""
    rows += [[] for _ in range(row - len(rows))]
    rows[row - 1] += [""] * (column - len(rows[row - 1]))
    rows[row - 1][column - 1] = cell
