import numpy as np
import pytest

from metasrm_runner.tables.sorting import order_by_pair


@pytest.mark.parametrize("spacing", [1, 2**58])
@pytest.mark.parametrize("count", [0, 1, 200])
def test_entries_are_sorted_by_pair_and_then_by_value(count, spacing):
    generator = np.random.default_rng(0)
    pairs, values = spacing * generator.integers(9, size=count), generator.normal(size=count)
    order = order_by_pair(pairs, values)
    assert order.tolist() == sorted(range(count), key=lambda row: (pairs[row], values[row]))
