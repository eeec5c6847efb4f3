"""Opening the stored results of a run, and pooling those of several runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.parquet_file import StoredFile
from metasrm_runner.results.store.paths import PRIORS, RESULTS, TRACE, find_results
from metasrm_runner.results.store.record import CacheKey, Record
from metasrm_runner.results.store.series import Segment, Series
from metasrm_runner.results.store.spans import as_pairs, from_pairs, joined


class Run:
    """The parquet files of one run, on disk or in memory.

    `rows` is its results.parquet. `folder` is where it lies, or None for a run in memory.
    """

    def __init__(self, sources: Mapping[str, Path | bytes], folder: Path | None = None) -> None:
        self.folder = folder
        self.rows = StoredFile(sources[RESULTS])
        self._sources = sources
        self._files = {RESULTS: self.rows}
        # All the files are opened now, before a later run can replace them. The error of a damaged
        # one is raised only when someone asks for that file.
        for file_name in sources:
            with suppress(ConfigError):
                self.file(file_name)

    @classmethod
    def open(cls, path: Path) -> Run:
        """Open the results in a folder, or a results file and the files beside it."""
        results_file = find_results(path)
        sources = {RESULTS: results_file}
        for file_name in (PRIORS, *TRACE):
            if results_file.with_name(file_name).is_file():
                sources[file_name] = results_file.with_name(file_name)
        return cls(sources, results_file.parent)

    def file(self, file_name: str) -> StoredFile | None:
        """Return one of the files, or None if the run has none of that name."""
        if file_name in self._sources and file_name not in self._files:
            self._files[file_name] = StoredFile(self._sources[file_name])
        return self._files.get(file_name)

    @property
    def warning(self) -> str:
        """What a user should know before trusting these rows, or "" if nothing."""
        if not self.rows.is_edited:
            return ""
        return (
            f"{self.rows.name} has been edited or rewritten by another program, so its rows may "
            "not be those that were simulated. Its seeds are counted from the rows."
        )

    @cached_property
    def segments(self) -> dict[CacheKey, list[Segment]]:
        """Each configuration's segments, in all the files that can be read."""
        segments = defaultdict(list)
        for file_name, file in self._files.items():
            with suppress(ConfigError):
                for segment in _segments_in(file, file_name):
                    segments[segment.key].append(segment)
        return dict(segments)


def _segments_in(file: StoredFile, file_name: str) -> list[Segment]:
    """Return a segment for each span of each configuration in a file."""
    if file.metadata.file not in (file_name, None):  # it was renamed from another of our files
        return []
    return [
        Segment(record.key, file_name, span, file)
        for record in file.records
        if record.rows_per_seed(file_name) > 0
        for span in record.spans
    ]


def pool(runs: Sequence[Run]) -> list[Series]:
    """Return each configuration's rows. Seeds are pooled only where the same code made them."""
    records_by_key = defaultdict(list)
    for run in runs:
        for record in run.rows.metadata.records:
            records_by_key[record.key].append(record)
    # A key that one run swept gets a column in the other runs' rows too.
    swept_keys = [key for records in records_by_key.values() for key in records[0].swept]
    swept_keys = list(dict.fromkeys(swept_keys))

    pooled = []
    for key, records in records_by_key.items():
        segments = [segment for run in runs for segment in run.segments.get(key, [])]
        record = _merged(records).with_columns(swept_keys)
        finished = Series(record, segments).spans(RESULTS)
        pooled.append(Series(record.with_finished(finished), segments))
    return pooled


def _merged(records: Sequence[Record]) -> Record:
    """Return one record for several runs of a configuration, with all their seeds and caveats."""
    first = records[0]
    if any(record.tuned != first.tuned for record in records):
        raise ConfigError(
            f"{first.label} was tuned to other values in one folder than in another, so they "
            "cannot be pooled. Load the runs from before tuning together, and tune those."
        )
    asked = [span for record in records for span in from_pairs(record.asked)]
    caveats = [caveat for record in records for caveat in record.caveats]
    return replace(first, asked=as_pairs(joined(asked)), caveats=tuple(dict.fromkeys(caveats)))
