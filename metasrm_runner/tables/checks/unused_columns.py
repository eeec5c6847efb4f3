"""Columns that no key names, but that change what the rows mean: a status, task, step or block.

A second outcome, such as a plant's height beside its yield, explains the repeats just as a block
does. Taking it for a block would remove real differences between arms, and make the advice far too
sure. So a key is proposed only for a column that looks like a part of the design: by its title, or
because its values are laid out as only a plan lays them out. Any other column is only described.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.errors import Note, warning
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables import titles
from metasrm_runner.tables.checks.proposals import values_in_words
from metasrm_runner.tables.checks.repeats import Repeats
from metasrm_runner.tables.conditions import (
    TRUTH_WORDS,
    Status,
    is_bad_status,
    status_of,
    true_means_trouble,
)
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.labels import Labels
from metasrm_runner.tables.names import folded, listed
from metasrm_runner.tables.numbers import NO_NUMBER, is_measurement

# So much of a table is looked at.
_MOST_ENTRIES = 200_000
_MOST_COLUMNS = 40
_MOST_VALUES = 100  # of a column, to tell what kind of values it holds

_FEWEST_ROWS_PER_TASK = 1.5  # on average. A column with fewer rows for each value holds ids.


def about_unused(
    grid: Grid,
    unused_titles: Sequence[str],
    entries: Entries,
    rows: Ints,
    keys: ReadingKeys,
    expects_tasks: bool,
) -> Iterator[Note]:
    """Yield a warning for each unused column that matters, and one note that lists the others.

    Args:
        grid: the table.
        unused_titles: the titles of the columns that no key names.
        entries: the table's entries.
        rows: for each entry, the index of its row in the grid.
        keys: how the table was read.
        expects_tasks: whether the user expects tasks, though the table was read as one.
    """
    if not unused_titles:
        return
    entries, rows = _sample(entries, rows)
    repeats = Repeats(entries)
    distinct_titles = dict.fromkeys(unused_titles)
    likeliest_first = sorted(distinct_titles, key=lambda title: not titles.is_a_condition(title))
    not_warned_of = list(unused_titles)
    for title, cells in grid.unused_cells(likeliest_first[:_MOST_COLUMNS], rows).items():
        column = _UnusedColumn(title, cells.labels(), entries, repeats, keys)
        if message := column.warning(expects_tasks):
            not_warned_of.remove(title)
            yield warning(message)
    if not_warned_of:
        yield Note(f"  Columns not used: {listed(not_warned_of, 8)}")


def _sample(entries: Entries, rows: Ints) -> tuple[Entries, Ints]:
    """Return at most `_MOST_ENTRIES` entries: whole tasks, and then random rows of one more."""
    if len(rows) <= _MOST_ENTRIES:
        return entries, rows
    priorities = entries.tasks.codes + np.random.default_rng(0).random(len(rows))
    is_kept = np.zeros(len(rows), bool)
    is_kept[np.argpartition(priorities, _MOST_ENTRIES)[:_MOST_ENTRIES]] = True
    return entries.select(is_kept), rows[is_kept]


@dataclass(frozen=True)
class _UnusedColumn:
    """One unused column. Each `_as_...` method returns a warning if it may be that thing."""

    title: str
    cells: Labels  # one for each entry
    entries: Entries
    repeats: Repeats
    keys: ReadingKeys

    def warning(self, expects_tasks: bool) -> str | None:
        if message := self._as_status() or self._as_summary():
            return message
        if titles.is_metric(self.title):
            return None  # another metric goes with the reward, and is no cause of it
        if expects_tasks and (message := self._as_task()):
            return message
        if not self.repeats.vary_in_recurring(self.cells):
            return None
        return self._as_step() or self._as_block()

    def _as_status(self) -> str | None:
        names = self.cells.names[:_MOST_VALUES]
        bad_words = sorted(filter(is_bad_status, names))
        if self.keys.status_column or not bad_words:
            return None
        by_title = titles.sounds_like("status", self.title) and not true_means_trouble(self.title)
        by_values = (
            all(status_of(name) is not None for name in names)
            and any(name and status_of(name) == Status.SUCCEEDED for name in names)
            and not self._holds_truth_values
        )
        if not (by_title or by_values):
            return None
        return (
            f"the column {self.title} is not used, but says that some runs did not succeed "
            f"({listed(bad_words)}). Their values count like any other. If it is the runs' status, "
            f"set {setting(status_column=self.title)}."
        )

    def _as_summary(self) -> str | None:
        """Warn of a row such as seed = "mean" below the rows of the seeds."""
        if not (titles.is_counter(self.title) or titles.is_a_condition(self.title)):
            return None
        last_names = self.cells.names[-_MOST_VALUES:]  # a summary stands below what it sums up
        summaries = sorted(filter(titles.is_summary, last_names))
        if not summaries:
            return None
        return (
            f"rows whose {self.title} is {listed(summaries)} count as measurements. If they sum up "
            "the others, remove them, and any rows of spreads."
        )

    def _as_task(self) -> str | None:
        if titles.is_a_condition(self.title) or titles.is_counter(self.title):
            return None
        if not self._groups_the_rows():
            return None
        is_planned = self.repeats.is_planned(self.cells)
        if self._holds_text or is_planned or titles.suggests_names(self.title):
            advice = f"If it names tasks, set {setting(task_column=self.title)}."
        else:
            advice = "That is right if it is another outcome, and wrong if it names tasks."
        if is_planned and self.repeats.can_be_blocks(self.cells):
            advice += f" If it is a day, a plate or a fold of one task, set {self._block_setting}."
        return (
            f"the table has no column of tasks, so all its rows count as measurements of "
            f"{self.entries.tasks.names[0]}, whatever their {self._described}. {advice}"
        )

    def _as_step(self) -> str | None:
        steps = self._whole_numbers()
        if steps is None or self.keys.step_column or titles.sounds_like("block", self.title):
            return None
        # The best epoch of each run is an outcome. It differs from steps in having no common start.
        start_together = self.repeats.start_together(steps)
        if not titles.sounds_like("step", self.title):
            is_planned = start_together and self.repeats.is_planned(self.cells)
            if not (is_planned and self.repeats.have_a_trend_in(steps)):
                return None
        message = (
            f"the column {self.title} is not used, but the rows of an arm differ in it, and are "
            "averaged as repeats."
        )
        if start_together:
            message += (
                f" If it counts the steps of a run, set {setting(step_column=self.title)} to keep "
                "the last."
            )
        if start_together and self.repeats.can_be_blocks(self.cells):
            message += f" If it is a day or a fold, set {self._block_setting}."
        return message

    def _as_block(self) -> str | None:
        if not (self.repeats.arms_meet_in(self.cells) and self.repeats.shift_with(self.cells)):
            return None
        return (
            f"the column {self.title} is not used, but rows that differ in it have different "
            f"results, and count as repeats. It has {values_in_words(self.cells)}. "
            f"{self._advice_on_shifts()}"
        )

    def _advice_on_shifts(self) -> str:
        """Return what to do about a column whose values go with shifts of the results."""
        if any(titles.is_metric(name) for name in self.cells.names[:_MOST_VALUES]):
            return f"If it names several metrics, set {key('where')} to keep one of them."
        is_design = (
            titles.is_a_condition(self.title)
            or titles.is_counter(self.title)
            or self.repeats.is_planned(self.cells)
        )
        if not is_design:
            return (
                "That is right if it is another outcome. If it was fixed before the measurement, "
                "see the manual on blocks."
            )
        if not self.repeats.can_be_blocks(self.cells):
            return "It crosses the blocks, and only one set of blocks can be allowed for."
        return (
            f"If it is a day, a plate or a fold, set {self._block_setting}. If it belongs to the "
            f"arm or the task, add it to their columns. To keep only some rows, set {key('where')}."
        )

    def _groups_the_rows(self) -> bool:
        """Return whether the column divides the rows into groups, as a column of tasks would."""
        names = self.cells.names
        if "" in names or not 1 < len(names) <= len(self.cells.codes) / _FEWEST_ROWS_PER_TASK:
            return False
        if self._holds_truth_values or not (self._holds_text or self._whole_numbers() is not None):
            return False
        # If all repeats of an arm agree in it, it describes the arm.
        return not self.repeats.exist or self.repeats.vary_in(self.cells)

    def _whole_numbers(self) -> Floats | None:
        """Return the cells as numbers, with 0 for an empty one, or None unless all are whole."""
        names = [name or "0" for name in self.cells.names]
        if not all(re.fullmatch(r"\d{1,15}(\.0*)?", name, re.ASCII) for name in names):
            return None
        return np.array(names, float)[self.cells.codes]

    @property
    def _holds_text(self) -> bool:
        names = self.cells.names[:_MOST_VALUES]
        return not all(is_measurement(name) or name.lower() in NO_NUMBER for name in names)

    @property
    def _holds_truth_values(self) -> bool:
        return all(folded(name) in ("", *TRUTH_WORDS) for name in self.cells.names[:_MOST_VALUES])

    @property
    def _described(self) -> str:
        return f"{self.title} ({values_in_words(self.cells)})"

    @property
    def _block_setting(self) -> str:
        """The key that adds this column to the blocks."""
        if self.keys.block_columns:
            return setting(block_column=[*self.keys.block_columns, self.title])
        return setting(block_column=self.title)
