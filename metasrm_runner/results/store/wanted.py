"""The rows that a run is to end with, and which of them some segments still lack."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import chain

from metasrm_runner.core.errors import RunError
from metasrm_runner.results.store.paths import PARQUET_FILES, RESULTS, TRACE
from metasrm_runner.results.store.record import CacheKey, Record
from metasrm_runner.results.store.series import Segment, Series
from metasrm_runner.results.store.spans import as_pairs, count_seeds, joined, overlap, without

# For each configuration and each parquet file, the wanted seeds that have no rows yet.
Gaps = dict[tuple[CacheKey, str], list[range]]


@dataclass
class WantedRows:
    """The configurations and seeds of a plan. A configuration's index is its place in `records`."""

    records: list[Record]
    seeds: range
    traced_seeds: range
    with_plugins: Collection[CacheKey] = ()  # the configurations that run a user's code

    def seeds_in(self, file_name: str) -> range:
        """Return the seeds that one of the parquet files is to have."""
        return self.traced_seeds if file_name in TRACE else self.seeds

    def add_caveat(self, index: int, caveat: str) -> None:
        """Store one more caveat with a configuration's rows."""
        record = self.records[index]
        self.records[index] = replace(record, caveats=(*record.caveats, caveat))

    def gaps(self, segments: Iterable[Segment]) -> Gaps:
        """Return the wanted seeds that none of the segments has."""
        stored = defaultdict(list)
        for segment in segments:
            stored[segment.key, segment.file_name].append(segment.seeds)
        return {
            (record.key, name): without([self.seeds_in(name)], stored[record.key, name])
            for record in self.records
            for name in PARQUET_FILES
            if record.rows_per_seed(name) > 0
        }

    def missing(self, segments: Iterable[Segment]) -> list[list[range]]:
        """Return the spans to simulate for each configuration: the seeds that any file lacks.

        A block is traced either wholly or not at all, so no span mixes the two kinds of seed.
        """
        gaps = self.gaps(segments)
        missing = []
        for record in self.records:
            gaps_by_file = [gaps.get((record.key, name), []) for name in PARQUET_FILES]
            spans = joined(chain.from_iterable(gaps_by_file))
            traced = joined(overlap(span, self.traced_seeds) for span in spans)
            untraced = without(spans, [self.traced_seeds])
            missing.append(traced + untraced)
        return missing

    def require_complete(self, segments: Iterable[Segment], failed: Collection[int]) -> None:
        """Raise RunError if a configuration lacks a seed, unless its index is among the failed."""
        for index, spans in enumerate(self.missing(segments)):
            if spans and index not in failed:
                raise RunError(
                    f"{count_seeds(spans)} seeds of {self.records[index].label} are missing, since "
                    "their blocks were removed during the run. Another command may be using the "
                    "same output_dir."
                )

    def series(self, segments: Iterable[Segment]) -> list[Series]:
        """Return each configuration's wanted rows, as far as the segments have them.

        The segments must be consistent: simulated by this command, or checked before their reuse.
        """
        by_key = defaultdict(list)
        for segment in segments:
            by_key[segment.key].append(segment.within(self.seeds_in(segment.file_name)))
        all_series = []
        for record in self.records:
            series = Series(record, by_key[record.key], is_consistent=True)
            described = replace(
                record, asked=as_pairs([self.seeds]), finished=as_pairs(series.spans(RESULTS))
            )
            all_series.append(replace(series, record=described))
        return all_series
