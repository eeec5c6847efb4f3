"""Sorting millions of measurements by pair, several times as fast as `np.lexsort` does."""

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints


def order_by_pair(pairs: Ints, values: Floats) -> Ints:
    """Return the indices that sort entries by their pair's number, and within a pair by value."""
    count = max(len(values), 1)
    if int(pairs.max(initial=0)) * count >= 2**62:  # the products below would overflow
        return np.lexsort((values, pairs))
    by_value = np.argsort(values)
    # One number holds both an entry's pair and its rank by value.
    pairs_and_ranks = np.sort(pairs[by_value] * count + np.arange(len(values)))
    return by_value[pairs_and_ranks % count]
