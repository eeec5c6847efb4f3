"""What is believed about each arm of the task at hand, in the metric's own units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from metasrm_runner.advice.live_task import LiveTask
from metasrm_runner.advice.model.constants import ENDS
from metasrm_runner.core.numerics.arrays import Floats

if TYPE_CHECKING:
    from pandas import DataFrame


def arm_table(task: LiveTask) -> DataFrame:
    """Return a row for each arm on offer: the best estimate first, and those ruled out last."""
    answers, sign = task.answers, task.history.metric.sign
    counts, failures = np.zeros((2, len(task.arms)))
    for each in task.told:
        counts[task.places[each.arm]] += np.nan_to_num(each.trials, nan=1.0)
        failures[task.places[each.arm]] += each.reward == -np.inf
    columns = {
        "measurements": counts.astype(int),
        **_interval(task, "estimate", _estimates(task), answers.draws),
        "chance_best": answers.chances,
        "observed": sign * _observed(task) + 0.0,
        "failures": failures.astype(int),
    }
    return _table(task, columns, task.offered)


def difference_table(task: LiveTask, control: str) -> DataFrame:
    """Return a row for each other arm on offer, with its difference from the control."""
    answers, place, estimates = task.answers, task.places[control], _estimates(task)
    gaps = answers.gaps(place)
    columns = {
        **_interval(task, "difference", estimates - estimates[place], gaps),
        "chance_better": answers.is_offered * (gaps > 0).mean(axis=0),
    }
    return _table(task, columns, task.offered - {control})


def expected_regret(task: LiveTask) -> float:
    """Return how far the pick is expected to fall short of the best arm, or NaN without units."""
    return task.answers.expected_regret if _shows_units(task) else np.nan


def _interval(task: LiveTask, name: str, estimates: Floats, draws: Floats) -> dict[str, Floats]:
    """Return the estimates and their draws' 95% interval, in the metric's own sign."""
    sign = task.history.metric.sign
    with np.errstate(invalid="ignore"):  # an arm that has only failed lies at −∞
        low, high = np.quantile(sign * draws, ENDS, axis=0)
    is_certain = task.is_exact & (low == high)
    is_shown = is_certain | (_shows_units(task) & (low < high))
    ends = np.where(is_shown, np.where(is_certain, sign * estimates, [low, high]), np.nan)
    columns = np.where(task.answers.is_offered, [sign * estimates, *ends], np.nan) + 0.0
    return dict(zip((name, "low", "high"), columns, strict=True))


def _table(task: LiveTask, columns: dict[str, Any], arms: set[str]) -> DataFrame:
    import pandas

    answers, table = task.answers, pandas.DataFrame({"arm": list(task.arms), **columns})
    if task.is_exact:  # the ranking would have the measured arms first
        places = np.where(answers.is_offered, -_estimates(task), np.nan)
    else:
        places = np.full(len(table), len(table))
        places[answers.ranking] = range(len(answers.ranking))
    table = table.iloc[np.lexsort((places, ~answers.is_offered))]
    return table[table.arm.isin(arms)].reset_index(drop=True)


def _estimates(task: LiveTask) -> Floats:
    """Return each arm's estimate. Until something shows the units, that is only its own mean."""
    if _shows_units(task):
        return task.answers.estimates
    return np.where(task.cells.counts > 0, task.cells.means, np.nan)[0]


def _observed(task: LiveTask) -> Floats:
    """Return the mean of each arm's results as they were told, without its failed runs."""
    rows, means = task.as_told, np.full(len(task.arms), np.nan)
    arms, own = rows.take(np.isfinite(rows.rewards)).plain_means(task.history.metric.sign)
    means[arms] = own
    return means


def _shows_units(task: LiveTask) -> bool:
    """Return whether the history or the task itself shows the scale of the metric."""
    belief = task.decisions.belief
    shows_scale = belief.model.units.are_known[0] or belief.posterior.task.shows_scale[0]
    return bool(shows_scale or belief.is_settled.all())
