"""Links, outliers and cells, against numbers that are worked out in the plainest way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.links import IDENTITY, Link, possible_links, ranked_links
from metasrm_runner.advice.model.outliers import winsorised
from metasrm_runner.advice.model.weighted import WeightedCells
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
    places = np.repeat(range(tasks), arms)
    assert ranked_links(possible_links(rewards, None), places, rewards.ravel())[0] == link
    assert np.corrcoef(link(rewards).ravel(), shapes.ravel())[0, 1] == pytest.approx(1)
    assert_allclose(link.inverse(link(rewards)), rewards)


def test_a_perfect_score_lies_a_little_beyond_the_next_best_and_a_zero_is_a_failure():
    linked = Link(0, 1)(np.array([[1, 0.9, 0], [1, 0.9996, 0.5]]))
    assert_allclose(linked[0], [-np.log(1e-3), logit(0.9), -np.inf])
    assert linked[1, 0] == pytest.approx(-np.log(2e-4))


@pytest.mark.parametrize(("zeros", "has_a_log"), [(13, True), (14, False)])
def test_zeros_in_over_a_quarter_of_the_cells_rule_out_a_logarithm(zeros, has_a_log):
    means = np.r_[np.zeros(zeros), np.geomspace(2, 2000, 40)]
    links = ranked_links(possible_links(means, None), np.zeros(len(means), int), means)
    assert (Link(0, np.inf) in links) == has_a_log


@pytest.mark.parametrize(("depth", "share"), [(3.9, 0), (40**0.5, 0.5), (10.1, 1)])
@pytest.mark.parametrize("usual_spread", [0.1, 3.0, np.inf])
def test_a_mean_fades_into_an_outlier_with_the_logarithm_of_its_depth(depth, share, usual_spread):
    better = np.array([3.0, 2.0, 1.0])  # above a median of 0
    own = np.sqrt(np.mean(better**2))
    unit = np.clip(usual_spread, own, own * np.exp(3 / 3))
    values = np.array([*better, 0, -0.5, -1, -1.5, -depth * unit])
    plain = Cells.of_pulls(np.arange(8)[None], values[None], 8)
    cells = winsorised(plain, np.array([[usual_spread]]))
    assert_allclose(cells.outlying[0], [0] * 7 + [share**2], atol=1e-12)
    raised, weights = np.maximum(values, -4 * unit), [1] * 7 + [1 - share]
    mean = np.average(raised, weights=weights)
    poor = mean - 2 * np.sqrt(np.average((raised - mean) ** 2, weights=weights))
    assert_allclose(cells.means[0], [*values[:7], raised[7] + share**2 * (poor - raised[7])])


def test_a_noisy_mean_is_an_outlier_only_if_it_is_absurdly_far():
    values = np.r_[np.random.default_rng(0).normal(size=39), -1e6]
    cells = cells_of(np.arange(40) // 4, values, arms=10)
    assert cells.outlying[0].tolist() == [0] * 9 + [1]
    assert_allclose(cells.means[0, :9], values.reshape(10, 4).mean(axis=1)[:9])
    assert not cells_of(np.arange(40) // 4, values.clip(-30), arms=10).outlying.any()


def test_a_failed_run_counts_as_in_a_replay_and_an_arm_that_only_fails_is_an_outlier():
    cells = cells_of([0, 1, 2, 2, 3], [3, 1, 2, -np.inf, -np.inf])
    means = np.array([3, 1, (2 + (1 - 2)) / 2])
    assert_allclose(cells.outlying[0], [0, 0, 0, 1, 0])
    assert_allclose(cells.means[0, :4], [*means, means.mean() - 2 * means.std()])


@pytest.mark.parametrize("link", [Link(0, np.inf), Link(0, 1), Link(-np.inf, 1)])
def test_the_delta_method_gives_the_variance_of_a_linked_mean(link):
    rewards = np.random.default_rng(0).beta([[2] * 60 + [9] * 60], 3, (3000, 120))
    cells = Cells.of_pulls(np.tile(np.repeat([0, 1], 60), (3000, 1)), rewards, 2).linked(link)
    assert_allclose(cells.means, link(rewards.reshape(-1, 2, 60).mean(axis=2)))
    assert_allclose((cells.squares / 59 / 60).mean(axis=0), cells.means.var(axis=0), rtol=0.08)


def test_stated_errors_weigh_the_rows_and_give_the_cells_variance():
    cells = cells_of([0, 0, 1], [1, 3, 2], errors=np.array([1, 2, 0.5]))
    assert_allclose(cells.means[0, :2], [np.average([1, 3], weights=[1, 1 / 4]), 2])
    assert_allclose(cells.variances[0, :2], [1 / (1 + 1 / 4), 0.25])
    task = WeightedCells(cells, 2, is_exact=False)
    assert_allclose(task.known_noise / task.weights[0], cells.variances[0, :2])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("rate", [0.03, 0.5, 0.9])
def test_a_rates_variance_is_that_of_its_simulated_trials(rate, sign):
    rates = np.random.default_rng(0).binomial(4000, rate, (2000, 2)) / 4000
    cells = Cells.of_trials(np.tile([0, 1], (2000, 1)), sign * rates, 4000 + 0 * rates, 2)
    assert cells.variances.mean() == pytest.approx(rates.var(), rel=0.06)


def test_no_successes_in_three_trials_have_the_variance_of_one_in_five():
    cells = Cells.of_trials(np.array([[0, 1]]), np.array([[0, 0.25]]), np.array([[3.0, 96]]), 2)
    assert cells.variances[0, 0] == pytest.approx(0.2 * 0.8 / 3)


@pytest.mark.parametrize(("repeats", "ratio"), [(1000, 9), (1, 1)])
def test_an_arms_noise_is_its_own_with_many_repeats_and_its_tasks_with_none(repeats, ratio):
    generator = np.random.default_rng(0)
    pulls = np.r_[[0] * 1000, [1] * repeats]
    cells = cells_of(pulls, generator.normal(0, 1 + 2 * pulls))
    task = WeightedCells(cells, 2, is_exact=False)
    assert task.relative_noise[0, 1] / task.relative_noise[0, 0] == pytest.approx(ratio, rel=0.15)
    assert task.squares / task.freedom / task.weights[0, 0] == pytest.approx(1 / 1000, rel=0.15)
