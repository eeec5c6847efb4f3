"""Finding the cached results that a plug-in no longer reproduces."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from metasrm_runner.results.store.arrow import REAL, WHOLE, as_numpy
from metasrm_runner.results.store.columns import Arrays, Tables, differing_column
from metasrm_runner.results.store.record import CacheKey, Record
from metasrm_runner.results.store.series import Segment, Series

_SEEDS_TO_CHECK = 4


@dataclass(frozen=True, eq=False)
class CachedResult:
    """Rows of one configuration that were made together, and so are reused or rejected together.

    They are one span of a stored run, or all the blocks that one command has left.
    """

    record: Record
    segments: list[Segment]


class SpotCheck(NamedTuple):
    """A few seeds of one configuration, which are simulated again to test the cache."""

    key: CacheKey
    seeds: range


# Simulates some spot checks, and yields the tables of each one whose simulation does not fail.
Resimulate = Callable[[Sequence[SpotCheck]], Iterator[tuple[SpotCheck, Tables]]]


def find_stale_results(cached: Sequence[CachedResult], resimulate: Resimulate) -> set[CachedResult]:
    """Return the cached results that their plug-in no longer reproduces.

    A hash cannot see everything that a plug-in depends on, such as a data file that it opens. So we
    simulate the first few seeds of each file of each cached result again, and compare the rows.
    """
    unchecked: dict[SpotCheck, list[tuple[CachedResult, str]]] = defaultdict(list)
    for result in cached:
        series = Series(result.record, result.segments, is_consistent=True)
        for file_name in {segment.file_name for segment in result.segments}:
            first_span = series.spans(file_name)[0]
            spot_check = SpotCheck(result.record.key, first_span[:_SEEDS_TO_CHECK])
            unchecked[spot_check].append((result, file_name))

    stale = set()
    for spot_check, fresh_tables in resimulate(list(unchecked)):
        for result, file_name in unchecked.pop(spot_check):
            if not _agrees(result, file_name, spot_check.seeds, fresh_tables):
                stale.add(result)
    # The spot checks that are left could not be simulated, so nothing confirms their cached rows.
    for checks in unchecked.values():
        stale.update(result for result, _ in checks)
    return stale


def _agrees(
    result: CachedResult, file_name: str, seeds: range, fresh_tables: Mapping[str, pa.Table]
) -> bool:
    """Return whether the cached rows of some seeds in one file equal their fresh rows."""
    segments = [segment.within(seeds) for segment in result.segments]
    cached_table = pa.concat_tables(Series(result.record, segments).parts(file_name))
    return differing_column(_numbers(fresh_tables[file_name]), _numbers(cached_table)) is None


def _numbers(table: pa.Table) -> Arrays:
    """Return those columns of a table that hold numbers."""
    return {
        name: as_numpy(column)
        for name, column in zip(table.column_names, table.columns, strict=True)
        if column.type in (REAL, WHOLE) and column.null_count == 0
    }
