"""The tasks and arms to keep, so that every task has every arm and the most pairs remain."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

# The problem is NP-hard. The search is exact unless it would take more steps than this.
_MOST_STEPS = 1_000_000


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
