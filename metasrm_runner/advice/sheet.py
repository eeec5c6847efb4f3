"""A batch of pulls as new rows for the user's table, to be filled in and added to it.

The sheet has the layout of that table. To measure the arms a and b in the task "new", it is one of:

    long                 wide, with arms in rows     wide, with tasks in rows
    task,arm,reward      arm,old,new                 task,a,b,c
    new,a,               a,,?                        new,?,?,
    new,b,               b,,?
"""

import csv
import io
import math
import random
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from metasrm_runner.advice.known_arms import KnownArms
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.tables.entries import Form
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import JOINT, NOT_APPLICABLE, as_cell, folded
from metasrm_runner.tables.numbers import is_number
from metasrm_runner.tables.settings import name_of

_TO_MEASURE = "?"  # marks a cell of a wide table, and reads as "not measured" until it is filled in

CellsByColumn = dict[int, object]  # some cells of one row, by the index of their column
SheetRows = Sequence[Sequence[object]]  # the header and then the rows, with None for an empty cell


class PlannedMeasurement(NamedTuple):
    arm: str
    trials: int  # 1, unless the result is a rate


@dataclass(frozen=True)
class Sheet:
    """Writes rows for one task, in the layout of the table that the task was read from."""

    form: Form
    keys: ReadingKeys
    task: str
    known_arms: KnownArms

    def write(self, pulls: Sequence[str], path: Path, seed: str) -> None:
        """Write the pulls in a random order. The same `seed` gives the same order."""
        check_replaceable(path)
        measurements = self._as_measurements(pulls)
        random.Random(seed).shuffle(measurements)

        header = list(self.form.header)
        each_row_has_one_arm = "arm" in self.form.naming
        if each_row_has_one_arm:
            rows = self._rows_of_arms(measurements, header)
        else:
            rows = self._rows_of_task(measurements, header)
        table: list[Sequence[object]] = [header]
        for row in rows:
            table.append([row.get(column) for column in range(len(header))])

        if path.suffix.lower() == ".xlsx":
            save = partial(_save_workbook, table)
        else:
            save = partial(_save_csv, table, self.form)
        Folder(path.parent).write({path.name: save})

    @property
    def _trials_column(self) -> str | None:
        """The column that counts each row's trials, if the table has one."""
        return self.keys.trials if self.keys.fixed_trials is None else None

    def _as_measurements(self, pulls: Sequence[str]) -> list[PlannedMeasurement]:
        """Group pulls into measurements. For rates, a pull is one trial of a measurement.

        If every row has a fixed number of trials, an arm's pulls are rounded up to whole rows.
        """
        measurements = []
        for arm, count in sorted(Counter(pulls).items()):
            if self._trials_column is not None:
                measurements.append(PlannedMeasurement(arm, trials=count))
            else:
                trials = int(self.keys.fixed_trials or 1)
                measurements += [PlannedMeasurement(arm, trials)] * math.ceil(count / trials)
        return measurements

    def _rows_of_arms(
        self, measurements: Sequence[PlannedMeasurement], header: list[str]
    ) -> list[CellsByColumn]:
        """Return a row for each measurement. This may add the task's column to `header`."""
        rows = []
        for arm, trials in measurements:
            row = self._common_cells(trials) | self._arm_cells(arm)
            if not self.form.is_long:
                row[_find_or_add_column(header, self.task)] = _TO_MEASURE
            rows.append(row)
        return rows

    def _rows_of_task(
        self, measurements: Sequence[PlannedMeasurement], header: list[str]
    ) -> list[CellsByColumn]:
        """Return rows with a column for each arm. This adds any new arm's column to `header`.

        Measurements share a row unless they are of the same arm, or differ in their trials.
        """
        rows: dict[tuple[int, int], CellsByColumn] = {}
        repeats_so_far: Counter[str] = Counter()
        for arm, trials in measurements:
            row = rows.setdefault((repeats_so_far[arm], trials), self._common_cells(trials))
            row[_find_or_add_column(header, arm)] = _TO_MEASURE
            repeats_so_far[arm] += 1
        return list(rows.values())

    def _common_cells(self, trials: int) -> CellsByColumn:
        """Return the cells that name the task, count the trials and pass the filter `where`."""
        cells: dict[str, object] = {}
        for title, wanted in (self.keys.where or {}).items():
            cells[str(title)] = wanted[0] if isinstance(wanted, list) else wanted
        if self._trials_column is not None:
            cells[self._trials_column] = trials
        return self._by_column(cells) | self._name_cells("task", self.task)

    def _arm_cells(self, arm: str) -> CellsByColumn:
        """Return the cells that name an arm and give its settings."""
        settings = map(_safe_from_rounding, self.known_arms.settings[arm])
        cells = self._by_column(dict(zip(self.known_arms.features, settings, strict=True)))
        is_named_by_settings = all(column in cells for column in self.form.naming["arm"])
        if cells and is_named_by_settings:
            return cells
        return self._name_cells("arm", arm) | cells

    def _by_column(self, cells_by_title: Mapping[str, object]) -> CellsByColumn:
        titles = [folded(title) for title in self.form.header]
        return {titles.index(folded(title)): value for title, value in cells_by_title.items()}

    def _name_cells(self, role: str, name: str) -> CellsByColumn:
        """Return the cells that hold the name of a task or an arm, as the `role` says."""
        columns = self.form.naming.get(role, ())
        if len(columns) < 2:
            return dict.fromkeys(columns, name)
        parts = name.split(JOINT)  # such as "valley / 2026", for the columns site and year
        if len(parts) != len(columns):
            pattern = JOINT.join(self.form.header[column] for column in columns)
            raise ConfigError(
                f"the {role} {name!r} does not fit its columns. Name it as {pattern!r}."
            )
        cells = zip(columns, parts, strict=True)
        return {column: part for column, part in cells if part != NOT_APPLICABLE}


def check_replaceable(path: Path) -> None:
    """Refuse a path that holds anything but a sheet of ours which nobody has filled in."""
    is_taken = path.exists() or path.is_symlink()
    if is_taken and not Folder(path.parent).is_ours(path.name):
        raise ConfigError(
            f"{path} is not a blank sheet of ours, so it is left as it is. Move it, or give "
            "--output another name."
        )


def _find_or_add_column(header: list[str], title: str) -> int:
    if title not in header:
        header.append(title)
    return header.index(title)


def _safe_from_rounding(value: object) -> object:
    """Return a feature's value so that it names the same arm when cut to a sheet's 15 digits."""
    if not isinstance(value, float):
        return value
    name = name_of((value,))
    name_once_cut = name_of((float(f"{value:.15g}"),))
    if name_once_cut == name:
        return value
    return float(name)  # a name has only twelve digits


def _save_csv(table: SheetRows, form: Form, file: BinaryIO) -> None:
    content = io.StringIO()
    writer = csv.writer(content, delimiter=form.delimiter, lineterminator="\n")
    for row in table:
        writer.writerow([_csv_cell(value, form.has_decimal_commas) for value in row])
    text = content.getvalue()
    # Without a byte-order mark, Excel would not take the file for UTF-8.
    file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _csv_cell(value: object, has_decimal_commas: bool) -> str:
    text = str(as_cell(value))
    if isinstance(value, float) and has_decimal_commas:
        return text.replace(".", ",")
    if text.startswith(("=", "+", "-", "@")) and not is_number(text):
        return f"'{text}"  # or a spreadsheet would run it; our reader removes the apostrophe
    return text


def _save_workbook(table: SheetRows, file: BinaryIO) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "Plan"
    sheet.freeze_panes = "A2"
    for column, values in enumerate(zip(*table, strict=True), start=1):
        longest = max(len(str(value or "")) for value in values)
        sheet.column_dimensions[get_column_letter(column)].width = min(max(longest + 2, 10), 60)
        for row, value in enumerate(map(as_cell, values), start=1):
            if value == "":
                continue
            if isinstance(value, str) and ILLEGAL_CHARACTERS_RE.search(value):
                raise ConfigError(f"a workbook cannot hold {value!r}. Write a .csv file instead.")
            cell = sheet.cell(row, column, value)
            if isinstance(value, str) and value != _TO_MEASURE:
                cell.data_type = "s"  # text, and never a formula
                cell.number_format = "@"  # nor a date, once it is edited
    book.save(file)
