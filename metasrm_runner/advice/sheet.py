"""A batch as new rows of the user's table, to be filled in and added to it."""

import csv
import io
import math
import random
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.tables.entries import Form
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import JOINT, NOT_APPLICABLE, as_cell, as_key
from metasrm_runner.tables.numbers import is_number
from metasrm_runner.tables.settings import Settings, name_of

TO_MEASURE = "?"  # marks a cell of a wide table, and reads as "not measured" until it is filled in
Row = dict[int, Any]  # by the column's place


@dataclass(frozen=True)
class Sheet:
    """Writes rows for one task, in the form that its table has."""

    form: Form
    keys: ReadingKeys
    task: str
    features: Sequence[str]
    settings: Mapping[str, Settings]

    def write(self, batch: Sequence[str], path: Path, seed: str) -> None:
        """Write the pulls in a random order. The same `seed` gives the same order."""
        check_free(path)
        header = list(self.form.header)
        pulls = self._by_row(batch)
        random.Random(seed).shuffle(pulls)
        rows = self._rows(pulls, header)
        table: list[list[Any]] = [
            header,
            *([row.get(place) for place in range(len(header))] for row in rows),
        ]
        is_workbook = path.suffix.lower() == ".xlsx"
        save = _save_workbook if is_workbook else self._save_text
        Folder(path.parent).write({path.name: lambda file: save(table, file)})

    def _by_row(self, batch: Sequence[str]) -> list[tuple[str, int]]:
        """Return each measurement's arm and its pulls, which are many if it is a rate."""
        counts = sorted(Counter(batch).items())
        if self.keys.trials is not None and self.keys.fixed_trials is None:
            return counts
        size = int(self.keys.fixed_trials or 1)
        return [(arm, size) for arm, count in counts for _ in range(math.ceil(count / size))]

    def _rows(self, pulls: list[tuple[str, int]], header: list[str]) -> list[Row]:
        """Return the rows. A wide table's `header` gains any task or arm that it lacks."""

        def column_of(name: str) -> int:
            if name not in header:
                header.append(name)
            return header.index(name)

        if "arm" in self.form.naming:
            mark = {} if self.form.is_long else {column_of(self.task): TO_MEASURE}
            return [self._shared(count) | self._of_arm(arm) | mark for arm, count in pulls]
        rows: dict[tuple[int, int], Row] = {}  # an arm's second measurement needs a second row
        turns: Counter[str] = Counter()
        for arm, count in pulls:
            rows.setdefault((turns[arm], count), self._shared(count))[column_of(arm)] = TO_MEASURE
            turns[arm] += 1
        return list(rows.values())

    def _shared(self, trials: int) -> Row:
        """Return the cells that name the task, count the trials and pass the table's filter."""
        wanted = (self.keys.where or {}).items()
        cells = {str(name): each[0] if isinstance(each, list) else each for name, each in wanted}
        if self.keys.trials is not None and self.keys.fixed_trials is None:
            cells[self.keys.trials] = trials
        return self._placed(cells) | self._named("task", self.task)

    def _of_arm(self, arm: str) -> Row:
        settings = [_safe_from_rounding(each) for each in self.settings[arm]]
        cells = self._placed(dict(zip(self.features, settings, strict=True)))
        if settings and set(self.form.naming["arm"]) <= cells.keys():
            return cells
        return self._named("arm", arm) | cells

    def _placed(self, cells: Mapping[str, Any]) -> Row:
        titles = [as_key(title) for title in self.form.header]
        return {titles.index(as_key(name)): value for name, value in cells.items()}

    def _named(self, role: str, name: str) -> Row:
        """Return the cells that make up the name of a task or an arm."""
        places = self.form.naming.get(role, ())
        if len(places) < 2:
            return dict.fromkeys(places, name)
        if len(parts := name.split(JOINT)) != len(places):
            pattern = JOINT.join(self.form.header[place] for place in places)
            raise ConfigError(
                f"the {role} {name!r} does not fit its columns. Name it as {pattern!r}."
            )
        cells = zip(places, parts, strict=True)
        return {place: part for place, part in cells if part != NOT_APPLICABLE}

    def _save_text(self, table: list[list[Any]], file: BinaryIO) -> None:
        def written(value: Any) -> str:
            text = str(as_cell(value))
            if isinstance(value, float) and self.form.has_decimal_commas:
                return text.replace(".", ",")
            would_run = text.startswith(("=", "+", "-", "@")) and not is_number(text)
            return f"'{text}" if would_run else text  # our reader takes the apostrophe off again

        content = io.StringIO()
        writer = csv.writer(content, delimiter=self.form.delimiter, lineterminator="\n")
        writer.writerows(map(written, row) for row in table)
        # Without a byte-order mark, Excel would not take the file for UTF-8.
        text = content.getvalue()
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _safe_from_rounding(setting: Any) -> Any:
    """Return a setting that still names its arm once a spreadsheet has cut it to fifteen digits."""
    if isinstance(setting, float) and name_of((float(f"{setting:.15g}"),)) != name_of((setting,)):
        return float(name_of((setting,)))
    return setting


def check_free(path: Path) -> None:
    """Refuse a path that holds anything but a sheet of ours which nobody has filled in."""
    if (path.exists() or path.is_symlink()) and not Folder(path.parent).is_ours(path.name):
        raise ConfigError(
            f"{path} is not a blank sheet of ours, so it is left as it is. Move it, or give "
            "--output another name."
        )


def _save_workbook(table: list[list[Any]], file: BinaryIO) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    sheet = (book := openpyxl.Workbook()).active
    sheet.title, sheet.freeze_panes = "Plan", "A2"
    for place, column in enumerate(zip(*table, strict=True), start=1):
        letters = max(len(str(value or "")) for value in column)
        sheet.column_dimensions[get_column_letter(place)].width = min(max(letters + 2, 10), 60)
        for row, value in enumerate(map(as_cell, column), start=1):
            if isinstance(value, str) and ILLEGAL_CHARACTERS_RE.search(value):
                raise ConfigError(f"a workbook cannot hold {value!r}. Write a .csv file instead.")
            if value != "":
                cell = sheet.cell(row, place, value)
                if isinstance(value, str) and value != TO_MEASURE:
                    cell.data_type, cell.number_format = "s", "@"  # never a formula or a date
    book.save(file)
