"""One look for every figure, whatever the user's matplotlibrc, and saving it."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.plotting.axes import wrapped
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


def caption(figure: Figure, title: str | None, note: str = "") -> None:
    """Put a bold title above the figure and a grey note below it, where there is one."""
    width = figure.get_figwidth()
    if title:
        figure.suptitle(wrapped(title, 0.75 * width, "title"), fontweight="bold")
    if note:
        figure.supxlabel(wrapped(note, width, "note"), fontsize=8, color=GREY)


def legend_below(
    figure: Figure, handles: Mapping[str, Any], note: str, view: View, **options: Any
) -> None:
    """Put a legend below the figure. Unless the view is bare, add its title, and the note."""
    caption(figure, None if view.bare else view.title)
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
