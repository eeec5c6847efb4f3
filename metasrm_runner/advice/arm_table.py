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

    decisions, sign = task.decisions(task.is_surely_exact), task.history.metric.sign
    belief = decisions.belief
    estimates, low, high = np.clip([belief.mean[0], *decisions.interval], *task.bounds)
    if not _shows_units(task):
        low = high = np.full(len(estimates), np.nan)
        estimates = np.where(belief.cells.counts[0] > 0, belief.cells.means[0], np.nan)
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
    return task.decisions(task.is_surely_exact).expected_regret(pick, task.bounds)


def _shows_units(task: LiveTask) -> bool:
    """Return whether the history or the task itself shows the scale of the metric."""
    belief = task.decisions(task.is_surely_exact).belief
    shows_scale = belief.model.units.are_known[0] or belief.posterior.shows_scale[0, 0]
    return bool(shows_scale or belief.is_settled.all())
