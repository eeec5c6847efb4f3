"""Finished blocks of seeds, kept as they arrive so that a run can resume."""

from __future__ import annotations

import io
import itertools
import re
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from metasrm_runner.core.console import report
from metasrm_runner.core.trace import PREFIX
from metasrm_runner.results.store.atomic import replace, writable
from metasrm_runner.results.store.paths import BLOCKS
from metasrm_runner.results.store.record import Record

Arrays = dict[str, Any]  # each with a leading axis of seeds


def differing_column(expected: Arrays, found: Arrays) -> str | None:
    """Return the first column in which two simulations of some seeds differ, but for any trace."""
    for name in sorted(expected.keys() | found.keys()):
        if name.startswith(PREFIX):
            continue
        if name not in expected or name not in found or expected[name].shape != found[name].shape:
            return name
        slack = 1e-12 * np.abs(expected[name]).max()
        if not np.allclose(found[name], expected[name], rtol=1e-9, atol=slack):
            return name
    return None


def _has_trace(arrays: Arrays) -> bool:
    return any(name.startswith(PREFIX) for name in arrays)


class Blocks(ABC):
    """One configuration's blocks, under one version of the code.

    A seed that is to be `traced` counts as stored only in a block that has its trace.
    """

    def __init__(self, traced: range = range(0)) -> None:
        self.traced = traced

    @abstractmethod
    def save(self, seeds: range, arrays: Arrays) -> None:
        """Keep the arrays of a block that has finished."""

    @abstractmethod
    def load(self, seeds: range) -> Arrays:
        """Return the arrays of one of the listed blocks."""

    @abstractmethod
    def listed(self) -> Mapping[range, bool]:
        """Return the seeds of each block that is kept, and whether it has their trace."""

    def load_part(self, block: range, seeds: range) -> Arrays:
        """Return a block's arrays for only some of its seeds."""
        rows = slice(seeds.start - block.start, seeds.stop - block.start)
        return {name: array[rows] for name, array in self.load(block).items()}

    def stored(self, wanted: range) -> list[range]:
        """Return the blocks that have any of the wanted seeds, in order."""
        blocks = sorted(self.listed(), key=lambda block: (block.start, block.stop))
        return [each for each in blocks if each.start < wanted.stop and each.stop > wanted.start]

    def cover(self, wanted: range) -> Iterator[tuple[range, range | None]]:
        """Yield the wanted seeds in consecutive parts, each with the block that has it, if any.

        The seeds of a part are all traced, or none is.
        """
        has_trace, blocks = self.listed(), self.stored(wanted)
        inner = {
            end for end in (self.traced.start, self.traced.stop) if self.traced and end in wanted
        }
        for start, stop in itertools.pairwise(sorted({wanted.start, *inner, wanted.stop})):
            needs_trace = start in self.traced
            for block in blocks:
                part = range(max(start, block.start), min(stop, block.stop))
                if part and (has_trace.get(block) or not needs_trace):
                    if part.start > start:
                        yield range(start, part.start), None
                    yield part, block
                    start = part.stop
            if start < stop:
                yield range(start, stop), None

    def missing(self, wanted: range) -> list[range]:
        """Return the stretches of the wanted seeds that no block has."""
        return [part for part, block in self.cover(wanted) if block is None]


class BlocksInMemory(Blocks):
    """The blocks of a run that has no output folder."""

    def __init__(self, traced: range = range(0)) -> None:
        super().__init__(traced)
        self._blocks: dict[range, Arrays] = {}

    def save(self, seeds: range, arrays: Arrays) -> None:
        self._blocks[seeds] = arrays

    def load(self, seeds: range) -> Arrays:
        return self._blocks[seeds]

    def listed(self) -> Mapping[range, bool]:
        return {seeds: _has_trace(arrays) for seeds, arrays in self._blocks.items()}


class BlocksOnDisk(Blocks):
    """Keeps each block as blocks/<config_id>-<code>/<first seed>-<stop>[-traced].npz."""

    def __init__(self, output_dir: Path, record: Record, traced: range = range(0)) -> None:
        super().__init__(traced)
        self.folder = output_dir / BLOCKS / f"{record.config_id}-{record.code}"

    def save(self, seeds: range, arrays: Arrays) -> None:
        stamp = self._stamp(seeds, arrays)
        path = self._path(seeds, _has_trace(arrays))
        replace(path, lambda file: np.savez(file, **arrays, stamp=stamp))

    def load(self, seeds: range) -> Arrays:
        """Read each array to its end, where zip checks its CRC. np.load alone would not."""
        with zipfile.ZipFile(self._path(seeds)) as archive:
            members = {name: io.BytesIO(archive.read(name)) for name in archive.namelist()}
        arrays = {name.removesuffix(".npy"): np.load(each) for name, each in members.items()}
        if arrays.pop("stamp") != self._stamp(seeds, arrays):
            raise ValueError("it holds other results than its name says")
        return arrays

    def listed(self) -> Mapping[range, bool]:
        return dict(sorted(self._files(), key=lambda file: file[1]))

    def drop_stored(self, rows: Sequence[Sequence[int]], traces: Sequence[Sequence[int]]) -> None:
        """Remove the blocks that lie within these spans of seeds, which are stored for good."""
        for seeds, has_trace in self._files():
            spans = traces if has_trace else rows
            if any(first <= seeds.start and seeds.stop <= stop for first, stop in spans):
                with suppress(OSError):
                    self._path(seeds, has_trace).unlink()
        with suppress(OSError):  # unless something is left
            self.folder.rmdir()
            self.folder.parent.rmdir()

    def drop_damaged(self, wanted: range) -> None:
        """Remove any block of the wanted seeds that cannot be read, and say so."""
        for seeds in self.stored(wanted):
            try:
                self.load(seeds)
            except Exception as error:  # damage takes many forms
                report(f"{self._path(seeds)} is damaged ({error}), and will be recomputed.")
                with writable(self._path(seeds)):
                    self._path(seeds).unlink()

    def _files(self) -> list[tuple[range, bool]]:
        files = self.folder.iterdir() if self.folder.is_dir() else ()
        names = (re.fullmatch(r"(\d+)-(\d+)(-traced)?\.npz", file.name) for file in files)
        return [(range(int(name[1]), int(name[2])), bool(name[3])) for name in names if name]

    def _path(self, seeds: range, has_trace: bool | None = None) -> Path:
        """Return a block's file. Of two with the same seeds, that with the trace comes first."""
        traced = self.folder / f"{seeds.start}-{seeds.stop}-traced.npz"
        if has_trace or (has_trace is None and traced.exists()):
            return traced
        return self.folder / f"{seeds.start}-{seeds.stop}.npz"

    def _stamp(self, seeds: range, arrays: Arrays) -> str:
        """Return the text inside a block that shows if its file was renamed or lost an array."""
        return f"{self.folder.name} {seeds.start} {seeds.stop} {' '.join(sorted(arrays))}"
