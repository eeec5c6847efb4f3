"""One parquet file of ours, on disk or in memory, read one configuration at a time."""

from __future__ import annotations

import io
import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.arrow import as_numpy
from metasrm_runner.results.store.checksum import has_checksum
from metasrm_runner.results.store.metadata import Metadata

_SMALL_BYTES = 4 * 10**6
_LARGEST_FOOTER = 2**31 - 1  # pyarrow's default is less than the largest sweep can need


class StoredFile:
    """An open results file.

    It keeps its content, or a large file open, so that a later run in the folder is harmless.
    """

    def __init__(self, source: Path | bytes) -> None:
        self.name = source if isinstance(source, Path) else "the results"
        with self._reading():
            file = self._open(source)
            self.has_checksum = has_checksum(file)
            self._parquet = pq.ParquetFile(
                pa.BufferReader(file.getvalue()) if isinstance(file, io.BytesIO) else file,
                page_checksum_verification=True,
                thrift_string_size_limit=_LARGEST_FOOTER,
                thrift_container_size_limit=_LARGEST_FOOTER,
            )
            self._schema = self._parquet.schema_arrow
        self._latest: dict[tuple[str, ...], tuple[int, Any]] = {}  # small neighbours share a group

    @cached_property
    def metadata(self) -> Metadata:
        with self._reading():
            return Metadata.decode(self._schema.metadata, self.name)

    @cached_property
    def columns(self) -> list[str]:
        return self._schema.names

    def frame(self) -> Any:
        """Return the whole file as a DataFrame."""
        with self._reading():
            return self._parquet.read().to_pandas()

    def read(self, config_id: str, columns: Sequence[str]) -> list[Any]:
        """Return some columns of one configuration's rows, as Arrow tables."""
        with self._reading():
            places = self._places.get(config_id, [])
            return [self._group(group, tuple(columns))[rows] for group, rows in places]

    def _open(self, source: Path | bytes) -> BinaryIO:
        if isinstance(source, bytes):
            return io.BytesIO(source)
        if source.stat().st_size < _SMALL_BYTES:
            return io.BytesIO(source.read_bytes())
        file = source.open("rb")
        weakref.finalize(self, file.close)
        return file

    def _group(self, group: int, columns: tuple[str, ...]) -> Any:
        """Read a row group. One that several configurations share is kept for the next of them."""
        if columns in self._latest and self._latest[columns][0] == group:
            return self._latest[columns][1]
        table = self._parquet.read_row_group(group, columns, use_threads=False)
        if self._is_mixed(group):
            self._latest[columns] = group, table
        return table

    def _is_mixed(self, group: int) -> bool:
        """Return whether a row group may hold the rows of more than one configuration."""
        ids = self._parquet.metadata.row_group(group).column(0).statistics
        return not ids or ids.min != ids.max

    @cached_property
    def _places(self) -> dict[str, list[tuple[int, slice]]]:
        """For each config_id, the row groups that have its rows, and where in them those lie."""
        places = defaultdict(list)
        for group in range(self._parquet.num_row_groups):
            if not self._is_mixed(group):
                only = self._parquet.metadata.row_group(group).column(0).statistics.min
                places[only].append((group, slice(None)))
                continue
            column = self._parquet.read_row_group(group, ["config_id"])["config_id"]
            ids = column.combine_chunks().dictionary_encode()
            codes, names = as_numpy(ids.indices), ids.dictionary.to_pylist()
            starts = np.flatnonzero(np.diff(codes, prepend=-1)).tolist()
            for start, stop in zip(starts, [*starts[1:], len(codes)], strict=False):
                places[names[codes[start]]].append((group, slice(start, stop)))
        return places

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn the errors of reading a file into ones that say what to do."""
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
