"""One appearance for every figure, whatever the user's matplotlibrc, and saving a figure."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import FigureCanvasBase, RendererBase
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.paths import PICTURE_SUFFIXES, REGRET_PLOT

LegendHandle = Artist | tuple[Artist, ...]
TextRole = Literal["figure title", "title", "note"]

GREY = "#555555"
SMALL_FONT = 8  # points
_TITLE_FONT = 11
NARROWEST_PANEL = 1.6  # inches
_DPI = 150
_LETTERS_PER_INCH = {"figure title": 11, "title": 13, "note": 16}
_LONGEST_TICK = 30  # letters
_RC_PARAMS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.autolayout": False,  # `drawing` chooses the layout, and `save` switches it off
    "figure.constrained_layout.use": False,
    "grid.color": "#E8E8E8",
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "ps.fonttype": 42,
    "savefig.bbox": "standard",  # so that the file is as wide as was asked
    "text.parse_math": False,  # a $ in a user's label stays a $
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,  # so ticks must not be written as math either
}


@contextmanager
def _our_settings() -> Iterator[None]:
    with rc_context(_RC_PARAMS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied|cmr10")
        yield


class Canvas(Figure):
    """A figure that applies our settings whenever it is drawn, since ticks are made only then."""

    def draw(self, renderer: RendererBase) -> None:
        with _our_settings():
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with _our_settings():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        """Return the figure as a PNG, so that a notebook shows it without pyplot."""
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=100)
        return file.getvalue()


@contextmanager
def drawing(width: float, height: float) -> Iterator[Figure]:
    """Yield a new figure of this size in inches. Draw on it inside the `with` block."""
    with _our_settings():
        yield Canvas(figsize=(width, height), layout="constrained")


def caption(figure: Figure, title: str | None, note: str, is_bare: bool = False) -> None:
    """Put a title above the figure, and a note below it in grey, unless it is bare."""
    if is_bare:
        return
    width = figure.get_figwidth()
    if title:
        # Larger, but not bold: a second font would make a PDF much slower to write.
        figure.suptitle(wrapped(title, width, "figure title"), fontsize=_TITLE_FONT)
    if note:
        figure.supxlabel(wrapped(note, width, "note"), fontsize=SMALL_FONT, color=GREY)


def legend_below(
    figure: Figure, handles: Mapping[str, LegendHandle], note: str, view: View, **options: Any
) -> None:
    """Put a legend below the figure. Unless the view is bare, add the view's title and the note."""
    caption(figure, view.title, "", view.bare)
    options = {"ncols": len(handles), "fontsize": SMALL_FONT} | options
    artists: list[Any] = list(handles.values())  # matplotlib's annotations omit tuples
    legend = figure.legend(
        artists,
        list(handles),
        loc="outside lower center",
        frameon=False,
        title="" if view.bare else wrapped(note, figure.get_figwidth(), "note"),
        title_fontsize=SMALL_FONT,
        **options,
    )
    legend.get_title().set(color=GREY, multialignment="center")


def legend_of(axes: Axes, handles: Sequence[Artist | Container], **options: Any) -> None:
    """Add a legend of these artists. Left to itself, matplotlib drops labels such as _x."""
    axes.legend(handles, [str(handle.get_label()) for handle in handles], **options)


def share_y(row: Sequence[Axes]) -> None:
    """Give the panels of a row one y axis, whose ticks are labelled at the left only."""
    for axes in row[1:]:
        axes.sharey(row[0])
        axes.tick_params(labelleft=False)


def save(figure: Figure, stem: Path, suffixes: Sequence[str] = PICTURE_SUFFIXES) -> list[Path]:
    """Save a figure once for each suffix, and return the files."""
    # Laying out costs as much as drawing, so do it once for all formats.
    with _our_settings():
        layout_engine = figure.get_layout_engine()
        if layout_engine and figure.axes:
            layout_engine.execute(figure)
        figure.set_layout_engine(None)
    writers = {}
    for suffix in suffixes:
        writers[stem.name + suffix] = partial(figure.savefig, format=suffix[1:].lower(), dpi=_DPI)
    Folder(stem.parent).write(writers)
    return [stem.with_name(name) for name in writers]


def save_as(figure: Figure, path: Path, is_folder: bool = False) -> list[Path]:
    """Save a figure in the format of its suffix. Without one, or with .png or .pdf, save both."""
    suffix = path.suffix.lower()
    if is_folder or path.is_dir():
        return save(figure, path / REGRET_PLOT)
    if suffix in PICTURE_SUFFIXES:
        return save(figure, path.with_suffix(""))
    if suffix[1:] not in FigureCanvasBase.get_supported_filetypes():  # it is part of the name
        return save(figure, path)
    try:
        return save(figure, path.with_suffix(""), [path.suffix])
    except (RuntimeError, ValueError) as error:  # as for .pgf without LaTeX
        raise ConfigError(f"cannot write {path}: {error}") from None


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Label a log axis with plain numbers, where matplotlib would write powers of ten as math."""
    if high > 200 * low:
        axis.set_major_locator(LogLocator(subs=(1,)))
    elif high > 5 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        axis.set_major_locator(MaxNLocator(5))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def percent_ticks(axis: Axis) -> None:
    """Label an axis of shares in percent."""
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))


def wrapped(text: str, inches: float, role: TextRole, most_lines: int | None = None) -> str:
    """Return a title or a note wrapped to so many inches, and never broken inside 'K = 8'."""
    glued = text.replace(" = ", "\xa0=\xa0")
    return textwrap.fill(glued, int(_LETTERS_PER_INCH[role] * inches), max_lines=most_lines)


def shortened(name: str) -> str:
    """Return an arm's name, cut in the middle if it is too long for a tick."""
    if len(name) <= _LONGEST_TICK:
        return name
    return f"{name[:18]}…{name[-11:]}"
