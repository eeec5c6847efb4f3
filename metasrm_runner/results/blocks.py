"""Finished blocks of seeds, stored as they arrive so that a run can resume."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from metasrm_runner.results.atomic import atomic, writable
from metasrm_runner.results.record import Record

Arrays = dict[str, Any]  # each with a leading axis of seeds


@dataclass(frozen=True)
class BlockStore:
    """One configuration's blocks, under one version of the code: blocks/<id>-<code>/<seeds>.npz."""

    output_dir: Path
    record: Record

    @property
    def folder(self) -> Path:
        return self.output_dir / "blocks" / f"{self.record.config_id}-{self.record.code}"

    def path(self, seeds: range) -> Path:
        return self.folder / f"{seeds.start}-{seeds.stop}.npz"

    def save(self, seeds: range, arrays: Arrays) -> None:
        with atomic(self.path(seeds)) as file:
            np.savez(file, **arrays, stamp=self._stamp(seeds, arrays))

    def load(self, seeds: range) -> Arrays:
        """Reading checks each array's CRC, and the stamp that the block is this one, and whole."""
        with self.path(seeds).open("rb") as file:
            arrays = dict(np.load(file))
        if arrays.pop("stamp") != self._stamp(seeds, arrays):
            raise ValueError("it holds other results than its name says")
        return arrays

    def stored(self, wanted: range) -> list[range]:
        names = (re.fullmatch(r"(\d+)-(\d+)", file.stem) for file in self.folder.glob("*.npz"))
        blocks = sorted((int(name[1]), int(name[2])) for name in names if name)
        return [range(a, b) for a, b in blocks if a < wanted.stop and b > wanted.start]

    def drop_damaged(self, wanted: range, report: Callable[[str], None]) -> None:
        for seeds in self.stored(wanted):
            try:
                self.load(seeds)
            except Exception as error:  # damage takes many forms
                report(f"{self.path(seeds)} is damaged ({error}), and will be recomputed.")
                with writable(self.path(seeds)):
                    self.path(seeds).unlink()

    def has_stale_blocks(self) -> bool:
        others = self.folder.parent.glob(f"{self.record.config_id}-*")
        return any(folder != self.folder for folder in others)

    def cover(self, wanted: range) -> Iterator[tuple[range, range | None]]:
        """The wanted seeds in order, in parts, each with the block that holds it, if any does."""
        start = wanted.start
        for block in self.stored(wanted):
            if block.start > start:
                yield range(start, block.start), None
                start = block.start
            if part := range(start, min(block.stop, wanted.stop)):
                yield part, block
                start = part.stop
        if start < wanted.stop:
            yield range(start, wanted.stop), None

    def missing(self, wanted: range) -> list[range]:
        return [part for part, block in self.cover(wanted) if block is None]

    def _stamp(self, seeds: range, arrays: Arrays) -> str:
        return f"{self.folder.name} {seeds.start} {seeds.stop} {' '.join(sorted(arrays))}"
