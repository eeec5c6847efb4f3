"""Stored results by configuration, pooled over folders."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.store.arrow import as_numpy
from metasrm_runner.results.store.columns import OWN_PRIOR_COLUMNS, OWN_RESULT_COLUMNS, Columns
from metasrm_runner.results.store.parquet_file import StoredFile
from metasrm_runner.results.store.paths import PRIORS, find_results
from metasrm_runner.results.store.record import Record, join_spans


@dataclass(frozen=True)
class Run:
    """The two files of one run."""

    rows: StoredFile
    priors_source: Path | bytes | None
    folder: Path | None = None

    @classmethod
    def open(cls, place: Path) -> Run:
        """Open the results in a folder, or in a file."""
        file = find_results(place)
        priors = file.with_name(PRIORS)
        run = cls(StoredFile(file), priors if priors.is_file() else None, file.parent)
        with suppress(ConfigError):  # damaged priors matter only to someone who asks for them
            run.priors  # noqa: B018 - now, before another run can replace them
        return run

    @cached_property
    def priors(self) -> StoredFile | None:
        return None if self.priors_source is None else StoredFile(self.priors_source)


@dataclass(frozen=True)
class Series:
    """One configuration's rows, from one run or several. A seed that two have counts once."""

    record: Record
    runs: tuple[Run, ...]

    def matrices(self, *columns: str) -> tuple[Ints, list[Floats]]:
        """Return the seeds in order, and each column as (seeds, tasks). Nulls are NaN."""
        return self._by_seed([run.rows for run in self.runs], columns, self.record.tasks)

    def regret(self, column: str = "simple_regret") -> tuple[Ints, Floats]:
        """Return the seeds, and one column as (seeds, tasks): NaN if its format lacks it."""
        if not all(column in run.rows.columns for run in self.runs):
            seeds, values = self.regret()
            return seeds, values * np.nan
        seeds, (values,) = self.matrices(column)
        return seeds, values

    @cached_property
    def tasks_played(self) -> tuple[Any, Ints]:
        """A table's task names in order, and which of them each seed met when, (seeds, tasks)."""
        played = self.regret("task_name")[1]
        names = sorted(set(played.ravel()))
        place = {name: i for i, name in enumerate(names)}
        return np.array(names), np.vectorize(place.get, otypes=[np.int64])(played)

    def disputed_seed(self) -> int | None:
        """Return a seed that two of the runs have with different regrets, if there is one."""
        seen: dict[int, Floats] = {}
        for run in self.runs if len(self.runs) > 1 else ():
            for seed, regrets in zip(*replace(self, runs=(run,)).regret(), strict=True):
                if not np.allclose(seen.setdefault(seed, regrets), regrets, rtol=1e-6, atol=0):
                    return int(seed)
        return None

    def learned_prior(self) -> tuple[Ints, Floats, Floats] | None:
        """Return the seeds and the prior's mean and sd, each (seeds, d), or None without one."""
        seeds, (mean, sd) = self._by_seed(self._prior_files, ("mean", "sd"), self.record.dim)
        return (seeds, mean, sd) if len(seeds) else None

    def prior_error(self, oracle: Series) -> tuple[Ints, Floats] | None:
        """Return the seeds shared with an oracle, and each one's error in the learned mean."""
        own, true = self.learned_prior(), oracle.learned_prior()
        if own is None or true is None:
            return None
        seeds, ours, theirs = np.intersect1d(own[0], true[0], True, return_indices=True)
        return seeds, np.linalg.norm(own[1][ours] - true[1][theirs], axis=1)

    def learned_covariance(self) -> Floats | None:
        """Return the prior's covariance, (seeds, d, d), or None if no full one was kept."""
        parts = [part["covariance"] for part in self.prior_parts()]
        if not parts or any(part.null_count for part in parts):
            return None
        entries = [as_numpy(part.flatten()) for part in parts]
        return np.concatenate(entries).reshape(-1, self.record.dim, self.record.dim)

    def under(self, rule: str) -> Series:
        """Return the same rows, described as judged by another rule. A baseline keeps its own."""
        if self.record.base is None:
            return self
        settings = self.record.settings | {"recommend": rule}
        return replace(self, record=replace(self.record, settings=settings))

    def row_parts(self) -> Iterator[Columns]:
        return self._parts([run.rows for run in self.runs], OWN_RESULT_COLUMNS)

    def prior_parts(self) -> Iterator[Columns]:
        return self._parts(self._prior_files, OWN_PRIOR_COLUMNS)

    @property
    def _prior_files(self) -> list[StoredFile]:
        return [run.priors for run in self.runs if run.priors]

    def _parts(self, files: list[StoredFile], wanted: Iterable[str]) -> Iterator[Columns]:
        """Yield the configuration's rows from some files as one part, with each seed once."""
        tables: list[Any] = []
        for file in files:
            earlier = [as_numpy(table["seed"]) for table in tables]
            for table in file.read(self.record.config_id, [c for c in wanted if c in file.columns]):
                if earlier:
                    table = table.filter(~np.isin(as_numpy(table["seed"]), np.concatenate(earlier)))
                tables.append(table)
        if tables:
            table = pa.concat_tables(tables, promote_options="default")
            table = table.sort_by("seed") if len(files) > 1 else table
            yield {name: table[name].combine_chunks() for name in table.column_names}

    def _by_seed(
        self, files: list[StoredFile], columns: Sequence[str], width: int
    ) -> tuple[Ints, list[Floats]]:
        """Return the seeds in order, and columns with `width` rows for each seed as matrices."""
        names = ["seed", *columns]
        tables = [table for file in files for table in file.read(self.record.config_id, names)]
        if not tables:
            return np.empty(0, np.int64), [np.empty((0, width)) for _ in columns]
        seeds, *values = (np.concatenate([as_numpy(t[name]) for t in tables]) for name in names)
        if len(seeds) % width or np.ptp(seeds.reshape(-1, width), axis=1).any():
            raise ConfigError(f"{files[0].name} has been changed: a seed's rows are not together")
        seeds, rows = np.unique(seeds[::width], return_index=True)
        return seeds, [each.reshape(-1, width)[rows] for each in values]


def pool(runs: Sequence[Run]) -> list[Series]:
    """Return each configuration's rows. Its seeds are pooled only if the same code made them."""
    found: dict[tuple[str, str], Series] = {}
    for run in runs:
        for record in run.rows.metadata.records:
            key = record.config_id, record.code
            if other := found.get(key):
                asked = join_spans(other.record.asked + record.asked)
                finished = join_spans(other.record.finished + record.finished)
                record = replace(other.record, asked=asked, finished=finished)
            found[key] = Series(record, (*(other.runs if other else ()), run))
    # A key that one run swept gets a value in the other runs' rows too.
    keys = dict.fromkeys(key for each in found.values() for key in each.record.swept)
    return [replace(each, record=each.record.with_columns(keys)) for each in found.values()]
