"""Normal scores, towards which an earlier task's shape is moved before θ and Σ are fitted."""

from __future__ import annotations

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.core.numerics.arrays import Floats, Ints, pick


def towards_normal_scores(values: Floats, sizes: Ints) -> Floats:
    """Return each task's centred values, (tasks, room), moved part of the way with the same spread.

    Among many arms, a long tail of poor ones would otherwise take up Σ, and leave the best arms too
    little of it. Only a task's first `sizes` values count, (tasks, 1), and the others are 0.
    """

    def spread(centred: Floats) -> Floats:
        return np.sqrt(np.vecdot(centred, centred))[:, None] + 1e-300

    scores = _normal_scores(values, sizes)
    share = sizes**2 / (sizes**2 + c.MANY_ARMS**2) / 2
    mixed = (1 - share) * values + share * scores * spread(values) / np.maximum(
        spread(scores), 1e-9
    )
    return mixed * spread(values) / spread(mixed)


def _normal_scores(values: Floats, sizes: Ints) -> Floats:
    """Return Φ⁻¹((rank − ½)/size), centred. Equal values share their average rank."""
    from scipy.special import ndtri

    places = np.arange(values.shape[1])
    counts = places < sizes
    order = np.argsort(np.where(counts, values, np.inf), axis=1)
    is_first = ~counts | (np.diff(pick(values, order), prepend=-np.inf) > 1e-9)  # of equal values
    is_last = np.roll(is_first, -1, axis=1)
    firsts = np.maximum.accumulate(places * is_first, axis=1)
    lasts = np.minimum.accumulate(np.where(is_last, places, len(places))[:, ::-1], axis=1)[:, ::-1]
    ranked = ndtri(np.where(counts, (firsts + lasts + 1) / np.maximum(2 * sizes, 1), 0.5))
    ranked -= counts * ranked.sum(axis=1, keepdims=True) / np.maximum(sizes, 1)
    scores = np.empty_like(values)
    np.put_along_axis(scores, order, ranked, axis=1)
    return scores
