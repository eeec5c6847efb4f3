"""Rewards written with a decimal point or a decimal comma, and the cells that hold none."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metasrm_runner.core.keys import LARGEST
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import Cell

# What people and programs write in place of a number, in lower case.
_NOT_MEASURED = (
    *("", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "?", "."),
    *("-", "--", "–", "—", "#n/a", "#div/0!", "#value!", "#num!", "#null!", "#ref!", "#name?"),
)
FAILED = ("fail", "failed", "failure", "error", "crash", "crashed", "timeout", "oom", "diverged")
_INFINITE = {sign + w: float(sign + w) for sign in ("", "+", "-") for w in ("inf", "infinity")}
NO_NUMBER = (*_NOT_MEASURED, *FAILED, *_INFINITE)
_TRUTHS = {"true": "1", "false": "0"}
_MARKS = {"point": ".", "comma": ","}
_GROUPED = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234: a thousand, or a little over one?
_SPACES = "[\xa0\u202f'\u2019]"
_MINUS = "\u2212"
_FIRST_LOOK = 1000  # cells, which nearly always settle the decimal mark


def _pattern(mark: str) -> str:
    """Return the pattern of a number with this decimal mark, and perhaps grouped thousands."""
    other = "," if mark == "." else "."
    whole = rf"(\d+|[1-9]\d{{0,2}}([{other} ]\d{{3}})+)"
    return rf"^[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"


def is_number(cell: Cell) -> bool:
    """Return whether a cell is a number, under either decimal mark."""
    if not isinstance(cell, str):
        return True
    plain = re.sub(_SPACES, " ", cell).replace(_MINUS, "-")
    return any(re.match(_pattern(mark), plain, re.ASCII) for mark in _MARKS.values())


def is_numeric(grid: Grid, column: int) -> bool:
    """Return whether most cells in a sample of the column are numbers."""
    rows = np.unique(np.linspace(0, len(grid.rows) - 1, min(len(grid.rows), 200)).astype(int))
    cells = grid.columns[column].take(rows).text.to_pylist()
    words = [cell for cell in cells if cell.lower() not in NO_NUMBER and not is_number(cell)]
    return 2 * len(words) <= len(cells)


def shown_mark(grid: Grid, columns: Sequence[int]) -> str | None:
    """Return the decimal mark that the numbers in these columns show, if any does."""
    return _NumberCells(grid, columns).shown_mark() if columns else None


def with_a_point(cell: str) -> str | None:
    """Return a number that has a decimal comma as Python writes it, or None for any other text."""
    plain = re.sub(_SPACES, " ", cell).replace(_MINUS, "-")
    if not re.match(_pattern(","), plain, re.ASCII):
        return None
    return re.sub("[ .]", "", plain).replace(",", ".")


def parse_numbers(
    grid: Grid, columns: Sequence[int], decimal: str, way_out: str, failure: float = np.nan
) -> Floats:
    """Return the cells as (columns, rows). One decimal mark holds for all of them.

    A cell that was not measured is NaN. A word for a run that failed becomes `failure`, and so does
    an infinity of that sign.
    """
    cells = _NumberCells(grid, columns)
    mark = _MARKS.get(decimal) or cells.detect_mark()
    rewards = np.full((len(columns), len(grid.rows)), np.nan)
    rewards.ravel()[cells.places] = cells.parse(mark, way_out)
    is_too_large = np.abs(rewards) > LARGEST
    failed = [*FAILED, *(word for word, value in _INFINITE.items() if value == failure)]
    rewards.ravel()[cells.holding(failed)] = failure
    for row, too_large, column in zip(rewards, is_too_large, columns, strict=True):
        if (stored := grid.columns[column].numbers) is not None:
            np.copyto(row, stored, where=np.isfinite(stored) | (stored == failure))
            too_large |= np.isfinite(stored) & (np.abs(stored) > LARGEST)
    if len(large := np.flatnonzero(is_too_large)):
        column, row = divmod(large[0], len(grid.rows))
        cell = grid.columns[columns[column]].text[row].as_py() or f"{rewards[column, row]:g}"
        name = grid.header[columns[column]]
        raise grid.error(row, f"{cell!r} in column {name!r} is too large to be a reward. {way_out}")
    return rewards


class _NumberCells:
    """Those cells of some columns whose text should be a number."""

    def __init__(self, grid: Grid, columns: Sequence[int]) -> None:
        self.grid, self.columns = grid, columns
        chosen = [grid.columns[column] for column in columns]
        text = pa.concat_arrays([column.text for column in chosen])
        self._lower_case = pc.ascii_lower(text)
        for word, number in _TRUTHS.items():
            if (is_word := self.holding([word])).any():
                text = pc.if_else(is_word, pa.scalar(number, text.type), text)
        skipped = self.holding(NO_NUMBER)
        for part, column in zip(skipped.reshape(len(chosen), -1), chosen, strict=True):
            if column.numbers is not None:
                part |= ~np.isnan(column.numbers)
        self.places = np.flatnonzero(~skipped)
        self.text = text.take(self.places) if skipped.any() else text

    def holding(self, words: Sequence[str]) -> Any:
        """Return, for every cell of the columns in turn, whether it is one of these words."""
        return _mask(pc.is_in(self._lower_case, pa.array(words)))

    def shown_mark(self) -> str | None:
        """Return the decimal mark of the first number that can be read in one way only."""
        for text in (self.text[:_FIRST_LOOK], self.text):
            with_point, with_comma = (_fits(_plain(text), mark) for mark in ".,")
            if len(telling := np.flatnonzero(with_point != with_comma)):
                return "." if with_point[telling[0]] else ","
        return None

    def detect_mark(self) -> str:
        """Return the mark that the numbers show, or else their file, or else its delimiter."""
        if mark := self.shown_mark() or self.grid.decimal_mark:
            return mark
        customary, other = ",." if self.grid.delimiter == ";" else ".,"
        has_the_other = pc.match_substring(self.text, other)
        grouped = pc.and_(pc.match_substring_regex(self.text, _GROUPED), has_the_other)
        if len(doubtful := np.flatnonzero(_mask(grouped))):
            row, _, cell = self._locate(doubtful[0])
            raise self.grid.error(
                row,
                f"in {cell!r}, {other!r} could mark decimals or thousands. "
                f"Name the decimal mark: {setting(decimal='point')} or {setting(decimal='comma')}.",
            )
        return customary

    def parse(self, mark: str, way_out: str) -> Floats:
        """Return the numbers, or raise an error that names the first cell which is none."""
        if mark == ".":
            with suppress(pa.ArrowInvalid):
                return self.text.cast(pa.float64()).to_numpy()
        text = _plain(self.text)
        if len(bad := np.flatnonzero(~_fits(text, mark))):
            row, name, cell = self._locate(bad[0])
            self.grid.check_usable(row, cell)
            problem = f"is not a number. {way_out}"
            if is_number(cell):
                problem = (
                    f"does not have the decimal mark {mark!r}. Use one mark throughout; "
                    f"{setting(decimal='point')} or {setting(decimal='comma')} says which."
                )
            raise self.grid.error(row, f"{cell!r} in column {name!r} {problem}")
        for old, new in ((" ", ""), ("," if mark == "." else ".", ""), (",", ".")):
            text = pc.replace_substring(text, old, new)
        return text.cast(pa.float64()).to_numpy()

    def _locate(self, index: int) -> tuple[int, str, str]:
        """Return the row, the column's title and the text of one of these cells."""
        column, row = divmod(int(self.places[index]), len(self.grid.rows))
        return row, self.grid.header[self.columns[column]], self.text[index].as_py()


def _plain(text: Any) -> Any:
    """Return the text with ordinary spaces and minus signs."""
    return pc.replace_substring(pc.replace_substring_regex(text, _SPACES, " "), _MINUS, "-")


def _fits(text: Any, mark: str) -> Any:
    return _mask(pc.match_substring_regex(text, _pattern(mark)))


def _mask(truths: Any) -> Any:
    return truths.to_numpy(zero_copy_only=False, writable=True)


def read_rewards(
    grid: Grid, columns: Sequence[int], keys: ReadingKeys, way_out: str
) -> tuple[Floats, Floats | None, Floats | None]:
    """Return the rewards, trials and standard errors of the cells, one column after another."""
    failure = np.inf if keys.minimize else -np.inf
    rewards = parse_numbers(grid, columns, keys.decimal, way_out, failure)

    def beside(name: str, named_by: str) -> Floats:
        column = parse_numbers(grid, [grid.find(name, named_by)], keys.decimal, "Correct it.")
        return np.repeat(column, len(columns), axis=0)

    def require(is_right: Any, values: Floats, problem: str) -> None:
        for column, row in np.argwhere(np.isfinite(rewards) & ~is_right)[:1]:
            found = values[column, row]
            shown = "nothing" if np.isnan(found) else f"{found:g}"
            raise grid.error(row, f"{problem}, got {shown}")

    if not keys.successes_column:
        low, high = keys.ends
        is_within = (low <= rewards) & (rewards <= high)
        require(is_within, rewards, f"a reward must lie within {key('bounds')}")
    if keys.se_column:
        errors = beside(keys.se_column, "se_column")
        require(errors >= 0, errors, f"the standard error ({key('se_column')}) must be 0 or more")
        return rewards.ravel(), None, errors.ravel()
    if keys.trials is None:
        return rewards.ravel(), None, None
    fixed = keys.fixed_trials
    trials = beside(keys.trials, "trials") if fixed is None else np.full(rewards.shape, fixed)
    is_count = (trials >= (fixed is not None)) & (trials == np.round(trials))
    require(is_count, trials, f"{key('trials')} must be a whole number of trials")
    if keys.successes_column:
        is_count = (rewards >= 0) & (rewards <= trials) & (rewards == np.round(rewards))
        require(is_count, rewards, "the successes must be a whole number, from 0 to the trials")
        rewards = np.where(np.isfinite(rewards), rewards / np.fmax(trials, 1), rewards)
    require(
        (rewards >= 0) & (rewards <= 1),
        rewards,
        f"with {key('trials')} the reward is a share of successes ({key('successes_column')} takes "
        "a count), so it must be from 0 to 1",
    )
    return np.where(trials == 0, np.nan, rewards).ravel(), trials.ravel(), None
