"""Writing a run's parquet files, one row group at a time so that little is in memory."""

import io
import json
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from metasrm_runner.core.errors import RunError
from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.results.store.arrow import REAL, TEXT, as_numpy, take
from metasrm_runner.results.store.atomic import Writer
from metasrm_runner.results.store.columns import VARYING_COLUMNS, columns_of
from metasrm_runner.results.store.metadata import Metadata
from metasrm_runner.results.store.parquet_file import write_parquet
from metasrm_runner.results.store.paths import PARQUET_FILES, PRIORS, PULLS, RESULTS
from metasrm_runner.results.store.reading import Run
from metasrm_runner.results.store.record import Record

_LEAST_ROWS_IN_GROUP = 10_000  # the footer grows with each row group, so small parts share one


class Storable(Protocol):
    """One configuration's rows, as a `Series` or a tuned configuration gives them."""

    @property
    def record(self) -> Record: ...

    def spans(self, file_name: str, /) -> list[range]:
        """Return the seeds that there are rows for in one of the files."""

    def parts(self, file_name: str, /) -> Iterator[pa.Table]:
        """Yield the varying columns of those rows, in the order of the seeds."""


class _Part(NamedTuple):
    """Some rows of one configuration. The table has only the columns that vary between rows."""

    record: Record
    table: pa.Table


def has_trace(configurations: Sequence[Storable]) -> bool:
    """Return whether any of the configurations has a traced seed."""
    return any(configuration.spans(PULLS) for configuration in configurations)


def parquet_writers(
    configurations: Sequence[Storable], view: dict[str, Any], command: str
) -> dict[str, Writer]:
    """Return a writer for each parquet file of a run that holds these configurations."""
    file_names = PARQUET_FILES if has_trace(configurations) else (RESULTS, PRIORS)
    return {name: partial(_write_file, name, configurations, view, command) for name in file_names}


def store(configurations: Sequence[Storable], view: dict[str, Any], command: str = "") -> Run:
    """Write the configurations as one run in memory."""
    contents = {}
    for file_name, write in parquet_writers(configurations, view, command).items():
        file = io.BytesIO()
        write(file)
        contents[file_name] = file.getvalue()
    return Run(contents)


def _write_file(
    file_name: str,
    configurations: Sequence[Storable],
    view: dict[str, Any],
    command: str,
    file: BinaryIO,
) -> None:
    records = [rows.record.with_finished(rows.spans(file_name)) for rows in configurations]
    columns = columns_of(file_name, records)
    schema = pa.schema(columns, Metadata(records, view, command, file_name).encode())
    parts = (part for rows in configurations for part in _checked_parts(rows, file_name))
    row_groups = (_row_group(schema, batch) for batch in _batches(parts))
    # Dictionary encoding pays wherever values repeat, which measured real numbers do not.
    measured = [
        name for name, arrow_type in VARYING_COLUMNS[file_name].items() if arrow_type == REAL
    ]
    repeating = [name for name in columns if name not in measured]
    write_parquet(file, schema, row_groups, use_dictionary=repeating, write_page_checksum=True)


def _checked_parts(rows: Storable, file_name: str) -> Iterator[_Part]:
    """Yield a configuration's parts. Raises RunError unless they have each of its seeds once."""
    error = RunError(
        f"the stored {file_name} of {rows.record.label} does not have each of its seeds once, so "
        "nothing is written. If you edited it, put the original back or remove it."
    )
    seeds = np.array([seed for span in rows.spans(file_name) for seed in span], np.int64)
    rows_per_seed = rows.record.rows_per_seed(file_name)
    rows_expected = len(seeds) * rows_per_seed
    rows_done = 0
    for table in rows.parts(file_name):
        if len(table) == 0:
            continue
        row_numbers = np.arange(rows_done, rows_done + len(table))
        rows_done += len(table)
        if rows_done > rows_expected:
            raise error
        if not np.array_equal(as_numpy(table["seed"]), seeds[row_numbers // rows_per_seed]):
            raise error
        yield _Part(rows.record, table)
    if rows_done < rows_expected:
        raise error


def _batches(parts: Iterable[_Part]) -> Iterator[list[_Part]]:
    """Gather the parts into batches that each have enough rows for a row group."""
    batch, row_count = [], 0
    for part in parts:
        batch.append(part)
        row_count += len(part.table)
        if row_count >= _LEAST_ROWS_IN_GROUP:
            yield batch
            batch, row_count = [], 0
    if batch:
        yield batch


def _row_group(schema: pa.Schema, parts: Sequence[_Part]) -> pa.Table:
    """Join some parts into one table, and fill the columns that they lack from their records."""
    varying = pa.concat_tables([part.table for part in parts], promote_options="default")
    # Tuning can give a setting one value for the even seeds and another for the odd. So each part
    # contributes two values of a setting, and `value_index` says which of them all a row gets.
    part_of_row = np.repeat(np.arange(len(parts)), [len(part.table) for part in parts])
    value_index = 2 * part_of_row + as_numpy(varying["seed"]) % 2
    settings = [_even_and_odd_settings(part.record) for part in parts]

    columns = []
    for field in schema:
        if field.name in varying.column_names:
            columns.append(varying[field.name])
        else:
            values = [half.get(field.name) for halves in settings for half in halves]
            columns.append(_setting_column(values, value_index, field.type))
    return pa.Table.from_arrays(columns, schema=schema)


def _even_and_odd_settings(record: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the values that a configuration's rows repeat: for its even seeds, and its odd."""
    common = record.swept | record.columns()
    even = {key: values[0] for key, values in record.tuned.items()}
    odd = {key: values[1] for key, values in record.tuned.items()}
    return common | even, common | odd


def _setting_column(values: Sequence[Any], indices: Ints, arrow_type: pa.DataType) -> pa.Array:
    """Return the column `values[indices]`. In a column of text, any other value becomes JSON."""
    if all(value is None for value in values):
        return pa.nulls(len(indices), arrow_type)
    if arrow_type == TEXT:
        values = [_as_text(value) for value in values]
    return take(values, indices, arrow_type)


def _as_text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value)
