"""Values that lie so far from their repeats that they may be typing slips."""

from collections.abc import Iterator

import numpy as np

from metasrm_runner.core.errors import Note, warning
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.blocks import medians
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.shifts import unshifted

_FAR = 12.0  # times the range that repeats usually have
_LEAST_FREEDOM = 3  # with fewer other repeats in the task, nothing shows what is usual
_MOST_QUOTED = 3


def about_typos(entries: Entries) -> Iterator[Note]:
    """Yield a warning for each of the first few such values."""
    if entries.trials is not None or (rows := entries.rows) is None:
        return
    tasks, pairs = entries.tasks.codes, entries.tasks.paired_with(entries.arms)
    values = rewards = entries.rewards
    if entries.blocks:
        values = unshifted(tasks, entries.arms.codes, entries.blocks.codes, rewards, None)
    found = _strays(tasks, pairs, values)
    for entry in found[np.argsort(rows[found], kind="stable")[:_MOST_QUOTED]]:
        arm, task = (each.names[each.codes[entry]] for each in (entries.arms, entries.tasks))
        repeats = np.flatnonzero((pairs == pairs[entry]) & np.isfinite(rewards))
        others = np.sort(rewards[repeats[repeats != entry]])
        span = " to ".join(dict.fromkeys(f"{end:.10g}" for end in others[[0, -1]]))
        yield warning(
            f"{entries.place(int(rows[entry]))}: {rewards[entry]:.10g} is far from the "
            f"other values of {arm} in {task} ({span}). If it is a typing slip, correct it."
        )
    if len(found) > _MOST_QUOTED:
        yield Note(f"  In all, {len(found):,} values are that far from their repeats")


def _strays(tasks: Ints, pairs: Ints, values: Floats) -> Ints:
    """Return the places of the values that are far from their repeats, and look like slips.

    Such a value is also far outside all other values of its task, or else a moved decimal point or
    a lost sign would put it among its repeats.
    """
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.argsort(values[order])]
    order = order[np.argsort(pairs[order], kind="stable")]
    firsts = np.flatnonzero(np.diff(pairs[order], prepend=-1))
    if len(firsts) == len(order):  # there are no repeats
        return order[:0]
    values, tasks = values[order], tasks[order[firsts]]
    lasts = np.append(firsts[1:], len(order)) - 1
    is_repeated = lasts > firsts

    # Of each pair's two extremes, the one further from its neighbour is suspect, or of only two
    # values the one further from the task's middle.
    seconds, last_but_one = firsts + is_repeated, lasts - is_repeated
    middles = medians(values[(firsts + lasts) // 2], tasks)[0]
    is_high = np.where(
        lasts - firsts > 1,
        values[lasts] - values[last_but_one] > values[seconds] - values[firsts],
        values[lasts] - middles > middles - values[firsts],
    )
    suspects = np.where(is_high, lasts, firsts)
    low = values[np.where(is_high, firsts, seconds)]  # the ends of the other repeats
    high = values[np.where(is_high, last_but_one, lasts)]
    suspect = values[suspects]
    gaps = np.maximum(suspect - high, low - suspect)

    ranges = values[lasts] - values[firsts]
    usual = np.zeros(len(ranges))
    usual[is_repeated] = medians(ranges[is_repeated], tasks[is_repeated])[0]
    has_others = np.bincount(tasks, is_repeated)[tasks] > 1  # no pair can be judged by itself
    usual = np.maximum(has_others * usual, high - low)
    freedom = np.bincount(tasks, lasts - firsts)[tasks] - 1
    is_far = (usual > 0) & (gaps > _FAR * usual) & (freedom >= _LEAST_FREEDOM)

    lowest, highest = np.full((2, tasks.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(lowest, tasks, np.where(is_far, low, values[firsts]))
    np.maximum.at(highest, tasks, np.where(is_far, high, values[lasts]))
    beyond = np.maximum(suspect - highest[tasks], lowest[tasks] - suspect)
    is_alone = beyond > 3 * (highest - lowest)[tasks]
    with np.errstate(all="ignore"):
        centres = (low + high) / 2
        factors = np.sign(suspect / centres) * 10 ** np.round(np.log10(np.abs(suspect / centres)))
        is_moved = np.abs(suspect / factors - centres) < np.minimum(2 * usual, np.abs(centres) / 3)
    return order[suspects[is_far & (is_alone | is_moved)]]
