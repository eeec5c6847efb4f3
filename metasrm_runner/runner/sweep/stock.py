"""The rows that there are of a plan: those found in its folder, and the blocks that finish."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from metasrm_runner.results.store.blocks import Attempt, block_files, remove_blocks
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.paths import PARQUET_FILES, RESULTS, TRACE
from metasrm_runner.results.store.reading import Run, Series, Source
from metasrm_runner.results.store.record import as_pairs, joined, overlap, without
from metasrm_runner.results.store.writing import held_run, keeps_every_row, store
from metasrm_runner.runner.config.plan import Plan


class Stock:
    """Has the sources that can be trusted, for each configuration by its place in the plan.

    Raises ConfigError if the folder's results have a newer format.
    """

    def __init__(self, plan: Plan, folder: Folder | None) -> None:
        self.plan, self.folder = plan, folder
        self.attempt = Attempt.new(folder.path if folder else None)
        self.held = held_run(folder) if folder else None
        self.records = [each.record for each in plan.configurations]
        self.sources: list[list[Source]] = [[] for _ in self.records]
        self.doubts_held = False  # whether rows that are to be replaced may differ from the new

    def wanted(self, name: str) -> range:
        """Return the seeds that one of the files is to have."""
        return self.plan.options.traced if name in TRACE else self.plan.options.seed_range

    def lacking(self, index: int, name: str) -> list[range]:
        """Return the seeds of a configuration that no source has for one of the files."""
        spans = (each.seeds for each in self.sources[index] if each.name == name)
        has_rows = self.records[index].rows_per_seed(name)
        return without([self.wanted(name)], spans) if has_rows else []

    def missing(self, index: int) -> list[range]:
        """Return the seeds to simulate, in spans of which each is all traced or not at all."""
        gaps = joined(gap for name in PARQUET_FILES for gap in self.lacking(index, name))
        traced = self.plan.options.traced
        return [*filter(None, (overlap(gap, traced) for gap in gaps)), *without(gaps, [traced])]

    def take_in_the_attempt(self) -> None:
        """Add the blocks that this command has finished."""
        places = {record.key: index for index, record in enumerate(self.records)}
        for key, source in self.attempt.sources():
            self.sources[places[key]].append(source)

    def write(self, view: dict[str, Any], command: str) -> Run | None:
        """Write the wanted seeds that there are as one run, or return None if there are none."""
        series = [self._series(index) for index in range(len(self.records))]
        if not any(each.record.finished for each in series):
            return None
        return store(series, view, command, self.folder, self.moves_held_aside(series))

    def moves_held_aside(self, series: list[Series] | None = None) -> bool:
        """Return whether the folder's results must outlive these series, or the whole plan's."""
        whole = [Source(Path(), name, self.wanted(name), None) for name in PARQUET_FILES]
        series = series or [Series(record, whole) for record in self.records]
        return bool(
            self.folder
            and (self.doubts_held or not keeps_every_row(self.folder, self.held, series))
        )

    def drop_blocks(self) -> None:
        """Remove the blocks that only repeat what was written. Hold the folder's lock."""
        assert self.folder is not None
        written = {record.key: self._series(index) for index, record in enumerate(self.records)}
        spare = [
            each.path
            for each in block_files(self.folder.path)
            if each.key in written and not without([each.seeds], written[each.key].spans(each.name))
        ]
        remove_blocks(self.folder.path, spare)

    def _series(self, index: int) -> Series:
        """Return the wanted seeds of a configuration's sources, which now have one origin."""
        sources = [
            replace(each, seeds=overlap(each.seeds, self.wanted(each.name)), origin=None)
            for each in self.sources[index]
        ]
        spans = joined(each.seeds for each in sources if each.name == RESULTS)
        asked = as_pairs([self.wanted(RESULTS)])
        return Series(replace(self.records[index], asked=asked, finished=as_pairs(spans)), sources)
