"""A table as a LaTeX float. Whatever a user wrote is set as text, and never run as a command."""

import re
import textwrap
import unicodedata

from metasrm_runner.results.analysis.text_table import TextTable, one_line

PREAMBLE_NOTE = r"% Needs \usepackage{booktabs}."
_COLUMN_WIDTH = 229  # points, of a two-column article. A wider table spans both columns
_TIGHTEST_GAP, _USUAL_GAP = 6, 12  # points, between two columns of a table
# About how many points wide some letters are, in Computer Modern at the size \small.
_LETTER_WIDTHS = {
    **dict.fromkeys(".,:;'il", 2.6),
    **dict.fromkeys(" -fj", 3.1),
    **dict.fromkeys("()[]Irst", 3.7),
    **dict.fromkeys("0123456789acegoz", 4.65),
    **dict.fromkeys("bdhknpquvxy±", 5.15),
    **dict.fromkeys("MW", 9.5),
}
_OTHER_LETTERS_WIDTH = 7.7
_BOLD_FACTOR = 1.16
_COMMENT_WIDTH = 98

_GREEK_LETTERS = "αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ"
_GREEK_COMMANDS = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi mathrm{o} pi rho "
    "varsigma sigma tau upsilon phi chi psi omega "
    "mathrm{A} mathrm{B} Gamma Delta mathrm{E} mathrm{Z} mathrm{H} Theta mathrm{I} mathrm{K} "
    "Lambda mathrm{M} mathrm{N} Xi mathrm{O} Pi mathrm{P} Sigma mathrm{T} Upsilon Phi mathrm{X} "
    "Psi Omega"
)
_SIGNS = "±∓×÷≤≥≠≈∼∞→←↔∈·√∑"
_SIGN_COMMANDS = (
    "pm mp times div leq geq neq approx sim infty to leftarrow leftrightarrow in cdot surd sum"
)
_MATH_COMMANDS = {
    **dict(zip(_GREEK_LETTERS, _GREEK_COMMANDS.split(), strict=True)),
    **dict(zip(_SIGNS, _SIGN_COMMANDS.split(), strict=True)),
}
_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # at the start of a row, [ and * would be options of the \\ before them
    "*": "{*}",
    "\N{NO-BREAK SPACE}": "~",
    "…": r"\ldots{}",
    "−": "$-$",
    **{sign: f"$\\{command}$" for sign, command in _MATH_COMMANDS.items()},
    **{sign: f"$_{digit}$" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{sign: f"$^{digit}$" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}
# What every font of pdfLaTeX has: ASCII, a Latin letter with a common accent, and a few more signs.
_IN_EVERY_FONT = re.compile(
    "[ -~]|[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]|[ßæÆœŒøØłŁµ°§–—‘’“”]"
)

# A size of the problem, such as "K = 8", which is set as mathematics.
_SIZE = re.compile(r"(?<!\w)(?P<symbol>[dKmn]|σ₀|σ_q|σ) = (?P<value>\d+(?:\.\d+)?)(?!\w|[.,]\d)")
_SIZE_SYMBOLS = {"σ": r"\sigma", "σ₀": r"\sigma_0", "σ_q": r"\sigma_q"}


def latex_table(table: TextTable, caption: str, label: str = "") -> str:
    """Return a floating table for booktabs. It spans two columns if it is too wide for one."""
    environment, gap = _fit(table)
    number_columns = len(table.header) - table.text_columns
    alignment = "l" * table.text_columns + "r" * number_columns
    caption_line = rf"\caption{{{as_latex(caption)}}}"
    if plain_label := re.sub(r"[^A-Za-z0-9]+", "-", label).strip("-"):
        caption_line += rf"\label{{tab:{plain_label}}}"
    lines = [
        rf"\begin{{{environment}}}",
        rf"\centering\small\setlength{{\tabcolsep}}{{{gap // 2}pt}}",
        caption_line + r"\smallskip",
        rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}",
        r"\toprule",
        " & ".join(as_latex(cell) for cell in table.header) + r" \\",
        r"\midrule",
        *(_row(table, row) for row in range(len(table.rows))),
        r"\bottomrule",
        r"\end{tabular}",
        rf"\end{{{environment}}}",
    ]
    return "\n".join(lines)


def latex_comment(text: str) -> str:
    """Return the text as lines of comment. It is escaped, so it can be moved into a caption."""
    lines = textwrap.wrap(
        as_latex(text), _COMMENT_WIDTH, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(f"% {line}" for line in lines)


def as_latex(text: str) -> str:
    """Return the text escaped, with sizes such as 'K = 8' set as mathematics."""
    text = one_line(text)
    parts = []
    position = 0
    for size in _SIZE.finditer(text):
        parts.append(_escaped(text[position : size.start()]))
        symbol = _SIZE_SYMBOLS.get(size["symbol"], size["symbol"])
        parts.append(f"${symbol} = {size['value']}$")
        position = size.end()
    parts.append(_escaped(text[position:]))
    return "".join(parts)


def _escaped(text: str) -> str:
    escaped = "".join(_letter(letter) for letter in text)
    return re.sub("-(?=-)", "-{}", escaped)  # two hyphens would become a dash


def _letter(letter: str) -> str:
    """Return a letter so that XeLaTeX and LuaLaTeX set it, and pdfLaTeX at least its code point."""
    if letter in _ESCAPES:
        return _ESCAPES[letter]
    if _IN_EVERY_FONT.fullmatch(unicodedata.normalize("NFD", letter)):
        return letter
    return rf"\ifdefined\Umathchar{{{letter}}}\else{{[U+{ord(letter):04X}]}}\fi{{}}"


def _row(table: TextTable, row: int) -> str:
    cells = []
    for column, text in enumerate(table.rows[row]):
        cell = as_latex(text) if column < table.text_columns else _number(text)
        if (row, column) in table.bold:
            cell = rf"{{\boldmath {cell}}}"
        cells.append(cell)
    return " & ".join(cells) + r" \\"


def _number(text: str) -> str:
    """Return a number with its interval as mathematics, and a word such as 'best' as text."""
    if not re.fullmatch(r"[-+\d.,±()e ]+", text.replace(" to ", " ")):
        return as_latex(text)
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    for plain, in_math in {",": "{,}", "±": r"\pm", " (": r"\ (", " to ": r"\mbox{ to }"}.items():
        text = text.replace(plain, in_math)
    return f"${text}$"


def _fit(table: TextTable) -> tuple[str, int]:
    """Return the environment that a table fits into, and the widest gap between its columns."""
    gaps = max(1, len(table.header) - 1)
    gap = int((_COLUMN_WIDTH - _width(table)) / gaps)
    if gap >= _TIGHTEST_GAP:
        return "table", min(gap, _USUAL_GAP)
    gap = int((2 * _COLUMN_WIDTH - _width(table)) / gaps)
    return "table*", min(max(gap, _TIGHTEST_GAP), _USUAL_GAP)


def _width(table: TextTable) -> float:
    """Return an estimate of a table's width in points, without the gaps between its columns."""
    width = 0.0
    for column, header in enumerate(table.header):
        widths = [_text_width(header)]
        for row, cells in enumerate(table.rows):
            factor = _BOLD_FACTOR if (row, column) in table.bold else 1
            widths.append(factor * _text_width(cells[column]))
        width += max(widths)
    return width


def _text_width(text: str) -> float:
    return sum(_LETTER_WIDTHS.get(letter, _OTHER_LETTERS_WIDTH) for letter in text)
