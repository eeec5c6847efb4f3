"""env.missing: making a table complete, since a replay needs every arm in every task."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.tables.arranging import Arranged
from metasrm_runner.tables.names import listed

# The problem is NP-hard. The search is exact unless it would take more steps than this.
_MOST_STEPS = 1_000_000
_BACKTEST = "metasrm-suggest --backtest plays each task on the arms that it has."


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
    notes, kept = list(table.notes), []
    for role, names, mask in (("tasks", table.tasks, tasks), ("arms", table.arms, arms)):
        kept.append(tuple(name for name, is_kept in zip(names, mask, strict=True) if is_kept))
        if dropped := [name for name, is_kept in zip(names, mask, strict=True) if not is_kept]:
            notes.append(f"  Dropped {len(dropped):,} of the {role}: {listed(dropped, 1000)}")
    measurements = table.measurements.take(np.flatnonzero(tasks), np.flatnonzero(arms))
    return replace(
        table, tasks=kept[0], arms=kept[1], measurements=measurements, notes=tuple(notes)
    )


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
