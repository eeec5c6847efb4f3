"""The measurements of a table as they were read: in any order, and perhaps with holes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.core.errors import Note
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.tables.labels import Labels, Mask
from metasrm_runner.tables.settings import Settings

UNNAMED_TASK = "this experiment"  # the task of a table that names none

_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclass(frozen=True)
class Form:
    """How a table is laid out, so that more rows can be written for it."""

    header: Sequence[str]
    # The indices of the columns that name a row's "task" and its "arm". A wide table has only one
    # of these roles, since its titles name the other.
    naming: Mapping[str, Sequence[int]]
    is_long: bool
    delimiter: str
    has_decimal_commas: bool


@dataclass(frozen=True)
class Entries:
    """An entry for each cell of a table that could hold a measurement.

    Each array and each `Labels` has one value for each entry.
    """

    tasks: Labels
    arms: Labels
    rewards: Floats  # as written; NaN where nothing was measured, and infinite where a run failed
    trials: Floats | None = None  # each reward is the share of successes in so many trials
    errors: Floats | None = None  # each reward's standard error; NaN where its cell is empty
    blocks: Labels | None = None
    is_pending: Mask | None = None  # the runs that have not ended, if the table has a status
    row_numbers: Ints | None = None  # a number for the row that each entry came from
    place: Callable[[int], str] = str  # turns such a number into words like "runs.csv, line 12"
    notes: tuple[Note, ...] = ()  # on how the table was read, for the user
    features: tuple[str, ...] = ()  # the titles of the columns that describe the arms
    settings: dict[str, Settings] = field(default_factory=dict)  # by arm, if there are features
    form: Form | None = None  # None for a table in several files
    is_one_task: bool = False  # whether the table names no tasks, and is read as one experiment

    @classmethod
    def none(cls, arms: Sequence[str] = ()) -> Entries:
        """Return a table without rows, which may still name some arms."""
        no_rows = np.empty(0, np.int64)
        return cls(Labels(no_rows, []), Labels(no_rows, list(arms)), np.empty(0))

    @classmethod
    def concatenated(cls, files: Sequence[Entries]) -> Entries:
        """Return the entries of several files, which were read with the same keys, as one table."""
        # One number says both which file and which row an entry came from.
        rows = [
            None if file.row_numbers is None else file.row_numbers * len(files) + index
            for index, file in enumerate(files)
        ]
        places = [file.place for file in files]

        def place(number: int) -> str:
            row, index = divmod(number, len(places))
            return places[index](row)

        blocks = [file.blocks for file in files if file.blocks is not None]
        distinct_notes = dict.fromkeys(note for file in files for note in file.notes)
        return cls(
            tasks=Labels.concatenated([file.tasks for file in files]),
            arms=Labels.concatenated([file.arms for file in files]),
            rewards=np.concatenate([file.rewards for file in files]),
            trials=_concatenated(file.trials for file in files),
            errors=_concatenated(file.errors for file in files),
            blocks=Labels.concatenated(blocks) if blocks else None,
            is_pending=_concatenated(file.is_pending for file in files),
            row_numbers=_concatenated(rows),
            place=place,
            notes=tuple(distinct_notes),
            features=files[0].features,
            settings={arm: values for file in files for arm, values in file.settings.items()},
            is_one_task=files[0].is_one_task,
        )

    @property
    def pairs(self) -> Ints:
        """A number for each entry, which is the same for the entries of one task and arm."""
        return self.tasks.paired_with(self.arms)

    def select(self, is_kept: Mask) -> Entries:
        """Return the entries in a mask, without the names that none of them has."""
        return replace(
            self,
            tasks=self.tasks.select(is_kept),
            arms=self.arms.select(is_kept),
            rewards=self.rewards[is_kept],
            trials=_masked(self.trials, is_kept),
            errors=_masked(self.errors, is_kept),
            blocks=None if self.blocks is None else self.blocks.select(is_kept),
            is_pending=_masked(self.is_pending, is_kept),
            row_numbers=_masked(self.row_numbers, is_kept),
        )

    def noting(self, *notes: Note) -> Entries:
        """Return the entries with some more notes."""
        return replace(self, notes=self.notes + notes)

    def place_of(self, entry: int) -> str:
        """Return words like "runs.csv, line 12" for the entry at this index."""
        return self.place(entry if self.row_numbers is None else int(self.row_numbers[entry]))


def in_order(arms: Sequence[str]) -> list[str]:
    """Return the arms' names in the order in which they are numbered: sorted, ignoring case."""
    return sorted(arms, key=lambda name: (name.casefold(), name))


def _concatenated(arrays: Iterable[NDArray[_Scalar] | None]) -> NDArray[_Scalar] | None:
    present = [array for array in arrays if array is not None]
    return np.concatenate(present) if present else None


def _masked(array: NDArray[_Scalar] | None, is_kept: Mask) -> NDArray[_Scalar] | None:
    return None if array is None else array[is_kept]
