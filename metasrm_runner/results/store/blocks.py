"""Blocks of seeds as they finish, so that a run can resume.

A block has small parquet files like a run's, but without the columns of its settings. Each
attempt at a run keeps its own, as blocks/<attempt>/<config_id>-<code>-<first>-<stop>-<file>.
"""

import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store import atomic
from metasrm_runner.results.store.columns import TEXT, repeated
from metasrm_runner.results.store.parquet_file import Metadata, StoredFile, write_parquet
from metasrm_runner.results.store.paths import BLOCKS, RESULTS
from metasrm_runner.results.store.reading import Source
from metasrm_runner.results.store.record import Record, as_pairs
from metasrm_runner.results.store.writing import in_memory

_QUICK: Any = {"compression": "none", "use_dictionary": ["config_id"]}
_FILE = re.compile(r"(\w{12})-(\w{12})-(\d+)-(\d+)-((?:results|priors|pulls|learning)\.parquet)")


class BlockFile(NamedTuple):
    """What the name of a block's file says of it."""

    path: Path
    key: tuple[str, str]
    seeds: range
    name: str

    @property
    def source(self) -> Source:
        return Source(self.path, self.name, self.seeds, origin=self.path.parent)

    @property
    def is_whole(self) -> bool:
        with suppress(ConfigError):
            file = StoredFile(self.path)
            held = [(r.key, r.spans, file.metadata.file) for r in file.metadata.records]
            return file.has_checksum and held == [(self.key, [self.seeds], self.name)]
        return False


@dataclass(frozen=True)
class Attempt:
    """Where one command keeps its blocks: in a folder of their own, or else in memory."""

    folder: Path | None
    _in_memory: list[tuple[tuple[str, str], Source]] = field(default_factory=list)

    @classmethod
    def new(cls, output_dir: Path | None) -> Self:
        return cls(output_dir and output_dir / BLOCKS / uuid.uuid4().hex[:8])

    def save(self, record: Record, seeds: range, tables: Mapping[str, Any]) -> None:
        """Keep a block's Arrow tables. Its results come last, and so show that it is complete."""
        records = [replace(record, finished=as_pairs([seeds]), arm_names=())]
        for name in sorted(tables, key=RESULTS.__eq__):
            ids = repeated([record.config_id], np.zeros(len(tables[name]), np.int64), TEXT)
            table = tables[name].add_column(0, "config_id", ids)
            schema = table.schema.with_metadata(Metadata(records, {}, file=name).encode())
            write = partial(write_parquet, schema, [table], **_QUICK)
            if self.folder:
                stem = "-".join(map(str, (*record.key, seeds.start, seeds.stop)))
                atomic.replace(self.folder / f"{stem}-{name}", write)
            else:
                file = StoredFile(in_memory(write), verify=False)
                self._in_memory.append((record.key, Source(file, name, seeds, origin=None)))

    def sources(self) -> list[tuple[tuple[str, str], Source]]:
        """Return all that was saved, by any process, each with the key of its record."""
        return self._in_memory + [(each.key, each.source) for each in self.files()]

    def files(self) -> Iterator[BlockFile]:
        """Yield the files that are in its folder, in the order of their seeds."""
        paths = self.folder.glob("*.parquet") if self.folder else ()
        named = [(path, parts) for path in paths if (parts := _FILE.fullmatch(path.name))]
        for path, parts in sorted(named, key=lambda each: int(each[1][3])):
            config_id, code, first, stop, name = parts.groups()
            yield BlockFile(path, (config_id, code), range(int(first), int(stop)), name)


def block_files(output_dir: Path) -> list[BlockFile]:
    """Return the files of all the attempts in a folder."""
    return [file for each in output_dir.glob(f"{BLOCKS}/*") for file in Attempt(each).files()]


def remove_blocks(output_dir: Path, files: list[Path]) -> None:
    """Remove blocks whose rows the folder's results hold, once those are sure to last."""
    atomic.flush_folder(output_dir)
    for file in files:
        with suppress(OSError):
            file.unlink()
    for folder in (*output_dir.glob(f"{BLOCKS}/{'[0-9a-f]' * 8}"), output_dir / BLOCKS):
        with suppress(OSError):  # unless something is left in it
            folder.rmdir()
