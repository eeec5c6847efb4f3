"""Reading tables whose columns have types: DataFrames of pandas, and Arrow tables.

Converting a column can be slow, and a column of objects or long lists cannot be converted at all.
So only the columns in use are converted. The checks load samples of the others when they need to.
"""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pyarrow as pa

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.tables import limits
from metasrm_runner.tables.formats.header import without_clutter
from metasrm_runner.tables.grid import HEADER_ROW, Column, Grid
from metasrm_runner.tables.names import JOINT, Cell, as_cell, as_name

if TYPE_CHECKING:
    import pandas

# Takes a header, and says for each of its titles whether that column is in use.
InUse = Callable[[Sequence[str]], list[bool]]
# A column's title and its values, which may be None if the column is not in use.
TitledValues: TypeAlias = "tuple[str, pandas.Series | pandas.Index | list[Cell] | None]"

_LONGEST_LABEL = 100  # characters. A column of longer texts holds no blocks or statuses.


def frame_grid(frame: pandas.DataFrame, in_use: InUse, name: str = "the DataFrame") -> Grid:
    """Read a DataFrame as `to_csv` would write it: first its index, and then its columns.

    A DataFrame of another library, such as polars, is read through Arrow.
    """
    import pandas

    if not isinstance(frame, pandas.DataFrame):
        return arrow_grid(pa.table(frame), in_use, name)
    titles = [_title(label) for label in frame.columns]
    columns = []
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        if not _is_among_columns(index, titles):
            columns.append((_title(index.name), index))
    columns += [(title, frame.iloc[:, column]) for column, title in enumerate(titles)]
    grid = grid_of_columns(name, columns, len(frame), in_use)
    return replace(grid, load_unused=partial(_load_from_pandas, columns))


def arrow_grid(table: pa.Table, in_use: InUse, name: str) -> Grid:
    """Return the cells of an Arrow table."""
    if table.schema.pandas_metadata:  # only pandas can restore its index, and types such as periods
        return frame_grid(_to_pandas(table), in_use, name)
    titles = table.column_names
    columns = [
        (title, _to_pandas(values) if is_used else None)
        for title, values, is_used in zip(titles, table.columns, in_use(titles), strict=True)
    ]
    grid = grid_of_columns(name, columns, len(table), in_use)
    return replace(grid, load_unused=partial(load_from_arrow, table))


def grid_of_columns(
    name: str, columns: Sequence[TitledValues], row_count: int, in_use: InUse
) -> Grid:
    """Return the grid of some columns, in which those that are not in use are left empty."""
    if not columns:
        raise ConfigError(f"{name} is empty")
    header = [as_name(title) for title, _ in columns]
    are_used = in_use(header)
    limits.check_cells(row_count * sum(are_used), name)
    empty = Column.empty(row_count)
    converted = [
        _converted(values) if is_used else empty
        for (_, values), is_used in zip(columns, are_used, strict=True)
    ]
    return without_clutter(Grid(name, header, converted, np.arange(row_count), _row_in_words))


def load_from_arrow(table: pa.Table, titles: Sequence[str], rows: Ints) -> dict[str, Column]:
    """Return some rows of the columns with these titles, but for those of large values."""
    columns = [
        (field.name, _to_pandas(values.take(rows)))
        for field, values in zip(table.schema, table.columns, strict=True)
        if as_name(field.name) in titles and not pa.types.is_nested(field.type)
    ]
    return _load_from_pandas(columns, titles, np.arange(len(rows)))


def could_be_a_label(value: object) -> bool:
    """Return whether a value is short and plain enough to name a block or a status."""
    if isinstance(value, str):
        return len(value) <= _LONGEST_LABEL
    return isinstance(value, numbers.Real | date | np.generic)


def _load_from_pandas(
    columns: Sequence[tuple[str, pandas.Series]], titles: Sequence[str], rows: Ints
) -> dict[str, Column]:
    """Return some rows of the columns with these titles, but for those of large values."""
    loaded = {}
    for title, values in columns:
        if as_name(title) in titles:
            first_values = values.take(rows[:100]).dropna()[:10]
            if all(map(could_be_a_label, first_values)):
                loaded[as_name(title)] = _converted(values.take(rows))
    return loaded


def _to_pandas(values: pa.Table | pa.ChunkedArray) -> pandas.DataFrame | pandas.Series:
    # Without this option, whole numbers beside a null would become floats, and long ids be rounded.
    return values.to_pandas(integer_object_nulls=True)


def _is_among_columns(index: pandas.Index, titles: list[str]) -> bool:
    """Return whether a DataFrame also has this index as a column, as after reading a CSV file."""
    if index.name is None:
        return titles[:1] == [""]
    return _title(index.name) in titles


def _title(label: object) -> str:
    """Return the label of a DataFrame's column or index as text. A tuple's parts are joined."""
    parts = label if isinstance(label, tuple) else [label]
    names = [as_name(as_cell(part)) for part in parts]
    # pandas.read_csv makes up a name like "Unnamed: 0" for a column that has none.
    given = [name for name in names if name and not re.fullmatch(r"Unnamed: \d+\w*", name)]
    return JOINT.join(given)


def _converted(values: pandas.Series | pandas.Index | list[Cell]) -> Column:
    import pandas

    if isinstance(values, list) or values.dtype == np.dtype(object):
        return Column.of_cells(values)  # one by one, since they may be lists, or both 1 and True
    if values.dtype.kind == "f":
        return Column.of_numbers(values.to_numpy(float, na_value=np.nan))
    if values.dtype.kind in "iu":
        return Column.of_text(pa.array(values, from_pandas=True))
    if isinstance(values.dtype, pandas.StringDtype):
        return replace(Column.of_text(pa.array(values, from_pandas=True)), is_typed_text=True)
    # Dates, categories and the like: each distinct value is converted once.
    codes, distinct = pandas.factorize(values)
    codes = np.where(codes < 0, len(distinct), codes)  # -1 marks an empty cell
    return Column.of_cells([*distinct, None]).take(codes)


def _row_in_words(row: int) -> str:
    return "" if row == HEADER_ROW else f"row {row + 1}"
