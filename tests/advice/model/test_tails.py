"""Intervals are widened as far as the history has longer tails than a normal, and no further."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import metasrm_runner as ms
from metasrm_runner.advice.model.tails import NORMAL_TAILS, excess_tails, stretched
from tests.advice.model.small import belief
from tests.advice.model.test_fit import fitted, world
from tests.support import source


@pytest.mark.parametrize(("arms", "tasks"), [(30, 30), (30, 200), (300, 8), (1000, 3)])
@pytest.mark.parametrize(("holes", "ratio"), [(0, 0), (0.2, 0.7)])
def test_the_models_own_data_widen_an_interval_by_less_than_a_fifth(arms, tasks, holes, ratio):
    truth = world(arms, tasks, holes, ratio)
    assert np.sqrt(1 + excess_tails(fitted(truth, ratio), truth.cells) / 1.96**2).max() < 1.2


def test_where_poor_arms_stray_further_the_low_ends_still_hold():
    generator = np.random.default_rng(0)
    usual = np.linspace(0, -3, 60)
    size = np.where(usual > -0.5, 0.3, generator.lognormal(-1, 0.7, (300, 1)))
    table = pd.DataFrame(usual - size * generator.exponential(size=(300, 60))).add_prefix("a")
    fresh, below = ms.Advisor(table[:200].rename_axis("task")), []
    assert len(fresh.arms) == 60
    for _, truth in table[200:].iterrows():
        advisor = copy.deepcopy(fresh)
        for arm in advisor.ask(10):
            advisor.tell(arm, truth[arm])
        arms = advisor.arms.set_index("arm").query("measurements == 0")
        below.append((truth[arms.index] < arms.low).mean())
    assert 0.01 < np.mean(below) < 0.045


def widened(draws, found, excess):
    return np.quantile(stretched(draws, found, excess), [0.025, 0.975], axis=0)


def test_a_few_cells_are_trusted_less_than_many_that_say_the_same():
    truth = world(8, 10)
    means = truth.cells.means - truth.scales * 3 * (np.arange(8) == truth.theta.argmin())
    cells, model = replace(truth.cells, means=means), fitted(truth, 0)
    few, many = (excess_tails(model, cells.take([*range(10)] * times))[0] for times in (1, 100))
    assert 0 < few < 0.6 * many  # 40 hidden cells count for half


def test_only_the_variance_that_rests_on_the_shape_is_widened():
    found = belief([0] * 400 + [1] * 400, [24.0, 26.0] * 200 + [22.0, 24.0] * 200, noise_sd=1.0)
    draws = found.draws(source(1), 4000)[0]
    plain, wide = (widened(draws, found, each) for each in (NORMAL_TAILS, np.array([9.0, 0.0])))
    assert_allclose(plain, np.quantile(draws, [0.025, 0.975], axis=0))
    assert_allclose(wide[1], plain[1], rtol=1e-9)
    assert_allclose(wide[0, :2], plain[0, :2], atol=0.01)
    middle = np.median(draws, axis=0)
    added = (middle - wide[0]) ** 2 - (middle - plain[0]) ** 2
    assert_allclose(added[2:], 9 * np.minimum(found.variances, found.shape_variances)[0, 2:])

    first = belief([], [])  # whose intervals are mostly the level's
    draws = first.draws(source(1), 4000)[0]
    low, middle = widened(draws, first, np.array([9.0, 0.0]))[0], np.median(draws, axis=0)
    added = (middle - low) ** 2 - (middle - np.quantile(draws, 0.025, axis=0)) ** 2
    assert (added < 9 * first.variances[0]).all()
