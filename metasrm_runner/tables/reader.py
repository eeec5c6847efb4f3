"""Turning a grid into entries, for each of the ways in which a table can be laid out.

- A *long* table has a row for each measurement. Without a column of tasks, it is one experiment.
- A *wide* table has a row for each task and a column for each arm, or the reverse.
- A file for one task has a row for each arm, and a column for each repeat.
- A file for one arm has a row for each task, and a column for each repeat. Without a column of
  tasks, all its cells are repeats in one experiment.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from metasrm_runner.core.errors import ConfigError, Note
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables import one_experiment, titles
from metasrm_runner.tables.checks import proposals, wide
from metasrm_runner.tables.checks.unused_columns import about_unused
from metasrm_runner.tables.columns import columns_for, is_stated, naming_columns, unclaimed_columns
from metasrm_runner.tables.conditions import Conditions, filtered
from metasrm_runner.tables.entries import UNNAMED_TASK, Entries, Form
from metasrm_runner.tables.grid import Grid, place_in_file
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.labels import Labels
from metasrm_runner.tables.names import as_name, folded, listed
from metasrm_runner.tables.rewards import Rewards, read_rewards, ready_for_parsing
from metasrm_runner.tables.settings import (
    name_of,
    read_settings,
    settings_by_arm,
    with_one_spelling,
)

_OTHER_ROLE = {"task": "arm", "arm": "task"}


@dataclass(frozen=True)
class Reader:
    """Finds the tasks, arms and rewards in a grid, as the reading keys describe them."""

    keys: ReadingKeys
    task_name: str | None = None  # this and the next are as for `read_entries`
    expects_tasks: bool = False
    arms_are_settings: bool = False  # whether the features name the arms, since no column does

    def __post_init__(self) -> None:
        if len({folded(title) for title in self.role_titles}) < len(self.role_titles):
            raise ConfigError(
                f"{key('task_column')}, {key('arm_column')} and {key('reward_column')} must differ"
            )

    @property
    def role_titles(self) -> list[str]:
        """The titles of the columns of the task, the arm and the reward."""
        return [title for role_titles in self.keys.titles_by_role.values() for title in role_titles]

    def for_header(self, header: Sequence[str]) -> Self:
        """Return the reader with the keys completed that depend on the table's header."""
        keys = self.keys.for_header(header)
        if keys.features and keys.arm_column == "arm" and "arm" not in map(folded, header):
            keys = replace(keys, arm_column=keys.features)
            return replace(self, keys=keys, arms_are_settings=True)
        return replace(self, keys=keys)

    def in_use(self, header: Sequence[str]) -> list[bool]:
        """Return for each title whether the cells of its column are needed."""
        present = [folded(title) for title in header]
        named = {folded(title) for title in (*self.role_titles, *self.keys.other_columns)}
        has_all_roles = all(folded(title) in present for title in self.role_titles)
        if has_all_roles and self.keys.layout != "wide":
            return [title in named for title in present]
        # Any column may hold rewards, or be described in an error. Even an ignored one is checked
        # if it sounds as if it named the arms.
        ignored = {folded(title) for title in self.keys.ignore_columns or ()} - named
        return [title not in ignored or titles.sounds_like("arm", title) for title in present]

    def read(self, grid: Grid) -> tuple[Entries, str]:
        """Return the entries of a table, and words that complete "The table was read ..."."""
        keys = self.keys
        states_arms = is_stated("arm", grid, keys)
        looks_long = states_arms or is_stated("reward", grid, keys)
        if keys.layout == "long" or (keys.layout == "auto" and looks_long):
            return self._read_long(grid), "in long form"
        if not states_arms:
            return self._read_wide(grid, "task"), "in wide form, with a column for each arm"
        if is_stated("task", grid, keys):
            raise grid.error(
                None,
                "a wide table has a column that names the tasks or one that names the arms, but "
                f"this has both. Set {setting(layout='long')}, and name its "
                f"{key('reward_column')}.",
            )
        return self._read_wide(grid, "arm"), "with a row for each arm and a column for each task"

    def read_file_of(self, role: str, name: str, grid: Grid) -> Entries:
        """Return the entries of a file that is all about the arm or the task called `name`."""
        keys = self.keys
        row_role = _OTHER_ROLE[role]
        grid = filtered(grid, keys.where)
        is_one_task = role == "arm" and one_experiment.is_arm_file_of_one_task(grid, keys)
        naming = [] if is_one_task else naming_columns(row_role, grid, keys)

        if is_stated("reward", grid, keys):
            columns = columns_for("reward", grid, keys)
        else:
            columns = unclaimed_columns(grid, keys, naming)
            if is_one_task:
                columns = one_experiment.result_columns(grid, columns)
            wide.refuse_unless_repeats(grid, columns, keys)
        if is_one_task and one_experiment.has_a_later_column_of_tasks(grid, keys, columns):
            raise proposals.missing_column_error(grid, keys, role="task", title="task")

        grid, results = self._read_beside_names(grid, naming, columns, "repeat")
        labels = {
            role: Labels.constant(as_name(name), grid.row_count * len(columns)),
            row_role: self._row_names(grid, naming, row_role).tiled(len(columns)),
        }
        entries = replace(_entries(labels, results), is_one_task=is_one_task)
        if len(columns) == 1:
            entries = entries.noting(*proposals.about_direction(grid.header[columns[0]], keys))
        repeat_titles = listed([grid.header[column] for column in columns])
        entries = entries.noting(Note(f"  Columns of repeats: {repeat_titles}"))
        if naming and not is_stated(row_role, grid, keys):
            title = grid.header[naming[0]]
            source = f"the column {title}" if title else "a column without a title"
            entries = entries.noting(Note(f"  The {row_role}s are named by {source}"))
        entries = self._with_settings(grid, entries, rows_are_arms=row_role == "arm")
        return self._finished(grid, entries, [*naming, *columns])

    def read_arms(self, grid: Grid) -> Entries:
        """Return entries without rewards, from a table that only lists arms."""
        named_by = "features" if self.arms_are_settings else "arm_column"
        columns = [grid.find(title, named_by) for title in self.keys.titles_by_role["arm"]]
        arms = self._row_names(grid, columns, "arm")
        count = grid.row_count
        entries = Entries(Labels.constant("", count), arms, np.full(count, np.nan))
        return self._with_settings(grid, entries, rows_are_arms=True).noting(*grid.notes)

    def _read_long(self, grid: Grid) -> Entries:
        """Return the entries of a table with a row for each measurement."""
        keys = self.keys
        is_one_task = one_experiment.is_long_table_of_one_task(grid, keys, self.task_name)
        for role in ("arm", "reward") if is_one_task else ("task", "arm", "reward"):
            self._require_columns(grid, role)
        grid = filtered(grid, keys.where)
        task_columns = [] if is_one_task else columns_for("task", grid, keys)
        arm_columns = columns_for("arm", grid, keys)
        reward_columns = columns_for("reward", grid, keys)

        grid = Conditions(grid, keys).without_unfinished_results(reward_columns)
        grid = ready_for_parsing(grid, reward_columns, keys)
        # A run that ended before it had any settings leaves a row with no arm and no reward.
        are_empty = [grid.columns[column].holds("") for column in (*arm_columns, *reward_columns)]
        grid = grid.take(np.flatnonzero(~np.all(are_empty, axis=0)))

        labels = {
            "task": self._row_names(grid, task_columns, "task"),
            "arm": self._row_names(grid, arm_columns, "arm"),
        }
        results = read_rewards(grid, reward_columns, keys, "Correct it, or remove the row.")
        form = self._form(grid, {"task": task_columns, "arm": arm_columns})
        entries = replace(_entries(labels, results), form=form, is_one_task=is_one_task)
        entries = entries.noting(*proposals.about_direction(keys.reward_column, keys))
        entries = self._with_settings(grid, entries, rows_are_arms=True)
        return self._finished(grid, entries, [*task_columns, *arm_columns, *reward_columns])

    def _require_columns(self, grid: Grid, role: str) -> None:
        if role == "arm" and self.arms_are_settings:
            grid.require(self.keys.titles_by_role["arm"], named_by="features")
        for title in self.keys.titles_by_role[role]:
            if not grid.has(title):
                raise proposals.missing_column_error(grid, self.keys, role, title)

    def _read_wide(self, grid: Grid, row_role: str) -> Entries:
        """Return the entries of a table with a row for each "task", or for each "arm"."""
        keys = self.keys
        column_role = _OTHER_ROLE[row_role]
        grid = filtered(grid, keys.where)
        naming = naming_columns(row_role, grid, keys)
        columns = unclaimed_columns(grid, keys, naming)
        column_names = [grid.header[column] for column in columns]
        if not grid.row_count:
            entries = Entries.none(column_names if column_role == "arm" else ())
            return replace(entries, form=self._form(grid, {row_role: naming}))
        if not columns:
            raise grid.error(None, "expected the columns task, arm, reward, or one for each arm")
        if len({folded(name) for name in column_names}) < len(column_names):
            grid.require(column_names)  # for its error on a title that stands twice
        is_assumed = keys.layout == "auto"
        if is_assumed:
            wide.refuse_columns_of_names(grid, columns, keys)

        grid, results = self._read_beside_names(grid, naming, columns, column_role)
        labels = {
            row_role: self._row_names(grid, naming, row_role).tiled(len(columns)),
            column_role: Labels(np.repeat(np.arange(len(columns)), grid.row_count), column_names),
        }
        form = self._form(grid, {row_role: naming})
        entries = replace(_entries(labels, results), form=form)
        if is_assumed:
            wide.refuse_if_hardly_wide(grid, entries, keys)
            entries = entries.noting(*wide.about_assumed_layout(grid, naming[0], entries, keys))
        if column_role == "arm":
            entries = entries.noting(*wide.about_odd_arms(entries))
        entries = self._with_settings(grid, entries, rows_are_arms=row_role == "arm")
        return self._finished(grid, entries, [*naming, *columns])

    def _read_beside_names(
        self, grid: Grid, naming: list[int], columns: list[int], column_role: str
    ) -> tuple[Grid, Rewards]:
        """Return the grid with its decimal mark, and the rewards in these `columns`.

        Each of them is one "task", "arm" or "repeat", as `column_role` says. The columns `naming`
        name the rows.
        """
        for column, title in enumerate(grid.header):
            grid.check_usable(None, title)
            may_be_untitled = column <= (naming[0] if naming else 0)  # names, or numbers of rows
            if not title and not may_be_untitled and not grid.columns[column].is_empty():
                problem = f"column {column + 1} has values but no name. Name its {column_role}."
                raise grid.error(None, problem)
        way_out = (
            f"The table was read as one column per {column_role}: correct the cell, or list the "
            f"column in {key('ignore_columns')}."
        )
        grid = Conditions(grid, self.keys).without_unfinished_results(columns)
        grid = ready_for_parsing(grid, columns, self.keys)
        return grid, read_rewards(grid, columns, self.keys, way_out)

    def _row_names(self, grid: Grid, columns: list[int], role: str) -> Labels:
        """Return each row's "task" or "arm", as these columns name it."""
        if role == "task" and not columns:
            return Labels.constant(self.task_name or UNNAMED_TASK, grid.row_count)
        if role == "arm" and self.arms_are_settings:
            names = [name_of(settings) for settings in read_settings(grid, self.keys)]
            return Labels.of(np.arange(len(names)), names)
        if role == "arm":
            features = {folded(title) for title in self.keys.features or ()}
            for column in columns:
                if folded(grid.header[column]) in features:
                    grid = with_one_spelling(grid, column, self.keys)
        labels = grid.joined_labels(columns, role)
        if "" in labels.names:
            problem = f"the {role} has no name. Fill it in, or remove the row."
            raise grid.error(labels.first_row_of(""), problem)
        return labels

    def _with_settings(self, grid: Grid, entries: Entries, rows_are_arms: bool) -> Entries:
        """Return the entries with each arm's settings, if there are features."""
        if not self.keys.features:
            return entries
        if not rows_are_arms:
            problem = f"{key('features')} needs a table in which each row is about one arm"
            raise grid.error(None, problem)
        settings = settings_by_arm(grid, entries.arms, read_settings(grid, self.keys))
        features = tuple(grid.header[grid.find(title, "features")] for title in self.keys.features)
        return replace(entries, features=features, settings=settings)

    def _form(self, grid: Grid, columns_by_role: dict[str, list[int]]) -> Form:
        return Form(
            grid.header,
            naming=columns_by_role,
            is_long="task" in columns_by_role and "arm" in columns_by_role,
            delimiter=grid.delimiter if grid.delimiter in (";", "\t", "|") else ",",
            has_decimal_commas=self.keys.decimal == "comma" or grid.decimal_mark == ",",
        )

    def _finished(self, grid: Grid, entries: Entries, used: list[int]) -> Entries:
        """Apply the status, step and block, and check the columns that were not `used`.

        The entries must run through the grid's rows once for each column of rewards.
        """
        reward_columns = len(entries.rewards) // max(grid.row_count, 1)
        rows = np.tile(np.arange(grid.row_count), reward_columns)
        entries = replace(entries, notes=grid.notes + entries.notes)
        entries, rows = Conditions(grid, self.keys).applied(entries, rows)

        unused = [grid.header[column] for column in unclaimed_columns(grid, self.keys, used)]
        expects_tasks = entries.is_one_task and self.expects_tasks
        notes = about_unused(grid, unused, entries, rows, self.keys, expects_tasks)
        place = partial(place_in_file, grid.name, grid.place)
        return replace(entries.noting(*notes), row_numbers=grid.row_numbers[rows], place=place)


def _entries(labels: dict[str, Labels], results: Rewards) -> Entries:
    """Return the entries with these results, whose `labels` are given by role."""
    return Entries(
        tasks=labels["task"],
        arms=labels["arm"],
        rewards=results.rewards,
        trials=results.trials,
        errors=results.errors,
    )
