"""Reading one sheet of an xlsx workbook as it looks in a spreadsheet program.

openpyxl's read-only mode is fast, but shows two kinds of cell as empty: those that are merged with
a filled cell, and formulas whose value was never stored. We find both in the sheet's XML.
"""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Collection
from itertools import zip_longest
from xml.etree import ElementTree

import numpy as np
import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
from openpyxl.worksheet.worksheet import Worksheet

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.core.spelling import key
from metasrm_runner.tables.formats.header import (
    HEADER_WITHIN,
    find_header,
    trimmed,
    without_clutter,
)
from metasrm_runner.tables.grid import HEADER_ROW, Column, Grid
from metasrm_runner.tables.limits import check_cells
from metasrm_runner.tables.names import UNUSABLE, Cell, as_cell

Rows = list[list[Cell]]


def workbook_grid(
    content: bytes, name: str, sheet_title: str | None, expected_titles: Collection[str]
) -> Grid:
    """Return the cells of one sheet. The expected titles help to find its header."""
    sheet_rows = _read_sheet(content, name, sheet_title)
    # Formatting alone can add a million blank rows.
    row_numbers = [number for number, row in enumerate(sheet_rows, start=1) if row]
    rows = [row for row in sheet_rows if row]
    if not rows:
        raise ConfigError(f"{name} is empty")
    header_index, header = find_header(
        rows[:HEADER_WITHIN], expected_titles, lambda index: f"{name}, row {row_numbers[index]}"
    )

    def place(row: int) -> str:
        index = header_index if row == HEADER_ROW else header_index + 1 + row
        return f"row {row_numbers[index]}"

    data = rows[header_index + 1 :]
    width = max([len(header), *map(len, data)])
    check_cells((len(data) + 1) * width, name)
    columns = [Column.of_cells(cells) for _, *cells in zip_longest(header, *data)]
    return without_clutter(Grid(name, header, columns, np.arange(len(data)), place))


def _read_sheet(content: bytes, name: str, sheet_title: str | None) -> Rows:
    """Return all rows of a sheet, each without the empty cells at its end."""
    rows = []
    cell_count = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheet = _choose_sheet(book, name, sheet_title)
        for row in sheet.iter_rows():
            rows.append(trimmed([_as_shown(cell) for cell in row]))
            cell_count += len(rows[-1])
            check_cells(cell_count, name)
    xml = _sheet_xml(content, sheet.title)
    _add_hidden_cells(rows, xml)
    return rows


def _choose_sheet(book: openpyxl.Workbook, name: str, sheet_title: str | None) -> Worksheet:
    """Return the sheet with this title, or else the only one that holds a table."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs state a wrong size
    if sheet_title is not None:
        if sheet_title not in sheets:
            hint = suggest(sheet_title, sheets)
            raise ConfigError(f"{key('sheet')}: {name} has no sheet {sheet_title}. {hint}")
        return sheets[sheet_title]
    with_tables = [title for title, sheet in sheets.items() if _holds_a_table(sheet)]
    if len(with_tables) > 1:
        raise ConfigError(
            f"{name} has {len(with_tables)} sheets with a table. Set {key('sheet')} to one of: "
            f"{', '.join(with_tables)}"
        )
    return sheets[with_tables[0]] if with_tables else book.worksheets[0]


def _holds_a_table(sheet: Worksheet) -> bool:
    """Return whether a sheet is visible, and has two rows with two cells each near its top."""
    if sheet.sheet_state != "visible":
        return False
    rows = sheet.iter_rows(max_row=200, values_only=True)
    filled_cells = (sum(value is not None for value in row) for row in rows)
    return sum(count >= 2 for count in filled_cells) >= 2


def _as_shown(cell: ReadOnlyCell) -> Cell:
    """Return a cell's value, but "007" where its format shows 7 that way."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return as_cell(cell.value)


def _sheet_xml(content: bytes, sheet_title: str) -> bytes:
    """Return the XML of a sheet, by following the links that an xlsx file has between its parts."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = ElementTree.fromstring(archive.read("[Content_Types].xml")).iterfind("{*}Override")
    main_parts = (part for part in parts if part.get("ContentType", "").endswith(".main+xml"))
    workbook_path = next((part.attrib["PartName"] for part in main_parts), "/xl/workbook.xml")
    folder, file = posixpath.split(workbook_path)

    def read(path: str) -> bytes:
        """Return the part at a path, which is absolute or relative to the workbook's folder."""
        return archive.read(posixpath.normpath(posixpath.join(folder, path)).lstrip("/"))

    links = ElementTree.fromstring(read(f"_rels/{file}.rels"))
    targets = {link.get("Id"): link.attrib["Target"] for link in links}
    sheets = ElementTree.fromstring(read(file)).iterfind("{*}sheets/{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == sheet_title)
    link_id = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    return read(targets[link_id])


def _add_hidden_cells(rows: Rows, xml: bytes) -> None:
    """Fill in the merged cells of `rows`, and mark each formula without a value as unusable."""
    if not re.search(rb"mergeCell|<(\w+:)?f[ >]", xml):
        return
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]  # without its namespace
        if tag == "c" and _is_formula_without_value(element):
            address = element.attrib["r"]
            problem = (
                f"cell {address} holds a formula whose value was never stored. Open the workbook "
                "in a spreadsheet program, and save it again."
            )
            row, column = coordinate_to_tuple(address)
            _put(rows, row, column, UNUSABLE + problem)
        elif tag == "mergeCell":
            _fill_merged_range(rows, *range_boundaries(element.attrib["ref"]))
        elif tag == "row":
            element.clear()  # to free its memory


def _is_formula_without_value(cell: ElementTree.Element) -> bool:
    """Return whether an XML cell with an address (r) has a formula (f), but no value (v)."""
    if cell.find("{*}f") is None or not cell.get("r"):
        return False
    value = cell.findtext("{*}v")
    is_text = cell.get("t") == "str"  # then "" is a proper value
    return value is None or (value == "" and not is_text)


def _fill_merged_range(rows: Rows, left: int, top: int, right: int, bottom: int) -> None:
    """Copy a merged range's value into all of its cells. Rows and columns count from 1."""
    top_row = rows[top - 1] if top <= len(rows) else []
    if left > len(top_row) or top_row[left - 1] == "":
        return
    is_caption = right > left and sum(cell != "" for cell in top_row) == 1
    if is_caption:  # copied across its row, it would pass for the header
        return
    for row in range(top, min(bottom, len(rows)) + 1):
        for column in range(left, right + 1):
            _put(rows, row, column, top_row[left - 1])


def _put(rows: Rows, row: int, column: int, cell: Cell) -> None:
    """Set a cell, and add empty rows and cells up to it. Rows and columns count from 1."""
    while len(rows) < row:
        rows.append([])
    cells = rows[row - 1]
    while len(cells) < column:
        cells.append("")
    cells[column - 1] = cell
