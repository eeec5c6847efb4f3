"""Pictures of the advice: what is believed about the arms, and how a backtest came out."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from metasrm_runner.advice.wording import chance_in_words
from metasrm_runner.results.plotting import canvas

_MOST_ARMS, _WIDTH = 20, 6.5
_MOST_LINES, _TICK_LETTERS = 36, 56  # of all the arms' labels, and of one line
_PICK, _OTHER = "#D55E00", "#0072B2"
_METHODS: dict[str, dict[str, Any]] = {
    "advice": {"label": "Advice", "color": "#7B3FBF", "marker": "o"},
    "portfolio": {"label": "Portfolio", "color": "#117733", "marker": "s"},
    "even": {"label": "Even split", "color": "#E69F00", "marker": "^"},
    "random": {"label": "Random pick", "color": "#999999", "linestyle": "dashed"},
}


def arms_figure(arms: Any, pick: str, minimize: bool, labels: Mapping[str, str]) -> Figure:
    """Draw `Advisor.arms`: each estimate with its interval, beside the chance of being the best."""
    table = arms.assign(value=arms.estimate, chance=arms.chance_best, is_full=arms.measurements > 0)
    titles = f"Estimate ({_better(minimize)})", "Chance of\nbeing best"
    return _intervals(table, pick, labels, titles, ", and arms not yet measured are hollow")


def differences_figure(
    against: Any, pick: str, minimize: bool, labels: Mapping[str, str]
) -> Figure:
    """Draw `Advisor.against`: each difference with its interval, and the chance of a gain."""
    control = against.attrs["control"]
    table = against.assign(value=against.difference, chance=against.chance_better, is_full=True)
    what = f"Difference from {_tick(control, labels)} ({_better(minimize)})"
    figure = _intervals(table, pick, labels, (what, "Chance of\nbeing better"), "")
    figure.axes[0].axvline(0, color=canvas.GREY, linewidth=1, zorder=1)
    return figure


def _intervals(
    table: Any, pick: str, labels: Mapping[str, str], titles: tuple[str, str], remark: str
) -> Figure:
    """Draw a row for each of the first arms, with its value and interval, and then its chance."""
    ticks = [_tick(arm, labels) for arm in table.arm[:_MOST_ARMS]]
    lines = 1 + max((each.count("\n") for each in ticks), default=0)
    shown = table[(table.index < min(_MOST_ARMS, _MOST_LINES // lines)) | (table.arm == pick)]
    rows, colours = np.arange(len(shown)), np.where(shown.arm == pick, _PICK, _OTHER)
    note = "Bars are 95% intervals." + f" The pick is orange{remark}." * (pick in set(shown.arm))
    if len(shown) < len(table):
        note += f" These are the best {len(shown)} of {len(table):,} arms."
    height = 1.3 + (0.1 + 0.14 * lines) * len(shown)
    with canvas.drawing(_WIDTH + 1.5 * bool(labels), height) as figure:
        left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1.2])
        left.hlines(rows, shown.low, shown.high, colors=colours, linewidth=1.5)
        faces = np.where(shown.is_full, colours, "white")
        left.scatter(shown.value, rows, c=faces, edgecolors=colours, s=28, zorder=3)
        names = [_tick(arm, labels) for arm in shown.arm]
        left.set_yticks(rows, names, fontsize=8 if labels else 9)
        left.set(ylim=(len(rows) - 0.4, -0.6), xlabel=titles[0])
        left.xaxis.set_major_locator(MaxNLocator(5))
        left.grid(True, axis="x")
        chances = [chance_in_words(row, "chance") for row in shown.to_dict("records")]
        bars = right.barh(rows, shown.chance, color=colours, height=0.6 / lines)
        right.bar_label(bars, chances, padding=2, fontsize=8)
        right.set(xlim=(0, 1.3 * max([0.01, *shown.chance])), xticks=[], xlabel=titles[1])
        right.tick_params(left=False)
        right.spines["bottom"].set_visible(False)
        canvas.caption(figure, None, note)
    return figure


def _tick(arm: str, labels: Mapping[str, str]) -> str:
    """Return an arm's name, or else its settings on a few lines."""
    if arm not in labels:
        return canvas.shortened(arm)
    spaced = labels[arm].replace(",", ", ")
    return textwrap.fill(spaced, _TICK_LETTERS, max_lines=5, placeholder=" …")


def _better(minimize: bool) -> str:
    return f"{'lower' if minimize else 'higher'} is better"


def backtest_figure(backtest: Any) -> Figure:
    """Draw `Advisor.backtest`: each method's regret, and its distance from the advice's."""
    with canvas.drawing(_WIDTH + 0.7, 3.6) as figure:
        left, right = figure.subplots(1, 2)
        for method, rows in backtest.groupby("method", sort=False):
            style = _METHODS[method] | {"markersize": 3.5}
            _curve(left, rows.measurements, rows.relative_regret, rows.low, rows.high, style)
            if method in ("portfolio", "even"):
                ends = rows.difference_low, rows.difference_high
                _curve(right, rows.measurements, rows.difference, *ends, style | {"label": ""})
        right.axhline(0, color=_METHODS["advice"]["color"], linewidth=1)
        left.set(ylabel="Relative regret", ylim=(0, None))
        right.set(ylabel="Regret beyond the advice's")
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


def _curve(axes: Any, x: Any, mean: Any, low: Any, high: Any, style: dict[str, Any]) -> None:
    axes.plot(x, mean, **style)
    if len(x) > 1:
        axes.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
    else:
        axes.vlines(x, low, high, color=style["color"])
