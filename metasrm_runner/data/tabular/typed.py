"""Tables whose columns have names and types: parquet, JSON Lines and DataFrames."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from metasrm_runner.data.tabular.grid import Column, Grid, as_cell, as_name
from metasrm_runner.data.tabular.guess import sounds_like
from metasrm_runner.data.tabular.header import below_header
from metasrm_runner.data.tabular.limits import check_cells
from metasrm_runner.errors import ConfigError

Named = list[tuple[str, Column]]


def parquet_grid(content: bytes, name: str) -> Grid:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    check_cells(file.metadata.num_rows * len(file.schema_arrow.names), name)
    table = file.read()
    columns = _named(table)
    # pandas stores its index last, a nameless one under a made-up name, and a range only in words.
    index: Named = []
    for level in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(level, str) and level in table.column_names:
            column = columns.pop([key for key, _ in columns].index(level))[1]
            index.append(("" if level.startswith("__index_level_") else level, column))
        elif isinstance(level, dict):
            values = range(level["start"], level["stop"], level["step"])
            if len(values) == len(table) and (level["name"] or _needs_index(columns)):
                index.append((level["name"] or "", Column.of_arrow(pa.array(values))))
    return _grid(name, index + columns)


def frame_grid(frame: Any) -> Grid:
    check_cells(frame.size, "the DataFrame")
    columns = [
        (_title(title), _of_series(frame.iloc[:, i])) for i, title in enumerate(frame.columns)
    ]
    titles = [title for title, _ in columns]
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    index = [
        (_title(level.name), _of_series(level))
        for level in levels
        if (level.name is not None or level.dtype.kind not in "iu" or _needs_index(columns))
        and (level.name is None or _title(level.name) not in titles)
    ]
    return _grid("the DataFrame", index + columns)


def json_grid(content: bytes, name: str) -> Grid:
    """An object on each line, or a list of objects. Nested keys are joined with dots."""
    import pyarrow.json

    check_cells(content.count(b'":'), name)
    with suppress(pa.ArrowException):  # as for a column of numbers with a "failed" among them
        table = pyarrow.json.read_json(pa.BufferReader(content))
        while any(pa.types.is_struct(kind) for kind in table.schema.types):
            table = table.flatten()
        if not any(
            pa.types.is_timestamp(kind) for kind in table.schema.types
        ):  # keep them as typed
            return _grid(name, _named(table))
    records = [dict(_flattened(record)) for record in _objects(content, name)]
    keys = dict.fromkeys(key for record in records for key in record)
    check_cells(len(records) * len(keys), name)
    return _grid(name, [(key, Column.of_cells(each.get(key) for each in records)) for key in keys])


def _objects(content: bytes, name: str) -> Iterator[dict[str, Any]]:
    is_list = content.lstrip().startswith(b"[")
    for number, line in enumerate([content] if is_list else content.split(b"\n"), start=1):
        try:
            values = (json.loads(line) if is_list else [json.loads(line)]) if line.strip() else []
        except json.JSONDecodeError as error:
            line_number = error.lineno if is_list else number
            raise ConfigError(f"{name}, line {line_number}: not JSON Lines ({error.msg})") from None
        if not all(isinstance(value, dict) for value in values):
            raise ConfigError(f"{name}, line {number}: expected an object for each measurement")
        yield from values


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _needs_index(columns: Named) -> bool:
    """Whether nameless row numbers must name the tasks, because the first column is an arm."""
    if not columns or any(sounds_like("task", title) for title, _ in columns):
        return False
    are_floats = [
        column.numbers is not None and np.isfinite(column.numbers).any() for _, column in columns
    ]
    are_whole = all(each.lstrip("-").isdigit() for each in columns[0][1].text[:100].to_pylist())
    return bool(are_floats[0] or (are_whole and not any(are_floats)))


def _named(table: Any) -> Named:
    return [
        (title, Column.of_arrow(array))
        for title, array in zip(table.column_names, table.columns, strict=True)
    ]


def _title(title: Any) -> str:
    parts = title if isinstance(title, tuple) else [title]
    return " / ".join(filter(None, (as_name(as_cell(part)) for part in parts)))


def _of_series(series: Any) -> Column:
    try:
        return Column.of_arrow(pa.array(series, from_pandas=True))
    except (pa.ArrowException, OverflowError):  # objects of several types
        pairs = zip(series, series.isna(), strict=True)
        return Column.of_cells(None if is_missing else value for value, is_missing in pairs)


def _grid(name: str, columns: Named) -> Grid:
    if not columns:
        raise ConfigError(f"{name} is empty")
    header, rows = [as_name(title) for title, _ in columns], np.arange(len(columns[0][1].text))
    grid = Grid(
        name, header, [c for _, c in columns], rows, lambda row: f"row {row + 1}" * (row >= 0)
    )
    return below_header(grid)
