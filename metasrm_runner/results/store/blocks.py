"""Finished blocks of seeds, kept as they arrive so that a run can resume."""

from __future__ import annotations

import io
import re
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from metasrm_runner.core.console import report
from metasrm_runner.results.store.atomic import replace, writable
from metasrm_runner.results.store.paths import BLOCKS
from metasrm_runner.results.store.record import Record

Arrays = dict[str, Any]  # each with a leading axis of seeds


def differing_column(expected: Arrays, found: Arrays) -> str | None:
    """Return the first column in which two simulations of some seeds differ beyond rounding."""
    for name in sorted(expected.keys() | found.keys()):
        if name not in expected or name not in found or expected[name].shape != found[name].shape:
            return name
        slack = 1e-12 * np.abs(expected[name]).max()
        if not np.allclose(found[name], expected[name], rtol=1e-9, atol=slack):
            return name
    return None


class Blocks(ABC):
    """One configuration's blocks, under one version of the code."""

    @abstractmethod
    def save(self, seeds: range, arrays: Arrays) -> None:
        """Keep the arrays of a block that has finished."""

    @abstractmethod
    def load(self, seeds: range) -> Arrays:
        """Return the arrays of one of the listed blocks."""

    @abstractmethod
    def listed(self) -> Iterable[range]:
        """Return the seeds of each block that is kept, in any order."""

    def load_part(self, block: range, seeds: range) -> Arrays:
        """Return a block's arrays for only some of its seeds."""
        rows = slice(seeds.start - block.start, seeds.stop - block.start)
        return {name: array[rows] for name, array in self.load(block).items()}

    def stored(self, wanted: range) -> list[range]:
        """Return the blocks that have any of the wanted seeds, in order."""
        blocks = sorted(self.listed(), key=lambda block: (block.start, block.stop))
        return [each for each in blocks if each.start < wanted.stop and each.stop > wanted.start]

    def cover(self, wanted: range) -> Iterator[tuple[range, range | None]]:
        """Yield the wanted seeds in consecutive parts, each with the block that has it, if any."""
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
        """Return the stretches of the wanted seeds that no block has."""
        return [part for part, block in self.cover(wanted) if block is None]


class BlocksInMemory(Blocks):
    """The blocks of a run that has no output folder."""

    def __init__(self) -> None:
        self._blocks: dict[range, Arrays] = {}

    def save(self, seeds: range, arrays: Arrays) -> None:
        self._blocks[seeds] = arrays

    def load(self, seeds: range) -> Arrays:
        return self._blocks[seeds]

    def listed(self) -> Iterable[range]:
        return self._blocks


class BlocksOnDisk(Blocks):
    """Keeps each block as blocks/<config_id>-<code>/<first seed>-<stop>.npz."""

    def __init__(self, output_dir: Path, record: Record) -> None:
        self.folder = output_dir / BLOCKS / f"{record.config_id}-{record.code}"

    def save(self, seeds: range, arrays: Arrays) -> None:
        stamp = self._stamp(seeds, arrays)
        replace(self._path(seeds), lambda file: np.savez(file, **arrays, stamp=stamp))

    def load(self, seeds: range) -> Arrays:
        """Read each array to its end, where zip checks its CRC. np.load alone would not."""
        with zipfile.ZipFile(self._path(seeds)) as archive:
            members = {name: io.BytesIO(archive.read(name)) for name in archive.namelist()}
        arrays = {name.removesuffix(".npy"): np.load(each) for name, each in members.items()}
        if arrays.pop("stamp") != self._stamp(seeds, arrays):
            raise ValueError("it holds other results than its name says")
        return arrays

    def listed(self) -> Iterable[range]:
        files = self.folder.iterdir() if self.folder.is_dir() else ()
        names = (re.fullmatch(r"(\d+)-(\d+)\.npz", file.name) for file in files)
        return [range(int(name[1]), int(name[2])) for name in names if name]

    def drop_damaged(self, wanted: range) -> None:
        """Remove any block of the wanted seeds that cannot be read, and say so."""
        for seeds in self.stored(wanted):
            try:
                self.load(seeds)
            except Exception as error:  # damage takes many forms
                report(f"{self._path(seeds)} is damaged ({error}), and will be recomputed.")
                with writable(self._path(seeds)):
                    self._path(seeds).unlink()

    def _path(self, seeds: range) -> Path:
        return self.folder / f"{seeds.start}-{seeds.stop}.npz"

    def _stamp(self, seeds: range, arrays: Arrays) -> str:
        """Return the text inside a block that shows if its file was renamed or lost an array."""
        return f"{self.folder.name} {seeds.start} {seeds.stop} {' '.join(sorted(arrays))}"
