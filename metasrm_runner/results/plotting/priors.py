"""The plot of the learned priors: for a table by the arms' names, and for images as pictures."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.analysis.priors import LearnedPrior, PriorsOfProblem, learned_priors
from metasrm_runner.results.analysis.selection import style_of
from metasrm_runner.results.analysis.view import FigureView, View
from metasrm_runner.results.plotting import canvas
from metasrm_runner.results.plotting.prior_images import posteriors_figure, prior_images_figure
from metasrm_runner.results.plotting.style import Look, looks
from metasrm_runner.results.store.series import Series

_MOST_PRIORS, _MOST_PROBLEMS, _MOST_ARMS = 6, 4, 40
_LONGEST_HEADING = 30  # letters


def priors_figure(all_series: Sequence[Series], view: FigureView) -> Figure | None:
    """Draw the learned priors. Return None if they have neither named arms nor an image's shape."""
    on_images = [series for series in all_series if series.record.image_side]
    if view.kind == "priors" and (figure := posteriors_figure(on_images, view)):
        return figure
    on_named_arms = [
        series for series in all_series if series.record.arm_names and not series.record.features
    ]
    if problems := learned_priors(on_named_arms, view.best_of):
        return _tables_figure(*_as_many_as_fit(problems), view)
    if problems := learned_priors(on_images, view.best_of):
        return prior_images_figure(*_as_many_as_fit(problems), view)
    return None


def _as_many_as_fit(problems: list[PriorsOfProblem]) -> tuple[list[PriorsOfProblem], str]:
    """Return the priors to draw, and a sentence to end the note with if some are left out."""
    shown = [
        replace(problem, priors=problem.priors[:_MOST_PRIORS])
        for problem in problems[:_MOST_PROBLEMS]
    ]
    drawn = sum(len(problem.priors) for problem in shown)
    total = sum(len(problem.priors) for problem in problems)
    return shown, f" The first {drawn} of {total} priors." if drawn < total else ""


def _tables_figure(problems: list[PriorsOfProblem], left_out_note: str, view: View) -> Figure:
    """Draw the priors of each table, one table under another."""
    columns = max(len(problem.priors) for problem in problems)
    width = view.width or max(5.5, 1.6 + 2.6 * columns)
    correlations = [[prior.correlations() for prior in problem.priors] for problem in problems]
    heights = []
    for problem, matrices in zip(problems, correlations, strict=True):
        arms = min(_MOST_ARMS, problem.priors[0].mean.shape[1])
        row_height = max(1.8, 0.8 + 0.15 * arms)
        heights.append(0.4 + row_height * _rows(matrices))

    with canvas.drawing(width, sum(heights) + 0.6) as figure:
        parts = figure.subfigures(len(problems), 1, squeeze=False, height_ratios=heights)[:, 0]
        for part, problem, matrices in zip(parts, problems, correlations, strict=True):
            if len(problems) > 1 or not view.bare:
                title = canvas.wrapped(str(problem.title), width, "figure title")
                part.suptitle(title, fontsize=10)
            _draw_table(part, problem.priors, matrices)
        note = (
            "The prior after the last task, averaged over seeds. Correlations are of how far "
            f"each arm lies from its task's average.{left_out_note}"
        )
        canvas.caption(figure, view.title if view.kind == "priors" else None, note, view.bare)
    return figure


def _rows(correlations: list[Floats | None]) -> int:
    """Return how many rows of panels a table needs: one of means, and perhaps one of matrices."""
    return 2 if any(matrix is not None for matrix in correlations) else 1


def _draw_table(
    part: SubFigure, priors: list[LearnedPrior], correlations: list[Floats | None]
) -> None:
    """Draw the priors learned on one table. All panels have the same arms, and the same axes."""
    record = priors[0].series.record
    arms = _best_arms_first(priors)[:_MOST_ARMS]
    prior_looks = looks((prior.name, prior.series.record) for prior in priors)
    grid = part.subplots(_rows(correlations), len(priors), sharex="row", sharey=True, squeeze=False)

    x_label = "Mean ± 1 sd"
    if len(arms) < record.arms:
        x_label += f", best {len(arms)} arms"
    for axes, prior in zip(grid[0], priors, strict=True):
        _draw_means(axes, prior, arms, prior_looks[prior.name])
        axes.set(title=textwrap.fill(prior.name, _LONGEST_HEADING), xlabel=x_label)
    if len(grid) > 1:
        _draw_correlations(part, list(grid[1]), correlations, arms)

    names = [canvas.shortened(record.arm_names[arm]) for arm in arms]
    grid[0, 0].set_yticks(range(len(arms)), names)
    grid[0, 0].set_ylim(len(arms) - 0.5, -0.5)  # with the best arm at the top
    for axes in grid[:, 0]:
        axes.tick_params(axis="y", labelsize=canvas.SMALL_FONT)


def _best_arms_first(priors: list[LearnedPrior]) -> Ints:
    """Return the arms in the order of their rank, averaged over the priors."""
    # Sorting twice gives each arm's rank.
    ranks = np.sum([prior.mean.mean(axis=0).argsort().argsort() for prior in priors], axis=0)
    lowest_is_best = priors[0].series.record.settings.get("env.minimize")
    return np.argsort(ranks if lowest_is_best else -ranks, kind="stable")


def _draw_means(axes: Axes, prior: LearnedPrior, arms: Ints, look: Look) -> None:
    has_users_marker = "marker" in style_of(prior.series.record)
    axes.errorbar(
        prior.mean.mean(axis=0)[arms],
        np.arange(len(arms)),
        xerr=prior.sd.mean(axis=0)[arms],
        color=look["color"],
        linestyle="none",
        marker=look["marker"] if has_users_marker else "o",
        markersize=4,
    )
    axes.grid(True, axis="x")


def _draw_correlations(
    part: SubFigure, row: list[Axes], correlations: list[Floats | None], arms: Ints
) -> None:
    images = []
    for axes, matrix in zip(row, correlations, strict=True):
        if matrix is None:
            axes.set_xlabel("No correlations are learned", color=canvas.GREY)
            axes.spines[:].set_visible(False)
            axes.tick_params(left=False, bottom=False, labelbottom=False)
        else:
            ordered = matrix[np.ix_(arms, arms)]
            images.append(axes.imshow(ordered, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto"))
            axes.set(xticks=[], xlabel="The same arms, best at the left")
    part.colorbar(images[0], ax=row, label="Correlation", ticks=[-1, 0, 1])
