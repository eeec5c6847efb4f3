"""Auto-metaSRM: its posterior against brute force, and what it learns in any units."""

from dataclasses import replace

import numpy as np
import pytest
from metasrm_runner.advice.model.expectation import expect, expect_complete
from numpy.testing import assert_allclose
from scipy import stats

from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.fit import fit_history
from metasrm_runner.advice.model.model import Model, Units
from tests.support import random_covariance, source

ARMS = 5
THETA = np.array([0.8, 0.3, 0.0, -0.4, -0.7])
SIGMA = random_covariance(np.random.default_rng(0), ARMS) / 3 + np.eye(ARMS) / 8
LOG_RATIO, RATIO_SD, LOG_SCALE, SLOPE, SCALE_SD = -0.3, 0.5, 0.9, -0.3, 0.15
ORIGIN, LEVEL, LEVEL_VARIANCE = 20.0, 1.5, 0.6


def model(familiar_share=1 - 1e-12, is_exact=False):
    units = 1, familiar_share, LOG_RATIO, RATIO_SD, LOG_SCALE, SLOPE, SCALE_SD**2
    units = Units(*np.array([[*units, ORIGIN, LEVEL, LEVEL_VARIANCE]]).T)
    return Model(THETA[None], SIGMA[None], np.ones((1, ARMS)), units, is_exact)


def belief(pulls, rewards, **settings):
    cells = Cells.of_pulls(np.array([pulls]), np.array([rewards], float), ARMS)
    return Belief(model(**settings), cells, ARMS)


def by_quadrature(pulls, rewards, nodes, level_variance):
    """The mean and covariance of the arms' means, from a joint Gaussian at each (s, σ, weight)."""
    weights, means, squares = [], [], []
    for scale, noise_sd, weight in nodes:
        mean = ORIGIN + scale * (LEVEL + THETA)
        joint = scale**2 * SIGMA + (level_variance or scale**2 * LEVEL_VARIANCE)
        seen = joint[np.ix_(pulls, pulls)] + noise_sd**2 * np.eye(len(pulls))
        gain = np.linalg.solve(seen, joint[pulls]).T
        weights.append(weight * stats.multivariate_normal.pdf(rewards, mean[pulls], seen))
        means.append(mean + gain @ (rewards - mean[pulls]))
        squares.append(joint - gain @ joint[pulls] + np.outer(means[-1], means[-1]))
    mean = np.average(means, axis=0, weights=weights)
    return mean, np.average(squares, axis=0, weights=weights) - np.outer(mean, mean)


@pytest.mark.parametrize("kind", ["familiar", "foreign", "stated noise"])
def test_the_posterior_agrees_with_quadrature(kind):
    """Two arms are measured, with equal scatter, so nothing is compressed or weighed unevenly.

    The tolerances are those of Laplace's method and of the grid.
    """
    pulls, noise = [0, 3] * 15, 2 * np.random.default_rng(1).normal(size=15)
    rewards = np.tile([27.0, 21.0], 15) + np.repeat(noise, 2)
    posterior = belief(pulls, rewards, familiar_share=0 if kind == "foreign" else 1 - 1e-12)
    log_scales, scale_sd = np.linspace(-1.5, 4, 70), SCALE_SD + 7 * (kind == "foreign")
    nodes = [
        (
            np.exp(s),
            np.exp(s + r),
            stats.norm.pdf(s, LOG_SCALE + SLOPE * (r - LOG_RATIO), scale_sd) * prior,
        )
        for r in np.linspace(-3, 2, 30)
        for prior in [stats.norm.pdf(r, LOG_RATIO, RATIO_SD) + 0.002]
        for s in log_scales
    ]
    if kind == "stated noise":
        cells = replace(posterior.cells, variances=np.sign(posterior.cells.counts) * 4 / 15)
        wide = model().units._replace(
            log_scale_variance=np.array([0.5]), log_scale_slope=np.zeros(1)
        )
        posterior = Belief(replace(model(), units=wide), cells, ARMS)
        nodes = [(np.exp(s), 2, stats.norm.pdf(s, LOG_SCALE, 0.5**0.5)) for s in log_scales]
    mean, covariance = by_quadrature(pulls, rewards, nodes, 1e4 * (kind == "foreign"))
    sd = np.sqrt(np.diag(covariance))
    samples = posterior.samples(source(1), 40_000)[0]
    for found in (posterior.mean[0], samples.mean(axis=0)):
        assert_allclose((found - mean) / sd, 0, atol=0.05)
    for found in (posterior.covariance[0], np.cov(samples.T)):
        assert_allclose((found - covariance) / np.outer(sd, sd), 0, atol=0.12)


def test_the_shortcut_for_complete_exact_tasks_is_the_general_step():
    means = 3 + np.random.default_rng(0).multivariate_normal(THETA, SIGMA, 30)
    cells, exact = Cells(np.ones_like(means), means, 0 * means), model(0, is_exact=True)
    (general, units), (quick, its_units) = expect(exact, cells, ARMS), expect_complete(exact, cells)
    assert_allclose(general.curvature, quick.curvature, atol=0.01 * quick.curvature.max())
    assert_allclose(units.level, its_units.level, atol=0.01)
    assert_allclose(np.corrcoef(units.log_scale, its_units.log_scale)[0, 1], 1, atol=0.01)
    assert_allclose(general.scatter / 30, quick.scatter / 30, atol=0.06)


def test_a_diverged_run_is_compressed_and_can_be_expanded_again():
    means = np.array([[3.0, 2.0, 0.0, 1.0, -1e9, 0.5]])
    counts = np.array([[1.0, 1, 0, 1, 1, 1]])
    compressed, knee = Cells(counts, means, np.zeros((1, 6))).compressed()
    expected = [3, 2, 0, 1, 1 - 4 * np.log1p((1 + 1e9) / 4), 1 - 4 * np.log1p(1 / 8)]
    assert_allclose(compressed.means[0], expected)
    assert_allclose(knee.expand(compressed.means)[counts > 0], means[counts > 0])


def test_em_recovers_the_shape_from_a_history_with_holes():
    generator = np.random.default_rng(0)
    shapes = generator.multivariate_normal(THETA, SIGMA / 4, 400)
    pulls = np.array([np.repeat(generator.permutation(ARMS)[:2], 4) for _ in shapes])
    rewards = 7 + 3 * (
        np.take_along_axis(shapes, pulls, 1) + generator.normal(size=pulls.shape) / 2
    )
    learned = fit_history(Cells.of_pulls(pulls, rewards, ARMS), is_exact=False).predictive
    assert_allclose(Belief.before_any_pull(learned, False).mean[0], 7 + 3 * THETA, atol=0.3)
    assert np.exp(learned.units.log_scale + learned.units.log_ratio)[0] == pytest.approx(
        1.5, rel=0.15
    )
