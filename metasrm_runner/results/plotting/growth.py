"""The plot of regret against each size of the problem, on log-log axes with fitted slopes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator

from metasrm_runner.results.analysis.comparison import group_by, panels_of
from metasrm_runner.results.analysis.growth import Growth, growths
from metasrm_runner.results.analysis.metrics import is_replay
from metasrm_runner.results.analysis.notes import linked_keys_note
from metasrm_runner.results.analysis.view import FigureView
from metasrm_runner.results.plotting import canvas
from metasrm_runner.results.plotting.style import Look, looks
from metasrm_runner.results.store.series import Series

_PANEL_SIZE, _NARROWEST_PANEL = 3.6, 3.0  # inches; the legend above a panel needs that width
_MOST_COLUMNS = 3


def growth_figure(all_series: Sequence[Series], view: FigureView) -> Figure:
    """Draw a panel for each size that was swept."""
    curves = growths(all_series, view)
    curve_looks = looks((curve.name, curve.record) for curve in curves)
    panels = group_by(curves, lambda curve: curve.axis)
    columns = min(len(panels), _MOST_COLUMNS)
    if view.width:
        columns = max(1, min(columns, int(view.width / _NARROWEST_PANEL)))
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    width = view.width or _PANEL_SIZE * max(2, columns)

    with canvas.drawing(width, _PANEL_SIZE * len(rows) + 0.8) as figure:
        for row_index, row in enumerate(rows):
            all_axes = []
            for column, panel in enumerate(row):
                axes = figure.add_subplot(len(rows), columns, row_index * columns + column + 1)
                _draw_panel(axes, panel, curve_looks)
                all_axes.append(axes)
            if view.share_y:
                canvas.share_y(all_axes)
                all_axes[0].autoscale(axis="y")
                _set_y_scale(all_axes[0], [curve for panel in row for curve in panel])
            else:
                for axes, panel in zip(all_axes, row, strict=True):
                    _set_y_scale(axes, panel)
        canvas.caption(figure, view.title, _note(all_series, curves, view), view.bare)
    return figure


def _note(all_series: Sequence[Series], curves: Sequence[Growth], view: FigureView) -> str:
    sentences = ["Slopes are least squares on the logs, with 95% intervals paired by seed."]
    if any(is_replay(curve.record) for curve in curves):
        sentences.append("These intervals hold for the table's own tasks only.")
    if any(curve.axis.rate is not None for curve in curves):
        sentences.append("The paper's rates are upper bounds, drawn through each first point.")
    if view.against:
        key = curves[0].axis.key
        against_key = [curve for panel in panels_of(all_series, key) for curve in panel.curves]
        sentences += linked_keys_note(against_key, key)
    return " ".join(sentences)


def _draw_panel(axes: Axes, curves: list[Growth], curve_looks: Mapping[str, Look]) -> None:
    """Draw the curves of one size, with their slopes in a legend above the panel."""
    axis = curves[0].axis
    handles: list[Artist | Container] = []
    for curve in curves:
        look = dict(curve_looks[curve.name])
        look["marker"] = look["marker"] or "o"
        estimate = curve.estimate
        label = f"{curve.name}: {_slope_in_words(curve)}"
        bars = axes.errorbar(curve.x, estimate.mean, estimate.ci, label=label, markersize=5, **look)
        handles.append(bars)
    if axis.rate is not None:
        bounds = [_draw_rate(axes, curve, axis.rate) for curve in curves]
        handles.insert(0, bounds[0])

    sizes = sorted({size for curve in curves for size in curve.x})
    axes.set(xlabel=axis.name, ylabel=axis.quantity, xscale="log")
    canvas.log_ticks(axes.xaxis, sizes[0], sizes[-1])
    axes.xaxis.set_major_locator(FixedLocator(sizes, nbins=6))
    axes.grid(True)
    canvas.legend_of(
        axes,
        handles,
        title=", ".join(dict.fromkeys(curve.record.env_label for curve in curves)),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        frameon=False,
        fontsize=canvas.SMALL_FONT,
    )


def _slope_in_words(curve: Growth) -> str:
    slope, low, high = curve.slope
    if not math.isfinite(slope):
        return "no slope"
    if not math.isfinite(high):
        return f"{slope:.2f}"
    return f"{slope:.2f} ± {(high - low) / 2:.2f}"


def _draw_rate(axes: Axes, curve: Growth, rate: float) -> Line2D:
    """Draw the paper's rate, through the first point of a curve."""
    bound = curve.estimate.mean[0] * (np.array(curve.x) / curve.x[0]) ** rate
    label = f"The paper's rate: {rate:g}"
    (line,) = axes.plot(
        curve.x, bound, color=canvas.GREY, linestyle=(0, (2, 2)), linewidth=1, label=label
    )
    return line


def _set_y_scale(axes: Axes, curves: Sequence[Growth]) -> None:
    """Make the y axis logarithmic, unless it could then not show a mean of 0."""
    if all((curve.estimate.mean > 0).all() for curve in curves):
        axes.set_yscale("log")
        canvas.log_ticks(axes.yaxis, *axes.get_ylim())
