"""A run that has no folder. It is used like a `RunFolder`, but writes and reuses no file."""

from collections.abc import Collection
from typing import Any

from metasrm_runner.results.store.columns import Tables
from metasrm_runner.results.store.reading import Run
from metasrm_runner.results.store.series import Segment
from metasrm_runner.results.store.wanted import WantedRows
from metasrm_runner.results.store.writing import store


class RunInMemory:
    """Keeps a run's blocks as Arrow tables. `RunFolder` explains the methods."""

    def __init__(self, wanted: WantedRows, view: dict[str, Any]) -> None:
        self.wanted = wanted
        self._view = view
        self._segments: list[Segment] = []

    def missing(self) -> list[list[range]]:
        return self.wanted.missing(self._segments)

    def add(self, index: int, seeds: range, tables: Tables) -> None:
        key = self.wanted.records[index].key
        for file_name, table in tables.items():
            self._segments.append(Segment(key, file_name, seeds, table))

    def commit(self, failed: Collection[int] = ()) -> Run | None:
        self.wanted.require_complete(self._segments, failed)
        if not self._segments:
            return None
        return store(self.wanted.series(self._segments), self._view)
