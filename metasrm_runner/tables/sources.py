"""The way into this package: from the keys that say where a table is, to its entries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError, Note
from metasrm_runner.tables.checks.blocks import about_blocks
from metasrm_runner.tables.checks.margins import without_margins
from metasrm_runner.tables.checks.missing_codes import about_missing_codes, find_missing_codes
from metasrm_runner.tables.checks.typos import about_typos
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.folders import is_many_files, read_files
from metasrm_runner.tables.formats.frames import frame_grid
from metasrm_runner.tables.formats.opener import Opener
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.reader import Reader
from metasrm_runner.tables.summary import summary

if TYPE_CHECKING:
    from pandas import DataFrame


def read_entries(
    keys: ReadingKeys,
    frame: DataFrame | None = None,
    task_name: str | None = None,
    expects_tasks: bool = False,
) -> Entries:
    """Read the table that the keys describe. It may have a header and no rows.

    Args:
        keys: where the table is, and how to read it.
        frame: a DataFrame to read in place of `keys.path`.
        task_name: the task that the user asked about, if any. A table without a column of tasks
            is read as this task, or else as `UNNAMED_TASK`.
        expects_tasks: whether such a table gets a warning on any column that might name tasks. It
            always does if there is a `task_name`.
    """
    reader = Reader(keys, task_name, expects_tasks or task_name is not None)

    def in_use(header: Sequence[str]) -> list[bool]:
        return reader.for_header(header).in_use(header)

    expected_titles = [*reader.role_titles, *(keys.features or ())]
    opener = Opener(keys.sheet, keys.encoding, expected_titles, in_use)
    if frame is None and (keys.file_is or is_many_files(keys.path)):
        source = readable(str(keys.path))
        entries = read_files(reader, opener)
        layout_in_words = f"with one file for each {keys.file_is}"
    else:
        grid = opener.open(keys.path) if frame is None else frame_grid(frame, in_use)
        source = grid.name
        entries, layout_in_words = reader.for_header(grid.header).read(grid)

    entries = without_margins(entries)
    notes = summary(entries, source, layout_in_words, keys.minimize)
    if entries.is_one_task and task_name is not None:
        notes.append(Note(f"  No column names tasks, so all rows are measurements of {task_name}"))
    codes = find_missing_codes(entries, keys.numeric_bounds)
    notes += entries.notes
    notes += about_missing_codes(entries, codes)
    notes += about_typos(entries, explained=codes)
    notes += about_blocks(entries, keys)
    return replace(entries, notes=tuple(notes))


def read_candidates(keys: ReadingKeys, frame: DataFrame | None = None) -> Entries:
    """Return the arms in a table that has a row for each, with their names, features or both."""

    def all_in_use(header: Sequence[str]) -> list[bool]:
        return [True] * len(header)

    if frame is None:
        expected_titles = [*keys.titles_by_role["arm"], *(keys.features or ())]
        grid = Opener(None, keys.encoding, expected_titles, all_in_use).open(keys.path)
    else:
        grid = frame_grid(frame, all_in_use, "the candidates")
    if not grid.row_count:
        raise ConfigError(
            f"{grid.name} has no rows, so no arm is on offer. Give a row to each arm."
        )
    return Reader(keys).for_header(grid.header).read_arms(grid)
