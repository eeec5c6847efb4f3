"""What a user should know of how the task at hand is modelled, and where that may mislead."""

from collections.abc import Callable

import numpy as np

from metasrm_runner.advice import diagnostics
from metasrm_runner.advice.live_task import LiveTask
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables.names import listed

_MOST_SKEW = 0.3  # of an arm's mean. Beyond this, a 95% interval misses too often on one side.


def assumptions(task: LiveTask) -> list[str]:
    """Return sentences on what is assumed."""
    found = []
    if task.history.is_empty:
        found.append("There is no history of other tasks, so all arms start alike.")
    if task.history.is_empty and not task.told:
        return found
    if task.is_exact:
        found.append(
            "Measurements are taken to be exact, so no arm is asked for twice. If they are noisy, "
            f"repeat some to show it, or set {key('noise_sd')}."
        )
    return [*found, _scale(task), *_outliers(task)]


def _scale(task: LiveTask) -> str:
    """Return a sentence on the link, and on the range that estimates are kept within."""
    scales = "as they are", "by their logarithm", "by their log-odds"
    sentence = f"Values are modelled {scales[len(task.link.bounds)]}"
    low, high = sorted(task.history.metric.sign * end + 0.0 for end in task.bounds)
    if np.isfinite(low) and np.isfinite(high):
        return f"{sentence}, and taken to lie from {low:g} to {high:g}."
    if np.isfinite(low) or np.isfinite(high):
        return f"{sentence}, and taken to be {'positive' if np.isfinite(low) else 'negative'}."
    return f"{sentence}."


def _outliers(task: LiveTask) -> list[str]:
    """Return sentences on how failed runs count, and on the arms that are outliers."""
    if not task.usable:
        return []
    found = []
    if names := diagnostics.outlying_arms(task):
        found.append(
            "Some arms lie so far behind the rest that they are reported by their own results "
            f"alone, and say little of the others: {listed(names)}."
        )
    if any(each.reward == -np.inf and each.arm in task.usable for each in task.told):
        found.append(
            "A failed run counts as far beyond the task's worst result as that is from its best."
        )
    return found


def unstated_noise(task: LiveTask) -> str | None:
    """Warn if arms with nearly the same features differ, though all is taken to be exact."""
    if not task.is_exact or task.history.metric.noise_sd is not None:
        return None
    noise_sd = diagnostics.noise_shown_by_features(task)
    if noise_sd is None:
        return None
    return (
        f"arms with nearly the same features differ, as if each value had noise with an sd of "
        f"{noise_sd:.2g}. If it has, the pick is partly the luckiest arm, so set "
        f"{key('noise_sd')}={noise_sd:.2g}. If the values are exact, set {setting(noise_sd=0)}."
    )


def few_rows_carry_the_mean(task: LiveTask) -> str | None:
    """Warn if the arms' means are far from normal, as a revenue's are with few buyers."""
    if abs(diagnostics.skewness_of_means(task)) < _MOST_SKEW:
        return None
    return (
        "a few rows carry most of each arm's mean, so the intervals are too narrow and the chances "
        "too sure. Measure more, or cap the largest values."
    )


# Each returns the words of a warning, or None.
CHECKS: tuple[Callable[[LiveTask], str | None], ...] = unstated_noise, few_rows_carry_the_mean
