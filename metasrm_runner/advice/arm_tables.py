"""The numbers that are reported of the task at hand, in the metric's own units and sign.

The model needs a history, two different results or a stated noise to know the metric's scale. Until
then `shows_units` is false, and intervals and the expected regret are NaN.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from metasrm_runner.advice.diagnostics import arm_means, shows_units
from metasrm_runner.advice.live_task import LiveTask, Observation
from metasrm_runner.advice.model.constants import ENDS
from metasrm_runner.core.numerics.arrays import Floats, Ints

if TYPE_CHECKING:
    from pandas import DataFrame


def arm_table(task: LiveTask) -> DataFrame:
    """Return `Advisor.arms`: a row for each arm on offer, with the best estimate first."""
    measurements = np.zeros(len(task.arms), np.int64)
    failures = np.zeros(len(task.arms), np.int64)
    for observation in task.observations:
        place = task.places[observation.arm]
        measurements[place] += pulls_in(observation)
        if observation.reward == -np.inf:
            failures[place] += 1

    estimate, low, high = _with_intervals(task, _estimates(task), task.answers.draws)
    columns: dict[str, Floats | Ints] = {
        "measurements": measurements,
        "estimate": estimate,
        "low": low,
        "high": high,
        "chance_best": task.answers.chances,
        "observed": _in_metric_sign(task, _observed_means(task)),
        "failures": failures,
    }
    return _as_frame(task, columns, task.offered)


def difference_table(task: LiveTask, control: str) -> DataFrame:
    """Return `Advisor.against`: a row for each other arm, with its difference from the control."""
    place = task.places[control]
    estimates = _estimates(task)
    drawn_differences = task.answers.gaps(place)
    difference, low, high = _with_intervals(task, estimates - estimates[place], drawn_differences)
    chance_better = (drawn_differences > 0).mean(axis=0)
    columns = {
        "difference": difference,
        "low": low,
        "high": high,
        "chance_better": np.where(task.answers.is_offered, chance_better, 0.0),
    }
    table = _as_frame(task, columns, task.offered - {control})
    table.attrs["control"] = control
    return table


def expected_regret(task: LiveTask) -> float:
    """Return how far the pick is expected to fall short of the best arm, or NaN without units."""
    return task.answers.expected_regret if shows_units(task) else np.nan


def pulls_in(observation: Observation) -> int:
    """Return how many pulls an observation holds: the trials of a rate, and otherwise 1."""
    return int(observation.trials) if observation.trials > 1 else 1


def _estimates(task: LiveTask) -> Floats:
    """Return each arm's posterior estimate, or while the scale is unknown, its measured mean."""
    return task.answers.estimates if shows_units(task) else arm_means(task)


def _observed_means(task: LiveTask) -> Floats:
    """Return each arm's plain mean reward, without its failed runs; NaN if it has no result."""
    results = task.raw_rows.take(np.isfinite(task.raw_rows.rewards))
    measured_arms, their_means = results.plain_means(task.history.metric.sign)
    means = np.full(len(task.arms), np.nan)
    means[measured_arms] = their_means
    return means


def _in_metric_sign(task: LiveTask, rewards: Floats) -> Floats:
    return task.history.metric.sign * rewards + 0.0  # adding 0 turns −0 into 0


def _with_intervals(
    task: LiveTask, estimates: Floats, draws: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the estimates and the two ends of their 95% intervals, each (arms,).

    `draws` is a posterior sample, (draws, arms). What cannot be stated is NaN: an interval while
    the scale is unknown, and everything about an arm that has only failed or is ruled out.
    """
    estimates = _in_metric_sign(task, estimates)
    with np.errstate(invalid="ignore"):  # an arm that has only failed lies at −∞
        low, high = np.quantile(_in_metric_sign(task, draws), ENDS, axis=0)

    ends = np.full((2, len(estimates)), np.nan)
    if shows_units(task):
        ends = np.where(low < high, [low, high], ends)  # a noisy arm's interval has a width
    if task.is_exact:
        ends = np.where(low == high, estimates, ends)  # an exact result is its own interval

    can_be_picked = task.answers.is_offered
    estimates = np.where(can_be_picked, estimates, np.nan)
    low, high = np.where(can_be_picked, ends, np.nan)
    return estimates, low, high


def _as_frame(
    task: LiveTask, columns: Mapping[str, Floats | Ints], shown_arms: Collection[str]
) -> DataFrame:
    """Return the rows of the `shown_arms`, the best first. A column has a value for every arm."""
    import pandas

    names = list(task.arms)
    table = pandas.DataFrame({"arm": names, **columns})
    rows = [place for place in _best_first(task) if names[place] in shown_arms]
    return table.take(rows).reset_index(drop=True)


def _best_first(task: LiveTask) -> list[int]:
    """Return the places of all arms by their estimates, and last those that cannot be picked."""
    can_be_picked = task.answers.is_offered
    ranking = task.answers.ranking
    if task.is_exact:
        # The pick is then a measured arm, but an unmeasured one may have a better estimate. So we
        # sort again, and the first row need not be the pick.
        places = np.flatnonzero(can_be_picked)
        ranking = places[np.argsort(-_estimates(task)[places], kind="stable")]
    return [*ranking, *np.flatnonzero(~can_be_picked)]
