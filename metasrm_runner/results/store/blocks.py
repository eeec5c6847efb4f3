"""Storing each block of seeds as it finishes, so that a run which is stopped can resume.

A block's files are like a run's, but small, and without the columns of the settings. Each command
has a folder of its own for them:

    blocks/<random name>/<config_id>-<code>-<first seed>-<stop>-results.parquet

A command, and each job that it launches, keeps an empty marker file in that folder while it runs.
The marker names its host and its process id. The run's lock is not enough to tell who is at work,
because jobs can outlive their command, and on NFS a lock may not exclude other machines.
"""

import os
import re
import socket
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.arrow import TEXT, take
from metasrm_runner.results.store.atomic import explain_write_errors, write_atomically
from metasrm_runner.results.store.columns import Tables
from metasrm_runner.results.store.metadata import Metadata
from metasrm_runner.results.store.parquet_file import StoredFile, write_parquet
from metasrm_runner.results.store.paths import BLOCKS, RESULTS
from metasrm_runner.results.store.record import CacheKey, Record
from metasrm_runner.results.store.series import Segment

_FOLDER_NAME = re.compile(r"[0-9a-f]{8}")
_FILE_NAME = re.compile(
    r"(?P<config_id>\w{12})-(?P<code>\w{12})-(?P<first>\d+)-(?P<stop>\d+)-"
    r"(?P<file_name>(?:results|priors|pulls|learning)\.parquet)"
)
_MARKER_NAME = re.compile(r"\.running-(?P<host>.*)-(?P<pid>\d+)-\w+")


class BlockFile(NamedTuple):
    """One file of a block, with what its name says about it."""

    path: Path
    key: CacheKey
    file_name: str  # which of a run's parquet files its rows belong in
    seeds: range

    @property
    def segment(self) -> Segment:
        return Segment(self.key, self.file_name, self.seeds, self.path)

    def is_intact(self) -> bool:
        """Return whether the file is undamaged, and holds what its name says."""
        try:
            file = StoredFile(self.path)
            metadata = file.metadata
        except ConfigError:
            return False
        if not file.has_checksum or metadata.file != self.file_name:
            return False
        contents = [(record.key, record.spans) for record in metadata.records]
        return contents == [(self.key, [self.seeds])]


@dataclass(frozen=True)
class BlockFolder:
    """The folder in which one command keeps its blocks.

    Adding a block needs no lock, so the command can send this object to a launcher's jobs.
    """

    path: Path

    @classmethod
    def new(cls, run_folder: Path) -> Self:
        """Return a block folder that no command has used. It is made when it is first needed."""
        return cls(run_folder / BLOCKS / uuid.uuid4().hex[:8])

    @classmethod
    def all_in(cls, run_folder: Path) -> list[Self]:
        """Return the block folders that commands have left in a run's folder, or in a backup."""
        paths = sorted(run_folder.glob(f"{BLOCKS}/*"))
        return [cls(path) for path in paths if _FOLDER_NAME.fullmatch(path.name) and path.is_dir()]

    def add(self, record: Record, seeds: range, tables: Tables) -> None:
        """Store a block. Its results are written last, so that they show that it is complete."""
        records = [replace(record.with_finished([seeds]), arm_names=())]
        stem = f"{record.config_id}-{record.code}-{seeds.start}-{seeds.stop}"
        others = [file_name for file_name in tables if file_name != RESULTS]
        for file_name in [*others, RESULTS]:
            table = tables[file_name]
            config_ids = take([record.config_id], np.zeros(len(table), np.int64), TEXT)
            table = table.add_column(0, "config_id", config_ids)
            metadata = Metadata(records, view={}, file=file_name)
            write = partial(
                write_parquet,
                schema=table.schema.with_metadata(metadata.encode()),
                row_groups=[table],
                compression="none",  # a block is soon deleted, so speed matters more than size
                use_dictionary=["config_id"],
            )
            write_atomically(self.path / f"{stem}-{file_name}", write)

    def files(self) -> list[BlockFile]:
        """Return the files that are in the folder now, in the order of their seeds."""
        files = []
        for name in self._names():
            if match := _FILE_NAME.fullmatch(name):
                key = CacheKey(match["config_id"], match["code"])
                seeds = range(int(match["first"]), int(match["stop"]))
                files.append(BlockFile(self.path / name, key, match["file_name"], seeds))
        return sorted(files, key=lambda file: file.seeds.start)

    @contextmanager
    def marked_in_use(self) -> Iterator[None]:
        """Keep this process's marker in the folder, so that no other command removes its blocks."""
        # A job may run in its command's process, so the name needs a random part as well.
        marker = self.path / f".running-{_this_host()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
        with explain_write_errors(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            marker.touch()
        try:
            yield
        finally:
            with suppress(OSError):
                marker.unlink()

    def may_be_in_use(self) -> bool:
        """Return whether a command or a job in another process may still be using the folder."""
        for marker in self._markers():
            if marker["host"] != _this_host() or _is_another_live_process(int(marker["pid"])):
                return True
        return False

    def remove_markers(self) -> None:
        """Remove all the markers. The caller must know that their processes have ended."""
        for marker in self._markers():
            with suppress(OSError):
                (self.path / marker.string).unlink()

    def remove_if_empty(self) -> None:
        """Remove the folder if nothing is left in it, and then blocks/ if that is empty too."""
        with suppress(OSError):
            self.path.rmdir()
            self.path.parent.rmdir()

    def _markers(self) -> list[re.Match[str]]:
        return [match for name in self._names() if (match := _MARKER_NAME.fullmatch(name))]

    def _names(self) -> list[str]:
        try:
            return [path.name for path in self.path.iterdir()]
        except OSError:
            return []


def _this_host() -> str:
    """Return this machine's name, in letters that any file name may have."""
    return re.sub(r"[^\w.-]", "_", socket.gethostname())


def _is_another_live_process(pid: int) -> bool:
    # On Windows, os.kill would stop the process. There the lock does exclude other commands.
    if pid == os.getpid() or sys.platform == "win32":
        return False
    try:
        os.kill(pid, 0)  # sends nothing, and only asks whether the process exists
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:  # it exists, and belongs to another user
        return True
    return True
