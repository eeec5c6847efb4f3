"""The owner of a run's folder, which takes the run from its plan to results.parquet.

    with RunFolder.open(path, wanted, resimulate) as folder:  # locks it, and searches the cache
        folder.describe(command, view, snapshot)
        for index, spans in enumerate(folder.missing()):
            for seeds in spans:
                folder.add(index, seeds, simulate(index, seeds))
        run = folder.commit()  # backs up the results that it would otherwise discard

The process may be killed at any point of this without losing a stored row.
"""

import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from metasrm_runner.core.console import readable, report
from metasrm_runner.core.errors import ConfigError, RunError
from metasrm_runner.results.store.atomic import (
    explain_write_errors,
    flush_renames,
    remove_partial_files,
    text,
)
from metasrm_runner.results.store.blocks import BlockFolder
from metasrm_runner.results.store.cache import CacheSearch
from metasrm_runner.results.store.columns import Tables
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.lock import locked
from metasrm_runner.results.store.metadata import NewerFormatError
from metasrm_runner.results.store.paths import COMMAND, DERIVED, PARQUET_FILES, PULLS, RESULTS
from metasrm_runner.results.store.reading import Run
from metasrm_runner.results.store.series import Segment, Series
from metasrm_runner.results.store.spans import without
from metasrm_runner.results.store.stale import Resimulate
from metasrm_runner.results.store.wanted import WantedRows
from metasrm_runner.results.store.writing import has_trace, parquet_writers

# A run's *description* is its command.txt and the files of its snapshot. A new run writes its
# own at the start, so the old one waits in this folder until the old results are replaced. The
# folder keeps the name that earlier releases gave it, since they may have left one.
_OLD_DESCRIPTION = ".metasrm-held"


class RunFolder:
    """A run's folder, locked for as long as this object is open.

    `files` writes any other files into it, such as the summary. `blocks` is the folder in which
    this command stores its blocks; a launcher's jobs add theirs to it directly.
    """

    def __init__(self, path: Path, wanted: WantedRows) -> None:
        self.path = path
        self.wanted = wanted
        self.files = Folder(path)
        self.blocks = BlockFolder.new(path)
        self._reused: list[Segment] = []
        self._stored_run_is_stale = False
        self._command = ""
        self._view: dict[str, Any] = {}

    @classmethod
    @contextmanager
    def open(
        cls, path: Path, wanted: WantedRows, resimulate: Resimulate, fresh_runs: Sequence[Run] = ()
    ) -> Iterator[Self]:
        """Lock the folder for a run, and find the wanted rows that are stored already.

        `resimulate` serves to check a plug-in's stored rows. `fresh_runs` are those that the same
        command has just made in other folders, whose rows may be reused too.

        Raises ConfigError, before it changes anything, if the folder's results have a newer format.
        """
        folder = cls(path, wanted)
        with locked(path), ExitStack() as on_exit:
            stored_run = folder._stored_run()
            folder._clean_up_after_killed_commands()
            on_exit.callback(folder.blocks.remove_if_empty)
            on_exit.enter_context(folder.blocks.marked_in_use())
            folder._reuse_cache(CacheSearch(wanted, resimulate), stored_run, fresh_runs)
            yield folder

    def describe(self, command: str, view: dict[str, Any], snapshot: Mapping[str, str]) -> None:
        """Record how the run was asked for, so that it can be resumed even if it is killed.

        `command` is "" if no command can repeat the run. `view` says how to draw the results.
        `snapshot` has the text of the files in .hydra/, by their paths in the folder.
        """
        self._command, self._view = readable(command), view
        description = {COMMAND: command + "\n", **snapshot} if command else {}
        self._replace_description(description)

    def missing(self) -> list[list[range]]:
        """Return, for each wanted configuration, the spans of seeds that are not stored now."""
        return self.wanted.missing(self._segments())

    def add(self, index: int, seeds: range, tables: Tables) -> None:
        """Store a finished block of the configuration with this index."""
        self.blocks.add(self.wanted.records[index], seeds, tables)

    def commit(self, failed: Collection[int] = ()) -> Run | None:
        """Write the results, and remove the blocks that they make redundant.

        Raises RunError if a seed is missing, except in the configurations whose indices are among
        the `failed`. Returns the stored run, or None if not one seed has finished.
        """
        segments = self._segments()
        self.wanted.require_complete(segments, failed)
        run = self._write_wanted_rows(segments)
        if run:
            self._remove_redundant_blocks(run)
        return run

    def commit_incomplete(self) -> Run | None:
        """Write whatever has finished of a run that was stopped. The blocks stay."""
        return self._write_wanted_rows(self._segments())

    @classmethod
    @contextmanager
    def saving(
        cls, path: Path, all_series: Sequence[Series], view: dict[str, Any]
    ) -> Iterator[Run]:
        """Store finished results, as `Results.save` does, and lock the folder while they are drawn.

        If the folder holds another run, that run's command and snapshot would not give these
        results. So they go to a backup with their rows. Stored rows that these results contradict
        are backed up too.
        """
        folder = cls(path, WantedRows([], range(0), range(0)))
        with locked(path):
            stored_run = folder._stored_run()
            folder._view = view
            is_disputed = stored_run is not None and _disputes(stored_run, all_series)
            is_same_run = stored_run is not None and _has_same_records(stored_run, all_series)
            is_another_run = is_disputed or not is_same_run
            outdates_description = is_another_run and bool(folder._description())
            if outdates_description:
                folder._replace_description({})
            yield folder._write(all_series, force_backup=is_disputed or outdates_description)

    # Opening

    def _stored_run(self) -> Run | None:
        """Return the run that the folder holds now, or None if it has no readable results."""
        try:
            run = Run.open(self.path)
            return run if run.rows.metadata.records else None
        except NewerFormatError:
            raise
        except ConfigError:
            return None

    def _clean_up_after_killed_commands(self) -> None:
        """Remove the half-written files and the markers of commands that are known to be over."""
        may_be_shared = False
        for block_folder in BlockFolder.all_in(self.path):
            if block_folder.may_be_in_use():
                may_be_shared = True
                report(
                    f"Another command or job may still be using {block_folder.path}, so its blocks "
                    "are left in place. Delete that folder if you know that it has ended."
                )
            else:
                remove_partial_files(block_folder.path)
                block_folder.remove_markers()
        if not may_be_shared:
            remove_partial_files(self.path)

    def _reuse_cache(
        self, search: CacheSearch, stored_run: Run | None, fresh_runs: Sequence[Run]
    ) -> None:
        """Take over what the search finds, and clear away the blocks that it rejects."""
        search.search(self.path, stored_run, fresh_runs)
        self._reused = search.reusable
        idle_folders = {block_folder.path for block_folder in self._idle_block_folders()}

        for path in search.damaged:
            if path.parent in idle_folders:
                report(f"{path} is damaged, and is removed.")
                with explain_write_errors(path):
                    path.unlink(missing_ok=True)

        stale_blocks = []
        for segment in search.stale:
            if segment.block_file is None:
                self._stored_run_is_stale = True
            elif segment.block_file.parent in idle_folders:
                stale_blocks.append(str(segment.block_file.relative_to(self.path)))
        self._back_up(stale_blocks)

    def _idle_block_folders(self) -> list[BlockFolder]:
        """Return the block folders that no other process may be using, our own included."""
        block_folders = BlockFolder.all_in(self.path)
        return [block_folder for block_folder in block_folders if not block_folder.may_be_in_use()]

    # The description

    def _description(self) -> list[str]:
        """Return the names of the description's files, without any that the user has edited."""
        # The snapshot's folder has no fixed name, but we write no other YAML files.
        snapshot = [name for name in self.files.names_written() if name.endswith(".yaml")]
        return [name for name in (COMMAND, *snapshot) if self.files.is_ours(name)]

    def _replace_description(self, description: Mapping[str, str]) -> None:
        """Write a new description. The one that belongs to the stored results is set aside."""
        writers = {name: text(content) for name, content in description.items()}
        # If a description is set aside already, the present one is that of an unfinished run.
        is_set_aside = (self.path / _OLD_DESCRIPTION).exists()
        with self.files.writing(writers):
            if (self.path / RESULTS).exists() and not is_set_aside:
                self.files.move(self._description(), self.path / _OLD_DESCRIPTION)
            else:
                self.files.remove(name for name in self._description() if name not in writers)

    # Committing

    def _segments(self) -> list[Segment]:
        """Return the reused segments and this command's blocks, if their files still exist."""
        segments = []
        for segment in self._reused:
            if segment.block_file is None or segment.block_file.exists():
                segments.append(segment)
        return segments + [file.segment for file in self.blocks.files()]

    def _write_wanted_rows(self, segments: Sequence[Segment]) -> Run | None:
        all_series = self.wanted.series(segments)
        if not any(series.record.finished for series in all_series):
            return None
        try:
            return self._write(all_series, force_backup=self._stored_run_is_stale)
        except ConfigError as error:  # a block was damaged or removed at the last moment
            raise RunError(str(error)) from None

    def _write(self, all_series: Sequence[Series], force_backup: bool) -> Run:
        """Replace the folder's results. This is the one place that may discard stored rows."""
        old_description = self.path / _OLD_DESCRIPTION
        with self.files.writing(parquet_writers(all_series, self._view, self._command)):
            if force_backup or self._would_discard_rows(all_series):
                backup = self._back_up([*PARQUET_FILES, *DERIVED])
                if backup and old_description.is_dir():
                    shutil.copytree(old_description, backup, dirs_exist_ok=True)
            else:
                self.files.remove(DERIVED)
            shutil.rmtree(old_description, ignore_errors=True)
        return Run.open(self.path)

    def _would_discard_rows(self, all_series: Sequence[Series]) -> bool:
        """Return whether the folder's files have a row that these series lack.

        The stored trace counts only if there is a new one, for otherwise its files stay in place.
        """
        stored_run = self._stored_run()
        if stored_run is None:  # any files that are there cannot be read, and may hold anything
            return any((self.path / name).exists() for name in PARQUET_FILES)
        file_names = [RESULTS, PULLS] if has_trace(all_series) else [RESULTS]
        new_spans = {
            (series.record.key, name): series.spans(name)
            for series in all_series
            for name in file_names
        }
        for segments in stored_run.segments.values():
            for old in segments:
                kept_spans = new_spans.get((old.key, old.file_name), [])
                if old.file_name in file_names and without([old.seeds], kept_spans):
                    return True
        return False

    def _back_up(self, names: Sequence[str]) -> Path | None:
        return self.files.back_up(names, f"{self.path} held other settings, seeds, data or code")

    def _remove_redundant_blocks(self, run: Run) -> None:
        """Remove the blocks whose rows the committed run has, unless they may still be in use."""
        flush_renames(self.path)  # the results must be safe from a power cut before the blocks go
        self.blocks.remove_markers()  # our own jobs have ended, even those that were killed
        for block_folder in self._idle_block_folders():
            for file in block_folder.files():
                segments = run.segments.get(file.key, [])
                committed = [
                    segment.seeds for segment in segments if segment.file_name == file.file_name
                ]
                if not without([file.seeds], committed):
                    with suppress(OSError):
                        file.path.unlink()
            block_folder.remove_if_empty()


def _has_same_records(stored_run: Run, all_series: Sequence[Series]) -> bool:
    return list(stored_run.rows.metadata.records) == [series.record for series in all_series]


def _disputes(stored_run: Run, all_series: Sequence[Series]) -> bool:
    """Return whether a stored run and some series have different regrets for the same seed."""
    for series in all_series:
        stored_segments = stored_run.segments.get(series.record.key, [])
        together = replace(series, segments=[*series.segments, *stored_segments])
        if together.disputed_seed() is not None:
            return True
    return False
