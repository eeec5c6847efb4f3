"""The one rule for outliers: a cell's mean that lies far below the rest of its task is one.

The model sees a poor value in its place, so that it cannot set the task's scale.
"""

from dataclasses import replace

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.core.numerics.arrays import Floats, pick


def winsorised(cells: Cells, usual_spread: Floats | None = None) -> Cells:
    """Return the cells with each outlier raised, and marked by how far it is one, from 0 to 1.

    `usual_spread` is that of a task in the history, (tasks, 1) or (1, 1), and ∞ if there is none.
    By default these tasks are the history.
    """
    is_seen, (start, end) = cells.counts > 0, c.OUTLIER_DEPTHS
    median, spread, arms_above = _better_half(np.where(is_seen, cells.means, -np.inf))
    if usual_spread is None:
        usual = np.median(spread[spread > 0]) if np.count_nonzero(spread) > 1 else np.inf
        usual_spread = np.full((1, 1), usual)
    with np.errstate(all="ignore"):
        # A few arms may lie close together by chance. The history decides within what they allow.
        widest = np.where(arms_above > 0, spread * np.exp(c.FEW_ARMS / arms_above), np.inf)
        # A noisy mean may lie far below by chance, unless it is as good as exact at that distance.
        least = _usual_errors(cells) / c.EXACT_RATIO / start
        unit = np.maximum(np.clip(usual_spread, spread, widest), least)
        depths = np.clip((median - cells.means) / unit, start, end)
    shares = np.log(depths / start) / np.log(end / start)
    shares = is_seen * np.where(np.isinf(cells.means), 1, shares)
    if not shares.any():
        return cells
    raised = np.where(is_seen & (shares < 1), np.maximum(cells.means, median - start * unit), 0)
    poor, kept = _poor_value(raised, is_seen * (1 - shares), usual_spread), 1 - shares
    return replace(
        cells,
        means=raised + shares**2 * (poor - raised),
        squares=kept**2 * cells.squares,
        freedom=kept * cells.freedom,
        outlying=np.square(shares, dtype=float),
    )


def _usual_errors(cells: Cells) -> Floats:
    """Return each mean's standard error: as stated, or with the median arm's noise."""
    if cells.least_variances is not None:
        return np.sqrt(cells.variances)
    ranked = -np.sort(-cells.squares / np.maximum(cells.freedom, 1e-300), axis=1)
    median = pick(ranked, np.count_nonzero(ranked, axis=1, keepdims=True) // 2)
    return np.sqrt(median / np.maximum(cells.counts, 1))


def _poor_value(values: Floats, weights: Floats, usual_spread: Floats) -> Floats:
    """Return what an outlier stands as in each task, (tasks, 1), from its other `values`."""
    total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    mean = np.vecdot(weights, values)[:, None] / total
    spread = np.sqrt(np.vecdot(weights, (values - mean) ** 2)[:, None] / total)
    any_spread = np.where(np.isinf(usual_spread), np.where(mean, np.abs(mean), 1), usual_spread)
    return mean - c.POOR_DEPTH * np.where(spread > c.ALIKE * np.abs(mean), spread, any_spread)


def _better_half(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each task's median, the spread above it, and the number of arms that show that.

    Only finite values count, and equal ones count once, so a tie at the top hides no spread.
    """
    ranked = -np.sort(-values, axis=1)
    counts = np.isfinite(ranked)
    ranked = np.where(counts, ranked, 0)
    counts[:, 1:] &= ranked[:, 1:] < ranked[:, :-1] - c.ALIKE * np.abs(ranked[:, :-1])
    so_far = counts.cumsum(axis=1)
    is_above = 2 * so_far < so_far[:, -1:]
    median, weights = pick(ranked, is_above.sum(axis=1, keepdims=True)), 1.0 * (counts & is_above)
    arms = weights.sum(axis=1, keepdims=True)
    squares = np.vecdot(weights, (ranked - median) ** 2)[:, None]
    return median, np.sqrt(squares / np.where(arms, arms, 1)), arms
