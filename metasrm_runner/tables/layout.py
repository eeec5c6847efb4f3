"""A grid's (task, arm, reward) entries, in each of the ways that a table can be laid out.

A long table has a row for each measurement. A wide one has a row for each task and a column for
each arm, or the reverse. A file for one arm or task has a column for each repeat.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from metasrm_runner.core.errors import ConfigError, Note
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables import guess, layout_checks
from metasrm_runner.tables.conditions import Conditions, filtered
from metasrm_runner.tables.confounders import about_unused
from metasrm_runner.tables.entries import Entries, Form
from metasrm_runner.tables.grid import Grid, Labels, place_in
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import as_key, as_name, listed
from metasrm_runner.tables.numbers import read_rewards, shown_mark
from metasrm_runner.tables.settings import (
    name_of,
    read_settings,
    settings_by_arm,
    with_one_spelling,
)

_OTHER = {"task": "arm", "arm": "task"}


@dataclass(frozen=True)
class Layout:
    """Finds the tasks, arms and rewards in a grid, as the reading keys describe it."""

    keys: ReadingKeys
    arms_are_settings: bool = False  # whether the features name the arms, as no column does
    only_task: str = ""  # if named, the task of a long table that has no column of tasks

    def __post_init__(self) -> None:
        names = [as_key(name) for name in self.wanted]
        if len(set(names)) < len(names):
            raise ConfigError(
                f"{key('task_column')}, {key('arm_column')} and {key('reward_column')} must differ"
            )

    @cached_property
    def wanted(self) -> list[str]:
        """The columns that a long table must have."""
        return [name for names in self.keys.named.values() for name in names]

    def for_header(self, header: Sequence[str]) -> Self:
        """Return the layout with what the settings leave to the table's header filled in."""
        keys = self.keys.for_header(header)
        if keys.features and keys.arm_column == "arm" and "arm" not in map(as_key, header):
            return replace(
                self, keys=replace(keys, arm_column=keys.features), arms_are_settings=True
            )
        return replace(self, keys=keys)

    def in_use(self, header: Sequence[str]) -> list[bool]:
        """Return whether each column is needed. All are if a reading must be proposed from them."""
        titles = [as_key(title) for title in header]
        named = {as_key(name) for name in (*self.wanted, *self.keys.other_columns)}
        if self.keys.layout != "wide" and {*map(as_key, self.wanted)} <= {*titles}:
            return [title in named for title in titles]
        ignored = {as_key(name) for name in self.keys.ignore_columns or ()} - named
        return [title not in ignored or guess.sounds_like("arm", title) for title in titles]

    def read(self, grid: Grid) -> tuple[Entries, str]:
        """Return the entries of a whole table, and some words on how it was laid out."""
        keys = self.keys
        names = [*keys.named["arm"], *keys.named["reward"]]
        is_told = names != ["arm", "reward"] or any(map(grid.has, names))
        if keys.layout == "long" or (keys.layout == "auto" and is_told):
            return self._long(grid), "in long form"
        has_arm_rows = keys.arm_column != "arm" or grid.has("arm")
        if has_arm_rows and (keys.task_column != "task" or grid.has("task")):
            raise grid.error(
                None,
                "a wide table has a column that names the tasks or one that names the arms, but "
                f"this has both. Set {setting(layout='long')}, and name its "
                f"{key('reward_column')}.",
            )
        if has_arm_rows:
            return self._wide(grid, "arm"), "with a row for each arm and a column for each task"
        return self._wide(grid, "task"), "in wide form, with a column for each arm"

    def of_one(self, grid: Grid, role: str, name: str) -> Entries:
        """Return the entries of a file that is all about one arm or one task."""
        grid, notes = filtered(grid, self.keys.where)
        naming = self._naming_columns(grid, _OTHER[role])
        if grid.has(self.keys.named["reward"][0]) or self.keys.named["reward"] != ["reward"]:
            columns = self._places(grid, "reward")
        else:
            columns = self._unclaimed(grid, naming)
            layout_checks.refuse_measures(grid, columns, self.keys)
        grid = self._with_mark(grid, columns)
        labels = {
            role: Labels(np.zeros(len(grid.rows) * len(columns), np.int64), [as_name(name)]),
            _OTHER[role]: self._names(grid, naming, _OTHER[role]).tiled(len(columns)),
        }
        notes += (Note(f"  Repeats: the columns {listed([grid.header[i] for i in columns])}"),)
        entries = self._beside(grid, naming, columns, "repeat", labels).noting(*notes)
        entries = self._with_settings(grid, entries, role == "task")
        return self._checked(grid, entries, [*naming, *columns])

    def arms_only(self, grid: Grid) -> Entries:
        """Return entries without rewards, from a table that only lists arms."""
        named_by = "features" if self.arms_are_settings else "arm_column"
        places = [grid.find(name, named_by) for name in self.keys.named["arm"]]
        arms = self._names(grid, places, "arm")
        entries = Entries(Labels(0 * arms.codes, [""]), arms, np.full(len(arms.codes), np.nan))
        return self._with_settings(grid, entries, has_arm_rows=True).noting(*grid.notes)

    def _long(self, grid: Grid) -> Entries:
        """Return the entries of a table with a row for each measurement."""
        is_one_task = self._is_one_task(grid)
        for role in ("arm", "reward") if is_one_task else ("task", "arm", "reward"):
            for absent in (name for name in self.keys.named[role] if not grid.has(name)):
                if role == "arm" and self.arms_are_settings:
                    grid.find(absent, "features")  # which refuses it
                columns = listed([*filter(None, grid.header)], 30)
                if_not = f"Set {key(self.keys.key_of(role))} to one of: {columns}"
                way_out = guess.way_to_read(grid, self.keys, if_not).strip()
                raise grid.error(None, f"no column {absent!r} for the {role}. {way_out}")
        grid, notes = filtered(grid, self.keys.where)
        tasks = [] if is_one_task else self._places(grid, "task")
        arms, reward = self._places(grid, "arm"), self._places(grid, "reward")
        grid = self._with_mark(Conditions(grid, self.keys).with_results_only(reward), reward)
        # A run that ended before it had any settings leaves a row with no arm and no reward.
        is_void = np.all([grid.columns[i].holds("") for i in (*arms, *reward)], axis=0)
        grid = grid.take(np.flatnonzero(~is_void))
        entries = Entries(
            row_names(grid, tasks, "task") if tasks else Labels.of(0 * grid.rows, [self.only_task]),
            self._names(grid, arms, "arm"),
            *read_rewards(grid, reward, self.keys, "Correct it, or remove the row."),
        )
        entries = entries.noting(*notes, *layout_checks.about_direction(self.keys))
        entries = self._with_settings(grid, entries, has_arm_rows=True)
        entries = replace(entries, form=self._form(grid, {"task": tasks, "arm": arms}))
        return self._checked(grid, entries, [*tasks, *arms, *reward])

    def _is_one_task(self, grid: Grid) -> bool:
        """Return whether a table is one experiment, in which no column seems to name tasks."""
        names = [*self.keys.named["arm"], *self.keys.named["reward"]]
        if not self.only_task or self.keys.task_column != "task" or grid.has("task"):
            return False
        if not all(map(grid.has, names)):
            return False
        arms = grid.joined_labels(self._places(grid, "arm"), "arm")
        for place in self._unclaimed(grid, [grid.find(name, "") for name in names]):
            cells = grid.columns[place].labels()
            arms_meet = 1 < len(cells.names) < len(np.unique(cells.paired_with(arms)))
            names_tasks = arms_meet and guess.sounds_like("task", grid.header[place])
            if names_tasks or self.only_task in cells.names:
                return False
        return True

    def _wide(self, grid: Grid, row_role: str) -> Entries:
        """Return the entries of a table with a row for each task, or for each arm."""
        grid, notes = filtered(grid, self.keys.where)
        naming, column_role = self._naming_columns(grid, row_role), _OTHER[row_role]
        columns = self._unclaimed(grid, naming)
        grid, titles = self._with_mark(grid, columns), [grid.header[i] for i in columns]
        form = self._form(grid, {row_role: naming})
        if not len(grid.rows):
            return replace(Entries.none(titles if column_role == "arm" else ()), form=form)
        if not columns:
            raise grid.error(None, "expected the columns task, arm, reward, or one for each arm")
        if len({*map(as_key, titles)}) < len(titles):
            for title in titles:
                grid.find(title, "")  # which refuses the title that stands twice
        if self.keys.layout == "auto":
            layout_checks.refuse_text(grid, columns, self.keys)
        labels = {
            row_role: self._names(grid, naming, row_role).tiled(len(columns)),
            column_role: Labels(np.repeat(np.arange(len(titles)), len(grid.rows)), titles),
        }
        entries = self._beside(grid, naming, columns, column_role, labels).noting(*notes)
        if self.keys.layout == "auto":
            entries = entries.noting(*layout_checks.about_wide(grid, naming[0], entries, self.keys))
        entries = replace(self._with_settings(grid, entries, row_role == "arm"), form=form)
        return self._checked(grid, entries, [*naming, *columns])

    def _with_mark(self, grid: Grid, rewards: list[int]) -> Grid:
        """Return the grid with one decimal mark for all columns whose own numbers show none."""
        others = self.keys.se_column, self.keys.step_column, self.keys.trials
        places = [grid.find(name, "") for name in others if name and grid.has(name)]
        return replace(grid, decimal_mark=shown_mark(grid, [*rewards, *places]))

    def _form(self, grid: Grid, naming: dict[str, list[int]]) -> Form:
        delimiter = grid.delimiter if grid.delimiter in (";", "\t", "|") else ","
        has_commas = self.keys.decimal == "comma" or grid.decimal_mark == ","
        return Form(grid.header, naming, len(naming) > 1, delimiter, has_commas)

    def _checked(self, grid: Grid, entries: Entries, used: list[int]) -> Entries:
        """Return the entries that count, with their places and any warnings on other columns."""
        entries, rows = Conditions(grid, self.keys).applied(entries)
        unused = [grid.header[i] for i in self._unclaimed(grid, used)]
        entries = entries.noting(*about_unused(grid, unused, entries, rows, self.keys))
        place = partial(place_in, grid.name, grid.place)
        return replace(entries, rows=grid.rows[rows], place=place)

    def _names(self, grid: Grid, columns: list[int], role: str) -> Labels:
        """Return each row's task or arm. An arm that no column names is named by its settings."""
        if role == "arm" and self.arms_are_settings:
            rows = read_settings(grid, self.keys)
            return Labels.of(np.arange(len(rows)), map(name_of, rows))
        for place in columns if role == "arm" else ():
            if as_key(grid.header[place]) in map(as_key, self.keys.features or ()):
                grid = with_one_spelling(grid, place, self.keys)
        return row_names(grid, columns, role)

    def _with_settings(self, grid: Grid, entries: Entries, has_arm_rows: bool) -> Entries:
        """Return the entries with each arm's settings, if there are features."""
        if not (features := self.keys.features):
            return entries
        if not has_arm_rows:
            problem = f"{key('features')} needs a table in which each row is about one arm"
            raise grid.error(None, problem)
        settings = settings_by_arm(grid, entries.arms, read_settings(grid, self.keys))
        titles = tuple(grid.header[grid.find(name, "features")] for name in features)
        return replace(entries, features=titles, settings=settings)

    def _places(self, grid: Grid, role: str) -> list[int]:
        """Return the places of the columns that the keys name for a role."""
        return [grid.find(name, self.keys.key_of(role)) for name in self.keys.named[role]]

    def _naming_columns(self, grid: Grid, role: str) -> list[int]:
        """Return the columns that are named for the role, or else the first that holds names."""
        if self.keys.named[role] != [role] or grid.has(role):
            return self._places(grid, role)
        skipped = self._other_places(grid)
        places = (i for i in range(len(grid.columns)) if i not in skipped)
        filled = [i for i in places if not grid.columns[i].holds("").all()]
        # Numbers in a column without a name only count the rows, if the next column names them.
        while len(filled) > 1 and not grid.header[filled[0]]:
            are_numbers = guess.whole_numbers(grid, filled[0]) is not None
            is_offered = filled[1] in self._unclaimed(grid, []) or not grid.header[filled[1]]
            if not (are_numbers and is_offered and guess.holds_names(grid, filled[1], filled[2:])):
                break
            del filled[0]
        return filled[:1] or [0]

    def _other_places(self, grid: Grid) -> set[int]:
        return {grid.find(name, named_by) for name, named_by in self.keys.other_columns.items()}

    def _unclaimed(self, grid: Grid, used: list[int]) -> list[int]:
        """Return the places of the named columns that neither `used` nor any key accounts for."""
        skipped = {grid.find(name, "ignore_columns") for name in self.keys.ignore_columns or ()}
        skipped |= {*used, *self._other_places(grid)}
        return [i for i, name in enumerate(grid.header) if name and i not in skipped]

    def _beside(
        self,
        grid: Grid,
        naming: list[int],
        columns: list[int],
        each_is: str,
        labels: dict[str, Labels],
    ) -> Entries:
        """Return the entries of some columns of rewards that stand beside the rows' names."""
        for i, name in enumerate(grid.header):  # a nameless column before the names is a row index
            grid.check_usable(0, name)
            if not name and i > naming[0] and not grid.columns[i].holds("").all():
                problem = f"column {i + 1} has values but no name. Name its {each_is}."
                raise grid.error(None, problem)
        way_out = (
            f"The table was read as one column per {each_is}: correct the cell, or list the column "
            f"in {key('ignore_columns')}."
        )
        grid = Conditions(grid, self.keys).with_results_only(columns)
        rewards = read_rewards(grid, columns, self.keys, way_out)
        return Entries(labels["task"], labels["arm"], *rewards)


def row_names(grid: Grid, columns: Sequence[int], role: str) -> Labels:
    """Return each row's task or arm, of which some parts may be empty, but not all."""
    labels = grid.joined_labels(columns, role)
    if "" in labels.names:
        row = int(labels.are("").argmax())
        raise grid.error(row, f"the {role} has no name. Fill it in, or remove the row.")
    return labels
