"""Arranging a table for a replay, in an order that does not depend on the order of its rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from metasrm_runner.core.errors import Note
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
    notes: tuple[Note, ...]
    settings: Mapping[str, Settings] = field(default_factory=dict)  # by arm, if there are features
    # If there are blocks, a hash of the rows as written. Removing shifts involves rounding, which
    # differs between processors, so `digest` must not depend on its result.
    digest_before_unshifting: str | None = None

    def noting(self, message: str) -> Self:
        """Return the table with one more note."""
        return replace(self, notes=(*self.notes, Note(message)))

    @cached_property
    def digest(self) -> str:
        """A hash of the table's content, which is a part of `config_id`.

        It takes the arms in the order of their code points, and not in the order of `arms`. Any
        change to what it hashes would give every stored replay another `config_id`.
        """
        arms = sorted(self.arms)
        arm_order = sorted(range(len(arms)), key=lambda arm: self.arms[arm])
        table = self.measurements.take(np.arange(len(self.tasks)), np.array(arm_order))
        names = repr((self.tasks, tuple(arms)))
        settings = [name_of(self.settings[arm]) for arm in arms] if self.settings else []
        if self.digest_before_unshifting:
            return digest(self.digest_before_unshifting, names, table.counts.tobytes(), *settings)
        trials = [] if table.trials is None else [table.trials.tobytes()]
        return digest(table.rewards.tobytes(), table.counts.tobytes(), names, *trials, *settings)


def arrange(entries: Entries, minimize: bool, failures_leave_holes: bool = False) -> Arranged:
    """Return the entries sorted by task and arm, with signs turned so that higher is better.

    With `failures_leave_holes`, a pair whose every run failed counts as not measured.
    """
    tasks = sorted(entries.tasks.names)
    arms = in_order(entries.arms.names)
    shape = (len(tasks), len(arms))
    limits.check_pairs(*shape)
    pairs = entries.tasks.places_in(tasks) * len(arms) + entries.arms.places_in(arms)

    is_kept = ~np.isnan(entries.rewards)
    if failures_leave_holes:
        is_kept &= np.isin(pairs, pairs[np.isfinite(entries.rewards)])
    pairs = pairs[is_kept]
    row_tasks = pairs // len(arms)
    sign = -1 if minimize else 1
    rewards = sign * entries.rewards[is_kept] + 0.0  # adding 0 turns -0.0 into 0.0, for the hash
    trials = None
    if entries.trials is not None:
        trials = np.nan_to_num(entries.trials[is_kept], nan=1)  # a failed run may state none

    digest_before_unshifting = None
    if entries.blocks is not None:
        blocks = entries.blocks.places_in(sorted(entries.blocks.names))[is_kept]
        columns = [pairs, blocks, rewards] if trials is None else [pairs, blocks, rewards, trials]
        sorted_columns = np.array(columns)[:, np.lexsort(np.array(columns))]
        digest_before_unshifting = digest(sorted_columns.tobytes(), repr((tasks, arms)))
        rewards = unshifted(row_tasks, pairs % len(arms), blocks, rewards, trials)

    rewards = with_failures(rewards, row_tasks, len(tasks))
    if trials is None:
        measurements = Measurements.of(pairs, rewards, shape)
    else:
        rates = np.clip(rewards, *rate_bounds(minimize))
        measurements = Measurements.of_rates(pairs, rates, trials, shape)

    notes = (
        *entries.notes,
        *look_alikes("tasks", tasks),
        *look_alikes("arms", arms),
        *about_settings(entries.features, entries.settings.values()),
    )
    return Arranged(
        tuple(tasks), tuple(arms), measurements, notes, entries.settings, digest_before_unshifting
    )


def rate_bounds(minimize: bool) -> tuple[float, float]:
    """Return the range of a share of successes, once a loss has had its sign turned."""
    return (-1, 0) if minimize else (0, 1)


def with_failures(rewards: Floats, tasks: Ints, count: int) -> Floats:
    """Return the rewards with a number for each failed run, which is marked by an infinity.

    A failure lies as far below its task's worst reward as the best reward lies above that. An arm
    that fails more often than not then ranks below every arm that never does. `tasks` has the task
    of each reward, as a number below `count`.
    """
    has_failed = np.isinf(rewards)
    if not has_failed.any():
        return rewards
    worst = np.full(count, np.inf)
    best = np.full(count, -np.inf)
    np.minimum.at(worst, tasks[~has_failed], rewards[~has_failed])
    np.maximum.at(best, tasks[~has_failed], rewards[~has_failed])
    worst, best = np.nan_to_num([worst, best], posinf=0.0, neginf=0.0)  # where every run failed
    fallback_gaps = np.where(worst != 0, np.abs(worst), 1.0)  # where all rewards are equal
    gaps = np.where(best > worst, best - worst, fallback_gaps)
    return np.where(has_failed, (worst - gaps)[tasks], rewards)
