"""One look for every figure, whatever the user's matplotlibrc, and saving it."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.paths import PICTURE_SUFFIXES, REGRET_PLOT

GREY = "#555555"
_DPI = 150
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.autolayout": False,  # `drawing` chooses the layout, and `save` switches it off
    "figure.constrained_layout.use": False,
    "grid.color": "#E8E8E8",
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "ps.fonttype": 42,
    "savefig.bbox": "standard",  # so that it is as wide as was asked
    "text.parse_math": False,  # a $ in a user's label stays a $
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,  # so ticks must not be written as math either
}

CHARACTERS_PER_INCH = {"title": 13, "note": 16}


@contextmanager
def _styled() -> Iterator[None]:
    with rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied|cmr10")
        yield


class Canvas(Figure):
    """A figure that keeps our settings whenever it is drawn, since ticks are made only then."""

    def draw(self, renderer: Any) -> None:
        with _styled():
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with _styled():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        """Return the figure as a PNG, so that a notebook shows it without pyplot."""
        self.savefig(file := io.BytesIO(), format="png", dpi=100)
        return file.getvalue()


@contextmanager
def drawing(width: float, height: float) -> Iterator[Figure]:
    """Give a new figure of this size in inches, to be drawn on in our own style."""
    with _styled():
        yield Canvas(figsize=(width, height), layout="constrained")


def caption(figure: Figure, title: str | None, note: str, is_bare: bool = False) -> None:
    """Put any title above the figure in bold, and any note below it in grey, unless it is bare."""
    width = figure.get_figwidth()
    if title and not is_bare:
        figure.suptitle(wrapped(title, 0.75 * width, "title"), fontweight="bold")
    if note and not is_bare:
        figure.supxlabel(wrapped(note, width, "note"), fontsize=8, color=GREY)


def legend_below(
    figure: Figure, handles: Mapping[str, Any], note: str, view: View, **options: Any
) -> None:
    """Put a legend below the figure. Unless the view is bare, add its title, and the note."""
    caption(figure, view.title, "", view.bare)
    legend = figure.legend(
        handles.values(),
        handles.keys(),
        loc="outside lower center",
        frameon=False,
        title="" if view.bare else wrapped(note, figure.get_figwidth(), "note"),
        title_fontsize=8,
        **{"ncols": len(handles), "fontsize": 8} | options,
    )
    legend.get_title().set(color=GREY, multialignment="center")


def save(figure: Figure, stem: Path, suffixes: Sequence[str] = PICTURE_SUFFIXES) -> list[Path]:
    """Save a figure once for each suffix, and return the files."""
    with _styled():  # once for all formats, since laying out costs as much as drawing
        if figure.axes and (engine := figure.get_layout_engine()):
            engine.execute(figure)
        figure.set_layout_engine(None)
    writers = {
        stem.name + suffix: partial(figure.savefig, format=suffix[1:].lower(), dpi=_DPI)
        for suffix in suffixes
    }
    Folder(stem.parent).write(writers)
    return [stem.with_name(stem.name + suffix) for suffix in suffixes]


def save_as(figure: Figure, path: Path, is_folder: bool = False) -> list[Path]:
    """Save a figure in the format of its suffix. Without one, or with .png or .pdf, save both."""
    if is_folder or path.is_dir():
        return save(figure, path / REGRET_PLOT)
    if path.suffix.lower() in PICTURE_SUFFIXES:
        return save(figure, path.with_suffix(""))
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        return save(figure, path)
    try:
        return save(figure, path.with_suffix(""), [path.suffix])
    except (RuntimeError, ValueError) as error:  # as .pgf does without LaTeX
        raise ConfigError(f"cannot write {path}: {error}") from None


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
