"""Putting a table's entries in order, so that the order of its rows and columns does not matter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from metasrm_runner.core.fingerprint import digest
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.tables import limits
from metasrm_runner.tables.entries import Entries, in_order
from metasrm_runner.tables.measurements import Measurements
from metasrm_runner.tables.names import look_alikes
from metasrm_runner.tables.settings import Settings, about_settings, name_of
from metasrm_runner.tables.shifts import unshifted


@dataclass(frozen=True)
class Arranged:
    """A table whose tasks and arms are numbered in sorted order."""

    tasks: tuple[str, ...]
    arms: tuple[str, ...]
    measurements: Measurements  # higher is better
    notes: tuple[str, ...]
    settings: Mapping[str, Settings] = field(default_factory=dict)  # by arm, if there are features
    # A hash of the rows as written, if their blocks' shifts were removed, which involves rounding.
    blocked_digest: str | None = None

    def noting(self, note: str) -> Arranged:
        return replace(self, notes=(*self.notes, note))

    @cached_property
    def digest(self) -> str:
        """A hash of the table's content.

        It takes the arms in code-point order, because released config_ids rest on that.
        """
        order = sorted(range(len(self.arms)), key=self.arms.__getitem__)
        table = self.measurements.take(np.arange(len(self.tasks)), np.array(order))
        names = repr((self.tasks, tuple(sorted(self.arms))))
        trials = [] if table.trials is None else [table.trials.tobytes()]
        settings = [name_of(self.settings[arm]) for arm in sorted(self.arms) if self.settings]
        if self.blocked_digest:
            return digest(self.blocked_digest, names, table.counts.tobytes(), *settings)
        return digest(table.rewards.tobytes(), table.counts.tobytes(), names, *trials, *settings)


def arrange(entries: Entries, minimize: bool, failures_leave_holes: bool = False) -> Arranged:
    """Return the entries sorted by task and arm, with signs turned so that higher is better.

    With `failures_leave_holes`, a pair whose every run failed counts as not measured, and is left
    for `completed` to deal with.
    """
    tasks, arms = sorted(entries.tasks.names), in_order(entries.arms.names)
    limits.check_pairs(len(tasks), len(arms))
    pairs = entries.tasks.places_in(tasks) * len(arms) + entries.arms.places_in(arms)
    measured = ~np.isnan(entries.rewards)
    if failures_leave_holes:
        measured &= np.isin(pairs, pairs[np.isfinite(entries.rewards)])
    pairs = pairs[measured]
    rewards = entries.rewards[measured] * (-1 if minimize else 1) + 0.0  # no -0.0
    trials = None if entries.trials is None else np.nan_to_num(entries.trials[measured], nan=1)
    blocked_digest = None
    if entries.blocks:
        blocks = entries.blocks.places_in(sorted(entries.blocks.names))[measured]
        rows = np.array([pairs, blocks, rewards, *([] if trials is None else [trials])])
        blocked_digest = digest(rows[:, np.lexsort(rows)].tobytes(), repr((tasks, arms)))
        rewards = unshifted(*np.divmod(pairs, len(arms)), blocks, rewards, trials)
    rewards = with_failures(rewards, pairs // len(arms), len(tasks))
    if trials is None:
        measurements = Measurements.of(pairs, rewards, (len(tasks), len(arms)))
    else:
        rates = np.clip(rewards, *rate_bounds(minimize))
        measurements = Measurements.of_rates(pairs, rates, trials, (len(tasks), len(arms)))
    notes = (*entries.notes, *look_alikes("tasks", tasks), *look_alikes("arms", arms))
    notes += tuple(about_settings(entries.features, entries.settings.values()))
    return Arranged(
        tuple(tasks), tuple(arms), measurements, notes, entries.settings, blocked_digest
    )


def rate_bounds(minimize: bool) -> tuple[float, float]:
    """Return the range of a share of successes, once a loss has had its sign turned."""
    return (-1, 0) if minimize else (0, 1)


def with_failures(rewards: Floats, tasks: Ints, count: int) -> Floats:
    """Return the rewards with each failure as far below its task's worst as the best is above it.

    An arm that fails more often than not then ranks below every arm that never does.
    """
    if not (has_failed := np.isinf(rewards)).any():
        return rewards
    worst, best = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(worst, tasks[~has_failed], rewards[~has_failed])
    np.maximum.at(best, tasks[~has_failed], rewards[~has_failed])
    worst, best = np.nan_to_num([worst, best], posinf=0.0, neginf=0.0)  # where every run failed
    gaps = np.where(best > worst, best - worst, np.where(worst != 0, np.abs(worst), 1.0))
    return np.where(has_failed, (worst - gaps)[tasks], rewards)
