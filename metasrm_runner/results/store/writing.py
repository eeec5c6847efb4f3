"""Writing a run's parquet files, with little in memory at a time."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.arrow import as_arrow, as_numpy, repeated
from metasrm_runner.results.store.atomic import Writer
from metasrm_runner.results.store.blocks import BlocksOnDisk
from metasrm_runner.results.store.checksum import add_checksum
from metasrm_runner.results.store.columns import REAL, TEXT, WHOLE, Columns, columns_of
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.metadata import Metadata, NewerFormatError
from metasrm_runner.results.store.paths import (
    COMMAND,
    DERIVED,
    OVERRIDES,
    PRIORS,
    RESULTS,
    SNAPSHOT,
    TRACE,
)
from metasrm_runner.results.store.reading import Run
from metasrm_runner.results.store.record import Record

_LEAST_GROUP_ROWS = 10_000  # the footer grows with each row group, so small parts share one
_REPLACED = "held other settings, seeds, data or code"


class Source(Protocol):
    """One configuration's rows for each file, from blocks or from stored results."""

    @property
    def record(self) -> Record: ...

    @property
    def traced(self) -> list[list[int]]:
        """The seeds that have a trace, as spans [first, stop)."""

    def parts(self, file: str) -> Iterator[Columns]: ...


def store(
    sources: Sequence[Source],
    view: dict[str, Any],
    command: str,
    folder: Folder | None,
    keep_old: bool = False,
) -> Run:
    """Write the results into the folder, or else into memory.

    Old results move to earlier/ if the new ones lack any of their rows, or if `keep_old` is set.
    An old trace stays where the new results have none.
    """
    records = [each.record for each in sources]
    traces = [replace(each.record, asked=each.traced, finished=each.traced) for each in sources]
    described = dict.fromkeys((RESULTS, PRIORS), records)
    if any(each.finished for each in traces):
        described |= dict.fromkeys(TRACE, traces)
    writers = {
        file: _writer(file, Metadata(own, view, command), sources)
        for file, own in described.items()
    }
    if folder is None:
        return Run({file: _in_memory(write) for file, write in writers.items()})
    if not keep_old and keeps_every_row(folder, records, traces):
        folder.write(writers, DERIVED)
    else:
        folder.write(writers, [*TRACE, *DERIVED], _REPLACED)
    folder.drop_held()
    return Run.open(folder.path)


def drop_stored_blocks(run: Run) -> None:
    """Remove the blocks whose rows a run's files hold, once those files are sure to last."""
    assert run.folder is not None
    with suppress(OSError):  # not every system can flush a folder
        descriptor = os.open(run.folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    for record in run.rows.metadata.records:
        BlocksOnDisk(run.folder, record).drop_stored(record.finished, run.traced(record))


def descriptions(folder: Folder) -> list[str]:
    """Return the names of the files that say how the folder's run was asked for."""
    snapshots = [name for name in folder.written() if Path(name).name in (SNAPSHOT, OVERRIDES)]
    return [name for name in (COMMAND, *snapshots) if folder.is_ours(name)]


def retire(folder: Folder, blocks: Sequence[str]) -> None:
    """Move the folder's results and some `blocks` to earlier/ now, and not once there are new."""
    folder.write({}, [RESULTS, PRIORS, *TRACE, *DERIVED, *blocks], _REPLACED)
    folder.drop_held()


def held_run(folder: Folder) -> Run | None:
    """Return the run that the folder holds, or None if it has no results that can be read."""
    try:
        run = Run.open(folder.path)
        return run if run.rows.metadata.records else None
    except NewerFormatError:
        raise
    except ConfigError:
        return None


def keeps_every_row(folder: Folder, records: Sequence[Record], traces: Sequence[Record]) -> bool:
    """Return whether the new results will hold every row of the old, and any new trace likewise."""
    held = held_run(folder)
    if held is None:
        return not (folder.path / RESULTS).exists()
    olds = held.rows.metadata.records
    old_traces = [replace(each, finished=held.traced(each)) for each in olds]
    has_trace = any(each.finished for each in traces)
    return _holds(records, olds) and (not has_trace or _holds(traces, old_traces))


def _holds(news: Sequence[Record], olds: Sequence[Record]) -> bool:
    spans = {(record.config_id, record.code): record.finished for record in news}
    return all(
        any(a <= first and stop <= b for a, b in spans.get((old.config_id, old.code), []))
        for old in olds
        for first, stop in old.finished
    )


def _in_memory(write: Writer) -> bytes:
    write(file := io.BytesIO())
    return file.getvalue()


def _writer(name: str, metadata: Metadata, sources: Sequence[Source]) -> Writer:
    """Return the function that writes one parquet file from the parts of all sources."""
    columns = columns_of(name, metadata.records)
    schema = pa.schema(columns, metadata.encode())
    repetitive = [title for title, kind in columns.items() if kind != REAL or "." in title]

    def write(file: BinaryIO) -> None:
        options = {"use_dictionary": repetitive, "write_statistics": ["config_id", "seed"]}
        with pq.ParquetWriter(file, schema, write_page_checksum=True, **options) as parquet:
            parts = ((each.record, part) for each in sources for part in each.parts(name))
            for group in _row_groups(parts):
                parquet.write_table(_table(schema, group))
        add_checksum(file)

    return write


Part = tuple[Record, Columns]


def _row_groups(parts: Iterable[Part]) -> Iterator[list[Part]]:
    """Yield the parts in groups that are large enough to be a row group each."""
    group, rows = [], 0
    for part in parts:
        group.append(part)
        if (rows := rows + len(part[1]["seed"])) >= _LEAST_GROUP_ROWS:
            yield group
            group, rows = [], 0
    if group:
        yield group


def _table(schema: Any, parts: list[Part]) -> Any:
    """Return a row group. A column that no part has repeats a value from each part's record."""
    lengths = [len(part["seed"]) for _, part in parts]
    owners = np.repeat(np.arange(len(parts)), lengths)
    constants = [record.swept | record.columns() for record, _ in parts]

    def column(name: str, kind: Any) -> Any:
        values = [_plain(each.get(name), kind) for each in constants]
        if any(name in record.tuned for record, _ in parts):  # even and odd seeds may differ
            pairs = (
                r.tuned.get(name, [value] * 2) for (r, _), value in zip(parts, values, strict=True)
            )
            seeds = np.concatenate([as_numpy(as_arrow(part["seed"], WHOLE)) for _, part in parts])
            return repeated(
                [_plain(each, kind) for pair in pairs for each in pair],
                2 * owners + seeds % 2,
                kind,
            )
        pieces = [part.get(name) for _, part in parts]
        if all(each is None for each in pieces) and any(each is not None for each in values):
            return repeated(values, owners, kind)
        chunks = [
            pa.nulls(length, kind) if piece is None else as_arrow(piece, kind)
            for piece, length in zip(pieces, lengths, strict=True)
        ]
        return pa.chunked_array(chunks, kind)

    return pa.Table.from_arrays(list(map(column, schema.names, schema.types)), schema=schema)


def _plain(value: Any, kind: Any) -> Any:
    """Return a setting as its column holds it: in a column of text, anything else is JSON."""
    is_structured = kind == TEXT and value is not None and not isinstance(value, str)
    return json.dumps(value) if is_structured else value
