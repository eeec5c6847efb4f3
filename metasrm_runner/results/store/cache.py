"""Searching a run's folder for rows that need not be simulated again.

Stored rows match a configuration if they have its `config_id` and the same hash of its code. Those
of a plug-in must also pass the check in `stale.py`.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from metasrm_runner.core.console import report
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.blocks import BlockFile, BlockFolder
from metasrm_runner.results.store.parquet_file import StoredFile
from metasrm_runner.results.store.paths import EARLIER, PRIORS, RESULTS
from metasrm_runner.results.store.reading import Run
from metasrm_runner.results.store.record import CacheKey
from metasrm_runner.results.store.series import Segment
from metasrm_runner.results.store.spans import count_seeds, overlap
from metasrm_runner.results.store.stale import CachedResult, Resimulate, find_stale_results
from metasrm_runner.results.store.wanted import Gaps, WantedRows


class CacheSearch:
    """Collects the reusable segments of the wanted rows. It only reads, and changes no file.

    After `search`, these attributes say what it has found:

    - `reusable`: the segments that can be trusted.
    - `stale`: the segments, outside the backups, that their plug-in no longer reproduces.
    - `damaged`: the files of blocks, outside the backups, that cannot be read.
    """

    def __init__(self, wanted: WantedRows, resimulate: Resimulate) -> None:
        self._wanted = wanted
        self._resimulate = resimulate
        self._records = {record.key: record for record in wanted.records}
        self.reusable: list[Segment] = []
        self.stale: list[Segment] = []
        self.damaged: list[Path] = []

    def search(self, folder: Path, stored_run: Run | None, fresh_runs: Sequence[Run]) -> None:
        """Search the folder's run and blocks, then its backups, newest first, then `fresh_runs`.

        The `fresh_runs` are those that this command has just made in other folders.
        """
        cached, self.damaged = self._results_in(folder, stored_run)
        self.stale = self._reuse_unless_stale(cached)

        for backup in sorted(folder.glob(f"{EARLIER}/*"), reverse=True):
            if not any(self._wanted.missing(self.reusable)):
                break
            cached, _ = self._results_in(backup, self._open_if_useful(backup))
            self._reuse_unless_stale(cached)

        for run in fresh_runs:
            self._reuse_unless_stale(self._results_in_run(run, self._wanted.gaps(self.reusable)))
        self._report(folder, stored_run)

    def _results_in(self, folder: Path, run: Run | None) -> tuple[list[CachedResult], list[Path]]:
        """Return the missing rows that a folder's run and blocks have, and the damaged blocks."""
        gaps = self._wanted.gaps(self.reusable)
        cached = self._results_in_run(run, gaps) if run else []
        damaged = []
        for block_folder in BlockFolder.all_in(folder):
            intact: list[BlockFile] = []
            for file in block_folder.files():
                if not _fills_a_gap(file.segment, gaps):
                    continue
                if file.is_intact():
                    intact.append(file)
                else:
                    damaged.append(file.path)
            cached += self._results_in_blocks(intact)
        return cached, damaged

    def _results_in_run(self, run: Run, gaps: Gaps) -> list[CachedResult]:
        """Return a result for each span of a run that fills a gap. Edited files are passed over."""
        by_span = defaultdict(list)
        for key in self._records:
            for segment in run.segments.get(key, []):
                if _fills_a_gap(segment, gaps) and _has_checksum(run, segment.file_name):
                    by_span[key, segment.seeds].append(segment)
        return [self._result(key, segments) for (key, _), segments in by_span.items()]

    def _results_in_blocks(self, files: Iterable[BlockFile]) -> list[CachedResult]:
        """Return a result for each configuration among the blocks of one command."""
        by_key = defaultdict(list)
        for file in files:
            by_key[file.key].append(file.segment)
        return [self._result(key, segments) for key, segments in by_key.items()]

    def _result(self, key: CacheKey, segments: Iterable[Segment]) -> CachedResult:
        """Return segments that were made together as one result, cut to the wanted seeds."""
        cut = [segment.within(self._wanted.seeds_in(segment.file_name)) for segment in segments]
        return CachedResult(self._records[key], cut)

    def _reuse_unless_stale(self, cached: Sequence[CachedResult]) -> list[Segment]:
        """Add the results' segments to the reusable ones, except the stale, which are returned."""
        of_plugins = [result for result in cached if result.record.key in self._wanted.with_plugins]
        stale_results = find_stale_results(of_plugins, self._resimulate) if of_plugins else set()
        stale_segments = []
        for result in cached:
            if result in stale_results:
                stale_segments += result.segments
            else:
                self.reusable += result.segments
        return stale_segments

    def _open_if_useful(self, backup: Path) -> Run | None:
        """Open a backup's run if it has a wanted configuration. Opening reads all of its bytes."""
        try:
            records = StoredFile(backup / RESULTS, verify=False).metadata.records
            if any(record.key in self._records for record in records):
                return Run.open(backup)
        except ConfigError:
            pass
        return None

    def _report(self, folder: Path, stored_run: Run | None) -> None:
        """Tell the user how much is reused, and why stored rows are not."""
        missing = self._wanted.missing(self.reusable)
        changed_ids = self._ids_with_changed_code(folder, stored_run)
        changed_count = 0
        for record, spans in zip(self._wanted.records, missing, strict=True):
            if spans and record.config_id in changed_ids:
                changed_count += 1
        if changed_count:
            report(
                f"The code has changed since {changed_count} of these configurations ran here: "
                "recomputing."
            )

        is_intact = _has_checksum(stored_run, RESULTS) and _has_checksum(stored_run, PRIORS)
        if any(missing) and (folder / RESULTS).exists() and not is_intact:
            report(
                f"The results in {folder} are damaged, edited or without their priors, so what "
                "they lack is recomputed."
            )

        total = len(self._wanted.seeds) * len(self._wanted.records)
        reused = total - sum(count_seeds(spans) for spans in missing)
        if reused:
            report(f"Resuming: {reused:,} of {total:,} seeds are already stored.")

    def _ids_with_changed_code(self, folder: Path, stored_run: Run | None) -> set[str]:
        """Return the config_ids whose rows in the folder are stale, or have another code's hash."""
        stored_keys = set(stored_run.segments) if stored_run else set()
        for block_folder in BlockFolder.all_in(folder):
            stored_keys.update(file.key for file in block_folder.files())
        outdated_keys = stored_keys - self._records.keys()
        outdated_keys.update(segment.key for segment in self.stale)
        return {key.config_id for key in outdated_keys}


def _fills_a_gap(segment: Segment, gaps: Gaps) -> bool:
    spans = gaps.get((segment.key, segment.file_name), [])
    return any(overlap(span, segment.seeds) for span in spans)


def _has_checksum(run: Run | None, file_name: str) -> bool:
    """Return whether a run has this file, neither damaged nor rewritten by another program."""
    if run is None:
        return False
    try:
        file = run.file(file_name)
    except ConfigError:
        return False
    return file is not None and file.has_checksum
