"""Stored results by configuration, pooled over folders."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.store.columns import OWN_COLUMNS, as_numpy
from metasrm_runner.results.store.parquet_file import StoredFile
from metasrm_runner.results.store.paths import PRIORS, RESULTS, TRACE, find_results
from metasrm_runner.results.store.record import Record, as_pairs, joined, without


@dataclass(frozen=True)
class Source:
    """Consecutive seeds of one configuration, in a file of a run or of a block."""

    file: StoredFile | Path  # blocks are many, so each is opened only when it is read
    name: str  # which of a run's files it is
    seeds: range
    origin: Hashable  # sources with one origin were made together, or were checked to agree

    def open(self) -> StoredFile:
        return StoredFile(self.file) if isinstance(self.file, Path) else self.file


class Run:
    """The parquet files of one run, by their names, on disk or in memory."""

    def __init__(self, places: Mapping[str, Path | bytes], folder: Path | None = None) -> None:
        self.folder, self.rows = folder, StoredFile(places[RESULTS])
        self._places, self._files = places, {RESULTS: self.rows}
        for name in places:  # now, before another run can replace them
            with suppress(ConfigError):  # a damaged one matters only to someone who asks for it
                self.file(name)

    @classmethod
    def open(cls, place: Path) -> Run:
        """Open the results in a folder, or in a file."""
        file = find_results(place)
        others = (file.with_name(name) for name in (PRIORS, *TRACE))
        places = {each.name: each for each in others if each.is_file()}
        return cls(places | {RESULTS: file}, file.parent)

    def file(self, name: str) -> StoredFile | None:
        """Return one of the files, or None if the run lacks it."""
        if name in self._places and name not in self._files:
            self._files[name] = StoredFile(self._places[name])
        return self._files.get(name)

    @cached_property
    def sources(self) -> defaultdict[tuple[str, str], list[Source]]:
        """What each file that can be read says that it has, by the key of the record."""
        found: defaultdict[tuple[str, str], list[Source]] = defaultdict(list)
        for name, file in self._files.items():
            with suppress(ConfigError):
                for record in file.metadata.records if file.metadata.file in (name, None) else ():
                    spans = record.spans if record.rows_per_seed(name) else []
                    found[record.key] += [Source(file, name, s, (self, s)) for s in spans]
        return found


@dataclass(frozen=True)
class Series:
    """One configuration's rows. Of several sources that have a seed, the first counts."""

    record: Record
    sources: Sequence[Source]

    def spans(self, name: str) -> list[range]:
        """Return the seeds that it has of one file. Those of different origins stay apart."""
        by_origin = groupby(self._cover(name), key=lambda source: source.origin)
        return [span for _, same in by_origin for span in joined(each.seeds for each in same)]

    def parts(self, name: str, columns: Sequence[str] = ()) -> Iterator[Any]:
        """Yield its rows of one file, or some of their columns, as Arrow tables in seed order."""
        for source in self._cover(name):
            file = source.open()
            wanted = [each for each in columns or OWN_COLUMNS[name] if each in file.columns]
            yield from file.read(self.record.config_id, source.seeds, wanted)

    def regret(self, column: str = "simple_regret") -> tuple[Ints, Floats]:
        """Return the seeds, and one column as (seeds, tasks): NaN where it is null or absent."""
        seeds, (values,) = self._by_seed(RESULTS, [column])
        return seeds, values

    @cached_property
    def tasks_played(self) -> tuple[Any, Ints]:
        """A table's task names in order, and which of them each seed met when, (seeds, tasks)."""
        played = self.regret("task_name")[1]
        names = sorted(set(played.ravel()))
        place = {name: i for i, name in enumerate(names)}
        return np.array(names), np.vectorize(place.get, otypes=[np.int64])(played)

    def disputed_seed(self) -> int | None:
        """Return a seed that two of the sources have with different regrets, if there is one."""
        seen: dict[int, Floats] = {}
        sources = [each for each in self.sources if each.name == RESULTS]
        for source in sources if len(sources) > 1 else ():
            for seed, regrets in zip(*replace(self, sources=[source]).regret(), strict=True):
                if not np.allclose(seen.setdefault(seed, regrets), regrets, rtol=1e-6, atol=0):
                    return int(seed)
        return None

    def learned_prior(self) -> tuple[Ints, Floats, Floats] | None:
        """Return the seeds and the prior's mean and sd, each (seeds, d), or None without one."""
        seeds, (mean, sd) = self._by_seed(PRIORS, ["mean", "sd"])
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
        entries = [as_numpy(part.combine_chunks().flatten()) for part in parts]
        return np.concatenate(entries).reshape(-1, self.record.dim, self.record.dim)

    def under(self, rule: str) -> Series:
        """Return the same rows, described as judged by another rule. A baseline keeps its own."""
        if self.record.base is None:
            return self
        settings = self.record.settings | {"recommend": rule}
        return replace(self, record=replace(self.record, settings=settings))

    def trace(self, name: str, *columns: str) -> tuple[Ints, list[Floats]]:
        """Return the traced seeds, and columns of a trace's file as (seeds, tasks, n or d)."""
        seeds, values = self._by_seed(name, columns)
        return seeds, [each.reshape(len(seeds), self.record.tasks, -1) for each in values]

    def _cover(self, name: str) -> list[Source]:
        """Return the sources of one file in the order of their seeds, cut to have each once."""
        cuts: list[Source] = []
        taken: list[range] = []
        for source in (each for each in self.sources if each.name == name):
            cuts += [replace(source, seeds=part) for part in without([source.seeds], taken)]
            taken = joined([*taken, source.seeds])
        return sorted(cuts, key=lambda source: source.seeds.start)

    def _by_seed(self, name: str, columns: Sequence[str]) -> tuple[Ints, list[Floats]]:
        """Return the seeds in order, and columns of a file as matrices with a row for each."""
        names, width = ["seed", *columns], self.record.rows_per_seed(name)
        if not (tables := list(self.parts(name, names))):
            return np.empty(0, np.int64), [np.empty((0, width)) for _ in columns]
        seeds, *values = (np.concatenate([_column(t, each) for t in tables]) for each in names)
        if len(seeds) % width or np.ptp(seeds.reshape(-1, width), axis=1).any():
            raise ConfigError(f"{name} has been changed: a seed's rows are not together")
        seeds, rows = np.unique(seeds[::width], return_index=True)
        return seeds, [each.reshape(-1, width)[rows] for each in values]


def _column(table: Any, name: str) -> Any:
    return as_numpy(table[name]) if name in table.column_names else np.full(len(table), np.nan)


def pool(runs: Sequence[Run]) -> list[Series]:
    """Return each configuration's rows. Its seeds are pooled only if the same code made them."""
    records = defaultdict(list)
    for record in (record for run in runs for record in run.rows.metadata.records):
        records[record.key].append(record)
    # A key that one run swept gets a value in the other runs' rows too.
    swept = dict.fromkeys(key for first, *_ in records.values() for key in first.swept)
    pooled = []
    for key, (first, *others) in records.items():
        if any(each.tuned != first.tuned for each in others):
            raise ConfigError(
                f"{first.label} was tuned to other values in one folder than in another, so they "
                "cannot be pooled. Load the runs from before tuning together, and tune those."
            )
        series = Series(first, [source for run in runs for source in run.sources[key]])
        record = replace(
            first.with_columns(swept),
            asked=as_pairs(joined(range(*pair) for r in records[key] for pair in r.asked)),
            finished=as_pairs(series.spans(RESULTS)),
            caveats=tuple(dict.fromkeys(each for r in records[key] for each in r.caveats)),
        )
        pooled.append(replace(series, record=record))
    return pooled
