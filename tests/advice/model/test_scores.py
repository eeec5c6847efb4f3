"""The move of an earlier task's shape towards its normal scores."""

import numpy as np
import pytest
from scipy import stats

from metasrm_runner.advice.model.scores import towards_normal_scores


@pytest.mark.parametrize("size", [2, 7, 20, 300])
def test_a_skewed_shape_with_ties_is_mixed_with_its_normal_scores(size):
    values = np.round(-np.random.default_rng(0).exponential(size=size), 1)
    values -= values.mean()
    scores = stats.zscore(stats.norm.ppf((stats.rankdata(values) - 0.5) / size))
    share = size**2 / (size**2 + 400) / 2
    expected = values.std() * stats.zscore((1 - share) * stats.zscore(values) + share * scores)
    (moved,) = towards_normal_scores(np.append(values, [0, 0])[None], np.array([[size]]))
    assert moved == pytest.approx([*expected, 0, 0])
