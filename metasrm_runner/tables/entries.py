"""Measurements as they were read: in any order, and perhaps with holes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from metasrm_runner.core.errors import Note, warning
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.tables.grid import Labels
from metasrm_runner.tables.names import as_key, listed
from metasrm_runner.tables.settings import Settings

SUMMARIES = {"total", "sum", "mean", "average", "grandtotal"}
_ARRAYS = ("rewards", "trials", "errors", "is_pending", "rows")  # with a value for each entry


@dataclass(frozen=True)
class Form:
    """How a table is laid out, so that more rows can be written for it."""

    header: Sequence[str]
    naming: Mapping[str, Sequence[int]]  # the columns that name a row's task, and its arm
    is_long: bool  # otherwise the columns are the tasks or the arms, whichever names no row
    delimiter: str
    has_decimal_commas: bool

    @property
    def is_one_task(self) -> bool:
        """Whether the table is a single experiment, with no column of tasks."""
        return self.is_long and not self.naming["task"]


@dataclass(frozen=True)
class Entries:
    """A task, an arm and a reward for each cell of a table that could hold a measurement."""

    tasks: Labels
    arms: Labels
    rewards: Floats  # as written; NaN where nothing was measured, and infinite where a run failed
    trials: Floats | None = None  # of which each reward is the share of successes
    errors: Floats | None = None  # each reward's standard error
    blocks: Labels | None = None
    is_pending: Any = None  # a mask of the runs that have not ended, if the table has a status
    rows: Ints | None = None  # numbers, of which `place` says where in the files they stand
    place: Callable[[int], str] = str
    notes: tuple[Note, ...] = ()  # how they were read, for the user
    features: tuple[str, ...] = ()
    form: Form | None = None  # of a table in one file
    settings: dict[str, Settings] = field(default_factory=dict)  # by arm, if there are features

    @classmethod
    def none(cls, arms: Sequence[str] = ()) -> Entries:
        """Return a table without rows, which may still name some arms."""
        no_rows = np.empty(0, np.int64)
        return cls(Labels(no_rows, []), Labels(no_rows, list(arms)), np.empty(0))

    @classmethod
    def joined(cls, parts: Sequence[Entries]) -> Entries:
        """Return the entries of several files as those of one table."""

        def numbers(name: str) -> Any:
            columns = [getattr(part, name) for part in parts]
            return None if columns[0] is None else np.concatenate(columns)

        def place(row: int) -> str:
            return places[row % len(places)](row // len(places))

        places = [part.place for part in parts]
        parts = [
            each if each.rows is None else replace(each, rows=each.rows * len(parts) + i)
            for i, each in enumerate(parts)
        ]
        blocks = [part.blocks for part in parts if part.blocks is not None]
        return cls(
            Labels.joined([part.tasks for part in parts]),
            Labels.joined([part.arms for part in parts]),
            **{name: numbers(name) for name in _ARRAYS},
            blocks=Labels.joined(blocks) if blocks else None,
            place=place,
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            features=parts[0].features,
            settings={arm: each for part in parts for arm, each in part.settings.items()},
        )

    def where(self, is_kept: Any) -> Entries:
        """Return the entries that a mask keeps, without the names that none of them has."""
        numbers = {name: getattr(self, name) for name in _ARRAYS}
        kept: Any = {name: each[is_kept] for name, each in numbers.items() if each is not None}
        kept["blocks"] = self.blocks and self.blocks.where(is_kept)
        return replace(self, tasks=self.tasks.where(is_kept), arms=self.arms.where(is_kept), **kept)

    def noting(self, *notes: Note) -> Entries:
        return replace(self, notes=self.notes + notes)

    def without_margins(self) -> Entries:
        """Return the entries without the rows and the columns that a pivot table sums up in."""
        entries = self
        for name in sorted(set(self.tasks.names) & set(self.arms.names)):
            if as_key(name) in {"all", *SUMMARIES}:
                entries = entries.where(~(entries.tasks.are(name) | entries.arms.are(name)))
                what = f"the task and the arm called {name}, which sum up the others"
                entries = entries.noting(warning(f"dropped {what}."))
        for role, labels in (("a task", entries.tasks), ("an arm", entries.arms)):
            for name in sorted(n for n in labels.names if as_key(n) in ("total", "grandtotal")):
                counts = f"{name} counts as {role}"
                entries = entries.noting(warning(f"{counts}. If it sums up others, remove it."))
        return entries

    def described(self, source: str, reading: str, minimize: bool) -> tuple[Note, ...]:
        """Return the notes, after some lines on what was understood and what was passed over."""
        is_empty, has_failed = np.isnan(self.rewards), np.isinf(self.rewards)
        tasks = len(self.tasks.names)
        lines = [
            f"{source}: {np.count_nonzero(~is_empty):,} measurements of {len(self.arms.names):,} "
            f"arms in {tasks:,} task{'s' * (tasks != 1)}, read {reading}. "
            f"{'Lower' if minimize else 'Higher'} is better.",
            f"  Tasks: {_first_few(sorted(self.tasks.names))}",
            f"  Arms: {_first_few(in_order(self.arms.names))}",
        ]
        if self.blocks:
            blocks = sorted(each or "-" for each in self.blocks.names)
            lines.append(f"  Blocks: {_first_few(blocks)}")
        if self.is_pending is not None and self.is_pending.any():
            lines.append(f"  Pending: {self._by_arm(self.is_pending)}")
            is_empty &= ~self.is_pending
        if is_empty.any():
            dropped = f"Dropped {is_empty.sum():,} cells with no number"
            lines.append(f"  {dropped}: {self._by_arm(is_empty)}")
        notes = [Note(line) for line in lines]
        if has_failed.any():
            failed = f"{has_failed.sum():,} failed runs count against their arms"
            notes.append(warning(f"{failed}: {self._by_arm(has_failed)}"))
        return *notes, *self.notes

    def _by_arm(self, mask: Any) -> str:
        """Return words for how many of the entries in a mask each arm has, the most first."""
        counts = np.bincount(self.arms.codes[mask])
        most = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        return listed([f"{counts[arm]:,} of {self.arms.names[arm]}" for arm in most])


def _first_few(names: list[str]) -> str:
    return listed(names, 4 if sum(map(len, names[:4])) < 120 else 2)


def in_order(arms: Sequence[str]) -> list[str]:
    """Return the arms' names in the order in which they are numbered."""
    return sorted(arms, key=lambda name: (name.casefold(), name))
