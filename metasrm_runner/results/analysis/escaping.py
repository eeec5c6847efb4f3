"""One function for each format that we write, which keeps a user's text as text."""

import html
import re
import unicodedata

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
