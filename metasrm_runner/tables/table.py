"""A table of text, and the four ways to write it. Each keeps a user's text as text."""

from __future__ import annotations

import html
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from metasrm_runner.results.statistics import Estimate

WIDTH = 80
_GAP = "  "
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "-": "{-}"},
    **{"[": "{[}", "*": "{*}", "`": r"\textasciigrave{}"},  # after \\, the first two are options
    **{"±": r"$\pm$", "₀": "$_0$", "…": r"\ldots{}", "×": r"$\times$", "−": "$-$"},
}
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi mathrm{o} pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_LATEX |= {chr(ord("α") + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split())}


def number(value: float) -> str:
    """Three significant digits, but never an exponent for a few thousand."""
    if not math.isfinite(value):
        return "n/a"
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def with_interval(estimate: Estimate | None, factor: float = 1) -> str:
    if estimate is None:
        return "best"
    interval = f" ± {number(factor * estimate.ci)}" if estimate.seeds > 1 else ""
    return number(factor * estimate.mean) + interval


def fill(text: str) -> str:
    """Within the terminal's width, and never broken inside 'K = 8'."""
    whole = _one_line(text).replace(" = ", "\0=\0")
    return textwrap.fill(whole, WIDTH, break_on_hyphens=False).replace("\0", " ")


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # the first ones; the rest hold numbers

    def plain(self) -> str:
        """In 80 columns. A name that does not fit beside its numbers gets lines of its own."""
        rows = [[_one_line(cell) for cell in row] for row in (self.header, *self.rows)]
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
        rule = self._aligned("---", "---:")
        head, *body = ([_markdown(cell) for cell in row] for row in (self.header, *self.rows))
        lines = (f"| {' | '.join(row)} |" for row in (head, rule, *body))
        return "\n".join([f"**{_markdown(self.title)}**", "", *lines])

    def latex(self) -> str:
        """It needs no package."""
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in (self.header, *self.rows))
        return "\n".join(
            [
                rf"\begin{{tabular}}{{{''.join(self._aligned('l', 'r'))}}}",
                rf"\multicolumn{{{len(self.header)}}}{{l}}{{{_latex(self.title)}}} \\",
                *(r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"),
            ]
        )

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            sides = zip(self._aligned("left", "right"), map(_html, cells), strict=True)
            return (
                "<tr>"
                + "".join(f'<{tag} style="text-align:{s}">{c}</{tag}>' for s, c in sides)
                + "</tr>"
            )

        body = "".join(row(cells, "td") for cells in self.rows)
        return f"<p><b>{_html(self.title)}</b></p><table>{row(self.header, 'th')}{body}</table>"

    def _aligned(self, text: str, numbers: str) -> list[str]:
        return [text if i < self.text_columns else numbers for i in range(len(self.header))]


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", _one_line(text))


def _html(text: str) -> str:
    return html.escape(text).replace("$", "<span>$</span>")  # or a notebook would set it as math


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(text))
