"""The errors of cells: moderated variances, the sandwich, and the weights of unequal repeats."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from metasrm_runner.advice.blocks import without_blocks
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.noise import Noise
from metasrm_runner.advice.rows import Rows
from tests.advice.model.small import cells_of


def variances_of(squares, freedom):
    noise = Noise(squares, freedom)
    return noise.typical[:, None] * noise.ratios, noise.freedom


@pytest.mark.parametrize("prior_freedom", [0.8, 2.5, 8])
def test_many_arms_get_the_variances_that_knowing_their_prior_would_give(prior_freedom):
    rng = np.random.default_rng(0)
    freedom = rng.integers(1, 8, (1, 3000)).astype(float)
    truth = 7 * prior_freedom / rng.chisquare(prior_freedom, freedom.shape)
    squares = truth * rng.chisquare(freedom)
    variances, their_freedom = variances_of(squares, freedom)
    assert_allclose(variances, (7 * prior_freedom + squares) / (prior_freedom + freedom), rtol=0.1)
    # With those degrees of freedom, an estimate over the truth is χ²/f.
    places = stats.chi2.cdf(their_freedom * variances / truth, their_freedom)
    assert stats.kstest(places[0], "uniform").statistic < 0.03


def test_many_arms_with_one_variance_are_pooled_and_two_arms_are_kept_apart():
    squares = np.random.default_rng(0).chisquare(2, (1, 500))
    assert_allclose(variances_of(squares, 2 + 0 * squares)[0], squares.mean() / 2, rtol=0.2)
    freedom = np.array([[29.0, 5.0]])
    assert_allclose(variances_of(freedom * [1, 4], freedom)[0], [[1, 4]], rtol=0.1)


def test_a_task_gets_the_same_variances_alone_and_among_others():
    rng = np.random.default_rng(0)
    freedom = rng.integers(0, 4, (30, 4)).astype(float)
    squares = freedom * rng.choice([0, 1e-9, 1, 3, 1e12], freedom.shape)
    alone = [variances_of(squares[[task]], freedom[[task]])[0][0] for task in range(30)]
    assert_allclose(variances_of(squares, freedom)[0], alone, rtol=1e-12)


def test_weights_that_are_equal_change_nothing():
    rng = np.random.default_rng(0)
    pulls, rewards = rng.integers(5, size=(20, 9)), rng.normal(size=(20, 9))
    weighted = Cells.of_weighted_pulls(pulls, rewards, np.full(pulls.shape, 3.0), 6)
    assert_allclose(weighted.arrays, Cells.of_pulls(pulls, rewards, 6).arrays, atol=1e-12)


def test_the_sandwich_is_unbiased_and_varies_as_its_degrees_of_freedom_say():
    weights = np.tile([1.0, 2, 2, 5, 9, 20], (40_000, 1))
    rewards = np.random.default_rng(0).normal(size=weights.shape) / np.sqrt(weights)
    cells = Cells.of_weighted_pulls(np.zeros(weights.shape, int), rewards, weights, 1)
    variances = cells.squares / cells.freedom / cells.counts
    assert variances.mean() == pytest.approx(cells.means.var(), rel=0.03)
    assert 2 * variances.mean() ** 2 / variances.var() == pytest.approx(cells.freedom[0], rel=0.05)


def test_rows_that_agree_better_than_their_errors_say_keep_those_errors():
    cells = cells_of([0] * 4, [5, 5.01, 4.99, 5], errors=np.full(4, 2.0))
    assert cells.variances[0, 0] == pytest.approx(2**2 / 4)


def test_a_row_that_claims_a_tiny_error_cannot_outweigh_rows_that_differ_widely():
    rewards = np.array([20.0, 0, 10, -10, 5, -5])
    cells = cells_of([0] * 6, rewards, errors=np.array([0.001, *[0.5] * 5]))
    assert cells.means[0, 0] == pytest.approx(rewards.mean(), abs=0.05)
    assert cells.variances[0, 0] == pytest.approx(stats.sem(rewards) ** 2, rel=0.02)


@pytest.mark.parametrize(("plot_sd", "power"), [(30, 0), (0, 1)])
def test_plots_weigh_alike_if_they_differ_and_by_their_plants_if_only_those_do(plot_sd, power):
    rng = np.random.default_rng(0)
    sizes = rng.choice([1, 20], 400)
    plots = np.arange(400).repeat(sizes)
    plants = rng.normal(0, plot_sd, 400)[plots] + rng.normal(size=len(plots))
    rows = without_blocks(Rows(0 * plots, 0 * plots, plants, blocks=plots), 1).rows
    cells, weights = rows.cells(1, 1), sizes**power
    expected = np.average(np.bincount(plots, plants) / sizes, weights=weights)
    assert cells.means[0, 0] == pytest.approx(expected, abs=np.sqrt(cells.variances[0, 0]) / 5)
    assert cells.counts[0, 0] == pytest.approx(weights.sum() ** 2 / (weights**2).sum(), rel=0.05)
