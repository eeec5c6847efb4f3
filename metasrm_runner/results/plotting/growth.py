"""Regret against each size of the problem, with fitted slopes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.analysis.growth import Growth, growths
from metasrm_runner.results.analysis.metrics import METRICS
from metasrm_runner.results.analysis.view import FigureView
from metasrm_runner.results.plotting.canvas import GREY, caption, drawing, legend_of, log_ticks
from metasrm_runner.results.plotting.style import looks
from metasrm_runner.results.store.reading import Series

_PANEL_INCHES = 3.6


def growth_figure(series: Sequence[Series], view: FigureView) -> Figure:
    """Draw regret against each swept size, on log-log axes."""
    if METRICS[view.metric].is_share:
        raise ConfigError("--kind growth is of simple regret, or of cumulative regret")
    found = growths(series, view)
    axes_found = list(dict.fromkeys(each.axis for each in found))
    columns = max(1, min(3, len(axes_found), int(view.width // 3) if view.width else 3))
    rows = math.ceil(len(axes_found) / columns)
    width = view.width or _PANEL_INCHES * max(2, columns)
    styles = looks([(each.name, each.record) for each in found])
    note = "Slopes are least squares on the logs, with 95% intervals paired by seed."
    if any(each.rate is not None for each in axes_found):
        note += " The paper's rates are upper bounds, drawn through each first point."
    if not found:
        note = f"This needs two positive values of {view.against or 'm, n, K or d'}."
    with drawing(width, 3.6 * rows + 0.8) as figure:
        for index, axis in enumerate(axes_found):
            panel = figure.add_subplot(rows, columns, index + 1)
            panel.set(xlabel=axis.name, ylabel=axis.quantity)
            _draw(panel, [each for each in found if each.axis == axis], styles)
        caption(figure, view.title, note, view.bare)
    return figure


def _draw(axes: Axes, curves: list[Growth], styles: dict[str, dict[str, object]]) -> None:
    """Draw the curves of one size, each beside a line with the paper's rate if that is given."""
    for each in curves:
        estimate, (slope, low, high) = each.estimate, each.slope
        style: Any = styles[each.name] | {"marker": styles[each.name]["marker"] or "o"}
        label = f"{each.name}: {slope:.2f} ± {(high - low) / 2:.2f}"
        axes.errorbar(each.x, estimate.mean, estimate.ci, label=label, markersize=5, **style)
    rate = curves[0].axis.rate
    for each in curves if rate is not None else ():
        bound = each.estimate.mean[0] * (np.array(each.x) / each.x[0]) ** rate
        label = f"The paper's rate: {rate:g}"
        axes.plot(each.x, bound, color=GREY, linestyle=(0, (2, 2)), linewidth=1, label=label)
    axes.set_xscale("log")
    sizes = sorted({size for each in curves for size in each.x})
    log_ticks(axes.xaxis, sizes[0], sizes[-1])
    axes.xaxis.set_major_locator(FixedLocator(sizes, nbins=6))
    if all((each.estimate.mean > 0).all() for each in curves):
        axes.set_yscale("log")
        log_ticks(axes.yaxis, *axes.get_ylim())
    axes.grid(True)
    title = ", ".join(dict.fromkeys(each.record.env_label for each in curves))
    handles = [*axes.lines[-1:] * (rate is not None), *axes.containers]
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    legend_of(axes, handles, frameon=False, fontsize=8, title=title, **above)
