"""Writing results.parquet and priors.parquet, with little in memory at a time."""

from __future__ import annotations

import io
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.arrow import as_arrow, repeated
from metasrm_runner.results.store.atomic import Writer
from metasrm_runner.results.store.checksum import add_checksum
from metasrm_runner.results.store.columns import PRIOR_COLUMNS, REAL, TEXT, Columns, result_columns
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.metadata import Metadata, NewerFormatError
from metasrm_runner.results.store.parquet_file import StoredFile
from metasrm_runner.results.store.paths import (
    COMMAND,
    DERIVED,
    OVERRIDES,
    PRIORS,
    RESULTS,
    SNAPSHOT,
)
from metasrm_runner.results.store.reading import Run
from metasrm_runner.results.store.record import Record

_LEAST_GROUP_ROWS = 10_000  # the footer grows with each row group, so small parts share one
_REPLACED = "held other settings, seeds, data or code"


class Source(Protocol):
    """One configuration's rows and priors, from blocks or from stored results."""

    @property
    def record(self) -> Record: ...

    def row_parts(self) -> Iterator[Columns]: ...

    def prior_parts(self) -> Iterator[Columns]: ...


def store(
    sources: Sequence[Source],
    view: dict[str, Any],
    command: str,
    folder: Folder | None,
    keep_old: bool = False,
) -> Run:
    """Write the results into the folder, or else into memory.

    Old results move to earlier/ if the new ones lack any of their rows, or if `keep_old` is set.
    """
    records = [each.record for each in sources]
    metadata = Metadata(records, view, command).encode()
    writers = {
        RESULTS: _writer(result_columns(records), metadata, sources, lambda s: s.row_parts()),
        PRIORS: _writer(PRIOR_COLUMNS, metadata, sources, lambda s: s.prior_parts()),
    }
    if folder is None:
        rows, priors = map(_in_memory, writers.values())
        return Run(StoredFile(rows), priors)
    is_lossless = not keep_old and keeps_every_row(folder, records)
    folder.write(writers, DERIVED, "" if is_lossless else _REPLACED)
    folder.drop_held()
    return Run.open(folder.path)


def descriptions(folder: Folder) -> list[str]:
    """Return the names of the files that say how the folder's run was asked for."""
    snapshots = [name for name in folder.written() if Path(name).name in (SNAPSHOT, OVERRIDES)]
    return [name for name in (COMMAND, *snapshots) if folder.is_ours(name)]


def retire(folder: Folder, blocks: Sequence[str]) -> None:
    """Move the folder's results and some `blocks` to earlier/ now, and not once there are new."""
    folder.write({}, [RESULTS, PRIORS, *DERIVED, *blocks], _REPLACED)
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


def keeps_every_row(folder: Folder, records: Sequence[Record]) -> bool:
    """Return whether the new results will hold every row of the old."""
    held = held_run(folder)
    if held is None:
        return not (folder.path / RESULTS).exists()
    spans = {(record.config_id, record.code): record.finished for record in records}
    return all(
        any(a <= first and stop <= b for a, b in spans.get((old.config_id, old.code), []))
        for old in held.rows.metadata.records
        for first, stop in old.finished
    )


def _in_memory(write: Writer) -> bytes:
    write(file := io.BytesIO())
    return file.getvalue()


def _writer(
    columns: dict[str, Any],
    metadata: dict[bytes, str],
    sources: Sequence[Source],
    parts_of: Callable[[Source], Iterator[Columns]],
) -> Writer:
    """Return the function that writes one parquet file from the parts of all sources."""
    schema = pa.schema(columns, metadata)
    repetitive = [name for name, kind in columns.items() if kind != REAL or "." in name]

    def write(file: BinaryIO) -> None:
        options = {"use_dictionary": repetitive, "write_statistics": ["config_id", "seed"]}
        with pq.ParquetWriter(file, schema, write_page_checksum=True, **options) as parquet:
            parts = ((each.record, part) for each in sources for part in parts_of(each))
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
