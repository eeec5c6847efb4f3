"""Applying the filter (`where`) and the conditions: each row's status, step and block."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from metasrm_runner.core.errors import Note
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.spelling import key
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.labels import Labels, Mask
from metasrm_runner.tables.names import as_cell, as_name, folded, listed, spelling_of
from metasrm_runner.tables.numbers import FAILED, parse_numbers


class Status(IntEnum):
    """How a run ended."""

    SUCCEEDED = 0
    FAILED = 1
    PRUNED = 2
    PENDING = 3


TRUTH_WORDS = ("true", "false", "yes", "no")
_WORDS_OF_STATUS = {
    Status.SUCCEEDED: "ok true yes success successful succeeded complete completed done finished "
    "passed pass solved optimal converged",
    Status.FAILED: f"{' '.join(FAILED)} false no errored timedout memout outofmemory",
    Status.PRUNED: "pruned stopped earlystopped cancelled canceled killed aborted skipped",
    Status.PENDING: "running waiting pending queued scheduled started submitted inprogress",
}
_STATUS_OF_WORD = {
    word: status for status, words in _WORDS_OF_STATUS.items() for word in words.split()
}
_STEMS_OF_TROUBLE = (
    "fail|err|crash|timeout|timedout|diverg|abort|kill|cancel|prun|stop|skip|except|broke|fault|bad"
    "|invalid|incomplete|unsucc|unfinish|unsolv|infeasible|missing|exclu|reject"
)


def status_of(cell: str) -> Status | None:
    """Return what a cell says of its run, or None for an unknown word. Empty means success."""
    word = folded(cell).replace("-", "").removeprefix("trialstate.")  # as Optuna prints it
    if not word:
        return Status.SUCCEEDED
    return _STATUS_OF_WORD.get(word)


def is_bad_status(cell: str) -> bool:
    """Return whether a cell is a known word for a run that has not succeeded."""
    return status_of(cell) not in (None, Status.SUCCEEDED)


def true_means_trouble(title: str) -> bool:
    """Return whether "true" in a column with this title, such as has_crashed, means no success."""
    if re.search(_STEMS_OF_TROUBLE, folded(title)):
        return True
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", title)
    return any(is_bad_status(word) or word.lower() in ("not", "non", "nan") for word in words)


def filtered(grid: Grid, where: Mapping[str, object] | None) -> Grid:
    """Return the grid with the rows that the key `where` keeps, and a note on each filter."""
    for title, wanted in (where or {}).items():
        labels = grid.columns[grid.find(str(title), "where")].labels()
        values = wanted if isinstance(wanted, list) else [wanted]
        names = [_name_for_filter(grid, title, value, labels.names) for value in values]
        is_kept = np.isin(labels.codes, [labels.names.index(name) for name in names])
        shown = " or ".join(name or "empty" for name in names)
        note = Note(f"  Dropped {np.count_nonzero(~is_kept):,} rows whose {title} is not {shown}")
        grid = replace(grid.take(np.flatnonzero(is_kept)), notes=(*grid.notes, note))
    return grid


def _name_for_filter(grid: Grid, title: str, value: object, names: Sequence[str]) -> str:
    """Return the one of a column's `names` that a value of the key `where` stands for."""
    name = as_name(as_cell(value))
    if name in names:
        return name
    spelling = spelling_of(name, names)
    if spelling is None:
        problem = f"no row has {title} = {value}. There are: {listed(sorted(names), 10)}"
        raise grid.error(None, f"{key('where')}: {problem}")
    return spelling


@dataclass(frozen=True)
class Conditions:
    """The status, step and block of each row of a grid, as far as the keys name such columns."""

    grid: Grid
    keys: ReadingKeys

    def without_unfinished_results(self, columns: Sequence[int]) -> Grid:
        """Return the grid with these columns emptied in every row whose run did not succeed.

        Such a cell may hold anything, a traceback for example, and must not be parsed.
        """
        if not self.keys.status_column:
            return self.grid
        is_unfinished = self._statuses != Status.SUCCEEDED
        emptied = {column: self.grid.columns[column].emptied(is_unfinished) for column in columns}
        return self.grid.with_columns(emptied)

    def applied(self, entries: Entries, rows: Ints) -> tuple[Entries, Ints]:
        """Return the entries that count, with their failures and blocks, and their `rows`.

        `rows` has for each entry the index of its row in the grid.
        """
        if self.keys.status_column:
            entries = self._with_statuses(entries, rows)
        if self.keys.block_columns:
            columns = [self.grid.find(title, "block_column") for title in self.keys.block_columns]
            blocks = self.grid.joined_labels(columns, "block")
            entries = replace(entries, blocks=Labels(blocks.codes[rows], blocks.names))
        if self.keys.step_column:
            return self._with_last_steps_only(entries, rows, self.keys.step_column)
        return entries, rows

    def _with_statuses(self, entries: Entries, rows: Ints) -> Entries:
        statuses = self._statuses[rows]
        rewards = np.where(statuses == Status.FAILED, self.keys.failure, entries.rewards)
        entries = replace(entries, rewards=rewards, is_pending=statuses == Status.PENDING)
        pruned = np.count_nonzero(self._statuses == Status.PRUNED)
        if pruned:
            note = Note(f"  {pruned:,} rows were pruned or stopped, and do not count")
            entries = entries.noting(note)
        return entries

    def _with_last_steps_only(
        self, entries: Entries, rows: Ints, title: str
    ) -> tuple[Entries, Ints]:
        way_out = f"{key('step_column')} needs the number of each row's step."
        column = self.grid.find(title, "step_column")
        steps = parse_numbers(self.grid, [column], self.keys.decimal, way_out)[0, rows]
        is_measured = np.isfinite(entries.rewards)
        rows_without_step = rows[is_measured & np.isnan(steps)]
        if len(rows_without_step):
            problem = f"this measurement has no {title}. {way_out}"
            raise self.grid.error(rows_without_step[0], problem)

        is_kept = _is_at_last_step(entries, steps, self._statuses[rows])
        note = Note(
            f"  Kept the last {title} of each task and arm "
            f"({_range_in_words(steps[is_kept & is_measured])}), and dropped "
            f"{np.count_nonzero(~is_kept):,} earlier values"
        )
        return entries.select(is_kept).noting(note), rows[is_kept]

    @cached_property
    def _statuses(self) -> Ints:
        """The `Status` of each row of the grid."""
        title = self.keys.status_column
        if not title:
            return np.full(self.grid.row_count, Status.SUCCEEDED)
        labels = self.grid.usable_labels(self.grid.find(title, "status_column"))
        for name in labels.names:
            if status_of(name) is None:
                problem = "is not a known status. Write ok, failed, pruned or running"
            elif folded(name) in TRUTH_WORDS and true_means_trouble(title):
                problem = (
                    "is in doubt: true counts as success, but the title suggests the opposite. "
                    "Write ok or failed"
                )
            else:
                continue
            raise self.grid.error(
                labels.first_row_of(name),
                f"{name!r} in column {title!r} {problem}, or keep only some rows with "
                f"{key('where')}.",
            )
        return np.array([status_of(name) for name in labels.names], np.int64)[labels.codes]


def _is_at_last_step(entries: Entries, steps: Floats, statuses: Ints) -> Mask:
    """Return a mask of the entries to keep when only the last step of each pair counts.

    The table does not say which rows are one run, so a run that stopped before the others of its
    pair is dropped. Of these rows of one pair, all but the first are kept:

        step 1, 0.5    step 2, failed    step 3, 0.8    step 4, running
    """
    pairs = np.unique(entries.pairs, return_inverse=True)[1]

    def is_no_earlier_than_last_of(mask: Mask) -> Mask:
        last_steps = np.full(len(pairs), -np.inf)
        np.fmax.at(last_steps, pairs[mask], steps[mask])
        return ~(steps < last_steps[pairs])  # unlike >=, this keeps an entry without a step

    has_result = ~np.isnan(entries.rewards)
    has_failed = np.isinf(entries.rewards)
    is_unfinished = statuses != Status.SUCCEEDED
    # A later row without a result, of a run that is pruned or running, takes no result away.
    is_last_result = has_result & is_no_earlier_than_last_of(has_result)
    # Such a row is kept if nothing came after it, so that a running arm is known to be pending.
    is_last_without_result = ~has_result & is_no_earlier_than_last_of(has_result | is_unfinished)
    # A run that failed on the way counts as a failure, though other runs of its arm went further.
    is_last_failure = has_failed & is_no_earlier_than_last_of(has_failed)
    return is_last_result | is_last_without_result | is_last_failure


def _range_in_words(steps: Floats) -> str:
    if not len(steps):
        return "none"
    if steps.min() == steps.max():
        return f"{steps.min():g}"
    return f"{steps.min():g} to {steps.max():g}"
