"""One configuration's rows, wherever they are stored, and the arrays that analysis reads."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.store.arrow import as_numpy, rows_of_seeds
from metasrm_runner.results.store.columns import VARYING_COLUMNS
from metasrm_runner.results.store.parquet_file import StoredFile
from metasrm_runner.results.store.paths import PRIORS, RESULTS
from metasrm_runner.results.store.record import CacheKey, Record
from metasrm_runner.results.store.spans import joined, overlap, without


@dataclass(frozen=True)
class Segment:
    """Says where the rows of some consecutive seeds of one configuration are stored."""

    key: CacheKey
    file_name: str  # which of a run's parquet files the rows belong in
    seeds: range
    # A run's file, or a block's file, or a block's table in memory. A block's file is opened only
    # when it is read, since there can be thousands.
    location: StoredFile | Path | pa.Table

    @property
    def block_file(self) -> Path | None:
        """The path of the block's file that has the rows, or None if they are elsewhere."""
        return self.location if isinstance(self.location, Path) else None

    def within(self, seeds: range) -> Segment:
        """Return the part of this segment that lies within a span. It may have no seeds."""
        return replace(self, seeds=overlap(self.seeds, seeds))

    def read(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Yield the rows, with those of the columns that are stored."""
        if isinstance(self.location, pa.Table):
            table = self.location
            present = [name for name in columns if name in table.column_names]
            yield rows_of_seeds(table.select(present), self.seeds)
        else:
            file = StoredFile(self.location) if isinstance(self.location, Path) else self.location
            present = [name for name in columns if name in file.columns]
            yield from file.read(self.key.config_id, self.seeds, present)


@dataclass(frozen=True)
class Series:
    """One configuration's rows. Where several segments have the same seed, the first counts."""

    record: Record
    segments: Sequence[Segment]
    # Whether all the segments are known to come from the same plug-in code and data. That holds for
    # a run, which checks what it reuses, but not for folders that a user has pooled.
    is_consistent: bool = False

    def spans(self, file_name: str) -> list[range]:
        """Return the seeds that there are rows for in one of the files.

        A later run checks each stored span by itself. So neighbouring spans are joined only if they
        are consistent, for otherwise one that passes the check would vouch for one that is stale.
        """
        spans = [segment.seeds for segment in self._disjoint_segments(file_name)]
        return joined(spans) if self.is_consistent else spans

    def parts(self, file_name: str, columns: Sequence[str] = ()) -> Iterator[pa.Table]:
        """Yield some columns of one file, or else all that vary, as tables in the seeds' order."""
        for segment in self._disjoint_segments(file_name):
            yield from segment.read(columns or list(VARYING_COLUMNS[file_name]))

    def regret(self, column: str = "simple_regret") -> tuple[Ints, Floats]:
        """Return the seeds, and one column as (seeds, tasks). It is NaN where null or absent."""
        seeds, (values,) = self._matrices(RESULTS, [column])
        return seeds, values

    @cached_property
    def tasks_played(self) -> tuple[NDArray[np.str_], Ints]:
        """The sorted names of a table's tasks, and indices into them of shape (seeds, tasks)."""
        _, (played,) = self._matrices(RESULTS, ["task_name"])
        names = sorted(set(played.ravel()))
        index_of = {name: index for index, name in enumerate(names)}
        indices = np.array([index_of[name] for name in played.ravel()], np.int64)
        return np.array(names), indices.reshape(played.shape)

    def disputed_seed(self) -> int | None:
        """Return a seed for which two of the segments have different regrets, if there is one."""
        segments = [segment for segment in self.segments if segment.file_name == RESULTS]
        if len(segments) < 2:
            return None
        first_seen: dict[int, Floats] = {}
        for segment in segments:
            seeds, regrets = Series(self.record, [segment]).regret()
            for seed, seed_regrets in zip(seeds.tolist(), regrets, strict=True):
                if seed not in first_seen:
                    first_seen[seed] = seed_regrets
                elif not np.allclose(first_seen[seed], seed_regrets, rtol=1e-6, atol=0):
                    return seed
        return None

    def learned_prior(self) -> tuple[Ints, Floats, Floats] | None:
        """Return the seeds and the prior's mean and sd, each (seeds, d), or None without one."""
        seeds, (mean, sd) = self._matrices(PRIORS, ["mean", "sd"])
        if len(seeds) == 0:
            return None
        return seeds, mean, sd

    def prior_error(self, oracle: Series) -> tuple[Ints, Floats] | None:
        """Return the seeds shared with an oracle, and for each the error of the learned mean."""
        learned, true = self.learned_prior(), oracle.learned_prior()
        if learned is None or true is None:
            return None
        learned_seeds, learned_mean, _ = learned
        true_seeds, true_mean, _ = true
        seeds, learned_rows, true_rows = np.intersect1d(
            learned_seeds, true_seeds, assume_unique=True, return_indices=True
        )
        return seeds, np.linalg.norm(learned_mean[learned_rows] - true_mean[true_rows], axis=1)

    def learned_covariance(self) -> Floats | None:
        """Return the prior's covariance, (seeds, d, d), or None if no full one was stored."""
        entries = []
        for table in self.parts(PRIORS):
            if "covariance" not in table.column_names or table["covariance"].null_count:
                return None
            entries.append(as_numpy(table["covariance"].combine_chunks().flatten()))
        if not entries:
            return None
        return np.concatenate(entries).reshape(-1, self.record.dim, self.record.dim)

    def under(self, rule: str) -> Series:
        """Return the same rows under another rule's name. A baseline keeps its own rule."""
        if self.record.base is None:
            return self
        settings = self.record.settings | {"recommend": rule}
        return replace(self, record=replace(self.record, settings=settings))

    def trace(self, file_name: str, *columns: str) -> tuple[Ints, list[Floats]]:
        """Return the traced seeds, and columns of a trace's file as (seeds, tasks, rounds or d)."""
        seeds, matrices = self._matrices(file_name, columns)
        return seeds, [matrix.reshape(len(seeds), self.record.tasks, -1) for matrix in matrices]

    def _disjoint_segments(self, file_name: str) -> list[Segment]:
        """Return one file's segments in the order of their seeds, cut so that no seed repeats."""
        disjoint = []
        covered: list[range] = []
        for segment in self.segments:
            if segment.file_name == file_name:
                disjoint += [segment.within(part) for part in without([segment.seeds], covered)]
                covered = joined([*covered, segment.seeds])
        return sorted(disjoint, key=lambda segment: segment.seeds.start)

    def _matrices(self, file_name: str, columns: Sequence[str]) -> tuple[Ints, list[Floats]]:
        """Return the sorted seeds, and each column as a matrix with one row for each seed."""
        width = self.record.rows_per_seed(file_name)
        tables = list(self.parts(file_name, ["seed", *columns]))
        if not tables:
            return np.empty(0, np.int64), [np.empty((0, width)) for _ in columns]

        seed_column = _whole_column(tables, "seed")
        seed_of_matrix_row = seed_column[::width]
        if not np.array_equal(seed_column, np.repeat(seed_of_matrix_row, width)):
            raise ConfigError(f"{file_name} has been changed: a seed's rows are not together")
        seeds, order = np.unique(seed_of_matrix_row, return_index=True)
        return seeds, [_whole_column(tables, name).reshape(-1, width)[order] for name in columns]


def _whole_column(tables: Sequence[pa.Table], name: str) -> NDArray[Any]:
    """Return one column of several tables, end to end. It is NaN where a table lacks it."""
    pieces = []
    for table in tables:
        if name in table.column_names:
            pieces.append(as_numpy(table[name]))
        else:
            pieces.append(np.full(len(table), np.nan))
    return np.concatenate(pieces)
