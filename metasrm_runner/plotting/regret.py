"""Regret curves: a panel for each problem, and a line for each algorithm."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from metasrm_runner.plotting.canvas import drawing
from metasrm_runner.plotting.style import looks
from metasrm_runner.results.curves import Line, lines_by_panel, settle
from metasrm_runner.results.reading import Series
from metasrm_runner.results.view import View

_MOST_PANELS, _MOST_LEGEND_ENTRIES, _MOST_POINTS = 24, 40, 1000
_Y_LABELS = {
    "cumulative": "Cumulative simple regret",
    "per_task": "Simple regret",
    "average": "Running average of simple regret",
    "final": "Meta simple regret",
}
_BANDS = {
    "ci": "95% interval of the mean",
    "sd": "± 1 standard deviation",
    "se": "± 1 standard error",
}


def regret_figure(series: Sequence[Series], view: View) -> Figure:
    view = settle(view, series)
    every_panel = lines_by_panel(series, view)
    panels = every_panel[:_MOST_PANELS]
    lines = [line for _, panel in panels for line in panel]
    styles = looks([(line.name, line.record) for line in lines])
    scales = _scales(view, [panel for _, panel in panels])

    columns = len(panels) if len(panels) <= 4 else 3 if len(panels) in (5, 6, 9) else 4
    rows = math.ceil(len(panels) / columns)
    width = max(6.0, 3.6 * columns)
    names = list(styles)[:_MOST_LEGEND_ENTRIES]
    labels = [textwrap.fill(name, 70) for name in names]
    per_row = max(1, int(width / (0.75 + 0.068 * min(70, max(map(len, names))))))
    note = _note(lines, view, len(every_panel) - len(panels), len(styles) - len(names))
    note = textwrap.fill(note, int(16 * width))
    legend_rows = math.ceil(len(names) / per_row)
    height = 2.9 * rows * len(scales) + 0.2 * (legend_rows + note.count("\n")) + 0.8

    with drawing(width, height) as figure:
        grid, handles = figure.add_gridspec(rows * len(scales), columns), {}
        for index, (title, panel) in enumerate(panels):
            row, column = divmod(index, columns)
            for level, scale in enumerate(scales):
                axes = figure.add_subplot(grid[row * len(scales) + level, column])
                for line in panel:
                    handles[line.name] = _draw(axes, line, styles[line.name], view)
                _frame(axes, panel, view, scale)
                if level == 0:
                    axes.set_title(_wrap(title, int(13 * width / columns)))
                if column == 0:
                    axes.set_ylabel(_Y_LABELS[str(view.kind)] + " (log)" * (scale == "log"))
        if view.title:
            figure.suptitle(view.title, fontweight="bold")
        figure.legend(
            [handles[name] for name in names],
            labels,
            loc="outside lower center",
            ncols=math.ceil(len(names) / legend_rows),
            frameon=False,
            handlelength=3.5,
            title=note,
            title_fontsize=8,
        ).get_title().set(color="#555555", multialignment="center")
    return figure


def _wrap(title: str, width: int) -> str:
    """The environment on one line and its settings below, never broken inside 'K = 8'."""
    lines = title.replace(" = ", "\xa0=\xa0").rsplit(": ", 1)
    return "\n".join(textwrap.fill(line, width, max_lines=3) for line in lines)


def _scales(view: View, panels: list[list[Line]]) -> list[str]:
    """Curves near the oracle merge on a linear axis, so a wide range gets a log axis below it."""
    if view.scale != "auto":
        return ["linear", "log"] if view.scale == "both" else [view.scale]
    ends = [[line.mean[-1] for line in panel if line.mean[-1] > 0] for panel in panels]
    is_wide = any(max(each) > 3 * min(each) for each in ends if len(each) > 1)
    return ["linear", "log"] if is_wide else ["linear"]


def _draw(axes: Axes, line: Line, style: dict[str, Any], view: View) -> Any:
    low, high = np.maximum(line.mean - line.half_band, 0), line.mean + line.half_band
    shade = {"color": style["color"], "alpha": 0.15, "linewidth": 0}
    if not line.x:
        if np.isfinite(high[0]):
            axes.axhspan(low[0], high[0], **shade)
        level: dict[str, Any] = style | {"marker": ""}
        return axes.axhline(line.mean[0], **level)
    shown = np.unique(np.linspace(0, len(line.x) - 1, _MOST_POINTS).round().astype(int))
    x = [line.x[i] for i in shown]
    if view.kind == "final" or len(x) == 1:
        style = style | {"marker": style["marker"] or "o"}
        axes.vlines(x, low[shown], high[shown], color=style["color"], linewidth=1)
    else:
        axes.fill_between(x, low[shown], high[shown], **shade)
        style = style | {"markevery": max(1, len(x) // 8)}
    layer = 2 if style["linestyle"] == "solid" else 3  # a solid line would hide one beneath it
    return axes.plot(x, line.mean[shown], linewidth=1.5, markersize=4, zorder=layer, **style)[0]


def _frame(axes: Axes, panel: list[Line], view: View, scale: str) -> None:
    axes.grid(True)
    axes.set_axisbelow(True)
    axes.set_xlabel(view.against or "Tasks")
    if all(type(line.x[0]) is int for line in panel if line.x):
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5]))
    positive = np.concatenate([line.mean[line.mean > 0] for line in panel])
    if scale == "linear" or not len(positive):
        axes.set_ylim(bottom=0)
        return
    # The first few tasks of a sum would spend most of the axis.
    late = np.concatenate([line.mean[len(line.mean) // 20 :] for line in panel])
    low = min(late[late > 0], default=positive.min()) / 1.3
    high = positive.max() * 1.3
    axes.set_ylim(low, high)
    axes.set_yscale("log")
    steps = (1,) if high > 300 * low else (1, 2, 5)
    axes.yaxis.set_major_locator(LogLocator(subs=steps) if high > 5 * low else MaxNLocator(5))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _note(lines: list[Line], view: View, hidden_panels: int, hidden_names: int) -> str:
    counts = sorted({line.record.seeds for line in lines if line.record.seeds} or {0})
    seeds = f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,}"
    parts = ["One seed." if counts == [1] else f"Mean of {seeds} seeds."]
    if view.band != "none" and counts != [1]:
        parts.append(f"{'Bars' if view.kind == 'final' else 'Bands'}: {_BANDS[view.band]}.")
    rules = {line.record.rule for line in lines if line.record.base}
    if len(rules) == 1:
        own = "; baselines use their own" * any(line.record.base is None for line in lines)
        parts.append(f"Rule: {rules.pop().replace('_', ' ')}{own}.")
    if best := dict.fromkeys(line.record.label for line in lines if line.is_best_of_several):
        parts.append(f"{', '.join(best)}: point-wise best over {view.best_of}, so optimistic.")
    if hidden_panels:
        parts.append(f"{hidden_panels} more problems are not drawn; try --kind final.")
    if hidden_names:
        parts.append(f"{hidden_names} more curves are not named; try --kind final.")
    return " ".join(parts)
