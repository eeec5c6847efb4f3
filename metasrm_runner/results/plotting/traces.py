"""Plots of a trace: the pulls moving to good arms, and the prior closing in on the true one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from metasrm_runner.results.analysis.comparison import Panel, group_by, split_titles
from metasrm_runner.results.analysis.selection import style_of
from metasrm_runner.results.analysis.traces import Learning, PullShares, traced_panels
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.plotting import canvas
from metasrm_runner.results.plotting.style import Look, looks
from metasrm_runner.results.store.paths import LEARNING, PULLS
from metasrm_runner.results.store.series import Series

_MOST_PULL_PANELS = 12
_MOST_PROBLEMS, _MOST_LEARNERS = 3, 3  # in the plot of learning
_EARLY_COLOUR, _LATE_COLOUR = "#BBBBBB", "#0072B2"
_COORDINATE_COLOURS = "#3B0F70", "#C03A76", "#8C6D1F", "#607D8B"  # unlike the learners' colours
_PANEL_WIDTH = 3.1  # inches
_MANY_TASKS = 30  # from here on, the first few tasks need a log axis to be seen


def pulls_figure(all_series: Sequence[Series], view: View) -> Figure:
    """Draw for each algorithm where its pulls went, in the first tasks and in the last."""
    panels = traced_panels(all_series, PULLS)
    problem_names, shared_settings = split_titles([panel.title for panel in panels])
    named_curves = [
        (curve, problem)
        for panel, problem in zip(panels, problem_names, strict=True)
        for curve in panel.curves
    ]
    shown = named_curves[:_MOST_PULL_PANELS]
    all_shares = [PullShares.of(curve) for curve, _ in shown]
    highest = max(max(shares.early.max(), shares.late.max()) for shares in all_shares)

    with _grid(len(shown), view, per_problem=len(panels[0].curves)) as (figure, all_axes):
        for axes, (curve, problem), shares in zip(all_axes, shown, all_shares, strict=True):
            _draw_shares(axes, shares, curve.record.arms)
            axes.set_ylim(0, 1.05 * highest)
            if len(shown) > 1 or not view.bare:
                _set_title(axes, curve.name, problem)
        if view.share_y:
            _share_y_by_row(all_axes)

        sentences = ["Rank 1 is the best arm.", _traced_seeds_note(all_shares[0].seeds)]
        if len(shown) < len(named_curves):
            sentences.append(f"{len(named_curves) - len(shown)} more are not drawn.")
        tasks = _tasks_in_words({shares.tasks for shares in all_shares})
        handles = {
            f"First {tasks}": Patch(color=_EARLY_COLOUR),
            f"Last {tasks}": Patch(color=_LATE_COLOUR),
        }
        canvas.legend_below(figure, handles, _note(shared_settings, sentences), view)
    return figure


def _draw_shares(axes: Axes, shares: PullShares, arms: int) -> None:
    ranks = np.arange(1, len(shares.early) + 1)
    axes.bar(ranks - 0.2, shares.early, width=0.4, color=_EARLY_COLOUR)
    axes.bar(ranks + 0.2, shares.late, width=0.4, color=_LATE_COLOUR)
    tick_labels = [str(rank) for rank in ranks]
    if arms > len(ranks):
        tick_labels[-1] += "+"
    axes.set_xticks(ranks, tick_labels)
    axes.set(xlabel="True rank of the arm", ylabel="Share of the pulls")
    canvas.percent_ticks(axes.yaxis)


def _tasks_in_words(counts: set[int]) -> str:
    """Return the words after 'First', given how many tasks that means in each panel."""
    if len(counts) > 1:
        return "tasks"
    (count,) = counts
    return "task" if count == 1 else f"{count} tasks"


@dataclass(frozen=True)
class _LearningRow:
    """One problem in the plot of learning: a panel for each learner, and one of all distances."""

    problem: str
    learners: list[Learning]  # those whose priors are drawn
    algorithms: list[Learning]  # all of them, whether they learn or not

    @classmethod
    def of(cls, panel: Panel, problem: str) -> "_LearningRow":
        algorithms = [Learning.of(curve) for curve in panel.curves]
        learners = [learning for learning in algorithms if learning.learns] or algorithms
        return cls(problem, learners[:_MOST_LEARNERS], algorithms)


def learning_figure(all_series: Sequence[Series], view: View) -> Figure:
    """Draw one seed's priors against the tasks, and all seeds' distance from the true prior."""
    panels = traced_panels(all_series, LEARNING)
    problem_names, shared_settings = split_titles([panel.title for panel in panels])
    shown = list(zip(panels, problem_names, strict=True))[:_MOST_PROBLEMS]
    rows = [_LearningRow.of(panel, problem) for panel, problem in shown]
    curve_looks = looks((curve.name, curve.record) for panel, _ in shown for curve in panel.curves)

    count = sum(len(row.learners) + 1 for row in rows)
    with _grid(count, view, per_problem=len(rows[0].learners) + 1) as (figure, all_axes):
        unused_axes = iter(all_axes)
        axes_of_priors, axes_of_distances = [], []
        for row in rows:
            for learning in row.learners:
                axes_of_priors.append(next(unused_axes))
                _draw_prior(axes_of_priors[-1], learning)
                _set_title(axes_of_priors[-1], learning.curve.name, row.problem)
            axes_of_distances.append(next(unused_axes))
            _draw_distances(axes_of_distances[-1], row.algorithms, curve_looks)
        if view.share_y:  # a distance is another quantity than a prior's mean
            _share_y_by_row(axes_of_priors)
            _share_y_by_row(axes_of_distances)
        for axes in axes_of_distances:
            axes.set_ylim(bottom=0)

        first = rows[0].learners[0]
        sentences = [
            f"The priors are those of seed {first.first_seed}, with a colour for each of up to "
            "four coordinates. The distance is a root mean square.",
            _traced_seeds_note(len(first.mean)),
        ]
        if len(rows) < len(panels):
            sentences.append(f"{len(panels) - len(rows)} more problems are not drawn.")
        canvas.legend_below(figure, _prior_legend(), _note(shared_settings, sentences), view)
    return figure


def _prior_legend() -> dict[str, canvas.LegendHandle]:
    band = Patch(color=canvas.GREY, alpha=0.2, linewidth=0)
    mean = Line2D([], [], color=canvas.GREY)
    true_mean = Line2D([], [], color=canvas.GREY, linestyle="dashed", linewidth=1)
    return {"Prior mean ± 1 sd": (band, mean), "True prior mean": true_mean}


def _draw_prior(axes: Axes, learning: Learning) -> None:
    """Draw a few coordinates of the first seed's prior, from the highest to the lowest."""
    mean, sd, true_mean = learning.mean[0], learning.sd[0], learning.true_mean[0]  # each (m, d)
    record = learning.curve.record
    levels = np.where(np.isnan(true_mean), mean, true_mean).mean(axis=0)
    highest_first = np.argsort(-levels, kind="stable")
    places = np.linspace(0, len(levels) - 1, len(_COORDINATE_COLOURS)).round().astype(int)
    coordinates = highest_first[np.unique(places)]
    has_names = bool(record.arm_names) and not record.features

    tasks = np.arange(1, len(mean) + 1)
    mean_lines = []
    for index, colour in zip(coordinates, _COORDINATE_COLOURS, strict=False):
        low, high = mean[:, index] - sd[:, index], mean[:, index] + sd[:, index]
        axes.fill_between(tasks, low, high, color=colour, alpha=0.15, linewidth=0)
        label = canvas.shortened(record.arm_names[index]) if has_names else ""
        mean_lines += axes.plot(tasks, mean[:, index], color=colour, label=label)
        truth = true_mean[:, index]
        if np.ptp(truth) > 0:  # each task has its own, and a line through them would hide all else
            axes.plot(tasks, truth, color=colour, linestyle="", marker="_")
        else:
            axes.plot(tasks, truth, color=colour, linestyle="dashed", linewidth=1)
    if has_names:
        canvas.legend_of(axes, mean_lines, edgecolor="none", fontsize=7, handlelength=1)

    if record.features:
        axes.set_ylabel("Weight of a feature")
    elif record.settings.get("env.minimize"):
        axes.set_ylabel("Mean loss of an arm")
    else:
        axes.set_ylabel("Mean reward of an arm")
    _set_tasks_axis(axes, len(tasks))


def _draw_distances(
    axes: Axes, algorithms: Sequence[Learning], curve_looks: Mapping[str, Look]
) -> None:
    """Draw how far each algorithm's prior lies from the true one, unless that is always 0."""
    tasks = np.arange(1, algorithms[0].mean.shape[1] + 1)
    for learning in algorithms:
        if not np.nan_to_num(learning.error).any():
            continue
        look = dict(curve_looks[learning.curve.name])
        if "marker" not in style_of(learning.curve.record):
            look["marker"] = ""
        axes.plot(tasks, learning.error, label=learning.curve.name, markevery=0.25, **look)
    axes.set_ylabel("Distance from the true mean")
    _set_tasks_axis(axes, len(tasks))
    if axes.lines:
        canvas.legend_of(axes, list(axes.lines), frameon=False, fontsize=canvas.SMALL_FONT)


def _set_tasks_axis(axes: Axes, tasks: int) -> None:
    axes.set_xlabel("Task")
    axes.margins(x=0)
    if tasks >= _MANY_TASKS:
        axes.set_xscale("log")
        canvas.log_ticks(axes.xaxis, 1, tasks)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def _set_title(axes: Axes, algorithm: str, problem: str) -> None:
    inches = axes.bbox.width / axes.figure.dpi + 0.5  # the title may reach into the margins
    texts = [algorithm, problem] if problem else [algorithm]
    axes.set_title("\n".join(canvas.wrapped(text, inches, "title", most_lines=2) for text in texts))


def _share_y_by_row(all_axes: Sequence[Axes]) -> None:
    """Give one y axis to those of the panels that stand side by side."""
    for row in group_by(all_axes, lambda axes: axes.get_position().y0):
        is_automatic = row[0].get_autoscaley_on()
        canvas.share_y(row)
        if is_automatic:
            row[0].autoscale(axis="y")
        for axes in row[1:]:
            axes.set_ylabel("")


def _traced_seeds_note(seeds: int) -> str:
    return "One seed was traced." if seeds == 1 else f"{seeds:,} seeds were traced."


def _note(shared_settings: str, sentences: list[str]) -> str:
    if shared_settings:
        sentences = [f"{shared_settings}.", *sentences]
    return " ".join(sentences)


@contextmanager
def _grid(count: int, view: View, per_problem: int) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield a figure with so many panels. Those of one problem stand side by side if they fit."""
    columns = min(per_problem, 4) if per_problem > 1 else min(count, 3)
    width = view.width or max(5.0, _PANEL_WIDTH * columns)
    columns = max(1, min(columns, int(width / canvas.NARROWEST_PANEL)))
    rows = math.ceil(count / columns)
    row_height = min(2.6, 0.8 + 0.6 * width / columns)
    text_height = 0.3 if view.bare else 0.7
    with canvas.drawing(width, rows * row_height + text_height) as figure:
        all_axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
        for axes in all_axes:
            axes.grid(True, axis="y")
            axes.set_axisbelow(True)
        yield figure, all_axes
