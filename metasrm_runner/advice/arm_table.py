"""What is believed about each arm of the task at hand, in the metric's own units."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from metasrm_runner.advice.live_task import LiveTask
from metasrm_runner.advice.model.tails import ENDS
from metasrm_runner.core.numerics.arrays import Floats

if TYPE_CHECKING:
    from pandas import DataFrame


def arm_table(task: LiveTask) -> DataFrame:
    """Return a row for each arm on offer: the best estimate first, and those ruled out last."""
    import pandas

    decisions, sign = task.decisions, task.history.metric.sign
    estimates, low, high = np.where(decisions.is_offered, _estimates(task), np.nan)
    counts = np.zeros(len(estimates))
    for each in task.told:
        counts[task.places[each.arm]] += np.nan_to_num(each.trials, nan=1.0)
    table = pandas.DataFrame(
        {
            "arm": list(task.arms),
            "measurements": counts.astype(int),
            "estimate": sign * estimates + 0.0,
            "low": (low if sign > 0 else -high) + 0.0,
            "high": (high if sign > 0 else -low) + 0.0,
            "chance_best": decisions.chances,
        }
    )
    table = table.iloc[np.lexsort((-estimates, ~decisions.is_offered))]
    return table[table.arm.isin(task.offered)].reset_index(drop=True)


def difference_table(task: LiveTask, control: str) -> DataFrame:
    """Return a row for each other arm on offer, with its difference from the control."""
    import pandas

    decisions, sign, place = task.decisions, task.history.metric.sign, task.places[control]
    estimates, gaps = _estimates(task)[0], decisions.gaps(place, task.bounds)
    low, high = np.quantile(sign * gaps, ENDS, axis=0)
    differences, is_settled = sign * (estimates - estimates[place]), decisions.belief.is_settled[0]
    if task.is_exact and is_settled[place]:
        low, high = np.where(is_settled & np.isfinite(differences), differences, [low, high])
    if not _shows_units(task):
        low, high = np.where(low == high, [low, high], np.nan)
    columns = {"difference": differences, "low": low, "high": high}
    table = pandas.DataFrame(
        {
            "arm": list(task.arms),
            **{
                name: np.where(decisions.is_offered, each, np.nan) + 0.0
                for name, each in columns.items()
            },
            "chance_better": decisions.is_offered * (gaps > 0).mean(axis=0),
        }
    )
    table = table.iloc[np.lexsort((-estimates, ~decisions.is_offered))]
    return table[table.arm.isin(task.offered - {control})].reset_index(drop=True)


def expected_regret(task: LiveTask) -> float:
    """Return how far the pick is expected to fall short of the best arm, or NaN without units."""
    if not _shows_units(task):
        return np.nan
    pick = task.places[task.ranking()[0]]
    return task.decisions.expected_regret(pick, task.bounds)


def _estimates(task: LiveTask) -> Floats:
    """Return each arm's estimate and the ends of its interval, where higher is better, (3, K)."""
    decisions, sign = task.decisions, task.history.metric.sign
    estimates, low, high = np.clip(task.estimates, *task.bounds)
    if not _shows_units(task):
        estimates, low, high = np.full((3, len(estimates)), np.nan)
    # An exact result is shown as it was told, and so is one that nothing else can qualify.
    arms, means = task.rows.take(np.isfinite(task.rows.rewards)).plain_means(sign)
    is_settled = decisions.belief.is_settled[0, arms]
    as_told = is_settled | np.isnan(estimates[arms])
    estimates[arms[as_told]] = means[as_told]
    low[arms[is_settled]] = high[arms[is_settled]] = means[is_settled] if task.is_exact else np.nan
    return np.array([estimates, low, high])


def _shows_units(task: LiveTask) -> bool:
    """Return whether the history or the task itself shows the scale of the metric."""
    belief = task.decisions.belief
    shows_scale = belief.model.units.are_known[0] or belief.posterior.task.shows_scale[0]
    return bool(shows_scale or belief.is_settled.all())
