"""Pictures of the advice: the arms' intervals and chances, and the result of a backtest."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from metasrm_runner.advice.wording import chances_in_words
from metasrm_runner.results.plotting import canvas

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_WIDTH = 6.5  # inches
_ROOM_FOR_SETTINGS = 1.5  # inches more, if arms are labelled by their settings
_MAX_ARMS = 20
_MAX_LINES = 36  # of all the arms' labels together
_LETTERS_PER_LINE = 56  # of a label
_PICK_COLOUR = "#D55E00"
_OTHER_COLOUR = "#0072B2"
_METHOD_STYLES: dict[str, dict[str, Any]] = {
    "advice": {"label": "Advice", "color": "#7B3FBF", "marker": "o"},
    "portfolio": {"label": "Portfolio", "color": "#117733", "marker": "s"},
    "even": {"label": "Even split", "color": "#E69F00", "marker": "^"},
    "random": {"label": "Random pick", "color": "#999999", "linestyle": "dashed"},
}


def arms_figure(arms: DataFrame, pick: str, minimize: bool, labels: Mapping[str, str]) -> Figure:
    """Draw `Advisor.arms`: each estimate with its interval, beside the chance of being the best."""
    table = arms.assign(
        value=arms.estimate, chance=arms.chance_best, is_hollow=arms.measurements == 0
    )
    value_title = f"Estimate ({_direction(minimize)})"
    return _interval_figure(table, pick, labels, value_title, "Chance of\nbeing best")


def differences_figure(
    against: DataFrame, pick: str, minimize: bool, labels: Mapping[str, str]
) -> Figure:
    """Draw `Advisor.against`: each difference with its interval, beside the chance of a gain."""
    table = against.assign(value=against.difference, chance=against.chance_better, is_hollow=False)
    control = _tick_label(against.attrs["control"], labels)
    value_title = f"Difference from {control} ({_direction(minimize)})"
    figure = _interval_figure(table, pick, labels, value_title, "Chance of\nbeing better")
    figure.axes[0].axvline(0, color=canvas.GREY, linewidth=1, zorder=1)
    return figure


def _interval_figure(
    table: DataFrame, pick: str, labels: Mapping[str, str], value_title: str, chance_title: str
) -> Figure:
    """Draw the first rows of a table, and the pick's.

    The table has the columns `arm`, `value`, `low`, `high`, `chance` and `is_hollow`.
    """
    first_labels = [_tick_label(arm, labels) for arm in table.arm[:_MAX_ARMS]]
    lines_per_arm = 1 + max((label.count("\n") for label in first_labels), default=0)
    most_arms = min(_MAX_ARMS, _MAX_LINES // lines_per_arm)
    shown = table[(table.index < most_arms) | (table.arm == pick)]
    shown = shown.assign(
        y=np.arange(len(shown)), colour=np.where(shown.arm == pick, _PICK_COLOUR, _OTHER_COLOUR)
    )

    note = "Bars are 95% intervals."
    if (shown.arm == pick).any():
        note += " The pick is orange."
    if shown.is_hollow.any():
        note += " Arms that are not yet measured are hollow."
    if len(shown) < len(table):
        note += f" These are {len(shown)} of {len(table):,} arms, the best first."

    width = _WIDTH + _ROOM_FOR_SETTINGS if labels else _WIDTH
    height = 1.3 + (0.1 + 0.14 * lines_per_arm) * len(shown)
    with canvas.drawing(width, height) as figure:
        left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1.2])
        _draw_intervals(left, shown, labels)
        _draw_chances(right, shown, bar_height=0.6 / lines_per_arm)
        left.set_xlabel(value_title)
        right.set_xlabel(chance_title)
        canvas.caption(figure, None, note)
    return figure


def _draw_intervals(axes: Axes, rows: DataFrame, labels: Mapping[str, str]) -> None:
    colours = rows.colour.tolist()
    faces = np.where(rows.is_hollow, "white", colours)
    axes.hlines(rows.y, rows.low, rows.high, colors=colours, linewidth=1.5)
    axes.scatter(rows.value, rows.y, c=faces, edgecolors=colours, s=28, zorder=3)
    tick_labels = [_tick_label(arm, labels) for arm in rows.arm]
    axes.set_yticks(rows.y, tick_labels, fontsize=8 if labels else 9)
    axes.set_ylim(len(rows) - 0.4, -0.6)  # the first row on top
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.grid(True, axis="x")


def _draw_chances(axes: Axes, rows: DataFrame, bar_height: float) -> None:
    bars = axes.barh(rows.y, rows.chance, color=rows.colour.tolist(), height=bar_height)
    axes.bar_label(bars, chances_in_words(rows, "chance"), padding=2, fontsize=8)
    longest = max([0.01, *rows.chance])
    axes.set_xlim(0, 1.3 * longest)  # with room for the label
    axes.set_xticks([])
    axes.tick_params(left=False)
    axes.spines["bottom"].set_visible(False)


def _tick_label(arm: str, labels: Mapping[str, str]) -> str:
    """Return an arm's name, or else its settings on a few lines."""
    if arm not in labels:
        return canvas.shortened(arm)
    breakable = labels[arm].replace(",", ", ")
    return textwrap.fill(breakable, _LETTERS_PER_LINE, max_lines=5, placeholder=" …")


def _direction(minimize: bool) -> str:
    return "lower is better" if minimize else "higher is better"


def backtest_figure(backtest: DataFrame) -> Figure:
    """Draw `Advisor.backtest`: each method's regret, and its difference from the advice's."""
    with canvas.drawing(_WIDTH + 0.7, 3.6) as figure:
        left, right = figure.subplots(1, 2)
        for method, rows in backtest.groupby("method", sort=False):
            style: dict[str, Any] = _METHOD_STYLES[method] | {"markersize": 3.5}
            left.plot(rows.measurements, rows.relative_regret, **style)
            _draw_band(left, rows.measurements, rows.low, rows.high, style["color"])
            if method in ("portfolio", "even"):  # a random pick would dwarf their differences
                style["label"] = ""  # the legend has it already
                right.plot(rows.measurements, rows.difference, **style)
                low, high = rows.difference_low, rows.difference_high
                _draw_band(right, rows.measurements, low, high, style["color"])
        right.axhline(0, color=_METHOD_STYLES["advice"]["color"], linewidth=1)
        left.set(ylabel="Relative regret", ylim=(0, None))
        right.set(ylabel="Regret minus the advice's")
        for axes in (left, right):
            axes.set_xlabel("Measurements")
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            canvas.percent_ticks(axes.yaxis)
            axes.grid(True)

        verdict = backtest.attrs.get("verdict", "")
        figure.suptitle(canvas.wrapped(verdict, _WIDTH, "title"), fontsize=9)
        note = "0% is the best arm and 100% the worst. Bands are 95% intervals over tasks."
        legend = figure.legend(
            loc="outside lower center", ncols=4, frameon=False, title=note, title_fontsize=8
        )
        legend.get_title().set_color(canvas.GREY)
    return figure


def _draw_band(axes: Axes, x: Series, low: Series, high: Series, colour: str) -> None:
    """Draw an interval as a band, or as a bar if it has a single point."""
    if len(x) > 1:
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    else:
        axes.vlines(x, low, high, color=colour)
