"""Beliefs about images, drawn as images: each coordinate is the weight of a block of pixels."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.results.analysis.comparison import panels_of, split_titles
from metasrm_runner.results.analysis.metrics import measure
from metasrm_runner.results.analysis.priors import PriorsOfProblem, best_member
from metasrm_runner.results.analysis.settings import is_learner
from metasrm_runner.results.analysis.view import FigureView, View
from metasrm_runner.results.plotting import canvas
from metasrm_runner.results.store.paths import LEARNING
from metasrm_runner.results.store.series import Series

_SHOWN_TASKS = 4
_COLOUR_BAR_LABEL = "Weight of a block of pixels"
_COLOUR_QUANTILE = 0.95  # where the colour scale ends, since one wild pixel would hide the rest


def prior_images_figure(problems: list[PriorsOfProblem], left_out_note: str, view: View) -> Figure:
    """Draw the last priors, with a row for each learner and a column for each problem.

    With a single problem, the learners stand side by side instead.
    """
    priors = [prior for problem in problems for prior in problem.priors]
    names = list(dict.fromkeys(prior.name for prior in priors))
    quantiles = [np.quantile(np.abs(prior.mean[0]), _COLOUR_QUANTILE) for prior in priors]
    colour_limit = float(np.median(quantiles)) or 1.0
    is_one_problem = len(problems) == 1
    rows, columns = (1, len(names)) if is_one_problem else (len(names), len(problems))
    width = view.width or max(4.0, 1.2 + 1.7 * columns)
    image_size = (width - 1.2) / max(2, columns)

    with canvas.drawing(width, 1.0 + rows * (0.25 + image_size)) as figure:
        grid = figure.subplots(
            rows, columns, squeeze=False, subplot_kw={"xticks": [], "yticks": []}
        )
        grid = grid.reshape(len(names), len(problems))  # by learner, even if they are in one row
        headings, _ = split_titles([problem.title for problem in problems])
        for column, problem in enumerate(problems):
            grid[0, column].set_title(headings[column])
            for prior in problem.priors:
                axes = grid[names.index(prior.name), column]
                image = _draw_weights(axes, prior.mean[0], colour_limit)
                last_regret = _regret_of_final_guess(prior.series)[-1]
                axes.set_xlabel(f"regret {last_regret:.2f}", fontsize=canvas.SMALL_FONT)
        for axes, name in zip(grid[:, 0], names, strict=True):
            if is_one_problem:
                axes.set_title(textwrap.fill(name, 22))
            else:
                axes.set_ylabel(textwrap.fill(name, 22))
        figure.colorbar(image, ax=grid, shrink=0.8, extend="both", label=_COLOUR_BAR_LABEL)
        note = (
            "The prior's mean for the first seed. Below it is the regret of the final guess in the "
            f"last task, over all seeds.{left_out_note}"
        )
        canvas.caption(figure, view.title if view.kind == "priors" else None, note, view.bare)
    return figure


def posteriors_figure(all_series: Sequence[Series], view: FigureView) -> Figure | None:
    """Draw the posterior mean after a few of the tasks, with a row for each algorithm.

    Return None unless the configurations share one problem, and have a trace with those means.
    """
    traced = [series for series in all_series if series.spans(LEARNING)]
    panels = panels_of(traced, view.best_of)
    if len(panels) != 1:
        return None
    curves = panels[0].curves
    members = [best_member(curve) or curve.series for curve in curves]
    means = np.array([_first_seeds_posteriors(member) for member in members])  # (curves, m, d)
    if np.isnan(means).any():  # a trace of release 0.4 lacks them
        return None

    tasks = np.unique(np.geomspace(1, means.shape[1], _SHOWN_TASKS).round().astype(int))
    colour_limit = float(np.quantile(np.abs(means), _COLOUR_QUANTILE))
    width = view.width or max(4.0, 1.6 + 1.3 * len(tasks))
    image_size = min(1.3, (width - 1.2) / len(tasks))
    with canvas.drawing(width, 1.0 + (image_size + 0.25) * len(curves)) as figure:
        grid = figure.subplots(
            len(curves), len(tasks), squeeze=False, subplot_kw={"xticks": [], "yticks": []}
        )
        for row, curve, member, posteriors in zip(grid, curves, members, means, strict=True):
            regret = _regret_of_final_guess(member)
            for axes, task in zip(row, tasks, strict=True):
                image = _draw_weights(axes, posteriors[task - 1], colour_limit)
                axes.set_xlabel(f"{regret[task - 1]:.2f}", fontsize=canvas.SMALL_FONT, labelpad=2)
            row[0].set_ylabel(textwrap.fill(curve.algorithm, 14), fontsize=7)
        for axes, task in zip(grid[0], tasks, strict=True):
            axes.set_title(f"Task {task}")
        figure.colorbar(image, ax=grid, shrink=0.6, extend="both", label=_COLOUR_BAR_LABEL)
        note = "One seed's posterior mean. Below it: the final guess's regret, over all seeds."
        if not view.in_paper and any(not is_learner(member.record) for member in members):
            note += " A baseline has the ridge fit of that task's pulls."
        canvas.caption(figure, view.title, note, view.bare)
    return figure


def _first_seeds_posteriors(series: Series) -> Floats:
    """Return the posterior mean after each task of the first traced seed, as (m, d)."""
    _, (posterior_means,) = series.trace(LEARNING, "posterior_mean")
    return posterior_means[0]


def _regret_of_final_guess(series: Series) -> Floats:
    """Return each task's simple regret under the posterior mean, averaged over seeds."""
    _, regret = measure(series, rule="posterior_mean")
    return regret.mean(axis=0)


def _draw_weights(axes: Axes, weights: Floats, colour_limit: float) -> AxesImage:
    side = round(np.sqrt(len(weights)))
    axes.spines[:].set_visible(True)
    pixels = weights.reshape(side, side)
    return axes.imshow(pixels, cmap="RdBu_r", vmin=-colour_limit, vmax=colour_limit)
