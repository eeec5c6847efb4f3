"""Longer tails for the intervals, as far as the history shows that they are needed.

Real arms stray further from the model than a normal allows, above all downwards. Choices hardly
suffer from that, but intervals would. So the model predicts hidden arms of the earlier tasks, and
the quantiles of its misses say how far to stretch the draws. The model was fitted to those very
arms, so with few tasks and many arms the stretch errs on the small side.
"""

from statistics import NormalDist

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.indexing import Mask
from metasrm_runner.advice.model.model import Model
from metasrm_runner.core.numerics.arrays import Floats, Ints

NORMAL_TAILS = np.zeros(2)


def excess_tails(model: Model, cells: Cells) -> Floats:
    """Return by how much the squared z-scores at the two `ENDS` exceed those of a normal.

    Each earlier task in `cells`, (T, K), reveals the arms that the advice would have measured, and
    the model must predict the others.
    """
    has_enough_arms = np.count_nonzero(cells.counts, axis=1) > 3  # two to reveal, and two to hide
    cells = cells.take(has_enough_arms)
    stride = 1 + cells.counts.size // c.TAIL_CELLS
    cells = cells.take(slice(None, None, stride))
    is_revealed = _favourites(cells)
    is_hidden = (cells.counts > 0) & ~is_revealed & (cells.outlying < 1)
    if not is_hidden.any():
        return NORMAL_TAILS

    revealed = Cells(*(array * is_revealed for array in cells.arrays))
    belief = Belief(model, revealed, int(is_revealed.sum(axis=1).max()))
    misses = cells.means - belief.centre - belief.moments.mean
    variances = belief.variances + _noise_variances(belief, cells)
    z_scores = misses[is_hidden] / np.sqrt(variances[is_hidden] + 1e-300)
    low, high = np.quantile(z_scores, c.ENDS)
    reaches = np.maximum([-low, high], 0)
    excess = np.maximum(reaches**2 - NormalDist().inv_cdf(c.ENDS[0]) ** 2, 0)
    # A quantile of few z-scores is unreliable, so the excess is shrunk by n / (n + 40).
    cells_to_show_an_end = 1 / c.ENDS[0]
    return excess * len(z_scores) / (len(z_scores) + cells_to_show_an_end)


def stretched(draws: Floats, belief: Belief, excess: Floats) -> Floats:
    """Return one task's draws of its means, (count, K), spread out on each side of their median.

    The squared distance from the median to an end of the interval grows by that side's `excess`,
    times the variance that rests on the shape. The doubt about the task's level does not grow, and
    nor does that about an arm whose pulls have settled it.
    """
    if not excess.any():
        return draws
    variances = belief.variances
    share_of_pulls = np.minimum(variances / _noise_variances(belief, belief.cells), 1)
    of_shape = (1 - share_of_pulls) * np.minimum(variances, belief.shape_variances)
    low, median, high = np.quantile(draws, [c.ENDS[0], 0.5, c.ENDS[1]], axis=0)
    reaches = np.array([low, high]) - median
    below, above = np.sqrt(1 + excess[:, None] * of_shape / (reaches**2 + 1e-300))
    return median + (draws - median) * np.where(draws < median, below, above)


def _favourites(cells: Cells) -> Mask:
    """Return which of each task's arms rank best in the other tasks. They are at most half."""
    is_measured = cells.counts > 0
    sizes = is_measured.sum(axis=1, keepdims=True)
    places = _places(np.where(is_measured, cells.means, -np.inf))
    wins_less_losses = is_measured * (sizes - 1 - 2 * places)
    in_other_tasks = wins_less_losses.sum(axis=0) - wins_less_losses
    merits = np.where(is_measured, in_other_tasks, -np.inf)
    return _places(merits) < np.minimum(sizes // 2, c.REVEALED_ARMS)


def _places(scores: Floats) -> Ints:
    """Return each score's place in its row, where 0 is the highest."""
    return np.argsort(np.argsort(-scores, kind="stable"))


def _noise_variances(belief: Belief, cells: Cells) -> Floats:
    """Return the noise variance of each cell's mean, which is ∞ for an unmeasured arm."""
    if cells.least_variances is None:
        of_one_pull = belief.moments.noise[:, None] * belief.posterior.task.relative_noise
        variances: Floats = of_one_pull / np.maximum(cells.counts, 1)
    else:
        variances = cells.variances
    return np.where(cells.counts > 0, variances + 1e-300, np.inf)
