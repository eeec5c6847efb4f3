"""Links, accidents and cells, against numbers that are worked out in the plainest way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from metasrm_runner.advice.model.accidents import accidents
from metasrm_runner.advice.model.cells import NO_HISTORY, Cells
from metasrm_runner.advice.model.links import IDENTITY, Link, ranked_links
from metasrm_runner.advice.model.measured import Measured
from tests.advice.model.small import cells_of

METRICS = {
    "plain": (lambda z: 50 + 9 * z, IDENTITY),
    "throughput": (lambda z: np.exp(7 + z), Link(0, np.inf)),
    "time": (lambda z: -np.exp(3 - z), Link(-np.inf, 0)),
    "accuracy": (lambda z: expit(1.5 + z), Link(0, 1)),
    "error": (lambda z: -expit(-1.5 - z), Link(-1, 0)),
    "percent": (lambda z: 100 * expit(1.5 + z), Link(0, 100)),
}


@pytest.mark.parametrize(("metric", "link"), METRICS.values(), ids=METRICS)
@pytest.mark.parametrize(("tasks", "arms"), [(40, 8), (4, 300)])
def test_the_link_that_made_the_data_is_found_and_undoes_it(metric, link, tasks, arms):
    generator = np.random.default_rng(0)
    shapes = generator.normal(size=(tasks, arms)) + generator.normal(size=(tasks, 1))
    rewards = metric(shapes)
    assert ranked_links(*np.indices(shapes.shape).reshape(2, -1), rewards.ravel())[0] == link
    assert np.corrcoef(link(rewards).ravel(), shapes.ravel())[0, 1] == pytest.approx(1)
    assert_allclose(link.inverse(link(rewards)), rewards)


def test_a_perfect_score_lies_a_little_beyond_the_next_best_and_a_zero_is_a_failure():
    linked = Link(0, 1)(np.array([[1, 0.9, 0], [1, 0.9996, 0.5]]))
    assert_allclose(linked[0], [-np.log(1e-3), logit(0.9), -np.inf])
    assert linked[1, 0] == pytest.approx(-np.log(2e-4))


@pytest.mark.parametrize(("zeros", "has_a_log"), [(4, True), (5, False)])
def test_zeros_that_one_arm_often_has_are_results_and_rule_out_a_logarithm(zeros, has_a_log):
    rewards = np.r_[np.zeros(zeros), np.geomspace(2, 2000, 40)]
    links = ranked_links(*np.zeros((2, len(rewards)), int), rewards)
    assert (Link(0, np.inf) in links) == has_a_log


@pytest.mark.parametrize(("depth", "share"), [(3.9, 0), (40**0.5, 0.5), (10.1, 1), (np.inf, 1)])
@pytest.mark.parametrize("usual_spread", [0.1, 3.0, np.inf])
def test_a_value_fades_into_a_failure_with_the_logarithm_of_its_depth(depth, share, usual_spread):
    better = np.array([3.0, 2.0, 1.0])  # above a median of 0
    own = np.sqrt(np.mean(better**2))
    unit = np.clip(usual_spread, own, own * np.exp(3 / 3)) * np.sqrt(1 + 1 / 20)
    values = np.array([[*better, 0, -0.5, -1, -1.5, -depth * unit]])
    shares, counted = accidents(values, np.ones_like(values), np.array([[usual_spread]]))
    if np.isfinite(depth):  # a known failure has no place in the order, so it moves the median
        assert_allclose(shares[0], [0] * 7 + [share], atol=1e-12)
    assert shares[0, -1] == pytest.approx(share)
    if share < 1:
        assert_allclose(counted[0], np.maximum(values[0], -4 * unit))


def test_an_arm_with_many_results_keeps_its_extreme_ones():
    values = np.r_[np.random.default_rng(0).normal(size=999), -12][None]
    assert not accidents(values, np.full(values.shape, 500.0), NO_HISTORY)[0].any()
    assert accidents(values, np.ones(values.shape), NO_HISTORY)[0][0, -1] == 1


def test_a_failure_stands_two_spreads_below_the_mean_and_counts_by_its_share_squared():
    cells = cells_of([0, 1, 2, 2, 3, 4], [3, 1, 2, -np.inf, -np.inf, -1e9])
    weights = [1, 1, 0.5]  # each arm has the weight 1, which its results share
    floor = 2 - 2 * np.sqrt(np.average([1, 1, 0], weights=weights))
    assert_allclose(cells.failures[0], [0, 0, 0.25, 1, 1])
    assert_allclose(cells.means[0], [3, 1, 2 + 0.25 * (floor - 2), floor, floor])
    assert_allclose(cells.depths[0], [0, 0, 0, 0, floor + 1e9])


def test_on_a_log_scale_a_cell_estimates_the_logarithm_of_its_arms_mean():
    generator, tasks = np.random.default_rng(0), 4000
    rewards = generator.lognormal(np.repeat([0, 1], 4), 0.6, (tasks, 8))
    cells = Cells.of_pulls(np.tile(np.repeat([0, 1], 4), (tasks, 1)), rewards, 2, Link(0, np.inf))
    assert_allclose(cells.means.mean(axis=0), np.array([0, 1]) + 0.6**2 / 2, atol=0.02)


def test_stated_errors_weigh_the_rows_and_give_the_cells_variance():
    cells = cells_of([0, 0, 1], [1, 4, 2], errors=np.array([[1, 2, 0.5]]))
    assert_allclose(cells.means[0, :2], [np.average([1, 4], weights=[1, 1 / 4]), 2])
    assert_allclose(cells.variances[0, :2], [1 / (1 + 1 / 4), 0.25])
    task = Measured(cells, 2, np.ones((1, 5)), is_exact=False)
    assert_allclose(task.stated / task.weights[0], cells.variances[0, :2])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("rate", [0.03, 0.5, 0.9])
def test_a_rates_variance_is_that_of_its_simulated_trials(rate, sign):
    rates = np.random.default_rng(0).binomial(400, rate, (2000, 2)) / 400
    cells = Cells.of_rates(np.tile([0, 1], (2000, 1)), sign * rates, 400 + 0 * rates, 2)
    assert cells.variances.mean() == pytest.approx(rates.var(), rel=0.06)


def test_no_successes_in_three_trials_lean_on_the_tasks_rate():
    cells = Cells.of_rates(np.array([[0, 1]]), np.array([[0, 0.25]]), np.array([[3.0, 96]]), 2)
    pooled = 24.5 / 100
    chance = 2 / (3 + 2 / pooled)
    assert cells.variances[0, 0] == pytest.approx(chance * (1 - chance) / 3)


@pytest.mark.parametrize(("repeats", "ratio"), [(1000, 9), (1, 2)])
def test_an_arms_noise_is_its_own_with_many_repeats_and_the_historys_with_none(repeats, ratio):
    generator = np.random.default_rng(0)
    pulls = np.r_[[0] * 1000, [1] * repeats]
    cells = cells_of(pulls, generator.normal(0, 1 + 2 * pulls))
    task = Measured(cells, 2, np.array([[1.0, 2, 1, 1, 1]]), is_exact=False)
    assert task.relative_noise[0, 1] / task.relative_noise[0, 0] == pytest.approx(ratio, rel=0.15)
    assert task.squares / task.freedom / task.weights[0, 0] == pytest.approx(1 / 1000, rel=0.15)
