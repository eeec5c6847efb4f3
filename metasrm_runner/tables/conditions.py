"""The columns that say which rows count, and how each was measured: status, step and block."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.core.errors import Note
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.spelling import key
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.grid import Grid, Labels
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import as_cell, as_key, as_name, listed, spelling_of
from metasrm_runner.tables.numbers import FAILED, parse_numbers


class Status(IntEnum):
    SUCCEEDED = 0
    FAILED = 1
    PRUNED = 2
    PENDING = 3


_WORDS = {
    Status.SUCCEEDED: "ok true yes success successful succeeded complete completed done finished "
    "passed pass solved optimal converged",
    Status.FAILED: f"{' '.join(FAILED)} false no errored timedout memout outofmemory",
    Status.PRUNED: "pruned stopped earlystopped cancelled canceled killed aborted skipped",
    Status.PENDING: "running waiting pending queued scheduled started submitted inprogress",
}
_BAD_STEMS = (
    "fail|err|crash|timeout|timedout|diverg|abort|kill|cancel|prun|stop|skip|except|broke|fault|bad"
    "|invalid|incomplete|unsucc|unfinish|unsolv|infeasible|missing|exclu|reject"
)
_STATUSES = {word: status for status, words in _WORDS.items() for word in words.split()}


def status_of(cell: str) -> Status | None:
    """Return what a cell says of its run, or None if its word is not known."""
    word = as_key(cell).replace("-", "").removeprefix("trialstate.")  # as Optuna prints it
    return _STATUSES.get(word) if word else Status.SUCCEEDED


def means_the_opposite(title: str) -> bool:
    """Return whether "true" in such a column would mean that the run did not succeed."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", title)
    is_bad = any(status_of(word) or word.lower() in ("not", "non", "nan") for word in words)
    return is_bad or bool(re.search(_BAD_STEMS, as_key(title)))


@dataclass(frozen=True)
class Conditions:
    """What one grid says of how each of its rows was measured."""

    grid: Grid
    keys: ReadingKeys

    def with_results_only(self, columns: Sequence[int]) -> Grid:
        """Return the grid with these columns emptied in every row whose run did not succeed."""
        if not self.keys.status_column:
            return self.grid
        is_void, kept = self._statuses != Status.SUCCEEDED, enumerate(self.grid.columns)
        emptied = [each.emptied(is_void) if i in columns else each for i, each in kept]
        return replace(self.grid, columns=emptied)

    def applied(self, entries: Entries) -> tuple[Entries, Ints]:
        """Return the entries that count, with their blocks, and the grid's row for each of them.

        There must be an entry for each row of the grid, or for each row in each of some columns.
        """
        keys, count = self.keys, len(self.grid.rows)
        rows = np.tile(np.arange(count), len(entries.rewards) // max(count, 1))
        statuses = self._statuses[rows]
        if keys.status_column:
            failure = np.inf if keys.minimize else -np.inf
            rewards = np.where(statuses == Status.FAILED, failure, entries.rewards)
            entries = replace(entries, rewards=rewards, is_pending=statuses == Status.PENDING)
        if pruned := np.count_nonzero(self._statuses == Status.PRUNED):
            note = Note(f"  {pruned:,} rows were pruned or stopped, and do not count")
            entries = entries.noting(note)
        if keys.block_columns:
            places = [self.grid.find(name, "block_column") for name in keys.block_columns]
            codes, names = self.grid.joined_labels(places, "block")
            entries = replace(entries, blocks=Labels(codes[rows], names))
        if not keys.step_column:
            return entries, rows
        steps = self._steps(np.isfinite(entries.rewards), rows)
        is_kept = _at_the_last_step(entries, steps, statuses)
        ends = steps[is_kept & np.isfinite(entries.rewards)]
        span = " to ".join(dict.fromkeys(f"{end:g}" for end in np.sort(ends)[[0, -1][: len(ends)]]))
        note = Note(
            f"  Kept the last {keys.step_column} of each task and arm ({span or 'none'}), and "
            f"dropped {np.count_nonzero(~is_kept):,} earlier values"
        )
        return entries.where(is_kept).noting(note), rows[is_kept]

    @cached_property
    def _statuses(self) -> Any:
        if not (title := self.keys.status_column):
            return np.zeros(len(self.grid.rows), np.int8)
        labels = self.grid.usable_labels(self.grid.find(title, "status_column"))
        for name in labels.names:
            problem = None
            if status_of(name) is None:
                problem = "is not a known status. Write ok, failed, pruned or running"
            elif means_the_opposite(title) and as_key(name) in ("true", "false", "yes", "no"):
                problem = "is in doubt, since true means success. Write ok or failed"
            if problem:
                way_out = f"or keep only some rows with {key('where')}"
                row = int(labels.are(name).argmax())
                raise self.grid.error(row, f"{name!r} in column {title!r} {problem}, {way_out}.")
        return np.array([status_of(name) for name in labels.names], np.int8)[labels.codes]

    def _steps(self, has_a_value: Any, rows: Ints) -> Floats:
        """Return the step of each entry, which every measurement must have."""
        place = self.grid.find(title := self.keys.step_column or "", "step_column")
        way_out = f"{key('step_column')} needs the number of each row's step."
        steps = parse_numbers(self.grid, [place], self.keys.decimal, way_out)[0, rows]
        for row in rows[has_a_value & np.isnan(steps)][:1]:
            raise self.grid.error(row, f"this measurement has no {title}. {way_out}")
        return steps


def _at_the_last_step(entries: Entries, steps: Floats, statuses: Ints) -> Any:
    """Return a mask of the entries at the last step that their task and arm has.

    A run that failed on the way still counts, at the last step of such failures. One that was
    pruned or is running has no result, and takes none away.
    """
    pairs = np.unique(entries.tasks.paired_with(entries.arms), return_inverse=True)[1]

    def is_last_among(mask: Any) -> Any:
        last = np.full(len(pairs), -np.inf)
        np.fmax.at(last, pairs[mask], steps[mask])
        return ~(steps < last[pairs])

    has_failed, has_result = np.isinf(entries.rewards), ~np.isnan(entries.rewards)
    is_latest = is_last_among(has_result | (statuses != Status.SUCCEEDED))
    is_last = np.where(has_result, is_last_among(has_result), is_latest)
    return is_last | (has_failed & is_last_among(has_failed))


def filtered(grid: Grid, where: Mapping[str, Any] | None) -> tuple[Grid, tuple[Note, ...]]:
    """Return the rows that env.where keeps, and the grid's notes with one on each filter."""
    notes = grid.notes
    for column, wanted in (where or {}).items():
        codes, names = grid.columns[grid.find(str(column), "where")].labels()
        kept = []
        for value in wanted if isinstance(wanted, list) else [wanted]:
            name = as_name(as_cell(value))
            if (found := name if name in names else spelling_of(name, names)) is None:
                present = listed(sorted(names), 10)
                problem = f"no row has {column} = {value}. There are: {present}"
                raise grid.error(None, f"{key('where')}: {problem}")
            kept.append(found)
        rows = np.flatnonzero(np.isin(codes, [names.index(name) for name in kept]))
        shown = " or ".join(name or "empty" for name in kept)
        dropped = len(grid.rows) - len(rows)
        notes += (Note(f"  Dropped {dropped:,} rows whose {column} is not {shown}"),)
        grid = grid.take(rows)
    return grid, notes
