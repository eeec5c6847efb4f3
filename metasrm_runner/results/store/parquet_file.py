"""One parquet file of ours, on disk or in memory, with a checksum that shows any damage or edit.

Parquet's own checksums cover the data in its pages, but neither their headers nor the footer,
which holds our settings. Ours lies between the last page and the footer, where other readers
pass over it. A file without one, of format version 1 or rewritten by a user, opens unchecked.
"""

import io
import json
import os
import platform
import weakref
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.system import kept_open
from metasrm_runner.core.version import __version__
from metasrm_runner.results.store.columns import as_numpy
from metasrm_runner.results.store.record import Record, overlap

FORMAT_VERSION = 2
_KEY = b"metasrm_runner"
_APART = "arm_names", "caveats"
_LIBRARIES = ("numpy", "scipy", "numba", "pyarrow", "joblib", "hydra-core")

_MARK = b"metasrm-crc32:"
_WORD = 4  # bytes: of the checksum, of the footer's length, and of the closing 'PAR1'
_SMALL_BYTES, _CHUNK = 4 * 10**6, 2**22
_LARGEST_FOOTER = 2**31 - 1  # pyarrow's default is less than the largest sweep can need


class NewerFormatError(ConfigError):
    """The results were written by a later release, in a format that this one cannot read."""


@dataclass(frozen=True)
class Metadata:
    """What a results file says of itself: its configurations, how to draw it, and its command."""

    records: Sequence[Record]
    view: dict[str, Any]  # how a figure draws these results
    command: str = ""  # that made them, if one did
    file: str | None = None  # which of a run's files this is; releases up to 0.4 do not say

    def encode(self) -> dict[bytes, str]:
        """Return the JSON.

        Each table's arm names stand once in it, under the hash of its data. Caveats stand apart
        too, where the earlier readers of this format pass over them.
        """
        content = {
            "format_version": FORMAT_VERSION,
            "versions": _versions(),
            "configurations": [
                {name: value for name, value in vars(record).items() if name not in _APART}
                for record in self.records
            ],
            "arm_names": {each.data: each.arm_names for each in self.records if each.arm_names},
            "caveats": {each.config_id: each.caveats for each in self.records if each.caveats},
            "file": self.file,
            "view": self.view,
            "command": self.command,
        }
        return {_KEY: json.dumps(content)}

    @classmethod
    def decode(cls, stored: Mapping[bytes, bytes] | None, name: object) -> Self:
        """Read the JSON of any format version up to ours. `name` is the file's, for errors."""
        try:
            content = json.loads((stored or {})[_KEY])
            if (found := content["format_version"]) <= FORMAT_VERSION:
                names = content.get("arm_names", {})  # version 1 has them in each configuration
                caveats = content.get("caveats", {})
                records = [
                    Record(
                        **{"arm_names": names.get(each["data"], [])} | each,
                        caveats=tuple(caveats.get(each["config_id"], ())),
                    )
                    for each in content["configurations"]
                ]
                command, file = content.get("command", ""), content.get("file")
                return cls(records, content["view"], command, file)
        except (KeyError, TypeError):
            raise ConfigError(f"{name} was not written by metasrm-runner") from None
        raise NewerFormatError(
            f"{name} has format version {found}, and metasrm-runner {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade metasrm-runner to open it."
        )


@cache
def _versions() -> dict[str, str]:
    ours = {"metasrm-runner": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


class StoredFile:
    """An open results file.

    It keeps its content, or a large file open, so that a later run in the folder is harmless.
    Without `verify` its checksum is passed over, for a quick look at its metadata.
    """

    def __init__(self, source: Path | bytes, verify: bool = True) -> None:
        self.name = source if isinstance(source, Path) else "the results"
        with self._reading():
            file = self._open(source)
            self.has_checksum = verify and _has_checksum(file)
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

    def read(self, config_id: str, seeds: range, columns: Sequence[str]) -> Iterator[Any]:
        """Yield some columns of a configuration's seeds, as an Arrow table for each row group."""
        with self._reading():
            for group, rows in self._places.get(config_id, []):
                held = self._seeds_of(group)
                if held and not overlap(held, seeds):
                    continue
                table = self._group(group, tuple(columns))[rows]
                if not held or overlap(held, seeds) != held:
                    own = as_numpy(table["seed"])
                    table = table.filter((seeds.start <= own) & (own < seeds.stop))
                yield table

    def _seeds_of(self, group: int) -> range | None:
        """Return the span that a row group's seeds lie in, if the file says so."""
        column = self._parquet.metadata.row_group(group).column(self.columns.index("seed"))
        return range(ends.min, ends.max + 1) if (ends := column.statistics) else None

    def _open(self, source: Path | bytes) -> BinaryIO:
        if isinstance(source, bytes):
            return io.BytesIO(source)
        if source.stat().st_size < _SMALL_BYTES:
            return io.BytesIO(source.read_bytes())
        file = kept_open(source)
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
                ids = self._parquet.metadata.row_group(group).column(0).statistics
                places[ids.min].append((group, slice(None)))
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


def write_parquet(schema: Any, tables: Iterable[Any], file: BinaryIO, **options: Any) -> None:
    """Write some Arrow tables as one file, and put our checksum into it."""
    with pq.ParquetWriter(file, schema, write_statistics=["config_id", "seed"], **options) as out:
        for table in tables:
            out.write_table(table)
    start, footer = _footer(file)
    checksum = _checksum(file, start, footer)
    file.seek(start)
    file.write(_MARK + checksum + footer)


def _has_checksum(file: BinaryIO) -> bool:
    """Return whether the file has our checksum. Raises ValueError if that does not match."""
    start, footer = _footer(file)
    start = file.seek(max(0, start - len(_MARK) - _WORD))
    mark, checksum = file.read(len(_MARK)), file.read(_WORD)
    if mark == _MARK and checksum != _checksum(file, start, footer):
        raise ValueError("its checksum does not match")
    return mark == _MARK


def _footer(file: BinaryIO) -> tuple[int, bytes]:
    """Return where a parquet file's footer starts, and its bytes to the end of the file."""
    end = file.seek(max(0, file.seek(0, os.SEEK_END) - 2 * _WORD))
    start = file.seek(max(0, end - int.from_bytes(file.read(_WORD), "little")))
    return start, file.read()


def _checksum(file: BinaryIO, length: int, footer: bytes) -> bytes:
    """Return the CRC-32 of a file's first `length` bytes, followed by its footer."""
    file.seek(0)
    total = 0
    for start in range(0, length, _CHUNK):
        total = zlib.crc32(file.read(min(_CHUNK, length - start)), total)
    return zlib.crc32(footer, total).to_bytes(_WORD, "little")
