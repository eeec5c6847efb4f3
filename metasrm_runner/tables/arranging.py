"""A table as a replay needs it: in an order that its file does not affect, and without holes."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from metasrm_runner.core.errors import ConfigError, Note
from metasrm_runner.core.fingerprint import digest
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.tables import limits
from metasrm_runner.tables.entries import Entries, in_order
from metasrm_runner.tables.measurements import Measurements
from metasrm_runner.tables.names import listed, look_alikes
from metasrm_runner.tables.settings import Settings, about_settings, name_of
from metasrm_runner.tables.shifts import unshifted

# The problem is NP-hard. The search is exact unless it would take more steps than this.
_MOST_STEPS = 1_000_000
_BACKTEST = "metasrm-suggest --backtest plays each task on the arms that it has."


@dataclass(frozen=True)
class Arranged:
    """A table whose tasks and arms are numbered in sorted order."""

    tasks: tuple[str, ...]
    arms: tuple[str, ...]
    measurements: Measurements  # higher is better
    notes: tuple[Note, ...]
    settings: Mapping[str, Settings] = field(default_factory=dict)  # by arm, if there are features
    # A hash of the rows as written, if their blocks' shifts were removed, which involves rounding.
    blocked_digest: str | None = None

    def noting(self, message: str) -> Self:
        return replace(self, notes=(*self.notes, Note(message)))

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


def completed(table: Arranged, missing: str, source: object, has_history: bool) -> Arranged:
    """Return the table with every arm measured in every task, as a replay needs."""
    present = table.measurements.counts > 0
    if not present.any():
        raise ConfigError(f"{source} has no measurements")
    if present.all():
        return table
    lack = f"{(~present).sum():,} of {present.size:,} pairs of task and arm have no measurement"
    if missing == "error":
        task, arm = np.argwhere(~present)[0]
        raise ConfigError(
            f"{source} has no measurement of arm {table.arms[arm]!r} in task "
            f"{table.tasks[task]!r}; {lack}. Check the spelling, or set env.missing=drop or "
            "env.missing=worst."
        )
    if missing == "worst":
        table = _kept(table, present.any(axis=1), np.ones(len(table.arms), bool))
        table = replace(table, measurements=table.measurements.filled_with_worst())
        return table.noting(f"  {lack}. Each got its task's worst value.")
    table = table.noting(f"  {lack}.")
    table = _kept(table, *largest_complete(present))
    if len(table.tasks) < 2 <= len(present) and (table.settings or has_history):
        raise ConfigError(
            f"a replay needs the same arms in every task, but no two of the {len(present):,} tasks "
            f"in {source} share two arms. {_BACKTEST}"
        )
    if has_history:
        table = table.noting(f"  {_BACKTEST}")
    kept = f"  Kept {len(table.arms):,} arms in {len(table.tasks):,} tasks (see env.missing)."
    return table.noting(kept)


def _kept(table: Arranged, tasks: Any, arms: Any) -> Arranged:
    """Return the table with only the tasks and arms in two masks, and notes on the rest."""
    kept = []
    for role, names, mask in (("tasks", table.tasks, tasks), ("arms", table.arms, arms)):
        kept.append(tuple(name for name, is_kept in zip(names, mask, strict=True) if is_kept))
        if dropped := [name for name, is_kept in zip(names, mask, strict=True) if not is_kept]:
            table = table.noting(
                f"  Dropped {len(dropped):,} of the {role}: {listed(dropped, 1000)}"
            )
    measurements = table.measurements.take(np.flatnonzero(tasks), np.flatnonzero(arms))
    return replace(table, tasks=kept[0], arms=kept[1], measurements=measurements)


def largest_complete(present: Any) -> tuple[Any, Any]:
    """Return masks of the rows and columns of `present` that keep the most pairs and no hole.

    At least two of each are kept, where that is possible.
    """
    if present.shape[0] > present.shape[1]:
        return largest_complete(present.T)[::-1]
    packed = np.packbits(present, axis=1, bitorder="little")
    rows = Counter(int.from_bytes(row.tobytes(), "little") for row in packed)
    found = _search(rows, least=2) or _search(rows, least=1)
    columns = np.array([found >> column & 1 for column in range(present.shape[1])], bool)
    return present[:, columns].all(axis=1), columns


def _search(rows: Counter[int], least: int) -> int:
    """Return the best set of columns, as the bits of a number, by branch and bound.

    `rows` counts the rows that have each set of columns. Each step either takes the row that keeps
    the most columns, or rules it out. A result has at least `least` rows and columns.
    """
    best, most, steps = 0, 0, 0
    stack = [(0, sorted(rows.items(), key=_by_size))]
    while stack and (steps < _MOST_STEPS or not best):
        taken, options = stack.pop()
        steps += len(options)
        count, bound = taken, 0
        for columns, copies in options:
            count += copies
            bound = max(bound, count * columns.bit_count())
        if bound <= most or (steps > 10 * _MOST_STEPS):
            continue
        (columns, copies), *others = options
        height, width = taken + copies, columns.bit_count()
        if min(height, width) >= least and height * width > most:
            best, most = columns, height * width
        narrowed: Counter[int] = Counter()
        for other, other_copies in others:
            if (other & columns).bit_count() >= least:
                narrowed[other & columns] += other_copies
        stack += [(taken, others), (taken + copies, sorted(narrowed.items(), key=_by_size))]
    return best


def _by_size(option: tuple[int, int]) -> tuple[int, int]:
    return -option[0].bit_count(), -option[1]
