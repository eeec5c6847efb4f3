"""The one rule for outliers: a cell's mean that lies far below the rest of its task is one.

The mean is winsorised: the model sees a poor value in its place, so that it cannot set the task's
scale. Between the two OUTLIER_DEPTHS a mean fades into an outlier, so that a small change of its
result does not change much what is believed of the other arms.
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
    is_measured = cells.counts > 0
    median, spread, arms_above = _better_half(np.where(is_measured, cells.means, -np.inf))
    if usual_spread is None:
        usual_spread = _median_spread(spread)

    first_depth, last_depth = c.OUTLIER_DEPTHS
    with np.errstate(all="ignore"):
        # A few arms may lie close together by chance. The history decides within what they allow.
        widest = np.where(arms_above > 0, spread * np.exp(c.FEW_ARMS / arms_above), np.inf)
        # A noisy mean may lie far below by chance. It must lie 1/EXACT_RATIO standard errors down.
        least = _usual_errors(cells) / c.EXACT_RATIO / first_depth
        unit = np.maximum(np.clip(usual_spread, spread, widest), least)
        depths = np.clip((median - cells.means) / unit, first_depth, last_depth)
    faded = np.log(depths / first_depth) / np.log(last_depth / first_depth)
    faded = is_measured * np.where(np.isinf(cells.means), 1, faded)
    if not faded.any():
        return cells

    kept = 1 - faded
    raised = np.maximum(cells.means, median - first_depth * unit)
    raised = np.where(is_measured & (kept > 0), raised, 0)
    poor = _poor_value(raised, is_measured * kept, usual_spread)
    # `faded` and `kept` act on standard deviations, so variances get their squares.
    outlying = np.square(faded, dtype=float)
    return replace(
        cells,
        means=raised + outlying * (poor - raised),
        squares=kept**2 * cells.squares,
        freedom=kept * cells.freedom,
        outlying=outlying,
    )


def _median_spread(spreads: Floats) -> Floats:
    """Return the median of the tasks' spreads as (1, 1), or ∞ unless several tasks have one."""
    positive = spreads[spreads > 0]
    return np.full((1, 1), np.median(positive) if len(positive) > 1 else np.inf)


def _usual_errors(cells: Cells) -> Floats:
    """Return each mean's standard error. That of plain repeats has the median arm's noise."""
    if cells.least_variances is not None:
        return np.sqrt(cells.variances)
    descending = -np.sort(-cells.squares / np.maximum(cells.freedom, 1e-300), axis=1)
    median = pick(descending, np.count_nonzero(descending, axis=1, keepdims=True) // 2)
    return np.sqrt(median / np.maximum(cells.counts, 1))


def _poor_value(values: Floats, weights: Floats, usual_spread: Floats) -> Floats:
    """Return what replaces an outlier in each task, (tasks, 1), from the task's other `values`."""
    total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    mean = np.vecdot(weights, values)[:, None] / total
    spread = np.sqrt(np.vecdot(weights, (values - mean) ** 2)[:, None] / total)
    # If the other values are all equal, the history gives the spread, or else their size does.
    size = np.where(mean != 0, np.abs(mean), 1)
    fallback = np.where(np.isinf(usual_spread), size, usual_spread)
    return mean - c.POOR_DEPTH * np.where(spread > c.ALIKE * np.abs(mean), spread, fallback)


def _better_half(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each task's median, the root mean square above it, and the number of arms above it.

    Each is (tasks, 1). Only finite values count, and equal ones count once, so that a tie at the
    top hides no spread.
    """
    descending = -np.sort(-values, axis=1)
    is_counted = np.isfinite(descending)
    descending = np.where(is_counted, descending, 0)
    higher, lower = descending[:, :-1], descending[:, 1:]
    is_counted[:, 1:] &= lower < higher - c.ALIKE * np.abs(higher)

    ranks = is_counted.cumsum(axis=1)
    is_above = 2 * ranks < ranks[:, -1:]
    median = pick(descending, is_above.sum(axis=1, keepdims=True))
    weights = (is_counted & is_above).astype(float)
    arms_above = weights.sum(axis=1, keepdims=True)
    squares = np.vecdot(weights, (descending - median) ** 2)[:, None]
    return median, np.sqrt(squares / np.maximum(arms_above, 1)), arms_above
