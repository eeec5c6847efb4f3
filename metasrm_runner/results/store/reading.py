"""Stored results by configuration, pooled over folders."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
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
from metasrm_runner.results.store.columns import OWN_COLUMNS, Columns
from metasrm_runner.results.store.parquet_file import StoredFile
from metasrm_runner.results.store.paths import PRIORS, PULLS, RESULTS, TRACE, find_results
from metasrm_runner.results.store.record import Record, join_spans


class Run:
    """The parquet files of one run, by their names, on disk or in memory."""

    def __init__(self, sources: Mapping[str, Path | bytes], folder: Path | None = None) -> None:
        self.folder, self.rows = folder, StoredFile(sources[RESULTS])
        self._sources, self._files = sources, {RESULTS: self.rows}
        for name in sources:  # now, before another run can replace them
            with suppress(ConfigError):  # a damaged one matters only to someone who asks for it
                self.file(name)

    @classmethod
    def open(cls, place: Path) -> Run:
        """Open the results in a folder, or in a file."""
        file = find_results(place)
        others = (file.with_name(name) for name in (PRIORS, *TRACE))
        sources = {each.name: each for each in others if each.is_file()}
        return cls(sources | {RESULTS: file}, file.parent)

    def file(self, name: str) -> StoredFile | None:
        """Return one of the files, or None if the run lacks it."""
        if name in self._sources and name not in self._files:
            self._files[name] = StoredFile(self._sources[name])
        return self._files.get(name)

    def traced(self, record: Record) -> list[list[int]]:
        """Return the spans of a configuration's seeds whose trace is whole."""
        return self._traces.get((record.config_id, record.code), [])

    @cached_property
    def _traces(self) -> dict[tuple[str, str], list[list[int]]]:
        with suppress(ConfigError):
            pulls, learning = map(self.file, TRACE)
            if pulls and learning and pulls.metadata == learning.metadata:
                return {(r.config_id, r.code): r.finished for r in pulls.metadata.records}
        return {}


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
        seeds, (mean, sd) = self._by_seed(self._files(PRIORS), ("mean", "sd"), self.record.dim)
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
        parts = [part["covariance"] for part in self.parts(PRIORS)]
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

    @property
    def traced(self) -> list[list[int]]:
        """The seeds that have a trace, as spans [first, stop)."""
        return join_spans([span for run in self.runs for span in run.traced(self.record)])

    def trace(self, name: str, *columns: str) -> tuple[Ints, list[Floats]]:
        """Return the traced seeds, and columns of a trace's file as (seeds, tasks, n or d)."""
        tasks, width = self.record.tasks, self.record.rounds if name == PULLS else self.record.dim
        seeds, values = self._by_seed(self._files(name), columns, tasks * width)
        return seeds, [each.reshape(len(seeds), tasks, width) for each in values]

    def parts(self, name: str) -> Iterator[Columns]:
        """Yield the configuration's rows of one of the files as one part, with each seed once."""
        tables: list[Any] = []
        for file in (files := self._files(name)):
            earlier = [as_numpy(table["seed"]) for table in tables]
            wanted = [each for each in OWN_COLUMNS[name] if each in file.columns]
            for table in file.read(self.record.config_id, wanted):
                if earlier:
                    table = table.filter(~np.isin(as_numpy(table["seed"]), np.concatenate(earlier)))
                tables.append(table)
        if tables:
            table = pa.concat_tables(tables, promote_options="default")
            table = table.sort_by("seed") if len(files) > 1 else table
            yield {title: table[title].combine_chunks() for title in table.column_names}

    def _files(self, name: str) -> list[StoredFile]:
        runs = (run for run in self.runs if name not in TRACE or run.traced(self.record))
        return [file for run in runs if (file := run.file(name))]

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
