"""Regret curves: a panel for each problem, and a line for each algorithm."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from metasrm_runner.results.analysis import comparison
from metasrm_runner.results.analysis.curves import Line, lines_by_panel, settle
from metasrm_runner.results.analysis.metrics import METRICS, is_summed
from metasrm_runner.results.analysis.tuning import how_tuned
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.plotting import canvas
from metasrm_runner.results.plotting.style import looks
from metasrm_runner.results.store.reading import Series

_MOST_PANELS, _MOST_LEGEND_ENTRIES, _MOST_POINTS = 24, 40, 1000
_MOST_BANDS = 6  # more would hide the lines, so each curve gets a few bars instead
_BARS, _MOST_CAVEATS = 4, 3
_PANEL_INCHES, _LEAST_PANEL_INCHES = 3.6, 1.6
_NARROW_INCHES = 2.5  # a panel that has no room for all the problem's settings above it
_HANDLE_INCHES, _LETTER_INCHES = 0.75, 0.068  # of a legend's entry
_X_LABELS: dict[str | None, str] = {"anytime": "Round within the task"}
_BANDS = {
    "ci": "95% interval of the mean",
    "sd": "± 1 standard deviation",
    "se": "± 1 standard error",
}


def regret_figure(series: Sequence[Series], view: View) -> Figure:
    """Draw a panel of regret curves for each problem."""
    view = settle(view, series)
    every_panel = lines_by_panel(series, view)
    panels = every_panel[:_MOST_PANELS]
    lines = [line for _, panel in panels for line in panel]
    styles = looks([(line.name, line.record) for line in lines])
    scales = _scales(view, [panel for _, panel in panels])
    is_crowded = view.band == "sd" or max(len(panel) for _, panel in panels) > _MOST_BANDS
    has_bars = view.kind == "final" or is_crowded

    columns = len(panels) if len(panels) <= 4 else 3 if len(panels) in (5, 6, 9) else 4
    columns += columns % 2 * (view.kind == "anytime" and len(panels) > 3)  # they come in pairs
    width = view.width or max(6.0, _PANEL_INCHES * columns)
    columns = max(1, min(columns, int(width / _LEAST_PANEL_INCHES)))
    rows = math.ceil(len(panels) / columns)
    names = list(styles)[:_MOST_LEGEND_ENTRIES]
    labels, legend_rows = _legend_labels(names, width)
    hidden = len(every_panel) - len(panels), len(styles) - len(names)
    note = _note(lines, view, has_bars, "log" in scales, *hidden)
    titles = [title for title, _ in panels]
    if view.bare or (width / columns < _NARROW_INCHES and len(panels) > 1):
        titles, shared = comparison.without_shared_settings(titles)
        note = f"{shared}. {note}" if shared else note
    text_lines = legend_rows + sum(label.count("\n") for label in labels)
    # Without a title and a note, the axes keep their size and the figure is lower.
    text_lines += -3 if view.bare else canvas.wrapped(note, width, "note").count("\n")
    height = min(2.9, 0.5 + 0.65 * width / columns) * rows * len(scales) + 0.19 * text_lines + 0.8

    with canvas.drawing(width, height) as figure:
        grid, handles = figure.add_gridspec(rows * len(scales), columns), {}
        for index, (title, (_, panel)) in enumerate(zip(titles, panels, strict=True)):
            row, column = divmod(index, columns)
            for level, scale in enumerate(scales):
                axes = figure.add_subplot(grid[row * len(scales) + level, column])
                for place, line in enumerate(panel):
                    turn = (place + 1) / len(panel)
                    handles[line.name] = _draw(axes, line, styles[line.name], view, has_bars, turn)
                _frame(axes, panel, view, scale, width / columns)
                if axes.get_yscale() == "log":
                    _mark_zeros(axes, panel, styles)
                if METRICS[view.metric].is_share and view.kind != "cumulative":
                    canvas.percent_ticks(axes.yaxis)  # as in the run's table
                if level == 0:
                    parts = title.rsplit(": ", 1)  # the environment, and its settings below it
                    heading = (canvas.wrapped(part, width / columns, "title", 3) for part in parts)
                    axes.set_title("\n".join(heading))
                if column == 0:
                    axes.set_ylabel(_y_label(view) + (" (log)" if scale == "log" else ""))
        canvas.legend_below(
            figure,
            {label: handles[name] for name, label in zip(names, labels, strict=True)},
            note,
            view,
            ncols=math.ceil(len(names) / legend_rows),
            handlelength=3.5 if width > 4 else 2.5,
            fontsize=9 if width > 4 else 8,
            columnspacing=1.2,
        )
    return figure


def _legend_labels(names: list[str], width: float) -> tuple[list[str], int]:
    """Return the names wrapped to fit a figure of this width, and the rows that they fill."""
    letters = min(70, int((width - _HANDLE_INCHES) / _LETTER_INCHES))
    entry_inches = _HANDLE_INCHES + _LETTER_INCHES * min(letters, max(map(len, names)))
    per_row = max(1, int(width / entry_inches))
    return [textwrap.fill(name, letters) for name in names], math.ceil(len(names) / per_row)


def _y_label(view: View) -> str:
    metric = METRICS[view.metric]
    is_regret = view.metric == "regret"
    labels = {
        "cumulative": "cumulative simple regret" if is_regret else metric.total,
        "per_task": metric.name,
        "average": f"{metric.name},\nrunning average",
        "final": metric.total if is_summed(view) else metric.name + " per task" * view.per_task,
        "anytime": metric.name if is_regret else "regret of the pulls so far",
    }
    return labels[str(view.kind)].capitalize()


def _scales(view: View, panels: list[list[Line]]) -> list[str]:
    """Return the scales of the y axis that each panel is drawn with.

    Curves near the oracle merge on a linear axis, so a wide range gets a log axis too.

    Where a width is given, room is short, and the log axis stands alone.
    """
    if view.scale != "auto":
        return ["linear", "log"] if view.scale == "both" else [view.scale]
    ends = [[line.mean[-1] for line in panel if line.mean[-1] > 0] for panel in panels]
    if not any(max(each) > 3 * min(each) for each in ends if len(each) > 1):
        return ["linear"]
    return ["log"] if view.width else ["linear", "log"]


def _draw(
    axes: Axes, line: Line, style: dict[str, Any], view: View, has_bars: bool, turn: float
) -> Any:
    """Draw one curve with its band or bars. `turn`, from 0 to 1, staggers them among the curves."""
    low, high = np.maximum(line.low, 0), line.high
    shade = {"color": style["color"], "alpha": 0.15, "linewidth": 0}
    if not line.x:
        if np.isfinite(high[0]):
            axes.axhspan(low[0], high[0], **shade)
        level: dict[str, Any] = style | {"marker": ""}
        return axes.axhline(line.mean[0], **level)
    shown = np.unique(np.linspace(0, len(line.x) - 1, _MOST_POINTS).round().astype(int))
    x, low, high = [line.x[i] for i in shown], low[shown], high[shown]
    marked = np.unique(((np.arange(_BARS) + turn) / _BARS * (len(x) - 1)).round().astype(int))
    if view.kind == "final" or len(x) == 1:
        style = style | {"marker": style["marker"] or "."}
        marked, has_bars = np.arange(len(x)), True
    if has_bars:
        places = [x[i] for i in marked]
        axes.vlines(places, low[marked], high[marked], color=style["color"], linewidth=1)
    else:
        axes.fill_between(x, low, high, **shade)
    layer = 2 if style["linestyle"] == "solid" else 3  # a solid line would hide one beneath it
    sizes: Any = {"linewidth": 1.5 if line.record.base else 1.0, "markersize": 4.5, "zorder": layer}
    return axes.plot(x, line.mean[shown], markevery=marked.tolist(), **sizes, **style)[0]


def _frame(axes: Axes, panel: list[Line], view: View, scale: str, inches: float) -> None:
    """Set the grid, scales, ticks and limits of a panel that is so many inches wide."""
    axes.grid(True)
    axes.set_axisbelow(True)
    usual = _X_LABELS.get(view.kind, "Tasks")
    axes.set_xlabel(comparison.key_in_words(view.against) if view.against else usual)
    x = sorted({each for line in panel for each in line.x if comparison.is_number(each)})
    if view.kind == "final" and len(x) > 2 and 0 < 20 * x[0] < x[-1] and x[len(x) // 2] < x[-1] / 3:
        axes.set_xscale("log")
        canvas.log_ticks(axes.xaxis, x[0], x[-1])
    elif x and all(type(each) is int for each in x):
        steps = 2 if inches < _NARROW_INCHES else 5
        locator = MaxNLocator(steps, integer=True, min_n_ticks=1, steps=[1, 2, 5])
        axes.xaxis.set_major_locator(locator)
    positive = np.concatenate([line.mean[line.mean > 0] for line in panel])
    if scale == "linear" or not len(positive):
        axes.set_ylim(bottom=0)
        return
    # The first twentieth of a sum would spend most of the axis, and may fall below it.
    is_sum = view.kind == "cumulative"
    late = np.concatenate([line.mean[len(line.mean) // 20 if is_sum else 0 :] for line in panel])
    # Of a mean of 0, the axis has room for the upper end of its interval.
    bounds = np.concatenate([line.high[(line.mean == 0) & (line.high > 0)] for line in panel])
    low = min([*late[late > 0], *bounds], default=positive.min()) / (3 if len(bounds) else 1.3)
    high = max([*positive, *bounds]) * 1.3
    axes.set_ylim(low, high)
    axes.set_yscale("log")
    canvas.log_ticks(axes.yaxis, low, high)


def _mark_zeros(axes: Axes, panel: list[Line], styles: dict[str, dict[str, Any]]) -> None:
    """Put a triangle on the lower edge for each mean of 0, which a log axis cannot show."""
    for line in panel:
        places = line.x or [np.mean(axes.get_xlim())]
        if zeros := [x for x, mean in zip(places, line.mean, strict=True) if mean == 0]:
            edge, colour = [axes.get_ylim()[0]] * len(zeros), styles[line.name]["color"]
            axes.scatter(zeros, edge, 24, colour, marker="v", clip_on=False, zorder=4)


def _note(
    lines: list[Line],
    view: View,
    has_bars: bool,
    has_log: bool,
    hidden_panels: int,
    hidden_names: int,
) -> str:
    """Return the sentences under the plot, which say what its curves and bands are."""
    counts = sorted({line.record.seeds for line in lines if line.record.seeds} or {0})
    seeds = f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,}"
    parts = ["One seed." if counts == [1] else f"Mean of {seeds} seeds."]
    is_of_rows = view.kind != "anytime"
    if view.band != "none" and counts != [1]:
        has_a_table = any(line.record.arm_names for line in lines)
        is_over_tasks = is_of_rows and view.band != "sd" and has_a_table
        over = ", over the table's tasks" if is_over_tasks else ""
        parts.append(f"{'Bars' if has_bars else 'Bands'}: {_BANDS[view.band]}{over}.")
    if view.kind == "per_task" and any(len(line.x) < line.record.tasks for line in lines):
        parts.append("Each point averages the tasks since the one before.")
    rules = {line.record.rule for line in lines if line.record.base}
    if len(rules) == 1 and view.metric != "cumulative":
        own = "; baselines use their own" * (is_of_rows and not all(e.record.base for e in lines))
        parts.append(f"Rule: {rules.pop().replace('_', ' ')}{own}.")
    if best := dict.fromkeys(line.record.label for line in lines if line.is_best_of_several):
        key = comparison.key_in_words(view.best_of or "").rpartition(", ")[2].lower()
        parts.append(f"{', '.join(best)}: point-wise best over {key}, chosen on these seeds.")
    if any(line.record.tuned for line in lines):
        parts.append(how_tuned([line.record for line in lines]))
    if has_log and any((line.mean == 0).any() for line in lines):
        parts.append("On a log axis, a triangle on the lower edge is a mean of 0.")
    caveats = list(dict.fromkeys(each for line in lines for each in line.record.caveats))
    parts += caveats[:_MOST_CAVEATS]
    if rest := caveats[_MOST_CAVEATS:]:
        parts.append(f"The table has {len(rest)} more such notes.")
    if hidden_panels:
        parts.append(f"{hidden_panels} more problems are not drawn; try --kind final.")
    if hidden_names:
        parts.append(f"{hidden_names} more curves are not named; try --kind final.")
    return " ".join(parts)
