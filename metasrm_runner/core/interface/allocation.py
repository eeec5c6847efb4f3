"""Turning shares of a budget into whole pulls, for `Bandit.allocate`."""

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.random import Random


def apportion(shares: Floats, rounds: int, earlier_pulls: Floats, rng: Random) -> Ints:
    """Return each arm's number of pulls, (S, K), by the method of the largest remainders.

    Among equal remainders, arms with fewer `earlier_pulls` come first, and `rng` decides the rest.
    """
    shares = shares / shares.max(axis=1, keepdims=True)  # so that their sum cannot overflow
    quotas = rounds * shares / shares.sum(axis=1, keepdims=True)
    # The small margins in these two lines keep rounding errors from choosing an arm.
    counts = np.floor(quotas + 1e-9).astype(np.int64)
    remainders = (quotas - counts).round(8)

    lottery = rng.uniform(shares.shape[1])
    queue = np.lexsort((lottery, earlier_pulls, -remainders))  # the last key counts most
    place_in_queue = queue.argsort(axis=1)
    pulls_left_over = rounds - counts.sum(axis=1, keepdims=True)
    return counts + (place_in_queue < pulls_left_over)


def interleaved(counts: Ints) -> Ints:
    """Return so many pulls of each arm, (S, r), with each arm's spread evenly over the rounds."""
    seeds, arms = counts.shape
    shape = seeds, counts[0].sum()
    flat_counts = counts.ravel()
    # First the pulls are listed arm by arm. The i-th of an arm's N is then due at (i + ½) / N.
    pulls = np.repeat(np.tile(np.arange(arms), seeds), flat_counts)
    first_of_arm = np.repeat(flat_counts.cumsum() - flat_counts, flat_counts)
    number_within_arm = np.arange(len(pulls)) - first_of_arm
    due = (number_within_arm + 0.5) / np.repeat(flat_counts, flat_counts)
    order = due.reshape(shape).argsort(axis=1, kind="stable")
    return np.take_along_axis(pulls.reshape(shape), order, axis=1)
