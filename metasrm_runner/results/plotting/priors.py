"""The priors learned by the last task: by arm name for a table, as pictures for images."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.results.analysis.comparison import panels_of, without_shared_settings
from metasrm_runner.results.analysis.metrics import measure
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.plotting.canvas import GREY, caption, drawing, shortened, wrapped
from metasrm_runner.results.plotting.style import looks
from metasrm_runner.results.store.paths import LEARNING
from metasrm_runner.results.store.reading import Series

_MOST_COLUMNS, _MOST_PROBLEMS, _MOST_ARMS = 6, 4, 40
_LONGEST_NAME, _SHOWN_TASKS = 30, 4
_WEIGHT = "Weight of a block of pixels"
_IMAGE_QUANTILE = 0.95  # where the colours end: one wild pixel would hide the rest


class _LearnedPrior(NamedTuple):
    name: str
    series: Series
    mean: Floats  # (seeds, d)
    sd: Floats


Problem = tuple[str, list[_LearnedPrior]]


def priors_figure(series: Sequence[Series], view: View) -> Figure | None:
    """Draw the learned priors, or return None if θ has neither names nor an image's shape."""
    named = [each for each in series if each.record.arm_names and not each.record.features]
    tables = _problems(named, view.best_of)
    images = _problems([each for each in series if each.record.image_side], view.best_of)
    traced = [each for each in series if each.record.image_side and each.spans(LEARNING)]
    if view.kind == "priors" and traced and (posteriors := _posteriors(traced, view)):
        return posteriors
    if not (problems := tables or images):
        return None
    shown = [(title, learned[:_MOST_COLUMNS]) for title, learned in problems[:_MOST_PROBLEMS]]
    drawn, total = (sum(len(learned) for _, learned in each) for each in (shown, problems))
    cut = f" The first {drawn} of {total} priors." if drawn < total else ""
    return (_tables if tables else _images)(shown, view, cut)


def _problems(series: Sequence[Series], best_of: str | None) -> list[Problem]:
    """Return each problem's title and priors. Among the values of `best_of`, the best counts."""
    problems = []
    for panel in panels_of(series, best_of):
        learned = {}  # by name, since runs that differ only in their rule learned the same
        for curve in panel.curves:
            finished = [each for each in curve.members if each.record.seeds]
            best = min(finished, key=lambda each: each.regret()[1].mean(), default=None)
            # A prior that is the same for every arm, as TS's is, would be a blank panel.
            if best and (prior := best.learned_prior()) and np.ptp(prior[1], axis=1).any():
                name = curve.algorithm + best.record.remark
                learned[name] = _LearnedPrior(name, best, *prior[1:])
        if learned:
            problems.append((panel.title, list(learned.values())))
    return problems


def _tables(problems: list[Problem], view: View, cut: str) -> Figure:
    """Draw the priors of each table under one another. `cut` says if some were left out."""
    columns = max(len(learned) for _, learned in problems)
    width = view.width or max(5.5, 1.6 + 2.6 * columns)
    correlations = [[_correlations(each.series) for each in learned] for _, learned in problems]
    heights = []
    for (_, learned), matrices in zip(problems, correlations, strict=True):
        inches = max(1.8, 0.8 + 0.15 * min(_MOST_ARMS, learned[0].mean.shape[1]))
        heights.append(0.4 + inches * (1 + any(each is not None for each in matrices)))
    with drawing(width, sum(heights) + 0.6) as figure:
        parts = figure.subfigures(len(problems), 1, squeeze=False, height_ratios=heights)[:, 0]
        for part, (title, learned), matrices in zip(parts, problems, correlations, strict=True):
            if not view.bare or len(problems) > 1:
                part.suptitle(wrapped(title, width, "title"), fontsize=9, fontweight="bold")
            _draw_table(part, learned, matrices)
        note = (
            "The prior after the last task, averaged over seeds. Correlations are of how far "
            f"each arm lies from its task's average.{cut}"
        )
        caption(figure, None, note, view.bare)
    return figure


def _draw_table(part: Any, learned: list[_LearnedPrior], matrices: list[Floats | None]) -> None:
    """Draw the priors learned on one table.

    Every panel has the same order of arms, best first, and the means share one axis.
    """
    record = learned[0].series.record
    ranks = sum(each.mean.mean(axis=0).argsort().argsort() for each in learned)
    best_first = ranks if record.settings.get("env.minimize") else -ranks
    order = np.argsort(best_first, kind="stable")[:_MOST_ARMS]
    places, has_matrices = np.arange(len(order)), any(each is not None for each in matrices)
    grid = part.subplots(1 + has_matrices, len(learned), sharex="row", sharey=True, squeeze=False)
    styles = looks([(each.name, each.series.record) for each in learned])
    best = f", best {len(order)} arms" if len(order) < record.arms else ""
    for column, (each, matrix) in enumerate(zip(learned, matrices, strict=True)):
        axes, mean, sd = grid[0, column], each.mean.mean(axis=0), each.sd.mean(axis=0)
        colour = styles[each.name]["color"]
        axes.errorbar(mean[order], places, xerr=sd[order], fmt="o", markersize=4, color=colour)
        axes.set(title=textwrap.fill(each.name, _LONGEST_NAME), xlabel=f"Mean ± 1 sd{best}")
        axes.grid(True, axis="x")
        if matrix is not None:
            ordered = matrix[np.ix_(order, order)]
            image = grid[1, column].imshow(ordered, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
            grid[1, column].set(xticks=[], xlabel="The same arms, best at the left")
        elif has_matrices:
            grid[1, column].set_xlabel("No correlations are learned", color=GREY)
            grid[1, column].spines[:].set_visible(False)
            grid[1, column].tick_params(left=False, bottom=False, labelbottom=False)
    if has_matrices:
        part.colorbar(image, ax=grid[1], label="Correlation", ticks=[-1, 0, 1])
    grid[0, 0].set_yticks(places, [shortened(record.arm_names[arm]) for arm in order])
    grid[0, 0].set_ylim(len(order) - 0.5, -0.5)
    for axes in grid[:, 0]:
        axes.tick_params(axis="y", labelsize=8)


def _correlations(series: Series) -> Floats | None:
    """Return the learned correlations without the level that all of a task's arms share.

    With it, each of them would be near 1.
    """
    if (covariances := series.learned_covariance()) is None:
        return None
    centred = covariances.mean(axis=0)
    centred = centred - centred.mean(axis=0) - centred.mean(axis=1)[:, None] + centred.mean()
    sd = np.sqrt(np.maximum(np.diagonal(centred), 1e-300))
    return centred / np.outer(sd, sd)


def _images(problems: list[Problem], view: View, cut: str) -> Figure:
    """Draw priors as images, with a row for each learner and a column for each problem."""
    names = list(dict.fromkeys(each.name for _, learned in problems for each in learned))
    first_seeds = [each.mean[0] for _, learned in problems for each in learned]
    reach = np.median([np.quantile(np.abs(mean), _IMAGE_QUANTILE) for mean in first_seeds]) or 1.0
    is_single = len(problems) == 1
    rows, columns = (1, len(names)) if is_single else (len(names), len(problems))
    width = view.width or max(4.0, 1.2 + 1.7 * columns)
    with drawing(width, 1.0 + rows * (0.25 + (width - 1.2) / max(2, columns))) as figure:
        grid = figure.subplots(rows, columns, squeeze=False)
        grid = grid.T if is_single else grid
        for axes in grid.flat:
            axes.set(xticks=[], yticks=[])
        headings = without_shared_settings([title for title, _ in problems])[0]
        for column, (_, learned) in enumerate(problems):
            for each in learned:
                axes = grid[names.index(each.name), column]
                image = _draw_image(axes, each.series, each.mean[0], -1, reach)
            grid[0, column].set_title(headings[column])
        for axes, name in zip(grid[:, 0], names, strict=True):
            (axes.set_title if is_single else axes.set_ylabel)(textwrap.fill(name, 22))
        figure.colorbar(image, ax=grid, shrink=0.8, extend="both", label=_WEIGHT)
        note = (
            "The prior's mean for the first seed. Below it is the regret of the final guess in the "
            f"last task, over all seeds.{cut}"
        )
        caption(figure, view.title if view.kind == "priors" else None, note, view.bare)
    return figure


def _posteriors(series: Sequence[Series], view: View) -> Figure | None:
    """Draw the posterior mean after some tasks, with a row for each algorithm on one problem."""
    panel, *others = panels_of(series, view.best_of)
    members = [min(c.members, key=lambda each: each.regret()[1].mean()) for c in panel.curves]
    means = np.array([each.trace(LEARNING, "posterior_mean")[1][0][0] for each in members])
    if others or np.isnan(means).any():  # several problems, or the trace of release 0.4
        return None
    tasks = np.unique(np.geomspace(1, means.shape[1], _SHOWN_TASKS).round().astype(int))
    reach, width = np.quantile(np.abs(means), _IMAGE_QUANTILE), view.width or 1.6 + 1.3 * len(tasks)
    with drawing(max(width, 4.0), 1.2 + 1.45 * len(members)) as figure:
        grid = figure.subplots(len(members), len(tasks), squeeze=False)
        for row, curve, member, own in zip(grid, panel.curves, members, means, strict=True):
            for axes, task in zip(row, tasks, strict=True):
                image = _draw_image(axes, member, own[task - 1], task - 1, reach)
                axes.set(xticks=[], yticks=[], title=f"Task {task}" * (member is members[0]))
            row[0].set_ylabel(textwrap.fill(curve.algorithm, 18))
        figure.colorbar(image, ax=grid, shrink=0.6, extend="both", label=_WEIGHT)
        note = (
            "The posterior mean after each task, for the first seed. A baseline has the ridge fit "
            "of that task's pulls. Below each is the regret of the final guess, over all seeds."
        )
        caption(figure, view.title, note, view.bare)
    return figure


def _draw_image(axes: Any, series: Series, weights: Floats, task: int, reach: Any) -> Any:
    """Draw some weights above the regret of the final guess in one task."""
    side = series.record.image_side or 1
    axes.spines[:].set_visible(True)
    regret = measure(series, rule="posterior_mean")[1][:, task].mean()
    axes.set_xlabel(f"regret {regret:.2f}", fontsize=8)
    return axes.imshow(weights.reshape(side, side), cmap="RdBu_r", vmin=-reach, vmax=reach)
