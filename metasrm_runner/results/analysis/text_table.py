"""A table of text for the terminal, Markdown or HTML, and the numbers in its cells."""

from __future__ import annotations

import html
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from metasrm_runner.results.analysis.statistics import Estimate, Rate

WIDTH = 80  # of the terminal
_GAP = "  "
_ROUNDING_ERROR = 1e-9  # an interval below this share of its mean is no interval


def number(value: float) -> str:
    """Return a number with three significant digits, but with no exponent for a few thousand."""
    if not math.isfinite(value):
        return "n/a"
    if 999 < abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.3g}".rstrip(".")


def with_interval(estimate: Estimate | None, factor: float = 1) -> str:
    """Return 'mean ± half the 95% interval', both times `factor`.

    None stands for the best algorithm's difference from itself.
    """
    if estimate is None:
        return "best"
    mean = factor * estimate.mean
    if estimate.count < 2 or not math.isfinite(estimate.ci):
        return number(mean)
    if isinstance(estimate, Rate):  # its interval is not symmetric, so it is given by its ends
        low, high = estimate.interval
        return _with_range(mean, factor * low, factor * high)
    half_width = factor * estimate.ci
    if half_width <= _ROUNDING_ERROR * abs(mean):
        return f"{number(mean)} ± 0"
    return _with_half_width(mean, half_width)


def _with_range(mean: float, low: float, high: float) -> str:
    decimals = max(0, 1 - math.floor(math.log10((high - low) / 2)))
    return f"{mean:,.{decimals}f} ({low:,.{decimals}f} to {high:,.{decimals}f})"


def _with_half_width(mean: float, half_width: float) -> str:
    """Return both numbers, rounded to the second significant digit of the half-width."""
    decimals = 1 - _exponent(half_width, digits=1)  # negative for tens, hundreds and so on
    is_extreme = not -6 < decimals < 7
    exponent = _exponent(max(abs(mean), half_width), digits=6) if is_extreme else 0

    def written(value: float) -> str:
        scaled = round(value, decimals) / 10.0**exponent + 0.0  # adding 0.0 turns -0.0 into 0.0
        return f"{scaled:,.{max(0, decimals + exponent)}f}"

    text = f"{written(mean)} ± {written(half_width)}"
    return f"({text})e{exponent:+03}" if exponent else text


def _exponent(value: float, digits: int) -> int:
    """Return a number's power of ten in scientific notation, with so many decimals."""
    return int(f"{value:.{digits}e}".partition("e")[2])


@dataclass(frozen=True)
class TextTable:
    """Rows of text under a header. The first `text_columns` align left, and the rest right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    bold: frozenset[tuple[int, int]] = frozenset()  # cells by row and column, in Markdown or LaTeX

    def without(self, name: str) -> TextTable:
        """Return the table without the column that has this header, if there is one."""
        kept = [column for column, header in enumerate(self.header) if header != name]
        return TextTable(
            title=self.title,
            header=[self.header[column] for column in kept],
            rows=[[row[column] for column in kept] for row in self.rows],
            text_columns=sum(column < self.text_columns for column in kept),
            bold=frozenset((row, kept.index(old)) for row, old in self.bold if old in kept),
        )

    def plain(self) -> str:
        """Return the table for a terminal. A name too long for its column gets its own lines."""
        rows = [[one_line(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
        room_for_names = WIDTH - sum(len(_GAP) + width for width in widths[1:])
        widths[0] = max(1, min(widths[0], room_for_names))
        rows.insert(1, ["-" * width for width in widths])

        lines = [fill(self.title)] if self.title else []
        for row in rows:
            if len(row[0]) > widths[0]:
                lines.append(fill(row[0]))
                row[0] = ""
            cells = []
            for column, (cell, width) in enumerate(zip(row, widths, strict=True)):
                cells.append(cell.ljust(width) if column < self.text_columns else cell.rjust(width))
            lines.append(_GAP.join(cells).rstrip())
        return "\n".join(lines)

    def markdown(self) -> str:
        header = [as_markdown(cell) for cell in self.header]
        number_columns = len(header) - self.text_columns
        alignment = ["---"] * self.text_columns + ["---:"] * number_columns
        rows = [[as_markdown(cell) for cell in row] for row in self.rows]
        for row, column in self.bold:
            rows[row][column] = f"**{rows[row][column]}**"
        lines = [f"| {' | '.join(cells)} |" for cells in (header, alignment, *rows)]
        return "\n".join([f"**{as_markdown(self.title.strip())}**", "", *lines])

    def html(self) -> str:
        header = self._html_row(self.header, "th")
        rows = "".join(self._html_row(row, "td") for row in self.rows)
        return f"<p><b>{as_html(self.title)}</b></p><table>{header}{rows}</table>"

    def _html_row(self, cells: Sequence[str], tag: str) -> str:
        tagged = []
        for column, cell in enumerate(cells):
            side = "left" if column < self.text_columns else "right"
            tagged.append(f'<{tag} style="text-align:{side}">{as_html(cell)}</{tag}>')
        return f"<tr>{''.join(tagged)}</tr>"


def fill(text: str) -> str:
    """Return the text wrapped to the terminal's width, and never broken inside 'K = 8'."""
    glued = one_line(text).replace(" = ", "\0=\0")
    lines = textwrap.fill(glued, WIDTH, break_on_hyphens=False, break_long_words=False)
    return lines.replace("\0", " ")


def one_line(text: str) -> str:
    """Return the text with a space for each line break or other control character."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def as_markdown(text: str) -> str:
    """Return the text with every sign escaped that Markdown would interpret."""
    return re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", one_line(text))


def as_html(text: str) -> str:
    """Return the text escaped for HTML, and so that a notebook sets no $...$ in it as math."""
    return html.escape(text).replace("$", "<span>$</span>")
