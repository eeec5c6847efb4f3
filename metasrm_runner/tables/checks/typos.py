"""Values that lie so far from their repeats that they may be typing slips, as 4980 for 498.0."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.errors import Note, warning
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.blocks import medians
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.labels import Mask
from metasrm_runner.tables.shifts import unshifted
from metasrm_runner.tables.sorting import order_by_pair

_FAR_FROM_REPEATS = 12.0  # times the range that repeats usually have
_FAR_FROM_TASK = 3.0  # times the range of the task's other values
_LEAST_FREEDOM = 3  # with fewer other repeats in the task, nothing shows what is usual
_MOST_QUOTED = 3


def about_typos(entries: Entries, explained: Sequence[float]) -> Iterator[Note]:
    """Yield a warning for each of the first few slips, but for the `explained` values."""
    if entries.trials is not None or entries.row_numbers is None:
        return
    tasks, pairs, rewards = entries.tasks.codes, entries.pairs, entries.rewards
    if explained:
        rewards = np.where(np.isin(rewards, explained), np.nan, rewards)
    values = rewards
    if entries.blocks is not None:
        values = unshifted(tasks, entries.arms.codes, entries.blocks.codes, rewards, None)

    slips = _find_slips(tasks, pairs, values)
    slips = slips[np.argsort(entries.row_numbers[slips], kind="stable")]
    for slip in slips[:_MOST_QUOTED]:
        is_repeat = (pairs == pairs[slip]) & np.isfinite(rewards)
        is_repeat[slip] = False
        low, high = f"{rewards[is_repeat].min():.10g}", f"{rewards[is_repeat].max():.10g}"
        others = low if low == high else f"{low} to {high}"
        pair = f"{entries.arms.name_of_row(slip)} in {entries.tasks.name_of_row(slip)}"
        yield warning(
            f"{entries.place_of(slip)}: {rewards[slip]:.10g} is far from the other values of "
            f"{pair} ({others}). If it is a typing slip, correct it."
        )
    if len(slips) > _MOST_QUOTED:
        yield Note(f"  In all, {len(slips):,} values are that far from their repeats")


@dataclass(frozen=True)
class _Suspects:
    """The most outlying value of each pair, and the range of its repeats. Shapes are (pairs,)."""

    entries: Ints  # the suspect's index among the table's entries
    tasks: Ints
    values: Floats
    repeat_counts: Ints  # the pair's other values
    low: Floats  # the lowest of those, or the suspect's own value if there are none
    high: Floats


def _find_slips(tasks: Ints, pairs: Ints, values: Floats) -> Ints:
    """Return the indices of the values that look like slips.

    A slip is far from its repeats. That alone may be a heavy tail, so it must also be far outside
    all other values of its task, or else be explained by a moved decimal point or a lost sign.
    """
    suspects = _find_suspects(tasks, pairs, values)
    if suspects is None:
        return np.empty(0, np.int64)
    usual_range = _usual_range_of_repeats(suspects)
    distances = np.maximum(suspects.values - suspects.high, suspects.low - suspects.values)
    # The degrees of freedom that the task's repeats have without the suspect.
    freedom = np.bincount(suspects.tasks, suspects.repeat_counts)[suspects.tasks] - 1
    is_far = (usual_range > 0) & (distances > _FAR_FROM_REPEATS * usual_range)
    is_far &= freedom >= _LEAST_FREEDOM
    looks_wrong = _is_outside_task(suspects, is_far) | _is_misplaced(suspects, usual_range)
    return suspects.entries[is_far & looks_wrong]


def _find_suspects(tasks: Ints, pairs: Ints, values: Floats) -> _Suspects | None:
    """Return each pair's suspect, or None if no pair has repeats."""
    measured = np.flatnonzero(np.isfinite(values))
    order = measured[order_by_pair(pairs[measured], values[measured])]
    values = values[order]

    # These are indices into the sorted values, one for each pair.
    first = np.flatnonzero(np.diff(pairs[order], prepend=-1))
    if len(first) == len(order):
        return None
    last = np.append(first[1:], len(order)) - 1
    second = np.minimum(first + 1, last)
    last_but_one = np.maximum(last - 1, first)
    tasks = tasks[order[first]]

    # Of a pair's two extremes, the suspect is the one further from its neighbour. Of only two
    # values, it is the one further from the middle of the task.
    task_middles, _ = medians(values[(first + last) // 2], tasks)
    suspect_is_highest = np.where(
        last - first > 1,
        values[last] - values[last_but_one] > values[second] - values[first],
        values[last] - task_middles > task_middles - values[first],
    )
    suspect = np.where(suspect_is_highest, last, first)
    return _Suspects(
        entries=order[suspect],
        tasks=tasks,
        values=values[suspect],
        repeat_counts=last - first,
        low=values[np.where(suspect_is_highest, first, second)],
        high=values[np.where(suspect_is_highest, last_but_one, last)],
    )


def _usual_range_of_repeats(suspects: _Suspects) -> Floats:
    """Return the median range of the pairs in each suspect's task, or its repeats' if larger."""
    ranges = np.maximum(suspects.high, suspects.values) - np.minimum(suspects.low, suspects.values)
    is_repeated = suspects.repeat_counts > 0
    # If only one pair of a task has repeats, the median would be the range with the slip in it.
    has_peers = is_repeated & (np.bincount(suspects.tasks, is_repeated)[suspects.tasks] > 1)
    median_ranges = np.zeros(len(ranges))
    lower_medians, _ = medians(ranges[has_peers], suspects.tasks[has_peers])
    median_ranges[has_peers] = lower_medians
    return np.maximum(median_ranges, suspects.high - suspects.low)


def _is_outside_task(suspects: _Suspects, is_far: Mask) -> Mask:
    """Return a mask of the suspects far outside their task's range, not counting `is_far` ones."""
    tasks = suspects.tasks
    pair_lows = np.where(is_far, suspects.low, np.minimum(suspects.low, suspects.values))
    pair_highs = np.where(is_far, suspects.high, np.maximum(suspects.high, suspects.values))
    lows = np.full(tasks.max() + 1, np.inf)
    highs = np.full(tasks.max() + 1, -np.inf)
    np.minimum.at(lows, tasks, pair_lows)
    np.maximum.at(highs, tasks, pair_highs)
    distances = np.maximum(suspects.values - highs[tasks], lows[tasks] - suspects.values)
    return distances > _FAR_FROM_TASK * (highs - lows)[tasks]


def _is_misplaced(suspects: _Suspects, usual_range: Floats) -> Mask:
    """Return a mask of the suspects that lie among their repeats once divided by ±10ⁿ."""
    centres = (suspects.low + suspects.high) / 2
    with np.errstate(all="ignore"):  # zeros give NaN, which compares as False
        ratios = suspects.values / centres
        factors = np.sign(ratios) * 10 ** np.round(np.log10(np.abs(ratios)))
        misfits = np.abs(suspects.values / factors - centres)
    return misfits < np.minimum(2 * usual_range, np.abs(centres) / 3)
