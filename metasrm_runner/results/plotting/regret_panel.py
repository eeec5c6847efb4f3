"""One panel of a plot of regret: its lines, their bands, and its two axes."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator

from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.results.analysis.curves import Line
from metasrm_runner.results.analysis.metrics import METRICS
from metasrm_runner.results.analysis.settings import is_learner, is_number, key_in_words
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.plotting import canvas
from metasrm_runner.results.plotting.style import Look

_MOST_POINTS = 1000  # of one line; more could not be seen
_MARKS = 4  # how many markers, and error bars, a line over the tasks has
_MOST_TICKS_AT_VALUES = 7
_LOG_MARGIN = 1.3  # the factor between the outermost mean and the end of a log axis
_BAR_MARGIN = 1.1  # the same for the end of an error bar
_BAND_OPACITY = 0.15


def draw_lines(
    axes: Axes, lines: Sequence[Line], looks: Mapping[str, Look], view: View, has_bars: bool
) -> dict[str, Line2D]:
    """Draw the lines, each with a band or with error bars, and return their artists by name."""
    axes.grid(True)
    axes.set_axisbelow(True)
    artists = {}
    for index, line in enumerate(lines):
        look = looks[line.name]
        if not line.x:
            artists[line.name] = _draw_horizontal_line(axes, line, look)
        elif view.kind == "final" or len(line.x) == 1:
            look = look | {"marker": look["marker"] or "."}
            every_point = np.arange(len(line.x))
            artists[line.name] = _draw_line(axes, line, look, every_point, has_bars=True)
        else:
            marked = _staggered(len(line.x), shift=(index + 1) / len(lines))
            artists[line.name] = _draw_line(axes, line, look, marked, has_bars)
    return artists


def _staggered(points: int, shift: float) -> Ints:
    """Return a few evenly spaced points. Each line has its own `shift`, so no bars overlap."""
    shares = (np.arange(_MARKS) + shift) / _MARKS
    return np.unique((shares * (points - 1)).round().astype(np.int64))


def _draw_horizontal_line(axes: Axes, line: Line, look: Look) -> Line2D:
    """Draw an algorithm that lacks the swept key, and so is the same across the panel."""
    if np.isfinite(line.high[0]):
        low = max(line.low[0], 0)
        axes.axhspan(low, line.high[0], color=look["color"], alpha=_BAND_OPACITY, linewidth=0)
    without_marker: Look = look | {"marker": ""}
    return axes.axhline(line.mean[0], **without_marker)


def _draw_line(axes: Axes, line: Line, look: Look, marked: Ints, has_bars: bool) -> Line2D:
    """Draw a line with markers at the `marked` points, and with bars there or else with a band."""
    x = np.array(line.x)
    low, high = np.maximum(line.low, 0), line.high  # regret is never negative
    evenly_spaced = np.linspace(0, len(x) - 1, _MOST_POINTS).round().astype(np.int64)
    drawn = np.union1d(evenly_spaced, marked)
    if has_bars:
        axes.vlines(x[marked], low[marked], high[marked], color=look["color"], linewidth=1)
    else:
        axes.fill_between(
            x[drawn], low[drawn], high[drawn], color=look["color"], alpha=_BAND_OPACITY, linewidth=0
        )
    is_solid = look["linestyle"] in ("solid", "-")
    (artist,) = axes.plot(
        x[drawn],
        line.mean[drawn],
        markevery=np.searchsorted(drawn, marked).tolist(),
        markersize=4.5,
        linewidth=1.5 if is_learner(line.record) else 1.0,
        zorder=2 if is_solid else 3,  # a solid line would hide a dashed one beneath it
        **look,
    )
    return artist


def set_x_axis(axes: Axes, lines: Sequence[Line], view: View, is_narrow: bool) -> None:
    """Set the label, scale and ticks of the x axis."""
    if view.against:
        axes.set_xlabel(key_in_words(view.against))
    elif view.kind == "anytime":
        axes.set_xlabel("Round within the task")
    else:
        axes.set_xlabel("Tasks")

    values = sorted({x for line in lines for x in line.x if is_number(x)})
    if view.kind == "final" and _are_geometric(values):
        axes.set_xscale("log")
        canvas.log_ticks(axes.xaxis, values[0], values[-1])
        if len(values) <= _MOST_TICKS_AT_VALUES:
            axes.xaxis.set_major_locator(FixedLocator(values, nbins=3 if is_narrow else None))
    elif values and all(isinstance(value, int) for value in values):
        bins = 3 if is_narrow else 5
        axes.xaxis.set_major_locator(
            MaxNLocator(bins, integer=True, min_n_ticks=1, steps=[1, 2, 5])
        )


def _are_geometric(values: Sequence[float]) -> bool:
    """Return whether sorted values would crowd at the left end of a linear axis."""
    if len(values) < 3 or values[0] <= 0:
        return False
    return values[-1] >= 8 * values[0] and values[-1] >= 2.5 * float(np.median(values))


def set_y_axis(axes: Axes, lines: Sequence[Line], view: View, scale: str) -> None:
    """Set the scale, ticks and limits of the y axis, so that the mean of every line is inside."""
    means = np.concatenate([line.mean for line in lines])
    highs = np.concatenate([line.high for line in lines])
    positive_means = means[means > 0]
    if scale == "log" and len(positive_means):
        # A log axis cannot show a mean of 0, but it has room for the upper end of its interval.
        ends_above_zero = highs[(means == 0) & (highs > 0)]
        visible = np.concatenate([positive_means, ends_above_zero])
        margin_below = 3 if len(ends_above_zero) else _LOG_MARGIN
        low, high = visible.min() / margin_below, visible.max() * _LOG_MARGIN
        if view.kind == "final":  # make room for the few error bars, unless they reach near 0
            lows = np.concatenate([line.low for line in lines])
            low = np.min(lows[lows > low / 2] / _BAR_MARGIN, initial=low)
            high = np.max(highs[highs > 0] * _BAR_MARGIN, initial=high)
        axes.set_ylim(low, high)
        axes.set_yscale("log")
        canvas.log_ticks(axes.yaxis, low, high)
    else:
        axes.set_ylim(bottom=0)
    if METRICS[view.metric].is_share and view.kind != "cumulative":
        canvas.percent_ticks(axes.yaxis)


def mark_zeros(axes: Axes, lines: Sequence[Line], looks: Mapping[str, Look]) -> None:
    """On a log axis, put a triangle on the lower edge for each mean of 0."""
    if axes.get_yscale() != "log":
        return
    bottom, _ = axes.get_ylim()
    for line in lines:
        x = np.array(
            line.x or [np.mean(axes.get_xlim())]
        )  # a horizontal line is marked in the middle
        zeros = x[line.mean == 0]
        if len(zeros):
            y = np.full(len(zeros), bottom)
            colour = looks[line.name]["color"]
            axes.scatter(zeros, y, s=24, color=colour, marker="v", clip_on=False, zorder=4)
