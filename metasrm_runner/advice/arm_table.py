"""What is believed about each arm of the task at hand, in the metric's own units."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from metasrm_runner.advice.live_task import LiveTask

if TYPE_CHECKING:
    from pandas import DataFrame


def arm_table(task: LiveTask) -> DataFrame:
    """Return a row for each arm on offer: the best estimate first, and those ruled out last."""
    import pandas

    decisions, sign = task.decisions, task.history.metric.sign
    estimates, low, high = np.clip(decisions.estimates, *task.bounds)
    if not _shows_units(task):
        estimates, low, high = np.full((3, len(estimates)), np.nan)
    # An exact result is shown as it was told, and so is one that nothing else can qualify.
    arms, means = task.rows.take(np.isfinite(task.rows.rewards)).plain_means(sign)
    is_settled = decisions.belief.is_settled[0, arms]
    as_told = is_settled | np.isnan(estimates[arms])
    estimates[arms[as_told]] = means[as_told]
    low[arms[is_settled]] = high[arms[is_settled]] = means[is_settled] if task.is_exact else np.nan
    estimates, low, high = np.where(decisions.is_offered, [estimates, low, high], np.nan)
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


def expected_regret(task: LiveTask) -> float:
    """Return how far the pick is expected to fall short of the best arm, or NaN without units."""
    if not _shows_units(task):
        return np.nan
    pick = task.places[task.ranking()[0]]
    return task.decisions.expected_regret(pick, task.bounds)


def _shows_units(task: LiveTask) -> bool:
    """Return whether the history or the task itself shows the scale of the metric."""
    belief = task.decisions.belief
    shows_scale = belief.model.units.are_known[0] or belief.posterior.task.shows_scale[0]
    return bool(shows_scale or belief.is_settled.all())
