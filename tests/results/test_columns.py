import numpy as np
import pytest

from metasrm_runner.results.store.columns import differing_column


@pytest.mark.parametrize("odd", [0.0, np.inf, np.nan])
def test_a_difference_beyond_rounding_shows_whatever_else_the_column_holds(odd):
    expected = {"mean": np.array([odd, 1.0])}
    assert differing_column(expected, {"mean": np.array([odd, 1 + 1e-13])}) is None
    assert differing_column(expected, {"mean": np.array([odd, 1.001])}) == "mean"
