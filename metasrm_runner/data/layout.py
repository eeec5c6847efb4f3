"""Finding a table's header, and its (task, arm, reward) entries in long or wide form."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from metasrm_runner.data.grid import Cell, Grid, Row
from metasrm_runner.data.numbers import is_number, parse_rewards
from metasrm_runner.errors import ConfigError

_HEADER_WITHIN = 50  # rows
_SUMMARIES = {"total", "sum", "mean", "average", "grandtotal"}
_COUNTERS = {"fold", "seed", "run", "repeat", "repetition", "resample", "replicate", "trial", "id"}
_IF_LONG = "name its columns with env.task_column, env.arm_column and env.reward_column"


class Entries(NamedTuple):
    tasks: list[str]
    arms: list[str]
    rewards: list[float]
    reading: str  # how the table was understood


@dataclass(frozen=True)
class Layout:
    form: str  # auto, long or wide
    columns: tuple[str, str, str]  # of tasks, arms and rewards
    ignored: tuple[str, ...]
    decimal: str

    def entries(self, grid: Grid) -> Entries:
        wanted = [_key(column) for column in self.columns]
        if len(set(wanted)) < 3:
            raise ConfigError("env.task_column, env.arm_column and env.reward_column must differ")
        header, rows = _split_off_header(grid, wanted)
        keys = [_key(cell) for cell in header.cells]
        long = self.form == "long" or (self.form == "auto" and not {*wanted[1:]}.isdisjoint(keys))
        for key, count in Counter(keys).items():
            if key and count > 1 and (key in wanted or not long):
                name = _name(header.cells[keys.index(key)])
                raise grid.error(header, f"{count} columns are called {name!r}. Rename one.")
        for row in rows:
            if len(row.cells) > len(keys):
                raise grid.error(
                    row,
                    f"{len(row.cells)} cells, but the header has {len(keys)}. Name every column, "
                    "and quote any cell that holds the delimiter, such as a decimal comma.",
                )
            row.cells.extend([""] * (len(keys) - len(row.cells)))
        return (self._long if long else self._wide)(grid, header, rows)

    def _long(self, grid: Grid, header: Row, rows: list[Row]) -> Entries:
        task, arm, reward = (
            _find(grid, header, column, f"env.{role}_column")
            for role, column in zip(("task", "arm", "reward"), self.columns, strict=True)
        )
        tasks, arms = _names(grid, rows, task, "task"), _names(grid, rows, arm, "arm")
        cells = [(row, self.columns[2], row.cells[reward]) for row in rows]
        rewards = parse_rewards(grid, cells, self.decimal, "Correct it, or remove the row.")
        return Entries(tasks, arms, rewards, "long form")

    def _wide(self, grid: Grid, header: Row, rows: list[Row]) -> Entries:
        names = [_name(cell) for cell in header.cells]
        named = self.columns[0] != "task" or "task" in map(_key, names)
        if named:
            task = _find(grid, header, self.columns[0], "env.task_column")
        else:
            task = next(i for i in range(len(names)) if any(row.cells[i] != "" for row in rows))
        ignored = [_find(grid, header, column, "env.ignore_columns") for column in self.ignored]
        arms = [i for i, name in enumerate(names) if name and i != task and i not in ignored]
        for i, name in enumerate(names):  # a nameless column before the tasks is a row index
            if not name and i > task and any(row.cells[i] != "" for row in rows):
                raise grid.error(header, f"column {i + 1} has values but no name. Name its arm.")
        if not arms:
            raise grid.error(header, "expected the columns task, arm, reward, or one for each arm")
        tasks = _names(grid, rows, task, "task")
        filled = [(r, i) for r, row in enumerate(rows) for i in arms if row.cells[i] != ""]
        rewards = parse_rewards(
            grid,
            [(rows[r], names[i], rows[r].cells[i]) for r, i in filled],
            self.decimal,
            "The table was read as one column per arm: correct the cell, or list the column in "
            f"env.ignore_columns. If each row is one measurement, {_IF_LONG}.",
        )
        gaps = len(rows) * len(arms) - len(filled)
        reading = "wide form" + f", passing over {gaps:,} empty cells" * bool(gaps)
        entries = Entries(
            [tasks[r] for r, _ in filled], [names[i] for _, i in filled], rewards, reading
        )
        for row, name in zip(rows, tasks, strict=True):
            if all(row.cells[i] == "" for i in arms):
                raise grid.error(row, f"task {name!r} has no rewards. Add them or remove the row.")
        if empty := sorted({names[i] for i in arms} - {*entries.arms}):
            raise grid.error(header, f"{empty[0]!r} is empty. List it in env.ignore_columns.")
        if self.form == "auto" and (doubt := _doubt(entries, named)):
            raise ConfigError(
                f"{grid.path}: {doubt}. If each row is one measurement, {_IF_LONG}. If the table "
                "is right as a row per task and a column per arm, set env.layout=wide."
            )
        return entries


def _doubt(entries: Entries, task_column_is_named: bool) -> str | None:
    """Why a table that can be read as wide may not be meant that way."""
    tasks = set(entries.tasks)
    if not task_column_is_named and all(is_number(task) and not task.isdigit() for task in tasks):
        return "the first column should name the tasks, but holds measurements"
    if summaries := sorted(name for name in tasks | {*entries.arms} if _key(name) in _SUMMARIES):
        return f"{summaries[0]!r} looks like a summary of the others; remove it"
    pairs = list(zip(entries.arms, entries.rewards, strict=True))
    fractional = {arm for arm, reward in pairs if not reward.is_integer()}
    arms = sorted({*entries.arms})
    tasks_repeat = len(pairs) > len(tasks) * len(arms)
    for arm in arms:
        if _key(arm) in _COUNTERS or (tasks_repeat and fractional and arm not in fractional):
            return f"column {arm!r} may be a counter and not an arm; see env.ignore_columns"
    return None


def _split_off_header(grid: Grid, wanted: list[str]) -> tuple[Row, list[Row]]:
    """The row with the most of the wanted names, else the first that is as wide as the data."""
    top = grid.rows[:_HEADER_WITHIN]
    usual = Counter(len(row.cells) for row in top).most_common()
    width = max(width for width, count in usual if count == usual[0][1])

    def merit(row: Row) -> tuple[int, bool]:
        named = len({*map(_key, row.cells)} & {*wanted}) if len(row.cells) > 1 else 0
        wide_enough = len(row.cells) >= width and sum(cell != "" for cell in row.cells) >= width - 1
        return (named if wide_enough or named > 1 else 0), wide_enough

    header = max(top, key=merit)
    if not merit(header)[0] and any(
        is_number(cell) and not _name(cell).isdigit() for cell in header.cells[1:]
    ):
        raise grid.error(
            header,
            "expected a header, such as task,arm,reward. If these numbers name the arms, call "
            "the first column task.",
        )
    # Files that were joined end to end repeat the header.
    rows = [row for row in grid.rows[top.index(header) + 1 :] if row.cells != header.cells]
    if not rows:
        raise grid.error(header, "there are no measurements below this header")
    return header, rows


def _find(grid: Grid, header: Row, column: str, setting: str) -> int:
    keys = [_key(cell) for cell in header.cells]
    if _key(column) not in keys:
        present = ", ".join(_name(cell) for cell in header.cells[:20] if cell != "")
        raise grid.error(header, f"no column {column!r}. Set {setting} to one of: {present}")
    return keys.index(_key(column))


def _names(grid: Grid, rows: list[Row], column: int, role: str) -> list[str]:
    for row in rows:
        if row.cells[column] == "":
            raise grid.error(row, f"the {role} has no name. Fill it in, or remove the row.")
    return [_name(row.cells[column]) for row in rows]


def _name(cell: Cell) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(unicodedata.normalize("NFC", str(cell)).split())  # any kind of space is one


def _key(cell: Cell) -> str:
    """A header's name, whatever its case and spacing."""
    return re.sub(r"[\s_\u200b]+", "", _name(cell).casefold())
