"""Writing a run's parquet files, with little in memory at a time."""

import io
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from metasrm_runner.core.errors import ConfigError, RunError
from metasrm_runner.results.store.atomic import Writer
from metasrm_runner.results.store.columns import REAL, TEXT, as_numpy, columns_of, repeated
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.parquet_file import Metadata, NewerFormatError, write_parquet
from metasrm_runner.results.store.paths import (
    COMMAND,
    DERIVED,
    OVERRIDES,
    PARQUET_FILES,
    PRIORS,
    PULLS,
    RESULTS,
    SNAPSHOT,
    TRACE,
)
from metasrm_runner.results.store.reading import Run, Series
from metasrm_runner.results.store.record import Record, as_pairs, without

_LEAST_GROUP_ROWS = 10_000  # the footer grows with each row group, so small parts share one
REPLACED = "held other settings, seeds, data or code"
Part = tuple[Record, Any]  # with an Arrow table of the columns that differ between its rows


class Storable(Protocol):
    """One configuration's rows for each file, as a `Series` gives them."""

    @property
    def record(self) -> Record: ...

    def spans(self, name: str) -> list[range]: ...

    def parts(self, name: str) -> Iterator[Any]: ...


def store(
    configurations: Sequence[Storable],
    view: dict[str, Any],
    command: str = "",
    folder: Folder | None = None,
    keep_old: bool = False,
) -> Run:
    """Write the results into the folder, or else into memory.

    With `keep_old`, old results move to earlier/. Without, their trace stays if these have none.
    """
    is_traced = any(each.spans(PULLS) for each in configurations)
    names = PARQUET_FILES if is_traced else (RESULTS, PRIORS)
    writers = {name: _writer(name, configurations, view, command) for name in names}
    if folder is None:
        return Run({name: in_memory(write) for name, write in writers.items()})
    folder.write(writers, [*TRACE, *DERIVED] if keep_old else DERIVED, REPLACED if keep_old else "")
    folder.drop_held()
    return Run.open(folder.path)


def descriptions(folder: Folder) -> list[str]:
    """Return the names of the files that say how the folder's run was asked for."""
    snapshots = [name for name in folder.written() if Path(name).name in (SNAPSHOT, OVERRIDES)]
    return [name for name in (COMMAND, *snapshots) if folder.is_ours(name)]


def held_run(folder: Folder) -> Run | None:
    """Return the run that the folder holds, or None if it has no results that can be read."""
    try:
        run = Run.open(folder.path)
        return run if run.rows.metadata.records else None
    except NewerFormatError:
        raise
    except ConfigError:
        return None


def keeps_every_row(folder: Folder, held: Run | None, new: Sequence[Series]) -> bool:
    """Return whether new results have every row of those `held`, and any new trace likewise."""
    if held is None:
        return not any((folder.path / name).exists() for name in PARQUET_FILES)
    by_key = {each.record.key: each for each in new}
    names = [RESULTS, PULLS] if any(each.spans(PULLS) for each in new) else [RESULTS]
    return not any(
        without([old.seeds], by_key[key].spans(old.name) if key in by_key else [])
        for key, sources in held.sources.items()
        for old in sources
        if old.name in names
    )


def in_memory(write: Writer) -> bytes:
    write(file := io.BytesIO())
    return file.getvalue()


def _writer(
    name: str, configurations: Sequence[Storable], view: dict[str, Any], command: str
) -> Writer:
    """Return the function that streams one file from the parts of all configurations."""
    records = [replace(each.record, finished=as_pairs(each.spans(name))) for each in configurations]
    columns = columns_of(name, records)
    schema = pa.schema(columns, Metadata(records, view, command, name).encode())
    coded = [title for title, kind in columns.items() if kind != REAL or "." in title]
    parts = ((each.record, part) for each in configurations for part in _each_seed_once(each, name))
    tables = (_table(schema, group) for group in _row_groups(parts))
    return partial(write_parquet, schema, tables, use_dictionary=coded, write_page_checksum=True)


def _each_seed_once(rows: Storable, name: str) -> Iterator[Any]:
    """Yield the parts, but refuse to go on unless they have just the seeds that they should."""
    spans, width, done = rows.spans(name), rows.record.rows_per_seed(name), 0
    seeds = np.concatenate([np.arange(each.start, each.stop) for each in spans or [range(0)]])
    for part in filter(len, rows.parts(name)):
        due = np.repeat(seeds[done // width : (done + len(part)) // width + 1], width)
        if not np.array_equal(as_numpy(part["seed"]), due[done % width :][: len(part)]):
            break
        done += len(part)
        yield part
    else:
        if done == width * len(seeds):
            return
    raise RunError(
        f"the stored {name} of {rows.record.label} does not have each of its seeds once, so "
        "nothing is written. If you edited it, put the original back or remove it."
    )


def _row_groups(parts: Iterable[Part]) -> Iterator[list[Part]]:
    """Yield the parts in groups that are large enough to be a row group each."""
    group, rows = [], 0
    for part in parts:
        group.append(part)
        if (rows := rows + len(part[1])) >= _LEAST_GROUP_ROWS:
            yield group
            group, rows = [], 0
    if group:
        yield group


def _table(schema: Any, parts: list[Part]) -> Any:
    """Return a row group. A column that no part has repeats a value from each part's record."""
    own = pa.concat_tables([part for _, part in parts], promote_options="default")
    # A setting has two values, since tuning can give even and odd seeds different ones.
    halves = np.repeat(2 * np.arange(len(parts)), [len(part) for _, part in parts])
    halves += as_numpy(own["seed"]) % 2
    settings = [(record.tuned, record.swept | record.columns()) for record, _ in parts]

    def column(name: str, kind: Any) -> Any:
        if name in own.column_names:
            return own[name]
        pairs = (tuned.get(name, [fixed.get(name)] * 2) for tuned, fixed in settings)
        values = [_plain(each, kind) for pair in pairs for each in pair]
        is_null = all(each is None for each in values)
        return pa.nulls(len(own), kind) if is_null else repeated(values, halves, kind)

    return pa.Table.from_arrays(list(map(column, schema.names, schema.types)), schema=schema)


def _plain(value: Any, kind: Any) -> Any:
    """Return a setting as its column holds it: in a column of text, anything else is JSON."""
    is_structured = kind == TEXT and value is not None and not isinstance(value, str)
    return json.dumps(value) if is_structured else value
