"""Sentences on how the task at hand is modelled, and warnings where that may mislead.

diagnostics.py works out the facts. This module decides which are worth saying, and words them.
"""

import math
from collections.abc import Callable

import numpy as np

from metasrm_runner.advice import diagnostics
from metasrm_runner.advice.live_task import LiveTask
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables.names import listed

_NOTABLE_INFLATION = 1.5  # a standard error, over the one that counting or stated errors give
_MOST_SKEW = 0.3  # of an arm's mean. Beyond this, a 95% interval misses too often on one side.


def assumptions(task: LiveTask) -> list[str]:
    """Return sentences on what the model assumes of the task as it stands."""
    sentences = []
    if task.history.is_empty:
        sentences.append("There is no history of other tasks, so all arms start alike.")
        if not task.observations:
            return sentences
    if task.is_exact:
        sentences.append(
            "Measurements are taken to be exact, so no arm is asked for twice. If they are noisy, "
            f"repeat some to show it, or set {key('noise_sd')}."
        )
    sentences += _source_of_errors(task)
    sentences += _blocks_without_effect(task)
    sentences.append(_scale_and_range(task))
    if task.usable:
        sentences += _outliers_and_failures(task)
    return sentences


def _source_of_errors(task: LiveTask) -> list[str]:
    """Return one note if the intervals are wider than the number of rows or trials suggests."""
    sentences = []
    if task.averaged is not None:
        rows, repeats = task.averaged
        sentences.append(
            f"Rows of the same arm and block are averaged, so the {rows:,} rows count as "
            f"{repeats:,} repeats."
        )
    inflation = task.error_inflation.max(initial=1)
    if inflation >= _NOTABLE_INFLATION:
        basis = "the stated noise" if task.rows.trials is None else "counting"
        sentences.append(
            f"An arm's results differ more than {basis} alone explains, so the standard errors "
            f"come from that spread, and are up to {inflation:,.1f} times as large."
        )
    return [" ".join(sentences)] if sentences else []


def _blocks_without_effect(task: LiveTask) -> list[str]:
    """Return notes if the history or the task has blocks, but is analysed as without them."""
    notes = []
    if task.history.has_idle_blocks:
        notes.append("No block of the history holds two rows, so blocks have had no effect on it.")
    blocks = task.raw_rows.blocks
    if blocks is not None and len(np.unique(blocks)) == 1:
        notes.append("This task has only one block so far, so blocks have had no effect on it.")
    elif task.has_idle_blocks:
        notes.append("No block of this task holds two rows, so blocks have had no effect on it.")
    return notes


def _scale_and_range(task: LiveTask) -> str:
    """Return a sentence on the link function, and on the range that estimates are kept within."""

    def as_value(reward: float) -> float:
        return task.history.metric.sign * reward + 0.0  # adding 0 turns −0 into 0

    link_bounds = [as_value(bound) for bound in task.link.bounds]
    if not link_bounds:
        scale = "as they are"
    elif len(link_bounds) == 2:
        scale = "by their log-odds"
    elif link_bounds == [0]:
        scale = "by their logarithm"
    else:
        scale = f"by the logarithm of their distance from {link_bounds[0]:g}"

    low, high = sorted(map(as_value, task.bounds))
    if math.isfinite(low) and math.isfinite(high):
        limits = f"to lie from {low:g} to {high:g}"
    elif math.isfinite(low):
        limits = "to be positive" if low == 0 else f"to be at least {low:g}"
    elif math.isfinite(high):
        limits = "to be negative" if high == 0 else f"to be at most {high:g}"
    else:
        return f"Values are modelled {scale}."
    return f"Values are modelled {scale}, and taken {limits}."


def _outliers_and_failures(task: LiveTask) -> list[str]:
    sentences = []
    outliers = diagnostics.outlying_arms(task)
    if outliers:
        sentences.append(
            "Some arms lie so far behind the rest that they are reported by their own results "
            f"alone, and say little of the others: {listed(outliers)}."
        )
    arms_with_failures = {row.arm for row in task.observations if row.reward == -math.inf}
    if arms_with_failures & task.usable:
        sentences.append(
            "A failed run counts as worse than the task's worst result, by the distance between "
            "the worst and the best."
        )
    return sentences


def replaced_errors(noise_sd: float | None) -> str:
    """Return what happens to a standard error that is 0 or blank, for the end of a warning."""
    if noise_sd:
        return f"Such a measurement gets {key('noise_sd')} as its error."
    return (
        "Such a measurement gets the median error of the others, if any has one. If all "
        f"measurements are exact, set {setting(noise_sd=0)}."
    )


def unstated_noise(task: LiveTask) -> str | None:
    """Return a warning if similar arms differ, though measurements are assumed to be exact."""
    if not task.is_exact or task.history.metric.noise_sd is not None:
        return None
    noise_sd = diagnostics.noise_shown_by_features(task)
    if noise_sd is None:
        return None
    noise_sd = float(f"{noise_sd:.2g}")
    return (
        "arms with nearly the same features differ, as if each value had noise with an sd of "
        f"{noise_sd:g}. If the values are noisy, the pick is partly the luckiest arm, so set "
        f"{setting(noise_sd=noise_sd)}. If they are exact, set {setting(noise_sd=0)}."
    )


def skewed_results(task: LiveTask) -> str | None:
    """Return a warning if the arms' means are far from normal, as with revenue from few buyers."""
    if abs(diagnostics.skewness_of_means(task)) < _MOST_SKEW:
        return None
    return (
        "a few rows carry most of each arm's mean, so the intervals are too narrow and the chances "
        "too sure. Measure more, or cap the largest values."
    )


def no_replication(task: LiveTask) -> str | None:
    """Return a warning if averaging has left each arm one repeat, as with one shop for each."""
    if task.averaged is None or not task.history.is_empty:
        return None
    if np.bincount(task.rows.arms).max() > 1:
        return None
    return (
        "each arm was measured in a block of its own, so a difference between arms cannot be told "
        "from one between blocks, and the intervals mean little. Measure each arm in more blocks."
    )


CHECKS: list[Callable[[LiveTask], str | None]] = [unstated_noise, skewed_results, no_replication]
