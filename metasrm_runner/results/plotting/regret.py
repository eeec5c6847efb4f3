"""The plot of regret: a panel for each problem, and a line for each algorithm."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D

from metasrm_runner.results.analysis.comparison import split_titles
from metasrm_runner.results.analysis.curves import PanelLines, lines_by_panel, resolve_view
from metasrm_runner.results.analysis.metrics import METRICS, is_summed
from metasrm_runner.results.analysis.selection import place_of
from metasrm_runner.results.analysis.view import FigureView, View
from metasrm_runner.results.plotting import canvas, regret_panel
from metasrm_runner.results.plotting.regret_note import regret_note
from metasrm_runner.results.plotting.style import Look, looks
from metasrm_runner.results.store.series import Series

_MOST_PANELS = 24
_MOST_LEGEND_ENTRIES = 40
_MOST_BANDS = 6  # more would hide the lines, so each line then gets a few error bars instead
_WIDE_RANGE = 3  # lines that end this many times apart get a log axis

# Sizes in inches.
_PANEL_WIDTH = 3.6
_NARROW_PANEL = 2.5  # has no room for all the problem's settings above it
_WIDEST_PAGE = 8.0  # a figure that fits on a page has a smaller legend
_LOW_AXES, _HIGHEST_AXES = 1.65, 2.35  # low axes still have room for most labels of the y axis
_BELOW_AXES = 0.45  # the ticks and the label of the x axis
_LABEL_LETTER = 0.068
_TEXT_LINE = 0.19
_POINT = 1 / 72


def regret_figure(all_series: Sequence[Series], view: FigureView) -> Figure:
    """Draw a panel of regret curves for each problem."""
    view = resolve_view(view, [series.record for series in all_series])
    all_panels = lines_by_panel(all_series, view)
    panels = all_panels[:_MOST_PANELS]
    lines = [line for panel in panels for line in panel.lines]
    lines.sort(key=lambda line: place_of(line.record))
    line_looks = looks((line.name, line.record) for line in lines)

    grid = _PanelGrid.for_panels(panels, view)
    legend = _LegendLayout.for_names(list(line_looks)[:_MOST_LEGEND_ENTRIES], grid.width)
    headings, shared_settings = _headings(panels, view, grid)
    is_crowded = max(len(panel.lines) for panel in panels) > _MOST_BANDS
    has_bars = view.kind == "final" or view.band == "sd" or is_crowded

    sentences = [f"{shared_settings}."] if shared_settings else []
    sentences += regret_note(lines, view, has_bars, has_log="log" in grid.scales)
    if hidden_panels := len(all_panels) - len(panels):
        sentences.append(f"{hidden_panels} more problems are not drawn; try --kind final.")
    if unnamed_curves := len(line_looks) - len(legend.labels):
        sentences.append(f"{unnamed_curves} more curves are not named; try --kind final.")
    note = " ".join(sentences)

    with canvas.drawing(grid.width, _height(grid, headings, legend, note, view)) as figure:
        artists = _draw_panels(figure, grid, panels, headings, line_looks, view, has_bars)
        canvas.legend_below(
            figure,
            {label: artists[name] for name, label in legend.labels.items()},
            note,
            view,
            ncols=legend.columns,
            fontsize=legend.font_size,
            handlelength=legend.handle_length,
            columnspacing=_LegendLayout.COLUMN_SPACING,
            handletextpad=_LegendLayout.HANDLE_PAD,
        )
    return figure


@dataclass(frozen=True)
class _PanelGrid:
    """How the panels are arranged. Each is drawn once for each scale, one above the other."""

    width: float
    rows: int
    columns: int
    scales: list[str]

    @classmethod
    def for_panels(cls, panels: Sequence[PanelLines], view: View) -> "_PanelGrid":
        count = len(panels)
        columns = min(count, 4)
        if count in (5, 6, 9):  # three columns leave fewer gaps
            columns = 3
        if view.kind == "anytime" and count > 3:  # its panels come in pairs
            columns = 4
        width = view.width or max(6.0, _PANEL_WIDTH * columns)
        columns = max(1, min(columns, int(width / canvas.NARROWEST_PANEL)))
        return cls(width, math.ceil(count / columns), columns, _scales(panels, view))

    @property
    def panel_width(self) -> float:
        return self.width / self.columns

    @property
    def axes_height(self) -> float:
        lowest = min(_LOW_AXES, 0.4 * self.width)  # lower still in a single column
        return min(max(0.6 * self.panel_width, lowest), _HIGHEST_AXES)

    @property
    def is_narrow(self) -> bool:
        return self.panel_width < _NARROW_PANEL


def _scales(panels: Sequence[PanelLines], view: View) -> list[str]:
    """Return the scales of the y axis that each panel is drawn with.

    Curves near the oracle merge on a linear axis, so a wide range gets a log axis too. Where a
    width is given, room is short, and the log axis stands alone.
    """
    if view.scale == "both":
        return ["linear", "log"]
    if view.scale != "auto":
        return [view.scale]
    for panel in panels:
        ends = [line.mean[-1] for line in panel.lines if line.mean[-1] > 0]
        if ends and max(ends) > _WIDE_RANGE * min(ends):
            return ["log"] if view.width else ["linear", "log"]
    return ["linear"]


@dataclass(frozen=True)
class _LegendLayout:
    """The legend's entries and columns, chosen so that it fits the figure's width."""

    # As matplotlib takes them, in multiples of the font size.
    COLUMN_SPACING = 1.2
    HANDLE_PAD = 0.5
    LETTER_WIDTH = 0.6

    labels: dict[str, str]  # each curve's name, wrapped
    columns: int
    font_size: int
    handle_length: float

    @classmethod
    def for_names(cls, names: list[str], width: float) -> "_LegendLayout":
        is_wide = width > _WIDEST_PAGE
        font_size = 9 if is_wide else canvas.SMALL_FONT
        handle_length = 3.5 if is_wide else 2.4
        room = width / (font_size * _POINT)
        around_a_label = handle_length + cls.HANDLE_PAD + cls.COLUMN_SPACING
        longest_line = min(70, int((room - around_a_label) / cls.LETTER_WIDTH))
        labels = {name: textwrap.fill(name, longest_line) for name in names}

        # Take the fewest rows that fit. Matplotlib fills the first column first.
        lengths = [min(len(name), longest_line) for name in names]
        for rows in range(1, len(names) + 1):
            columns = math.ceil(len(names) / rows)
            longest = [max(column) for column in np.array_split(lengths, columns)]
            if sum(around_a_label + cls.LETTER_WIDTH * length for length in longest) <= room:
                break
        return cls(labels, columns, font_size, handle_length)

    @property
    def text_lines(self) -> int:
        rows = math.ceil(len(self.labels) / self.columns)
        return rows + sum(label.count("\n") for label in self.labels.values())


def _headings(panels: Sequence[PanelLines], view: View, grid: _PanelGrid) -> tuple[list[str], str]:
    """Return the text above each panel, and any settings that are left for the note to give."""
    titles = [panel.title for panel in panels]
    is_brief = view.bare or (grid.is_narrow and len(panels) > 1)
    if is_brief:
        distinct, shared = split_titles(titles)
        parts = [[text] for text in distinct]
    else:
        shared = ""
        parts = [[title.environment, ", ".join(title.details)] for title in titles]
    headings = []
    for texts in parts:
        wrapped = [canvas.wrapped(text, grid.panel_width, "title", most_lines=3) for text in texts]
        headings.append("\n".join(wrapped))
    return headings, shared


def _height(
    grid: _PanelGrid, headings: list[str], legend: _LegendLayout, note: str, view: View
) -> float:
    """Return the figure's height in inches. Any text adds to it, and the axes keep their size."""
    heading_lines = max(len(heading.splitlines()) for heading in headings)
    row_height = (grid.axes_height + _BELOW_AXES) * len(grid.scales) + _TEXT_LINE * heading_lines
    text_lines = legend.text_lines
    if not view.bare:
        text_lines += len(canvas.wrapped(note, grid.width, "note").splitlines())
        text_lines += len(canvas.wrapped(view.title or "", grid.width, "figure title").splitlines())
    return grid.rows * row_height + _TEXT_LINE * text_lines + 0.15


def _draw_panels(
    figure: Figure,
    grid: _PanelGrid,
    panels: Sequence[PanelLines],
    headings: list[str],
    line_looks: Mapping[str, Look],
    view: View,
    has_bars: bool,
) -> dict[str, Line2D]:
    """Draw each panel at each scale, and return an artist for each curve's name."""
    cells = GridSpec(grid.rows * len(grid.scales), grid.columns, figure)
    rows: dict[tuple[int, str], list[tuple[Axes, PanelLines]]] = {}  # by their number and scale
    artists: dict[str, Line2D] = {}
    for index, (panel, heading) in enumerate(zip(panels, headings, strict=True)):
        row, column = divmod(index, grid.columns)
        for level, scale in enumerate(grid.scales):
            axes = figure.add_subplot(cells[row * len(grid.scales) + level, column])
            artists |= regret_panel.draw_lines(axes, panel.lines, line_looks, view, has_bars)
            regret_panel.set_x_axis(axes, panel.lines, view, grid.is_narrow)
            if level == 0:
                axes.set_title(heading)
            if column == 0:
                axes.set_ylabel(_y_label(view, scale, grid.axes_height))
            rows.setdefault((row, scale), []).append((axes, panel))
    for (_, scale), panels_of_row in rows.items():
        _set_y_axes(panels_of_row, line_looks, view, scale)
    return artists


def _set_y_axes(
    row: list[tuple[Axes, PanelLines]], line_looks: Mapping[str, Look], view: View, scale: str
) -> None:
    """Set the y axis of each panel in a row, or one axis for all of them."""
    if view.share_y:
        all_axes = [axes for axes, _ in row]
        canvas.share_y(all_axes)
        all_axes[0].autoscale(axis="y")  # now over the lines of the whole row
        all_lines = [line for _, panel in row for line in panel.lines]
        regret_panel.set_y_axis(all_axes[0], all_lines, view, scale)
    else:
        for axes, panel in row:
            regret_panel.set_y_axis(axes, panel.lines, view, scale)
    for axes, panel in row:
        regret_panel.mark_zeros(axes, panel.lines, line_looks)


def _y_label(view: View, scale: str, axes_height: float) -> str:
    metric = METRICS[view.metric]
    is_simple_regret = view.metric == "regret"
    if view.kind == "cumulative":
        label = "cumulative simple regret" if is_simple_regret else metric.total
    elif view.kind == "average":
        label = f"{metric.name},\nrunning average"
    elif view.kind == "anytime" and not is_simple_regret:
        label = "regret of the pulls so far"
    elif view.kind == "final" and is_summed(view):
        label = metric.total
    elif view.kind == "final" and view.per_task:
        label = f"{metric.name} per task"
    else:
        label = metric.name
    if scale == "log":
        label += " (log)"
    letters = int(axes_height / _LABEL_LETTER)
    return "\n".join(textwrap.fill(line, letters) for line in label.capitalize().splitlines())
