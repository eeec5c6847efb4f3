"""How much longer the history's tails are than the model's. The draws are stretched by that.

Real arms stray further than a normal allows, above all downwards. Choices hardly suffer from it,
but a 95% interval would miss far more often than it says.
"""

from __future__ import annotations

from statistics import NormalDist
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.model import Model
from metasrm_runner.core.numerics.arrays import Floats, Ints

NORMAL_TAILS = np.zeros(2)


def excess_tails(model: Model, cells: Cells) -> Floats:
    """Return by how much the squared z-scores at the two `ENDS` exceed those of a normal.

    Each earlier task, (T, K), shows the arms that the advice would have measured, and the model
    must predict the others.
    """
    cells = cells.take(np.count_nonzero(cells.counts, axis=1) > 3)
    cells = cells.take(slice(None, None, 1 + cells.counts.size // c.TAIL_CELLS))
    is_seen = cells.counts > 0
    is_shown = _favourites(cells)
    is_hidden = is_seen & ~is_shown & (cells.outlying < 1)
    if not is_hidden.any():
        return NORMAL_TAILS
    shown = Cells(*(each * is_shown for each in cells.arrays))
    belief = Belief(model, shown, int(is_shown.sum(axis=1).max()))
    misses = cells.means - belief.centre - belief.moments.mean
    variances = belief.variances + _noise(belief, cells)
    scores = misses[is_hidden] / np.sqrt(variances[is_hidden] + 1e-300)
    ends = np.maximum(np.quantile(scores, c.ENDS) * [-1, 1], 0)
    trust = len(scores) / (len(scores) + 1 / c.ENDS[0])  # an end needs so many cells to show at all
    return trust * np.maximum(ends**2 - NormalDist().inv_cdf(c.ENDS[0]) ** 2, 0)


def stretched(draws: Floats, belief: Belief, excess: Floats) -> Floats:
    """Return one task's draws of its means, (count, K), spread out on each side of their median.

    Only the variance that rests on the shape grows, and not that of the task's level, nor that of
    an arm's own pulls.
    """
    if not excess.any():
        return draws
    low, middle, high = np.quantile(draws, [c.ENDS[0], 0.5, c.ENDS[1]], axis=0)
    variances = belief.variances
    own_share = np.minimum(variances / _noise(belief, belief.cells), 1)
    borrowed = (1 - own_share) * np.minimum(variances, belief.shape_variances)
    reach = np.array([low, high]) - middle
    below, above = np.sqrt(1 + excess[:, None] * borrowed / (reach**2 + 1e-300))
    return middle + (draws - middle) * np.where(draws < middle, below, above)


def _favourites(cells: Cells) -> Any:
    """Return a mask of each task's arms that rank best in the other tasks, at most half of them."""
    is_seen = cells.counts > 0
    sizes = is_seen.sum(axis=1, keepdims=True)
    merits = is_seen * (sizes - 1 - 2 * _places(np.where(is_seen, cells.means, -np.inf)))
    by_others = np.where(is_seen, merits.sum(axis=0) - merits, -np.inf)
    return _places(by_others) < np.minimum(sizes // 2, c.REVEALED_ARMS)


def _places(scores: Floats) -> Ints:
    """Return each score's place in its row, where 0 is the highest."""
    return np.argsort(np.argsort(-scores, kind="stable"))


def _noise(belief: Belief, cells: Cells) -> Floats:
    """Return the noise variance of each cell's mean, which is ∞ in a hole."""
    variances = cells.variances
    if variances is None:
        of_one_pull = belief.moments.noise[:, None] * belief.posterior.task.relative_noise
        variances = of_one_pull / np.maximum(cells.counts, 1)
    return np.where(cells.counts > 0, variances + 1e-300, np.inf)
