"""Moves the shape of an earlier task part of the way to its normal scores.

Among many arms, a long tail of poor ones would otherwise take up Σ, and leave the best arms too
little of it. This is a mild form of the Gaussian copula of Salinas, Shen and Perrone (2020).
"""

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.core.numerics.arrays import Floats, Ints, pick


def towards_normal_scores(values: Floats, sizes: Ints) -> Floats:
    """Return each task's centred values, (tasks, r), moved up to halfway, with the same spread.

    Only a task's first `sizes` values count, (tasks, 1), and the others are 0.
    """
    scores = _normal_scores(values, sizes)
    scores *= _norm(values) / np.maximum(_norm(scores), 1e-9)
    share = sizes**2 / (sizes**2 + c.MANY_ARMS**2) / 2
    mixed = (1 - share) * values + share * scores
    return mixed * _norm(values) / _norm(mixed)


def _norm(values: Floats) -> Floats:
    return np.sqrt(np.vecdot(values, values))[:, None] + 1e-300


def _normal_scores(values: Floats, sizes: Ints) -> Floats:
    """Return Φ⁻¹((rank − ½) / size), centred. Equal values share their average rank."""
    from scipy.special import ndtri

    places = np.arange(values.shape[1])
    is_counted = places < sizes
    order = np.argsort(np.where(is_counted, values, np.inf), axis=1)

    # For each place in that order, the first and the last place that hold the same value.
    starts_a_tie = ~is_counted | (np.diff(pick(values, order), prepend=-np.inf) > 1e-9)
    ends_a_tie = np.roll(starts_a_tie, -1, axis=1)
    firsts = np.maximum.accumulate(np.where(starts_a_tie, places, 0), axis=1)
    backwards = np.where(ends_a_tie, places, len(places))[:, ::-1]
    lasts = np.minimum.accumulate(backwards, axis=1)[:, ::-1]

    quantiles = (firsts + lasts + 1) / np.maximum(2 * sizes, 1)
    in_order = ndtri(np.where(is_counted, quantiles, 0.5))
    in_order -= is_counted * in_order.sum(axis=1, keepdims=True) / np.maximum(sizes, 1)
    scores = np.empty_like(values)
    np.put_along_axis(scores, order, in_order, axis=1)
    return scores
