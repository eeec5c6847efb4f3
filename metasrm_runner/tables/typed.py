"""Tables whose columns have names and types. Each becomes a DataFrame, and is read as one."""

import json
import numbers
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.tables import limits
from metasrm_runner.tables.files import MEGABYTE
from metasrm_runner.tables.grid import Column, Grid
from metasrm_runner.tables.header import below_header
from metasrm_runner.tables.names import JOINT, NESTED, as_cell, as_name

# Says of each title in a header whether its column is needed. The others are converted only
# on demand, and in part.
InUse = Callable[[Sequence[str]], list[bool]]
_EXACT_IN_A_FLOAT = 2.0**53
_LONGEST_NAME = 100  # of a block or a status. A column of longer values is never looked at.


def frame_grid(frame: Any, in_use: InUse, name: str = "the DataFrame") -> Grid:
    """Read a DataFrame as `to_csv` would write it: first its index, and then its columns."""
    import pandas

    if not isinstance(frame, pandas.DataFrame):
        return _arrow_grid(pa.table(frame), in_use, name)
    columns = [(_title(title), frame.iloc[:, i]) for i, title in enumerate(frame.columns)]
    titles = [title for title, _ in columns]
    levels = (frame.index.get_level_values(i) for i in range(frame.index.nlevels))
    index = [
        (_title(level.name), level)
        for level in levels
        # A file that was read with its index as a column needs no second one.
        if not (titles[:1] == [""] if level.name is None else _title(level.name) in titles)
    ]
    grid = _grid(name, index + columns, len(frame), in_use)
    return replace(grid, unconverted=partial(_sample, index + columns))


def parquet_grid(content: bytes, name: str, in_use: InUse) -> Grid:
    """Return the cells of a parquet file, of which only the columns in use are converted."""
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    titles, rows = file.schema_arrow.names, file.metadata.num_rows
    wanted = [
        field.name
        for field, is_used in zip(file.schema_arrow, in_use(titles), strict=True)
        if is_used
        and not (pa.types.is_nested(field.type) and _value_count(file, field.name) > 10 * rows)
    ]
    limits.check_cells(sum(_value_count(file, title) for title in wanted), name)
    size = sum(chunk.total_uncompressed_size for title in wanted for chunk in _chunks(file, title))
    if size > limits.LARGEST_FILE:
        raise ConfigError(
            f"the limit is {limits.LARGEST_FILE // MEGABYTE} MB, and the columns of {name} that "
            f"are in use take {size // MEGABYTE:,} MB unpacked. {limits.SHRINK}"
        )

    def read(titles: list[str]) -> Any:
        # As dictionaries, so that a long name which is stored once is not copied for each row.
        kinds = {each: str(file.schema_arrow.field(each).type) for each in titles}
        texts = [each for each in titles if "string" in kinds[each][:12]]
        return pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts).read(titles)

    table = read(wanted)
    for place, title in enumerate(titles):
        if title not in wanted:
            unread = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), [NESTED])
            table = table.add_column(place, title, unread)

    def unconverted(titles: Sequence[str], rows: Ints) -> dict[str, Column]:
        stored = [each for each in file.schema_arrow if as_name(each.name) in titles]
        plain = [each.name for each in stored if not pa.types.is_nested(each.type)]
        small = [
            title
            for title in plain
            if sum(chunk.total_uncompressed_size for chunk in _chunks(file, title))
            < limits.LARGEST_FILE / len(plain)
        ]
        return _arrow_sample(read(small), titles, rows)

    return replace(_arrow_grid(table, in_use, name), unconverted=unconverted)


def json_grid(content: bytes, name: str, in_use: InUse) -> Grid:
    """Read an object on each line, or a list of objects. Nested keys are joined with dots."""
    import pyarrow.json

    limits.check_cells(content.count(b'":'), name)
    with suppress(pa.ArrowException):  # as for a column of numbers with a "failed" among them
        table = pyarrow.json.read_json(pa.BufferReader(content))
        while any(pa.types.is_struct(kind) for kind in table.schema.types):
            table = table.flatten()
        used = zip(table.columns, in_use(table.column_names), strict=True)
        if all(_is_as_written(column) for column, is_used in used if is_used):
            return _arrow_grid(table, in_use, name)
        del table, used
    titles = list(dict.fromkeys(key for record in _records(content, name) for key in record))
    cells: dict[str, list[Any]] = {t: [] for t, u in zip(titles, in_use(titles), strict=True) if u}
    rows = 0
    for rows, record in enumerate(_records(content, name), start=1):
        limits.check_cells(rows * len(cells), name)
        for title, column in cells.items():
            column.append(as_cell(record.get(title)))

    def unconverted(titles: Sequence[str], rows: Ints) -> dict[str, Column]:
        places, wanted = np.unique(rows, return_inverse=True)[1], set(rows.tolist())
        records = (each for row, each in enumerate(_records(content, name)) if row in wanted)
        values = [[_short(each.get(title)) for title in titles] for each in records]
        columns = map(Column.of_cells, zip(*values, strict=True))
        return {title: each.take(places) for title, each in zip(titles, columns, strict=False)}

    grid = _grid(name, [(title, cells.get(title)) for title in titles], rows, in_use)
    return replace(grid, unconverted=unconverted)


def _short(value: Any) -> Any:
    """Return the value if it could name a block or a status, and else None."""
    if isinstance(value, str):
        return value if len(value) <= _LONGEST_NAME else None
    return value if isinstance(value, numbers.Real | date | np.generic) else None


def _is_as_written(column: Any) -> bool:
    """Return False where Arrow took text for a time, or may have rounded a long whole number."""
    if pa.types.is_floating(column.type):
        return not (np.abs(column.to_numpy()) >= _EXACT_IN_A_FLOAT).any()
    return not pa.types.is_timestamp(column.type)


def _records(content: bytes, name: str) -> Iterator[dict[str, Any]]:
    """Yield each object of a JSON file, with nested keys joined by dots."""
    is_list = content.lstrip().startswith(b"[")
    for number, line in enumerate([content] if is_list else content.split(b"\n"), start=1):
        try:
            values = (json.loads(line) if is_list else [json.loads(line)]) if line.strip() else []
        except json.JSONDecodeError as error:
            line_number = error.lineno if is_list else number
            raise ConfigError(f"{name}, line {line_number}: not JSON Lines ({error.msg})") from None
        if not all(isinstance(value, dict) for value in values):
            raise ConfigError(f"{name}, line {number}: expected an object for each measurement")
        yield from (dict(_flattened(value)) for value in values)


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _chunks(file: Any, title: str) -> Iterator[Any]:
    """Yield the descriptions of the pieces in which a parquet file stores one column."""
    is_nested = pa.types.is_nested(file.schema_arrow.field(title).type)
    paths = (file.schema.column(i).path for i in range(file.metadata.num_columns))
    for i, path in enumerate(paths):
        if path == title or (is_nested and path.startswith(f"{title}.")):
            groups = range(file.metadata.num_row_groups)
            yield from (file.metadata.row_group(group).column(i) for group in groups)


def _value_count(file: Any, title: str) -> int:
    return sum(chunk.num_values for chunk in _chunks(file, title))


def _arrow_grid(table: Any, in_use: InUse, name: str) -> Grid:
    """Return the cells of an Arrow table."""
    if table.schema.pandas_metadata:  # only pandas knows its index, and types such as periods
        return frame_grid(table.to_pandas(integer_object_nulls=True), in_use, name)
    titles = table.column_names
    columns = [
        (title, column.to_pandas(integer_object_nulls=True) if is_used else None)
        for title, column, is_used in zip(titles, table.columns, in_use(titles), strict=True)
    ]
    grid = _grid(name, columns, len(table), in_use)
    return replace(grid, unconverted=partial(_arrow_sample, table))


def _arrow_sample(table: Any, titles: Sequence[str], rows: Ints) -> dict[str, Column]:
    """Return some rows of those of these columns that hold short and plain values."""
    columns = [
        (as_name(field.name), column.take(rows).to_pandas(integer_object_nulls=True))
        for field, column in zip(table.schema, table.columns, strict=True)
        if as_name(field.name) in titles and not pa.types.is_nested(field.type)
    ]
    return _sample(columns, titles, np.arange(len(rows)))


def _sample(columns: list[tuple[str, Any]], titles: Sequence[str], rows: Ints) -> dict[str, Column]:
    """Likewise for some titled Series."""
    return {
        as_name(title): _column(values.take(rows))
        for title, values in columns
        if as_name(title) in titles
        and all(_short(each) is each for each in values.take(rows[:100]).dropna()[:10])
    }


def _title(title: Any) -> str:
    """Return a DataFrame's label of a column or an index as text."""
    parts = title if isinstance(title, tuple) else [title]
    names = (as_name(as_cell(part)) for part in parts)
    # pandas.read_csv makes up such a name for a column that has none.
    return JOINT.join(name for name in names if name and not re.fullmatch(r"Unnamed: \d+\w*", name))


def _column(values: Any) -> Column:
    """Convert a Series, an Index or a list. Each distinct value is converted once."""
    import pandas

    kind = getattr(values, "dtype", np.dtype(object))
    if kind.kind == "f":
        return Column.of_numbers(values.to_numpy(float, na_value=np.nan))
    if kind.kind in "iu" or isinstance(kind, pandas.StringDtype):
        column = Column.of_text(pa.array(values, from_pandas=True))
        return replace(column, is_typed_text=kind.kind not in "iu")
    if kind == np.dtype(object):  # its values may be lists, or both 1 and True
        return Column.of_cells(values)
    codes, distinct = pandas.factorize(values)
    return Column.of_cells([*distinct, None]).take(np.where(codes < 0, len(distinct), codes))


def _grid(name: str, columns: list[tuple[str, Any]], rows: int, in_use: InUse) -> Grid:
    """Return the grid of some titled columns, of which only those in use are converted."""
    if not columns:
        raise ConfigError(f"{name} is empty")
    header = [as_name(title) for title, _ in columns]
    used = in_use(header)
    limits.check_cells(rows * sum(used), name)
    unused = Column.filled_with("", rows)
    converted = [
        _column(values) if is_used else unused
        for (_, values), is_used in zip(columns, used, strict=True)
    ]
    return below_header(Grid(name, header, converted, np.arange(rows), _row_in_words))


def _row_in_words(row: int) -> str:
    return f"row {row + 1}" if row >= 0 else ""  # the header has no row of its own
