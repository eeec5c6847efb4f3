"""Ticks, titles and notes that every kind of plot sets alike."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

CHARACTERS_PER_INCH = {"title": 13, "note": 16}


def log_ticks(axis: Any, low: float, high: float) -> None:
    """Label a log axis with plain numbers, where Matplotlib would write powers of ten as math."""
    steps = (1,) if high > 200 * low else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=steps) if high > 5 * low else MaxNLocator(5))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def wrapped(text: str, inches: float, role: str, most_lines: int | None = None) -> str:
    """Return a title or a note wrapped to so many inches, and never broken inside 'K = 8'."""
    whole = text.replace(" = ", "\xa0=\xa0")
    return textwrap.fill(whole, int(CHARACTERS_PER_INCH[role] * inches), max_lines=most_lines)


def legend_of(axes: Any, handles: Sequence[Any], **options: Any) -> None:
    """Add a legend of these artists. Matplotlib's own choice drops labels such as _x."""
    axes.legend(handles, [each.get_label() for each in handles], **options)


def percent_ticks(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))


def shortened(name: str) -> str:
    """Return an arm's name cut in the middle, if it is too long for a tick."""
    return name if len(name) <= 30 else f"{name[:18]}…{name[-11:]}"
