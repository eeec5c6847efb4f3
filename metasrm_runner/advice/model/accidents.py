"""The one rule for bad values: a result far below the rest of its task counts as a failed run."""

from __future__ import annotations

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.core.numerics.arrays import Floats, pick


def accidents(values: Floats, repeats: Floats, usual_spread: Floats) -> tuple[Floats, Floats]:
    """Return how far each value counts as a failure, from 0 to 1, and the values as they count.

    A value that is partly a failure is raised to the depth at which that began.

    Args:
        values: each task's results, (tasks, n), with −∞ for a run that is known to have failed.
        repeats: how many results the arm of each has.
        usual_spread: that of a task in the history, (tasks, 1) or (1, 1); ∞ if there is none.
    """
    median, spread, arms_above = better_half(values, repeats)
    start, end = c.ACCIDENT_DEPTHS
    with np.errstate(all="ignore"):
        # A few arms may lie close together by chance. The history decides within what they allow.
        widest = np.where(arms_above > 0, spread * np.exp(c.FEW_ARMS / arms_above), np.inf)
        # The more results an arm has, the more its mean needs the extreme ones.
        unit = np.clip(usual_spread, spread, widest) * np.sqrt(1 + repeats / c.MANY_REPEATS)
        depths = np.clip((median - values) / unit, start, end)
    shares = np.where(np.isinf(values), 1.0, np.log(depths / start) / np.log(end / start))
    return shares, np.where(shares < 1, np.maximum(values, median - start * unit), 0)


def failure_value(values: Floats, weights: Floats, usual_spread: Floats) -> Floats:
    """Return what a failure stands as in each task, (tasks, 1), from its other finite `values`."""
    total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    mean = np.vecdot(weights, values)[:, None] / total
    spread = np.sqrt(np.vecdot(weights, (values - mean) ** 2)[:, None] / total)
    any_spread = np.where(np.isinf(usual_spread), np.where(mean, np.abs(mean), 1), usual_spread)
    return mean - c.FAILURE_DEPTH * np.where(spread > c.ALIKE * np.abs(mean), spread, any_spread)


def better_half(values: Floats, repeats: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each task's median, the spread above it, and the number of arms that show that.

    Each arm has the weight 1, and equal values count once, so a tie at the top hides no spread.
    """
    order = np.argsort(-values, axis=1, kind="stable")
    ranked, weights = pick(values, order), 1 / pick(repeats, order)
    weights *= np.isfinite(ranked)
    ranked = np.where(weights > 0, ranked, 0)
    weights[:, 1:] *= ranked[:, 1:] < ranked[:, :-1] - c.ALIKE * np.abs(ranked[:, :-1])
    so_far = weights.cumsum(axis=1)
    is_above = so_far < so_far[:, -1:] / 2 - 1e-9
    median = pick(ranked, is_above.sum(axis=1, keepdims=True))
    weights *= is_above
    arms = weights.sum(axis=1, keepdims=True)
    squares = np.vecdot(weights, (ranked - median) ** 2)[:, None]
    return median, np.sqrt(squares / np.where(arms, arms, 1)), arms
