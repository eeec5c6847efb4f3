"""Reading cells as numbers, with a decimal point or comma, and the words for a missing value."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.keys import LARGEST
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.spelling import setting
from metasrm_runner.tables.grid import Grid, as_mask
from metasrm_runner.tables.labels import Mask
from metasrm_runner.tables.names import Cell

# What people and programs write in place of a number, in lower case.
_NOT_MEASURED = (
    *("", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "?", "."),
    *("-", "--", "–", "—", "#n/a", "#div/0!", "#value!", "#num!", "#null!", "#ref!", "#name?"),
)
FAILED = ("fail", "failed", "failure", "error", "crash", "crashed", "timeout", "oom", "diverged")
_INFINITIES = ("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity")
NO_NUMBER = (*_NOT_MEASURED, *FAILED, *_INFINITIES)

_MARKS = {"point": ".", "comma": ","}  # by the values of the key `decimal`
_OTHER_MARK = {".": ",", ",": "."}
_THOUSANDS_SPACES = "[\xa0\u202f'\u2019]"  # no-break spaces and apostrophes, as in 1'234
_TYPOGRAPHIC_MINUS = "\u2212"
_FIRST_LOOK = 1000  # so many cells nearly always settle the decimal mark

# A mean with its spread, as in "0.91 ± 0.02" or "0.91 (0.02)". The signs include LaTeX's.
_PLUS_MINUS = r"±|\+/?-|\$?\\pm\$?"
_DIGITS = r"\d[\d.,]*(?:[eE][+-]?\d+)?|[.,]\d+"
_GAP = "[ \xa0\u2009\u202f]*"
_MEAN_AND_SPREAD = (
    rf"^(?P<mean>[-+\d.,{_TYPOGRAPHIC_MINUS}][^(]*?){_GAP}"
    rf"(?:{_PLUS_MINUS}|\((?:{_PLUS_MINUS})?){_GAP}(?P<spread>{_DIGITS}|nan|NaN|NA)\)?$"
)


def _number_pattern(mark: str) -> str:
    """Return the pattern of a number with this decimal mark, and perhaps grouped thousands."""
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_OTHER_MARK[mark]} ]\d{{3}})+)"
    return rf"^[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"


_NUMBER = {mark: _number_pattern(mark) for mark in ".,"}
_ANY_NUMBER = re.compile("|".join(_NUMBER.values()), re.ASCII)


def is_number(cell: Cell) -> bool:
    """Return whether a cell is a number, under either decimal mark."""
    if not isinstance(cell, str):
        return True
    return _ANY_NUMBER.match(_plain_cell(cell)) is not None


def is_measurement(cell: Cell) -> bool:
    """Return whether a cell is a number, or a mean with its spread."""
    if is_number(cell):
        return True
    match = re.match(_MEAN_AND_SPREAD, str(cell), re.ASCII)
    return match is not None and is_number(match["mean"])


def is_mostly_numeric(grid: Grid, column: int) -> bool:
    """Return whether at most half of the cells in a sample of the column are unknown words."""
    count = grid.row_count
    rows = np.unique(np.linspace(0, count - 1, min(count, 200)).astype(int))
    sample = grid.columns[column].text.take(rows)
    if _as_floats(sample) is not None:
        return True
    cells = sample.to_pylist()
    words = [cell for cell in cells if cell.lower() not in NO_NUMBER and not is_measurement(cell)]
    return len(words) <= len(cells) / 2


def comma_to_point(cell: str) -> str | None:
    """Return a number that has a decimal comma as Python writes it, or None for any other text."""
    plain = _plain_cell(cell)
    if not re.match(_NUMBER[","], plain, re.ASCII):
        return None
    return re.sub("[ .]", "", plain).replace(",", ".")


def split_spreads(text: pa.Array) -> tuple[pa.Array, pa.Array] | None:
    """Return the cells with each "mean ± spread" cut to its mean, and the spreads.

    The spread is "" for any other cell. The result is None if no cell has a spread.
    """
    if _as_floats(text) is not None:
        return None
    if not pc.any(pc.match_substring_regex(text, rf"{_PLUS_MINUS}|\(")).as_py():
        return None
    parts = pc.extract_regex(text, _MEAN_AND_SPREAD)
    means = pc.struct_field(parts, "mean").fill_null("")
    plain_means = _plain(means)
    has_spread = _fits(plain_means, ".") | _fits(plain_means, ",")
    if not has_spread.any():
        return None
    spreads = pc.struct_field(parts, "spread")
    return pc.if_else(has_spread, means, text), pc.if_else(has_spread, spreads, "")


def shown_mark(texts: Sequence[pa.Array]) -> str | None:
    """Return the decimal mark of the first cell that is a number under only one mark, if any is."""
    if not texts:
        return None
    return _first_mark(texts[0][:_FIRST_LOOK]) or _first_mark(pa.concat_arrays(texts))


def _first_mark(text: pa.Array) -> str | None:
    plain = _plain(text.unique())  # which keeps the order of first appearance
    fits_point = _fits(plain, ".")
    telling = np.flatnonzero(fits_point != _fits(plain, ","))
    if not len(telling):
        return None
    return "." if fits_point[telling[0]] else ","


def parse_numbers(
    grid: Grid, columns: Sequence[int], decimal: str, way_out: str, failure: float = np.nan
) -> Floats:
    """Return the numbers in some columns, as (columns, rows). One decimal mark holds for all.

    Args:
        grid: the table.
        columns: the indices of the columns to read.
        decimal: "point", "comma", or "auto" to tell the decimal mark from the table.
        way_out: the advice with which to refuse a cell that is no number.
        failure: the value for a word such as "crashed". An infinity of this sign is kept too.

    An infinity of the other sign gives NaN, as does any word for a missing value, such as "NA".
    """
    cells = _TextCells(grid, columns)
    mark = _MARKS.get(decimal) or cells.detect_mark()
    numbers = np.full((len(columns), grid.row_count), np.nan)
    end_to_end = numbers.reshape(-1)  # a view
    end_to_end[cells.positions] = cells.parse(mark, way_out)
    is_too_large = np.abs(numbers) > LARGEST

    failure_words = [*FAILED, *(word for word in _INFINITIES if float(word) == failure)]
    end_to_end[cells.holding(failure_words)] = failure

    for index, column in enumerate(columns):
        stored = grid.columns[column].numbers
        if stored is not None:
            np.copyto(numbers[index], stored, where=np.isfinite(stored) | (stored == failure))
            is_too_large[index] |= np.isfinite(stored) & (np.abs(stored) > LARGEST)

    if is_too_large.any():
        index, row = np.argwhere(is_too_large)[0]
        cell = grid.columns[columns[index]].text[row].as_py() or f"{numbers[index, row]:g}"
        title = grid.header[columns[index]]
        problem = f"{cell!r} in column {title!r} is too large"
        raise grid.error(row, f"{problem}. {way_out}")
    return numbers


class _TextCells:
    """The cells of some columns whose text must be parsed as a number.

    That leaves out words such as "NA", and cells that the file stores as numbers. `positions` says
    where each cell of `text` stands when the columns are put end to end.
    """

    def __init__(self, grid: Grid, columns: Sequence[int]) -> None:
        self.grid = grid
        self.columns = columns
        text = pa.concat_arrays([grid.columns[column].text for column in columns])
        self._lower_case = pc.ascii_lower(text)
        if self.holding(["true", "false"]).any():
            text = pc.if_else(self.holding(["true"]), "1", text)
            text = pc.if_else(self.holding(["false"]), "0", text)

        is_skipped = self.holding(NO_NUMBER).reshape(len(columns), grid.row_count)
        for index, column in enumerate(columns):
            stored = grid.columns[column].numbers
            if stored is not None:
                is_skipped[index] |= ~np.isnan(stored)
        self.positions = np.flatnonzero(~is_skipped)
        self.text = text.take(self.positions) if is_skipped.any() else text

    def holding(self, words: Sequence[str]) -> Mask:
        """Return for all cells of the columns, skipped or not, whether each is one of the words."""
        return as_mask(pc.is_in(self._lower_case, pa.array(words)))

    def detect_mark(self) -> str:
        """Return the mark that these cells show, or else their table, or else its delimiter."""
        mark = shown_mark([self.text]) or self.grid.decimal_mark
        if mark:
            return mark
        # Every number fits both marks, so it is either whole or like 1,234.
        customary = "," if self.grid.delimiter == ";" else "."
        other = _OTHER_MARK[customary]
        is_doubtful = pc.match_substring_regex(self.text, rf"^[+-]?[1-9]\d{{0,2}}[{other}]\d{{3}}$")
        doubtful = np.flatnonzero(as_mask(is_doubtful))
        if len(doubtful):
            row, _, cell = self._locate(doubtful[0])
            raise self.grid.error(
                row,
                f"in {cell!r}, {other!r} could mark decimals or thousands. Name the decimal mark: "
                f"{setting(decimal='point')} or {setting(decimal='comma')}.",
            )
        return customary

    def parse(self, mark: str, way_out: str) -> Floats:
        """Return the numbers, or raise an error that names the first cell which is no number."""
        if mark == "." and (numbers := _as_floats(self.text)) is not None:
            return numbers
        text = _plain(self.text)
        misfits = np.flatnonzero(~_fits(text, mark))
        if len(misfits):
            raise self._refusal(misfits[0], mark, way_out)
        text = pc.replace_substring(text, " ", "")
        text = pc.replace_substring(text, _OTHER_MARK[mark], "")
        text = pc.replace_substring(text, ",", ".")
        return text.cast(pa.float64()).to_numpy()

    def _refusal(self, index: int, mark: str, way_out: str) -> ConfigError:
        row, title, cell = self._locate(index)
        self.grid.check_usable(row, cell)
        if is_number(cell):
            problem = (
                f"does not have the decimal mark {mark!r}. Use one mark throughout; "
                f"{setting(decimal='point')} or {setting(decimal='comma')} says which."
            )
        else:
            problem = f"is not a number. {way_out}"
        return self.grid.error(row, f"{cell!r} in column {title!r} {problem}")

    def _locate(self, index: int) -> tuple[int, str, str]:
        """Return the row, the column's title and the text of the cell `text[index]`."""
        column_index, row = divmod(int(self.positions[index]), self.grid.row_count)
        return row, self.grid.header[self.columns[column_index]], self.text[index].as_py()


def _as_floats(text: pa.Array) -> Floats | None:
    """Return the numbers if every cell is written as Python writes one, and otherwise None.

    Most columns are, and this is much faster than matching patterns.
    """
    try:
        text[:10].cast(pa.float64())  # to fail early: a cast goes on, slowly, after a bad cell
        return text.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _plain_cell(cell: str) -> str:
    """Return the text with ordinary spaces between thousands, and an ordinary minus sign."""
    return re.sub(_THOUSANDS_SPACES, " ", cell).replace(_TYPOGRAPHIC_MINUS, "-")


def _plain(text: pa.Array) -> pa.Array:
    """Return `_plain_cell` of every cell."""
    text = pc.replace_substring_regex(text, _THOUSANDS_SPACES, " ")
    return pc.replace_substring(text, _TYPOGRAPHIC_MINUS, "-")


def _fits(plain: pa.Array, mark: str) -> Mask:
    """Return a mask of the cells that are numbers under this decimal mark."""
    return as_mask(pc.match_substring_regex(plain, _NUMBER[mark]))
