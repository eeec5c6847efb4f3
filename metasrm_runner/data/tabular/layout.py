"""A grid's (task, arm, reward) entries: in long form, in wide form, or for one arm or task."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from metasrm_runner.data.tabular import guess
from metasrm_runner.data.tabular.entries import Entries
from metasrm_runner.data.tabular.grid import NO_VALUE, Grid, Labels, as_key, as_name, listed
from metasrm_runner.data.tabular.numbers import is_number, is_numeric, parse_rewards
from metasrm_runner.errors import ConfigError
from metasrm_runner.numerics.arrays import Floats

JOINT = " / "  # between the parts of a name made of several columns
_SUMMARIES = {"total", "sum", "mean", "average", "grandtotal"}
_IF_WIDE = "If it is right as a row per task and a column per arm"
_IF_FOLDS = (
    "If there is such a file for each arm, set env.path to their folder, and env.file_is=arm"
)


@dataclass(frozen=True)
class Layout:
    form: str  # auto, long or wide
    named: dict[str, Sequence[str]]  # the columns of the task, the arm and the reward
    ignored: Sequence[str]
    where: Mapping[str, Any]
    decimal: str

    def __post_init__(self) -> None:
        keys = [as_key(name) for names in self.named.values() for name in names]
        if len(set(keys)) < len(keys):
            raise ConfigError("env.task_column, env.arm_column and env.reward_column must differ")

    def is_long(self, grid: Grid) -> bool:
        names = [*self.named["arm"], *self.named["reward"]]
        is_told = names != ["arm", "reward"] or any(map(grid.has, names))
        return self.form == "long" or (self.form == "auto" and is_told)

    def long(self, grid: Grid) -> Entries:
        if absent := [
            name for names in self.named.values() for name in names if not grid.has(name)
        ]:
            role = next(role for role, names in self.named.items() if absent[0] in names)
            reading = guess.long_reading(grid, self.named)
            raise grid.error(
                None,
                f"no column {absent[0]!r}. "
                + f"The likeliest reading is {reading}. " * bool(reading)
                + f"Set env.{role}_column to one of: {listed([*filter(None, grid.header)], 30)}",
            )
        grid, notes = self._filtered(grid)
        tasks, arms, reward = (self._places(grid, role) for role in ("task", "arm", "reward"))
        (rewards,) = parse_rewards(grid, reward, self.decimal, "Correct it, or remove the row.")
        if unused := [grid.header[i] for i in self._others(grid, [*tasks, *arms, *reward])]:
            notes += (
                f"  Columns not used: {listed(unused, 8)}. Rows of one task and arm are repeats, "
                "whatever these hold; env.where keeps only some.",
            )
        return Entries(_names(grid, tasks, "task"), _names(grid, arms, "arm"), rewards, notes)

    def wide(self, grid: Grid) -> Entries:
        grid, notes = self._filtered(grid)
        task = self._name_columns(grid, "task")
        columns = self._others(grid, task)
        if not columns:
            raise grid.error(None, "expected the columns task, arm, reward, or one for each arm")
        arms = [grid.header[i] for i in columns]
        if len({*map(as_key, arms)}) < len(arms):
            for name in arms:
                grid.find(name, "")
        if self.form == "auto":
            self._refuse_text(grid, columns)
        rewards, tasks = self._beside(grid, task, columns, "arm"), _names(grid, task, "task")
        if self.form == "auto" and (doubt := self._doubt(grid, tasks, arms, rewards)):
            raise ConfigError(f"{grid.name}: {doubt}. {_IF_WIDE}, set env.layout=wide.")
        if self.form == "auto" and guess.are_counted(arms):
            notes += (f"  Warning: the arms are numbered like folds. {_IF_FOLDS}.",)
        each_arm = Labels(np.repeat(np.arange(len(arms)), len(grid.rows)), arms)
        return Entries(_tiled(tasks, len(arms)), each_arm, rewards.ravel(), notes)

    def of_one(self, grid: Grid, role: str, name: str) -> Entries:
        """A file that is all about one arm or task. Its rows are the other of the two."""
        other = "task" if role == "arm" else "arm"
        grid, notes = self._filtered(grid)
        naming = self._name_columns(grid, other)
        if grid.has(self.named["reward"][0]) or self.named["reward"] != ["reward"]:
            columns = self._places(grid, "reward")
        else:
            columns = self._others(grid, naming)
            self._refuse_measures(grid, columns)
        rewards = self._beside(grid, naming, columns, "repeat").ravel()
        labels = {
            role: Labels(np.zeros(len(rewards), np.int64), [as_name(name)]),
            other: _tiled(_names(grid, naming, other), len(columns)),
        }
        notes += (f"  Repeats: the columns {listed([grid.header[i] for i in columns])}",)
        return Entries(labels["task"], labels["arm"], rewards, notes)

    def _places(self, grid: Grid, role: str) -> list[int]:
        return [grid.find(name, f"env.{role}_column") for name in self.named[role]]

    def _name_columns(self, grid: Grid, role: str) -> list[int]:
        """Those that are named so, or else the first that holds anything."""
        if self.named[role] != [role] or grid.has(role):
            return self._places(grid, role)
        skipped = {grid.find(name, "env.where") for name in self.where}
        filled = (
            i
            for i, each in enumerate(grid.columns)
            if i not in skipped and not each.holds("").all()
        )
        return [next(filled, 0)]

    def _others(self, grid: Grid, used: list[int]) -> list[int]:
        skipped = {grid.find(name, "env.ignore_columns") for name in self.ignored}
        skipped |= {*used, *(grid.find(name, "env.where") for name in self.where)}
        return [i for i, name in enumerate(grid.header) if name and i not in skipped]

    def _beside(self, grid: Grid, naming: list[int], columns: list[int], each_is: str) -> Floats:
        for i, name in enumerate(grid.header):  # a nameless column before the names is a row index
            grid.check_stored(0, name)
            if not name and i > naming[0] and not grid.columns[i].holds("").all():
                raise grid.error(
                    None, f"column {i + 1} has values but no name. Name its {each_is}."
                )
        way_out = (
            f"The table was read as one column per {each_is}: correct the cell, or list the column "
            "in env.ignore_columns."
        )
        return parse_rewards(grid, columns, self.decimal, way_out)

    def _filtered(self, grid: Grid) -> tuple[Grid, tuple[str, ...]]:
        notes = grid.notes
        for name, wanted in self.where.items():
            values = wanted if isinstance(wanted, list) else [wanted]
            codes, names = grid.columns[grid.find(name, "env.where")].labels()
            matches = [_matching(names, value) for value in values]
            for value, match in zip(values, matches, strict=True):
                if not match.any():
                    raise grid.error(
                        None,
                        f"env.where: no row has {name} = {value}. There are: "
                        f"{listed(sorted(names), 10)}",
                    )
            kept = (
                np.flatnonzero(np.any(matches, axis=0)[codes]) if matches else np.empty(0, np.int64)
            )
            notes += (
                f"  Dropped {len(grid.rows) - len(kept):,} rows whose {name} is not "
                f"{' or '.join(map(str, values))}",
            )
            grid = grid.take(kept)
        return grid, notes

    def _refuse_text(self, grid: Grid, columns: list[int]) -> None:
        """A column of names beside the tasks' is far likelier to hold the arms than to be one."""
        words = [
            i
            for i in columns
            if not is_numeric(grid, i) and NO_VALUE not in grid.columns[i].text[0].as_py()
        ]
        hidden = [grid.find(name, "env.ignore_columns") for name in self.ignored]
        hidden = [
            i
            for i in hidden
            if guess.sounds_like("arm", grid.header[i]) and len(grid.columns[i].labels().names) > 1
        ]
        if names := [grid.header[i] for i in words + hidden]:
            reading = guess.long_reading(grid, self.named)
            raise grid.error(
                None,
                f"column {names[0]!r} holds names, so each row may be one measurement. "
                + f"The likeliest reading is {reading}. " * bool(reading)
                + "Only if each column of numbers is an arm, set env.layout=wide and list "
                f"{listed(names)} in env.ignore_columns.",
            )

    def _refuse_measures(self, grid: Grid, columns: list[int]) -> None:
        names = [grid.header[i] for i in columns]
        odd = [name for name in names if guess.is_counter(name) or as_key(name) in _SUMMARIES]
        measures = [name for name in names if guess.sounds_like("reward", name)]
        if not names or (len(names) > 1 and (odd or measures)):
            raise grid.error(
                None,
                f"its columns ({listed(names) or 'no others'}) do not all look like repeats. Name "
                f"one as env.reward_column{'=' + measures[0] if measures else ''}, or list those "
                "that are not in env.ignore_columns.",
            )

    def _doubt(self, grid: Grid, tasks: Labels, arms: list[str], rewards: Floats) -> str | None:
        """Why a table that can be read as wide may not be meant that way, and what else to try."""
        is_named = all(map(grid.has, self.named["task"]))
        if not is_named and all(is_number(task) and not task.isdigit() for task in tasks.names):
            return "the first column should name the tasks, but holds measurements"
        if summaries := sorted(
            name for name in (*tasks.names, *arms) if as_key(name) in _SUMMARIES
        ):
            return f"{summaries[0]!r} looks like a summary of the others; remove it"
        if guess.are_numbered_repeats(arms) or (
            guess.are_counted(arms) and not is_named and grid.header[0]
        ):
            return f"the columns {listed(arms)} look like repeats of one arm. {_IF_FOLDS}"
        are_whole = ((rewards == np.round(rewards)) | np.isnan(rewards)).all(axis=1)
        tasks_repeat = len(tasks.codes) > len(tasks.names)
        for arm, is_whole, row in zip(arms, are_whole, rewards, strict=True):
            is_odd = is_whole and not are_whole.all() and not np.isnan(row).all()
            if guess.is_counter(arm) or (tasks_repeat and is_odd):
                doubt = f"column {arm!r} may be a counter and not an arm"
                if guess.sounds_like("arm", arm) and (
                    reading := guess.long_reading(grid, self.named)
                ):
                    return f"{doubt}. The likeliest reading is {reading}"
                return f"{doubt}; see env.ignore_columns, or env.arm_column if it names the arms"
        return None


def _names(grid: Grid, columns: list[int], role: str) -> Labels:
    whole = None
    for column in columns:
        codes, names = part = grid.columns[column].labels()
        for code, name in enumerate(names):
            if not name or name.startswith(NO_VALUE):
                grid.check_stored(row := int((codes == code).argmax()), name)
                raise grid.error(row, f"the {role} has no name. Fill it in, or remove the row.")
        if whole is not None:
            pairs, places = np.unique(
                whole.codes.astype(np.int64) * len(names) + codes, return_inverse=True
            )
            joined = [
                whole.names[pair // len(names)] + JOINT + names[pair % len(names)] for pair in pairs
            ]
            if len(set(joined)) < len(joined):
                raise grid.error(None, f"two {role}s get one name, as their parts hold {JOINT!r}")
            part = Labels(places, joined)
        whole = part
    assert whole is not None
    return whole


def _tiled(labels: Labels, times: int) -> Labels:
    return Labels(np.tile(labels.codes, times), labels.names)


def _matching(names: list[str], wanted: Any) -> Any:
    """By their text; failing that, as numbers or truth values, which have many spellings."""
    text = "" if wanted is None else as_name(wanted)
    if isinstance(wanted, str) and text in names:
        return np.array(names) == text
    return np.array([_value(name) == _value(text) for name in names], bool)


def _value(text: str) -> Any:
    try:
        return (
            Decimal(text)
            if is_number(text)
            else {"true": "True", "false": "False"}.get(text.lower(), text)
        )
    except InvalidOperation:
        return text
