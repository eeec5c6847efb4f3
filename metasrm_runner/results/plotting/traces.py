"""Pictures of a trace: the prior closing in on the truth, and the pulls moving to good arms."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from metasrm_runner.results.analysis.comparison import without_shared_settings
from metasrm_runner.results.analysis.curves import Learning, PullShares, traced_panels
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.plotting import canvas
from metasrm_runner.results.plotting.style import looks
from metasrm_runner.results.store.paths import LEARNING
from metasrm_runner.results.store.reading import Series

_MOST_PANELS, _MOST_PROBLEMS, _MOST_LEARNERS = 12, 3, 3
_COORDINATES = "#3B0F70", "#C03A76", "#8C6D1F", "#607D8B"  # unlike the learners' colours
_EARLY, _LATE = "#BBBBBB", "#0072B2"
_PANEL_INCHES, _LEAST_PANEL_INCHES = 3.1, 1.6
_MANY_TASKS = 30  # from here on, the first few tasks need a log axis to be seen


def pulls_figure(series: Sequence[Series], view: View) -> Figure:
    """Draw for each algorithm where its pulls went, in the first tasks and in the last."""
    panels = traced_panels(series)
    places, shared = without_shared_settings([panel.title for panel in panels])
    every = [(c, place) for panel, place in zip(panels, places, strict=True) for c in panel.curves]
    shown = [(curve, place, PullShares.of(curve)) for curve, place in every[:_MOST_PANELS]]
    with _panels(len(shown), view, len(panels[0].curves)) as (figure, grid):
        for axes, (curve, place, shares) in zip(grid, shown, strict=True):
            ranks = np.arange(1, len(shares.early) + 1)
            axes.bar(ranks - 0.2, shares.early, 0.4, color=_EARLY)
            axes.bar(ranks + 0.2, shares.late, 0.4, color=_LATE)
            last = f"{ranks[-1]}+" if curve.record.arms > len(ranks) else str(ranks[-1])
            axes.set_xticks(ranks, [*map(str, ranks[:-1]), last])
            axes.set_ylim(0, 1.05 * max(max(*each.early, *each.late) for *_, each in shown))
            axes.set(xlabel="True rank of the arm", ylabel="Share of the pulls")
            _title(axes, curve.name, place, len(grid) == 1 and view.bare)
            canvas.percent_ticks(axes.yaxis)
        counts = {shares.tasks for *_, shares in shown}
        tasks = "tasks" if len(counts) > 1 else "task" if counts == {1} else f"{max(counts)} tasks"
        note = f"{shared}. Rank 1 is the best arm. {_over(shown[0][2].seeds)}"
        if len(shown) < len(every):
            note += f" {len(every) - len(shown)} more are not drawn."
        handles = {f"First {tasks}": Patch(color=_EARLY), f"Last {tasks}": Patch(color=_LATE)}
        canvas.legend_below(figure, handles, note.lstrip(". "), view)
    return figure


def learning_figure(series: Sequence[Series], view: View) -> Figure:
    """Draw one seed's priors against the tasks, and all seeds' distance from the truth."""
    panels = traced_panels(series, LEARNING)
    places, shared = without_shared_settings([panel.title for panel in panels])
    problems = []
    for panel, place in zip(panels[:_MOST_PROBLEMS], places, strict=False):
        every = [Learning.of(curve) for curve in panel.curves]
        learners = [each for each in every if each.learns] or every
        problems.append((place, learners[:_MOST_LEARNERS], every))
    curves = [each.curve for *_, every in problems for each in every]
    styles = looks([(curve.name, curve.record) for curve in curves])
    handles: dict[str, Any] = {
        "Prior mean ± 1 sd": (
            Patch(color=canvas.GREY, alpha=0.2, linewidth=0),
            Line2D([], [], color=canvas.GREY),
        ),
        "True prior mean": Line2D([], [], color=canvas.GREY, linestyle="dashed", linewidth=1),
    }
    count = sum(len(learners) + 1 for _, learners, _ in problems)
    with _panels(count, view, len(problems[0][1]) + 1) as (figure, grid):
        supply = iter(grid)
        for place, learners, every in problems:
            for each in learners:
                _draw_prior(axes := next(supply), each)
                _title(axes, each.curve.name, place, False)
            axes = next(supply)
            for each in (each for each in every if np.nan_to_num(each.error).any()):
                style: Any = styles[each.curve.name] | {"marker": ""}
                tasks = np.arange(len(each.error)) + 1
                axes.plot(tasks, each.error, label=each.curve.name, **style)
            axes.set(ylabel="Distance from the true mean", ylim=(0, None))
            _tasks_axis(axes, every[0].mean.shape[1])
            if axes.lines:
                canvas.legend_of(axes, axes.lines, frameon=False, fontsize=8)
        first = problems[0][1][0]
        note = (
            f"{shared}. The priors are those of seed {first.first_seed}, with a colour for each of "
            f"up to four coordinates. The distance is a root mean square. {_over(len(first.mean))}"
        )
        if len(problems) < len(panels):
            note += f" {len(panels) - len(problems)} more problems are not drawn."
        canvas.legend_below(figure, handles, note.lstrip(". "), view)
    return figure


def _draw_prior(axes: Axes, learning: Learning) -> None:
    """Draw a few coordinates of the first seed's prior, from the highest truth to the lowest."""
    mean, sd, truth = learning.mean[0], learning.sd[0], learning.true_mean[0]
    order = np.argsort(-np.where(np.isnan(truth), mean, truth).mean(axis=0), kind="stable")
    shown = order[np.unique(np.linspace(0, len(order) - 1, len(_COORDINATES)).round().astype(int))]
    tasks, record = np.arange(1, len(mean) + 1), learning.curve.record
    names = record.arm_names if not record.features else ()
    for index, colour in zip(shown, _COORDINATES, strict=False):
        low, high = mean[:, index] - sd[:, index], mean[:, index] + sd[:, index]
        axes.fill_between(tasks, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(
            tasks,
            mean[:, index],
            color=colour,
            label=canvas.shortened(names[index]) if names else "",
        )
        is_fixed = not np.ptp(truth[:, index]) > 0  # a truth that changes would hide all else
        style: Any = {"linestyle": "dashed"} if is_fixed else {"linestyle": "", "marker": "_"}
        axes.plot(tasks, truth[:, index], color=colour, linewidth=1, **style)
    if names:
        means = axes.lines[::2]
        canvas.legend_of(axes, means, frameon=True, edgecolor="none", fontsize=7, handlelength=1)
    value = "loss" if record.settings.get("env.minimize") else "reward"
    axes.set_ylabel("Weight of a feature" if record.features else f"Mean {value} of an arm")
    _tasks_axis(axes, len(mean))


def _tasks_axis(axes: Axes, tasks: int) -> None:
    axes.set_xlabel("Task")
    axes.margins(x=0)
    if tasks >= _MANY_TASKS:
        axes.set_xscale("log")
        canvas.log_ticks(axes.xaxis, 1, tasks)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _title(axes: Axes, name: str, place: str, is_hidden: bool) -> None:
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi + 0.5
    parts = () if is_hidden else filter(None, [name, place])
    axes.set_title("\n".join(canvas.wrapped(part, inches, "title", 2) for part in parts))


def _over(seeds: int) -> str:
    return "One seed was traced." if seeds == 1 else f"{seeds:,} seeds were traced."


@contextmanager
def _panels(count: int, view: View, in_a_row: int) -> Iterator[tuple[Figure, list[Axes]]]:
    """Give a figure with so many panels, `in_a_row` of them side by side if they fit."""
    columns = min(in_a_row, 4) if in_a_row > 1 else min(count, 3)
    width = view.width or max(5.0, _PANEL_INCHES * columns)
    columns = max(1, min(columns, int(width / _LEAST_PANEL_INCHES)))
    rows = math.ceil(count / columns)
    height = rows * min(2.6, 0.8 + 0.6 * width / columns) + (0.3 if view.bare else 0.7)
    with canvas.drawing(width, height) as figure:
        grid = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
        for axes in grid:
            axes.grid(True, axis="y")
            axes.set_axisbelow(True)
        yield figure, grid
