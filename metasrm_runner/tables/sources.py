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
from metasrm_runner.tables.layout import Layout
from metasrm_runner.tables.summary import summary

if TYPE_CHECKING:
    from pandas import DataFrame


def read_entries(
    keys: ReadingKeys, frame: DataFrame | None = None, only_task: str | None = None
) -> Entries:
    """Read the table that the keys describe. It may have a header and no rows.

    Args:
        keys: where the table is, and how to read it.
        frame: a DataFrame to read in place of `keys.path`.
        only_task: the name for the task of a table that has no column of tasks. Giving a name says
            that the user expects tasks, so a column that might name them then gets a warning. By
            default, the task is called `UNNAMED_TASK`.
    """
    layout = Layout(keys, only_task or "")

    def in_use(header: Sequence[str]) -> list[bool]:
        return layout.for_header(header).in_use(header)

    expected_titles = [*layout.role_titles, *(keys.features or ())]
    opener = Opener(keys.sheet, keys.encoding, expected_titles, in_use)
    if frame is None and (keys.file_is or is_many_files(keys.path)):
        source = readable(str(keys.path))
        entries = read_files(layout, opener)
        layout_in_words = f"with one file for each {keys.file_is}"
    else:
        grid = opener.open(keys.path) if frame is None else frame_grid(frame, in_use)
        source = grid.name
        entries, layout_in_words = layout.for_header(grid.header).read(grid)

    entries = without_margins(entries)
    notes = summary(entries, source, layout_in_words, keys.minimize)
    if entries.is_one_task and only_task:
        notes.append(Note(f"  No column names tasks, so all rows are measurements of {only_task}"))
    codes = find_missing_codes(entries, keys.ends)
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
        expected_titles = [*keys.named["arm"], *(keys.features or ())]
        grid = Opener(None, keys.encoding, expected_titles, all_in_use).open(keys.path)
    else:
        grid = frame_grid(frame, all_in_use, "the candidates")
    if not len(grid.rows):
        raise ConfigError(
            f"{grid.name} has no rows, so no arm is on offer. Give a row to each arm."
        )
    return Layout(keys).for_header(grid.header).read_arms(grid)
