"""A table of text, and the formats that we write it in. In each, a user's text stays text."""

from __future__ import annotations

import html
import math
import operator
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from metasrm_runner.results.analysis.statistics import Estimate, Rate

WIDTH = 80
_GAP = "  "
_LETTERS_IN_A_COLUMN = 43  # of a page with two, without spaces; a wider table spans both

_SIZES = {"σ": r"\sigma", "σ₀": r"\sigma_0", "σ_q": r"\sigma_q"}
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi mathrm{o} pi rho "
    "varsigma sigma tau upsilon phi chi psi omega "
    "mathrm{A} mathrm{B} Gamma Delta mathrm{E} mathrm{Z} mathrm{H} Theta mathrm{I} mathrm{K} "
    "Lambda mathrm{M} mathrm{N} Xi mathrm{O} Pi mathrm{P} Sigma mathrm{T} Upsilon Phi mathrm{X} "
    "Psi Omega"
)
_SIGNS = "pm mp times div leq geq neq approx sim infty to leftarrow leftrightarrow in cdot surd sum"
_MATH = {
    **dict(zip("αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", _GREEK.split(), strict=True)),
    **dict(zip("±∓×÷≤≥≠≈∼∞→←↔∈·√∑", _SIGNS.split(), strict=True)),
}
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"[": "{[}", "*": "{*}", "`": r"\textasciigrave{}"},  # after \\, the first two are options
    **{"…": r"\ldots{}", "−": "$-$"},
    **{sign: f"$\\{name}$" for sign, name in _MATH.items()},
    **{sign: f"$_{digit}$" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{sign: f"$^{digit}$" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}
# A Latin letter with an accent that every font of pdfLaTeX has, or another sign that they all have.
_SET_AS_IT_IS = re.compile(
    "[ -~]|[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]|[ßæÆœŒøØłŁµ°§–—‘’“”]"
)


def number(value: float) -> str:
    """Return a number with three significant digits, and no exponent for a few thousand."""
    if not math.isfinite(value):
        return "n/a"
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def with_interval(estimate: Estimate | None, factor: float = 1) -> str:
    """Return 'mean ± half the 95% interval', both to the second digit of the interval.

    The interval of a rate is not symmetric, so it is given by its ends.
    """
    if estimate is None:
        return "best"
    if isinstance(estimate, Rate) and estimate.count > 1:
        mean, low, high = (factor * each for each in (estimate.mean, *estimate.interval))
        decimals = max(0, 1 - math.floor(math.log10((high - low) / 2)))
        return f"{mean:,.{decimals}f} ({low:,.{decimals}f} to {high:,.{decimals}f})"
    mean, half = factor * estimate.mean, factor * estimate.ci if estimate.count > 1 else math.nan
    if not half > 1e-9 * abs(mean):  # one seed has no interval, and rounding alone makes none
        return f"{number(mean)} ± 0" if half >= 0 else number(mean)
    decimals = 1 - int(f"{half:.1e}".partition("e")[2])
    exponent = 0 if -6 < decimals < 7 else int(f"{max(abs(mean), half):e}".partition("e")[2])
    mean, half = (round(each, decimals) / 10.0**exponent + 0.0 for each in (mean, half))
    text = f"{mean:,.{max(0, decimals + exponent)}f} ± {half:,.{max(0, decimals + exponent)}f}"
    return f"({text})e{exponent:+03}" if exponent else text


def fill(text: str) -> str:
    """Return the text wrapped to the terminal's width, and never broken inside 'K = 8'."""
    whole = one_line(text).replace(" = ", "\0=\0")
    lines = textwrap.fill(whole, WIDTH, break_on_hyphens=False, break_long_words=False)
    return lines.replace("\0", " ")


@dataclass(frozen=True)
class TextTable:
    """Rows of text under a header. The first `text_columns` align left, and the rest right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    bold: frozenset[tuple[int, int]] = frozenset()  # cells by row and column, in a document

    def without(self, *names: str) -> TextTable:
        """Return the table without the columns that have these headers."""
        kept = [i for i, name in enumerate(self.header) if name not in names]
        header, *rows = ([row[i] for i in kept] for row in (self.header, *self.rows))
        return TextTable(self.title, header, rows, sum(i < self.text_columns for i in kept))

    def plain(self) -> str:
        """Return the table in 80 columns. A name too long for its column gets lines of its own."""
        rows = [[one_line(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        widths[0] = max(1, min(widths[0], WIDTH - sum(len(_GAP) + each for each in widths[1:])))
        rows.insert(1, ["-" * width for width in widths])
        lines = [fill(self.title)] if self.title else []
        for name, *rest in rows:
            if len(name) > widths[0]:
                lines.append(fill(name))
                name = ""
            cells = (
                cell.ljust(width) if i < self.text_columns else cell.rjust(width)
                for i, (cell, width) in enumerate(zip([name, *rest], widths, strict=True))
            )
            lines.append(_GAP.join(cells).rstrip())
        return "\n".join(lines)

    def markdown(self) -> str:
        rule = self._by_column("---", "---:")
        head, *body = ([as_markdown(cell) for cell in row] for row in (self.header, *self.rows))
        for row, column in self.bold:
            body[row][column] = f"**{body[row][column]}**"
        lines = (f"| {' | '.join(row)} |" for row in (head, rule, *body))
        return "\n".join([f"**{as_markdown(self.title)}**", "", *lines])

    def latex(self, note: str = "", label: str = "") -> str:
        """Return a floating table for booktabs, with the title and the `note` as its caption."""
        head = " & ".join(map(as_latex, self.header))
        writers = self._by_column(as_latex, _latex_number)
        cells = [list(map(operator.call, writers, row)) for row in self.rows]
        for row, column in self.bold:
            cells[row][column] = rf"{{\boldmath {cells[row][column]}}}"
        body = [" & ".join(row) for row in cells]
        label = re.sub(r"[^A-Za-z0-9]+", "-", label).strip("-")
        columns = zip(self.header, *self.rows, strict=True)
        width = sum(1 + max(len(cell.replace(" ", "")) for cell in each) for each in columns)
        kind = "table" if width <= _LETTERS_IN_A_COLUMN else "table*"
        caption = f"{as_latex(self.title)}. {as_latex(note)}".strip()
        return "\n".join(
            [
                rf"\begin{{{kind}}}",
                r"\centering\small\setlength{\tabcolsep}{3pt}",
                rf"\caption{{{caption}}}" + rf"\label{{tab:{label}}}" * bool(label) + r"\smallskip",
                rf"\begin{{tabular}}{{@{{}}{''.join(self._by_column('l', 'r'))}@{{}}}}",
                *(r"\toprule", rf"{head} \\", r"\midrule", *(rf"{row} \\" for row in body)),
                *(r"\bottomrule", r"\end{tabular}", rf"\end{{{kind}}}"),
            ]
        )

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            sides = zip(self._by_column("left", "right"), map(as_html, cells), strict=True)
            tagged = (f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in sides)
            return f"<tr>{''.join(tagged)}</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        return f"<p><b>{as_html(self.title)}</b></p><table>{row(self.header, 'th')}{body}</table>"

    def _by_column(self, for_text: Any, for_numbers: Any) -> list[Any]:
        return [for_text if i < self.text_columns else for_numbers for i in range(len(self.header))]


def _latex_number(text: str) -> str:
    if not re.fullmatch(r"[-+\d.,±()e ]+", text.replace(" to ", " ")):
        return as_latex(text)
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    for plain, set_as in {",": "{,}", "±": r"\pm", " (": r"\ (", " to ": r"\mbox{ to }"}.items():
        text = text.replace(plain, set_as)
    return f"${text}$"


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def as_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", one_line(text))


def as_html(text: str) -> str:
    return html.escape(text).replace("$", "<span>$</span>")  # or a notebook would set it as math


def as_latex(text: str) -> str:
    """Return the text escaped, with the sizes in a problem's title set as mathematics."""

    def replacement(found: re.Match[str]) -> str:
        if not found["symbol"]:
            return _LATEX.get(found[0]) or _letter(found[0])
        return f"${_SIZES.get(found['symbol'], found['symbol'])} = {found['value']}$"

    start, end = r"(?:^|(?<=[:,] )|(?<=\())", r"(?=[,)]|\. |$)"
    size = rf"{start}(?P<symbol>[dKmn]|σ₀|σ_q|σ) = (?P<value>\d+(\.\d+)?){end}"
    return re.sub("-(?=-)", "-{}", re.sub(f"{size}|.", replacement, one_line(text)))


def _letter(letter: str) -> str:
    """Return a letter so that XeLaTeX and LuaLaTeX set it, and pdfLaTeX at least its code point."""
    if _SET_AS_IT_IS.fullmatch(unicodedata.normalize("NFD", letter)):
        return letter
    return rf"\ifdefined\Umathchar{{{letter}}}\else{{[U+{ord(letter):04X}]}}\fi{{}}"
