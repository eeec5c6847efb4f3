"""Reading JSON with an object for each row: one object on each line, or a list of them.

The keys of nested objects are joined with dots, as in "params.depth".
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.tables import limits
from metasrm_runner.tables.formats.frames import (
    InUse,
    arrow_grid,
    could_be_a_label,
    grid_of_columns,
)
from metasrm_runner.tables.grid import Column, Grid
from metasrm_runner.tables.names import Cell, as_cell

_EXACT_IN_A_FLOAT = 2.0**53  # a whole number beyond this may have been rounded


def is_json(content: bytes, name: str) -> bool:
    """Return whether a text starts like a JSON object, or its file is named as JSON Lines."""
    if name.endswith((".jsonl", ".ndjson")):
        return True
    return re.match(rb'\s*(\[\s*)?\{\s*"', content) is not None


def json_grid(content: bytes, name: str, in_use: InUse) -> Grid:
    """Return the cells of a JSON file. pyarrow is much faster, but cannot read every file."""
    limits.check_cells(content.count(b'":'), name)
    return _read_with_arrow(content, name, in_use) or _read_with_python(content, name, in_use)


def _read_with_arrow(content: bytes, name: str, in_use: InUse) -> Grid | None:
    """Return the grid, or None if pyarrow fails or might have changed a value."""
    import pyarrow.json

    try:
        table = pyarrow.json.read_json(pa.BufferReader(content))
        while any(pa.types.is_struct(column_type) for column_type in table.schema.types):
            table = table.flatten()
        for values, is_used in zip(table.columns, in_use(table.column_names), strict=True):
            if is_used and _may_have_changed(values):
                return None
        return arrow_grid(table, in_use, name)
    except pa.ArrowException:  # as for a column of numbers with a "failed" among them
        return None


def _may_have_changed(values: pa.ChunkedArray) -> bool:
    """Return whether pyarrow took text for a time, or may have rounded a long whole number."""
    if pa.types.is_floating(values.type):
        return bool((np.abs(values.to_numpy()) >= _EXACT_IN_A_FLOAT).any())
    return pa.types.is_timestamp(values.type)


def _read_with_python(content: bytes, name: str, in_use: InUse) -> Grid:
    """Return the grid. The file is parsed twice, so that unused values are never all in memory."""
    titles = list(dict.fromkeys(title for record in _records(content, name) for title in record))
    used_titles = [title for title, is_used in zip(titles, in_use(titles), strict=True) if is_used]
    cells: dict[str, list[Cell]] = {title: [] for title in used_titles}
    row_count = 0
    for record in _records(content, name):
        row_count += 1
        limits.check_cells(row_count * len(used_titles), name)
        for title in used_titles:
            cells[title].append(as_cell(record.get(title)))
    columns = [(title, cells.get(title)) for title in titles]
    grid = grid_of_columns(name, columns, row_count, in_use)
    return replace(grid, load_unused=partial(_load_unused, content, name))


def _load_unused(content: bytes, name: str, titles: Sequence[str], rows: Ints) -> dict[str, Column]:
    """Return some rows of the columns with these titles, with any large value left empty."""
    wanted_rows = set(rows.tolist())
    values: dict[str, list[object]] = {title: [] for title in titles}
    for row, record in enumerate(_records(content, name)):
        if row in wanted_rows:
            for title in titles:
                value = record.get(title)
                values[title].append(value if could_be_a_label(value) else None)
    index_among_wanted = np.unique(rows, return_inverse=True)[1]
    return {title: Column.of_cells(values[title]).take(index_among_wanted) for title in titles}


def _records(content: bytes, name: str) -> Iterator[dict[str, object]]:
    """Yield the object of each row, flattened."""
    for place, value in _top_level_values(content, name):
        if not isinstance(value, dict):
            raise ConfigError(f"{name}, {place}: expected an object for each measurement")
        yield dict(_flattened(value))


def _top_level_values(content: bytes, name: str) -> Iterator[tuple[str, object]]:
    """Yield the items of the file's list, or else the value on each line, each with its place."""
    if content.lstrip().startswith(b"["):
        for number, value in enumerate(_parsed(content, name, first_line=1), start=1):
            yield f"item {number}", value
    else:
        for number, line in enumerate(content.split(b"\n"), start=1):
            if line.strip():
                yield f"line {number}", _parsed(line, name, first_line=number)


def _parsed(text: bytes, name: str, first_line: int) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        line = first_line + error.lineno - 1
        raise ConfigError(f"{name}, line {line}: not JSON Lines ({error.msg})") from None


def _flattened(record: dict[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for title, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{title}.")
        else:
            yield prefix + title, value
