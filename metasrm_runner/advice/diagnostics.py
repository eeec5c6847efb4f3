"""Facts about how the model fits the task at hand, as plain numbers.

The notes and warnings of remarks.py, the table of arms and the sampler for Optuna ask here, so that
none of them needs to know how the posterior is stored.
"""

import numpy as np

from metasrm_runner.advice.learned import covariance_of_one_task
from metasrm_runner.advice.live_task import LiveTask
from metasrm_runner.core.numerics.arrays import Floats

_ARMS_TO_SHOW_NOISE = 20  # with fewer, a rough function cannot be told from a noisy one
_NOISY_SHARE = 0.2  # of the variance among the arms, which their features leave unexplained
_REPEATS_TO_SHOW_SKEW = 20  # with no more than these, an arm cannot show that it is skewed


def shows_units(task: LiveTask) -> bool:
    """Return whether the history or the task's measurements show the scale of the metric."""
    belief = task.belief
    if belief.model.units.are_known[0] or belief.posterior.task.shows_scale[0]:
        return True
    return bool(belief.is_settled.all())


def arm_means(task: LiveTask) -> Floats:
    """Return each arm's mean reward before any shrinkage, or NaN if the arm is not measured."""
    return np.where(task.cells.counts[0] > 0, task.cells.means[0], np.nan)


def posterior_variances(task: LiveTask) -> Floats:
    """Return the posterior variance of each arm's mean, on the scale of the link."""
    return task.belief.variances[0]


def agreement_with_history(task: LiveTask) -> float:
    """Return how far the task is expected to rank its arms as the history does; 1 is fully."""
    return float(task.belief.posterior.agreement[0])


def outlying_arms(task: LiveTask) -> list[str]:
    """Return the arms that lie so far behind the rest that the model sets them aside."""
    is_outlier = task.belief.cells.outlying[0] > 0
    has_result = np.isfinite(task.cells.means[0])
    return [arm for arm, place in task.places.items() if is_outlier[place] and has_result[place]]


def noise_shown_by_features(task: LiveTask) -> float | None:
    """Return the sd of the noise that similar arms with different results suggest, if it is large.

    The sd is in the metric's units, at the upper quartile of the results.
    """
    if not task.history.features or len(task.observations) < _ARMS_TO_SHOW_NOISE:
        return None
    cells = task.belief.cells
    is_used = (cells.counts[0] > 0) & (cells.outlying[0] == 0)
    if is_used.sum() < _ARMS_TO_SHOW_NOISE:
        return None
    all_settings = list(task.arms.values())
    settings = [all_settings[place] for place in np.flatnonzero(is_used)]
    covariance = covariance_of_one_task(
        settings, cells.take((slice(None), is_used)), task.history.geometry
    )
    if covariance.unexplained_share < _NOISY_SHARE:
        return None

    values = cells.means[0, is_used]
    linked_sd = np.sqrt(covariance.unexplained_share) * values.std()
    one_sd_apart = np.quantile(values, 0.75) + linked_sd * np.array([-0.5, 0.5])
    return float(np.ptp(task.link.inverse(one_sd_apart)))


def skewness_of_means(task: LiveTask) -> float:
    """Return the skewness of an arm's sample mean, averaged over the arms with many repeats.

    It is 0 if no arm has many repeats, or if the noise is stated and not inferred from repeats.
    """
    rows = task.rows
    if rows.states_noise or len(rows.arms) <= _REPEATS_TO_SHOW_SKEW:
        return 0.0
    values = rows.results(task.history.metric.sign)
    counts = np.bincount(rows.arms)
    means = np.bincount(rows.arms, values) / np.maximum(counts, 1)
    deviations = values - means[rows.arms]
    deviations /= np.abs(deviations).max(initial=0) or 1  # so that the cubes cannot overflow
    squares = np.bincount(rows.arms, deviations**2)
    cubes = np.bincount(rows.arms, deviations**3)
    is_used = (counts > _REPEATS_TO_SHOW_SKEW) & (squares > 1e-100)
    if not is_used.any():
        return 0.0
    return float(np.mean(cubes[is_used] / squares[is_used] ** 1.5))
