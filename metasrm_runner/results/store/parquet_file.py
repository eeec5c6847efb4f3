"""One parquet file of ours, on disk or in memory."""

from __future__ import annotations

import io
import weakref
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.system import kept_open
from metasrm_runner.results.store.arrow import as_numpy, rows_of_seeds
from metasrm_runner.results.store.checksum import add_checksum, verify_checksum
from metasrm_runner.results.store.metadata import Metadata
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.spans import joined, overlap

if TYPE_CHECKING:
    from pandas import DataFrame

_SMALL_BYTES = 4 * 10**6  # a file below this size is read into memory at once
_LARGEST_FOOTER = 2**31 - 1  # pyarrow's default limit is less than the largest sweep can need


def write_parquet(
    file: BinaryIO, schema: pa.Schema, row_groups: Iterable[pa.Table], **options: Any
) -> None:
    """Write some tables as the row groups of one file. The options are those of ParquetWriter."""
    # With these statistics, a reader finds a configuration's seeds without reading any rows.
    with pq.ParquetWriter(file, schema, write_statistics=["config_id", "seed"], **options) as out:
        for table in row_groups:
            out.write_table(table)
    add_checksum(file)


class _Stretch(NamedTuple):
    """Consecutive rows of one configuration within one row group."""

    row_group: int
    rows: slice


class StoredFile:
    """An open parquet file, whose rows stay readable even if a later run replaces the file.

    Opening or reading raises ConfigError if the file is damaged. `verify=False` skips the checksum,
    which is for a quick look at the metadata; `has_checksum` is then false.
    """

    def __init__(self, source: Path | bytes, verify: bool = True) -> None:
        self.name = source if isinstance(source, Path) else "the results"  # for messages
        with self._explain_read_errors():
            file = self._open(source)
            self.has_checksum = verify and verify_checksum(file)
            self._parquet = pq.ParquetFile(
                pa.BufferReader(file.getvalue()) if isinstance(file, io.BytesIO) else file,
                page_checksum_verification=True,
                thrift_string_size_limit=_LARGEST_FOOTER,
                thrift_container_size_limit=_LARGEST_FOOTER,
            )
            self._schema = self._parquet.schema_arrow
        self.columns: list[str] = self._schema.names
        # For each choice of columns: the number and content of the last shared row group read.
        self._last_shared_group: dict[tuple[str, ...], tuple[int, pa.Table]] = {}

    @cached_property
    def metadata(self) -> Metadata:
        with self._explain_read_errors():
            return Metadata.decode(self._schema.metadata or {}, self.name)

    @cached_property
    def records(self) -> Sequence[Record]:
        """The file's configurations, each with the seeds that the file really has.

        Without a checksum the file may have been filtered, so the seeds are counted from its rows.
        """
        if self.has_checksum:
            return self.metadata.records
        return [
            record.with_finished(self._seeds_in_rows(record.config_id))
            for record in self.metadata.records
        ]

    @property
    def is_edited(self) -> bool:
        """Whether another program has rewritten the file, as far as can be told."""
        if self.metadata.format_version == 1:  # which had no checksum to lose
            return self.records != self.metadata.records
        return not self.has_checksum

    def frame(self) -> DataFrame:
        """Return the whole file as a DataFrame."""
        with self._explain_read_errors():
            return self._parquet.read().to_pandas()

    def read(self, config_id: str, seeds: range, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Yield some columns of a configuration's seeds, as one table for each row group."""
        with self._explain_read_errors():
            for row_group, rows in self._stretches.get(config_id, []):
                if self._may_have_seeds(row_group, seeds):
                    table = self._read_row_group(row_group, tuple(columns))
                    yield rows_of_seeds(table[rows], seeds)

    def _open(self, source: Path | bytes) -> BinaryIO:
        if isinstance(source, bytes):
            return io.BytesIO(source)
        if source.stat().st_size < _SMALL_BYTES:
            return io.BytesIO(source.read_bytes())
        file = kept_open(source)
        weakref.finalize(self, file.close)
        return file

    def _seeds_in_rows(self, config_id: str) -> list[range]:
        seeds: set[int] = set()
        with self._explain_read_errors():
            for row_group, rows in self._stretches.get(config_id, []):
                column = self._read_row_group(row_group, ("seed",))[rows]["seed"]
                seeds.update(np.unique(as_numpy(column)).tolist())
        return joined(range(seed, seed + 1) for seed in seeds)

    def _read_row_group(self, row_group: int, columns: tuple[str, ...]) -> pa.Table:
        """Read a row group. If several configurations share it, keep it for the next of them."""
        last_group, last_table = self._last_shared_group.get(columns, (None, None))
        if last_group == row_group:
            return last_table
        table = self._parquet.read_row_group(row_group, columns, use_threads=False)
        if self._only_configuration_in(row_group) is None:
            self._last_shared_group[columns] = row_group, table
        return table

    @cached_property
    def _stretches(self) -> dict[str, list[_Stretch]]:
        """Where the rows of each config_id lie."""
        stretches = defaultdict(list)
        for row_group in range(self._parquet.num_row_groups):
            config_id = self._only_configuration_in(row_group)
            if config_id is not None:
                stretches[config_id].append(_Stretch(row_group, slice(None)))
                continue
            column = self._parquet.read_row_group(row_group, ["config_id"])["config_id"]
            for config_id, rows in _runs_of_equal_values(column):
                stretches[config_id].append(_Stretch(row_group, rows))
        return stretches

    def _only_configuration_in(self, row_group: int) -> str | None:
        """Return the config_id of all a row group's rows, or None if there may be several."""
        statistics = self._statistics(row_group, "config_id")
        if statistics is None or statistics.min != statistics.max:
            return None
        return statistics.min

    def _may_have_seeds(self, row_group: int, seeds: range) -> bool:
        statistics = self._statistics(row_group, "seed")
        if statistics is None:
            return True
        return bool(overlap(range(statistics.min, statistics.max + 1), seeds))

    def _statistics(self, row_group: int, column: str) -> pq.Statistics | None:
        """Return a column's least and greatest value in a row group, if the file states them."""
        chunk = self._parquet.metadata.row_group(row_group).column(self.columns.index(column))
        statistics = chunk.statistics
        if statistics is None or not statistics.has_min_max:
            return None
        return statistics

    @contextmanager
    def _explain_read_errors(self) -> Iterator[None]:
        """Turn an error of reading the file into a ConfigError that says what to do."""
        try:
            yield
        except ConfigError:
            raise
        except PermissionError as error:
            raise ConfigError(f"cannot read {self.name}: {error.strerror}") from None
        except (pa.ArrowException, OSError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            raise ConfigError(
                f"{self.name} is damaged ({reason}). Run its command again to rebuild it."
            ) from None


def _runs_of_equal_values(column: pa.ChunkedArray) -> Iterator[tuple[str, slice]]:
    """Yield the value and the rows of each run of equal values in a column of text."""
    encoded = column.combine_chunks().dictionary_encode()
    values = encoded.dictionary.to_pylist()
    codes = as_numpy(encoded.indices)
    starts = np.flatnonzero(np.diff(codes, prepend=-1)).tolist()
    for start, stop in pairwise([*starts, len(codes)]):
        yield values[codes[start]], slice(start, stop)
