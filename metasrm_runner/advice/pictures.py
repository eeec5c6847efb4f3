"""Pictures of the advice: what is believed about the arms, and how a backtest came out."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from metasrm_runner.results.plotting.axes import percent_ticks, shortened, wrapped
from metasrm_runner.results.plotting.canvas import GREY, caption, drawing

_MOST_ARMS, _WIDTH = 20, 6.5
_PICK, _OTHER = "#D55E00", "#0072B2"
_METHODS: dict[str, dict[str, Any]] = {
    "advice": {"label": "Advice", "color": "#7B3FBF", "marker": "o"},
    "portfolio": {"label": "Portfolio", "color": "#117733", "marker": "s"},
    "even": {"label": "Even split", "color": "#E69F00", "marker": "^"},
    "random": {"label": "Random pick", "color": "#999999", "linestyle": "dashed"},
}


def arms_figure(arms: Any, pick: str, minimize: bool) -> Figure:
    """Draw `Advisor.arms`: each estimate with its interval, beside the chance of being the best."""
    shown = arms[(arms.index < _MOST_ARMS) | (arms.arm == pick)]
    rows, colours = np.arange(len(shown)), np.where(shown.arm == pick, _PICK, _OTHER)
    note = "Bars are 95% intervals. The pick is orange, and arms not yet measured are hollow."
    if len(shown) < len(arms):
        note += f" These are the best {len(shown)} of {len(arms):,} arms."
    with drawing(_WIDTH, 1.3 + 0.24 * len(shown)) as figure:
        left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1.2])
        left.hlines(rows, shown.low, shown.high, colors=colours, linewidth=1.5)
        faces = np.where(shown.measurements > 0, colours, "white")
        left.scatter(shown.estimate, rows, c=faces, edgecolors=colours, s=28, zorder=3)
        left.set_yticks(rows, [shortened(name) for name in shown.arm])
        left.set_ylim(len(rows) - 0.4, -0.6)
        left.set_xlabel(f"Estimate ({'lower' if minimize else 'higher'} is better)")
        left.xaxis.set_major_locator(MaxNLocator(5))
        left.grid(True, axis="x")
        bars = right.barh(rows, shown.chance_best, color=colours, height=0.6)
        chances = [f"{chance:.0%}" for chance in shown.chance_best]
        right.bar_label(bars, chances, padding=2, fontsize=8)
        right.set(xlim=(0, 1.3 * shown.chance_best.max()), xticks=[], xlabel="Chance of being best")
        right.tick_params(left=False)
        right.spines["bottom"].set_visible(False)
        caption(figure, None, note)
    return figure


def backtest_figure(backtest: Any) -> Figure:
    """Draw `Advisor.backtest`: each method's regret, and its distance from the advice's."""
    with drawing(_WIDTH + 0.7, 3.6) as figure:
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
            percent_ticks(axes.yaxis)
            axes.grid(True)
        figure.suptitle(wrapped(backtest.attrs.get("verdict", ""), _WIDTH, "title"), fontsize=9)
        note = "0% is the best arm and 100% the worst. Bands are 95% intervals over tasks."
        legend = figure.legend(
            loc="outside lower center", ncols=4, frameon=False, title=note, title_fontsize=8
        )
        legend.get_title().set_color(GREY)
    return figure


def _curve(axes: Any, x: Any, mean: Any, low: Any, high: Any, style: dict[str, Any]) -> None:
    axes.plot(x, mean, **style)
    if len(x) > 1:
        axes.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
    else:
        axes.vlines(x, low, high, color=style["color"])
