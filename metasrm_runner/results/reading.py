"""Stored results, read one configuration and one column at a time."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from metasrm_runner.numerics.arrays import Floats, Ints
from metasrm_runner.results.folder import find_results
from metasrm_runner.results.metadata import PRIORS, damaged, read_metadata
from metasrm_runner.results.record import Record


class _File:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.metadata = pq.read_metadata(path)
        self.spans = []  # the first and last config_id of each row group
        for group in range(self.metadata.num_row_groups):
            statistics = self.metadata.row_group(group).column(0).statistics
            self.spans.append((statistics.min, statistics.max) if statistics else ("", "~"))

    def read(self, config_id: str, columns: list[str]) -> list[Any]:
        groups = [i for i, (low, high) in enumerate(self.spans) if low <= config_id <= high]
        is_mixed = any(low != high for low, high in self.spans)
        try:
            with pq.ParquetFile(self.path, metadata=self.metadata) as file:
                table = file.read_row_groups(groups, columns + ["config_id"] * is_mixed)
        except (pa.ArrowException, OSError) as error:
            raise damaged(self.path, error) from None
        if is_mixed:
            table = table.filter(pc.equal(table["config_id"], config_id))
        return [table[column].to_numpy() for column in columns]


@dataclass(frozen=True)
class Series:
    """One configuration's rows, from one folder or several."""

    record: Record
    files: tuple[_File, ...]

    def regret(self, column: str = "simple_regret") -> tuple[Ints, Floats]:
        """The seeds in order, each once, and the column as (seeds, tasks). Nulls are NaN."""
        parts = [file.read(self.record.config_id, ["seed", column]) for file in self.files]
        seeds, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        seeds, rows = np.unique(seeds[:: self.record.tasks], return_index=True)
        return seeds, values.reshape(-1, self.record.tasks)[rows]

    def under(self, rule: str) -> Series:
        """The same rows, described as judged by another rule. A baseline keeps its own."""
        if self.record.base is None:
            return self
        settings = self.record.settings | {"recommend": rule}
        return replace(self, record=replace(self.record, settings=settings))

    def learned_prior(self) -> tuple[Floats, Floats] | None:
        """The mean and the sd, each (seeds, d); None for an algorithm without a prior."""
        path = self.files[0].path.with_name(PRIORS)
        if self.record.base is None or not self.record.finished or not path.is_file():
            return None
        mean, sd = _File(path).read(self.record.config_id, ["mean", "sd"])
        shape = -1, self.record.dim
        return (mean.reshape(shape), sd.reshape(shape)) if len(mean) else None


def open_results(places: Sequence[Path]) -> tuple[list[Series], dict[str, Any]]:
    """Every configuration in these folders, and, if there is one folder, its view.

    Seeds of one configuration are pooled only if the same code made them.
    """
    found: dict[tuple[str, str], Series] = {}
    views = []
    for path in dict.fromkeys(find_results(place) for place in places):
        metadata = read_metadata(path)
        views.append(metadata.view)
        file = _File(path)
        for record in metadata.records:
            key, files = (record.config_id, record.code), [file]
            if key in found:
                other, files = found[key].record, [*found[key].files, file]
                asked, finished = other.asked + record.asked, other.finished + record.finished
                record = replace(other, asked=join_spans(asked), finished=join_spans(finished))
            found[key] = Series(record, tuple(files))
    return list(found.values()), views[0] if len(views) == 1 else {}


def join_spans(spans: Sequence[Sequence[int]]) -> list[list[int]]:
    joined: list[list[int]] = []
    for first, stop in sorted(map(tuple, spans)):
        if joined and first <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], stop)
        else:
            joined.append([first, stop])
    return joined


def load_frame(place: Path) -> Any:
    path = find_results(place)
    if any(record.shortfall for record in read_metadata(path).records):
        warnings.warn(f"{path} is incomplete: not all of its seeds finished", stacklevel=3)
    try:
        frame = pq.ParquetFile(path).read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise damaged(path, error) from None
    frame.attrs["output_dir"] = str(path.parent)
    return frame
