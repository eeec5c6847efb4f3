"""One task's posterior, against a fine grid with a joint Gaussian over the pulls at each point."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from metasrm_runner.advice.model.belief import Belief
from tests.advice.model.small import (
    AGREEMENTS,
    ARMS,
    SHARES,
    SIGMA,
    THETA,
    UNITS,
    V,
    belief,
    cells_of,
    model,
)
from tests.support import source

FLAT = 1e6  # the variance of a level that may lie anywhere


def prior_on_a_grid(is_informative, noise_sd, is_exact):
    """Return the scales, the noise sds and the prior's density at each point."""
    log_scales = np.linspace(-3, 6, 181)
    if is_exact or noise_sd:
        sd = np.hypot(UNITS.log_scale_variance**0.5, UNITS.log_scale_slope * UNITS.log_ratio_sd)
        density = stats.norm.pdf(log_scales, UNITS.log_scale, sd + 7 * (not is_informative))
        scales = np.exp(log_scales)
        return scales, 0.01 * scales if is_exact else noise_sd + 0 * scales, density
    log_scales, log_ratios = map(np.ravel, np.meshgrid(log_scales, np.linspace(-4, 3, 50)))
    line = UNITS.log_scale + UNITS.log_scale_slope * (log_ratios - UNITS.log_ratio)
    density = stats.norm.pdf(
        log_scales, line, UNITS.log_scale_variance**0.5 + 7 * (not is_informative)
    )
    density *= stats.norm.pdf(log_ratios, UNITS.log_ratio, UNITS.log_ratio_sd) + 0.004
    return np.exp(log_scales), np.exp(log_scales + log_ratios), density


def on_a_grid(pulls, rewards, noise_sd=None, is_exact=False):
    """Return the weight, scale, mean and covariance at each point, as (prior, kind, points)."""
    points = []
    for is_informative, (alpha, share) in itertools.product(
        (True, False), zip(AGREEMENTS, SHARES, strict=True)
    ):
        scales, noise_sds, density = prior_on_a_grid(is_informative, noise_sd, is_exact)
        variances = scales[:, None, None] ** 2
        mean = UNITS.origin + scales[:, None] * (UNITS.level + alpha * THETA)
        joint = variances * (alpha**2 * V + (1 - alpha**2) * SIGMA)
        joint = joint + (variances * UNITS.level_variance if is_informative else FLAT)
        seen = joint[:, pulls][:, :, pulls] + noise_sds[:, None, None] ** 2 * np.eye(len(pulls))
        misses = (rewards - mean[:, pulls])[..., None]
        solved, gains = np.linalg.solve(seen, misses), np.linalg.solve(seen, joint[:, pulls])
        weight = np.exp(-(np.linalg.slogdet(seen)[1] + (misses * solved).sum(axis=(1, 2))) / 2)
        reach = 42 * (abs(np.mean(rewards) - UNITS.origin) + np.exp(UNITS.log_scale))
        diffuse = (1 - UNITS.informative_share) * np.sqrt(2 * np.pi * FLAT) / reach
        weight *= share * density * (UNITS.informative_share if is_informative else diffuse)
        means = mean + (gains.mT @ misses)[..., 0]
        points.append((weight, scales, means, joint - joint[:, pulls].mT @ gains))
    return [np.reshape(each, (2, 4, *each[0].shape)) for each in zip(*points, strict=True)]


def moments(weights, means, covariances):
    weights, means = weights.ravel() / weights.sum(), means.reshape(-1, ARMS)
    deviations = means - weights @ means
    within = np.tensordot(weights, covariances.reshape(-1, ARMS, ARMS), 1)
    return weights @ means, within + deviations.T * weights @ deviations


def repeated(means, noise_sd):
    """Return pulls of the first arms with equal scatter, so that none counts as a noisier arm."""
    noise = noise_sd * np.array([-1.2, 0.1, 1.1])
    return np.repeat(range(len(means)), 3), np.add.outer(means, noise).ravel()


CASES = {
    "repeats": (*repeated([27.0, 25.5, 22.5, 22.0], 2), {}),
    "a contrary task": (*repeated([20.0, 23.0, 23.5, 26.5], 1), {}),
    "a level that may be in other units": (*repeated([35.0, 33.5, 30.5, 30.0], 2), {}),
    "other units": (*repeated([160.0, 130.0, 110.0, 85.0], 15), {}),
    "stated noise": ([0, 2, 3, 4], [27.0, 22.5, 23.0, 20.0], {"noise_sd": 1.5}),
    "exact": ([0, 2, 3, 4], [27.0, 22.5, 23.0, 20.0], {"is_exact": True}),
}


@pytest.mark.parametrize(("pulls", "rewards", "settings"), CASES.values(), ids=CASES)
def test_the_posterior_agrees_with_a_fine_grid(pulls, rewards, settings):
    """The tolerances are those of Laplace's method and of nine points for ρ."""
    found = belief(pulls, rewards, **settings)
    weights, scales, means, covariances = on_a_grid(pulls, np.array(rewards), **settings)
    shares = found.posterior.mixture.weight[0].reshape(4, 2, -1).sum(axis=2).T
    assert_allclose(shares, weights.sum(axis=2) / weights.sum(), atol=0.03)

    def assert_agrees(found_mean, found_covariance, weights):
        mean, covariance = moments(weights, means, covariances)
        sd = np.sqrt(np.diag(covariance))
        assert_allclose((found.centre[0] + found_mean - mean) / sd, 0, atol=0.08)
        is_open = found.openness[0] > 0
        errors = (found_covariance - covariance) / np.outer(sd, sd)
        assert_allclose(errors[np.ix_(is_open, is_open)], 0, atol=0.12)

    assert_agrees(found.moments.mean[0], found.covariances()[0], weights / scales)
    assert_allclose(found.variances[0], np.diag(found.covariances()[0]))
    draws = found.draws(source(1), 40_000)[0]
    assert_agrees(draws.mean(axis=0), np.cov(draws.T), weights / scales)
    draws = found.towards_cells(found.posterior.draws(found.posterior.mixture, source(1), 40_000))[
        0
    ]
    assert_agrees(draws.mean(axis=0), np.cov(draws.T), weights)


def test_before_any_pull_the_belief_is_the_prior_of_a_informative_task():
    generator, count = np.random.default_rng(0), 200_000
    alpha = generator.choice(AGREEMENTS, (count, 1), p=SHARES)
    shapes = alpha * generator.multivariate_normal(THETA, V, count)
    shapes += np.sqrt(1 - alpha**2) * generator.multivariate_normal(0 * THETA, SIGMA, count)
    log_scale_sd = np.hypot(0.3, UNITS.log_scale_slope * UNITS.log_ratio_sd)
    scales = generator.lognormal(UNITS.log_scale, log_scale_sd, (count, 1))
    levels = generator.normal(UNITS.level, UNITS.level_variance**0.5, (count, 1))
    expected = UNITS.origin + scales * (levels + shapes)
    found = belief([], [], is_exact=True)
    draws = found.centre + found.posterior.draws(found.posterior.mixture, source(1), count)[0]
    assert_allclose(*(np.quantile(x, [0.1, 0.5, 0.9], axis=0) for x in (draws, expected)), atol=0.1)


def test_a_failure_is_its_arms_mean_but_tells_the_others_less_than_a_result():
    pulls, rewards = [0, 1, 2, 4], [27.0, 26.0, 22.5, -np.inf]
    failed = belief(pulls, rewards, is_exact=True)
    stand_in = failed.cells.means[0, 4]
    assert (failed.centre + failed.moments.mean)[0, 4] == pytest.approx(stand_in)
    # It is as if that arm had a further deviation of its own, with the variance ½.
    extra = np.diag([0, 0, 0, 0, 0.5])
    plain = model(is_exact=True)
    wider = type(plain)(**vars(plain) | {"theta_covariance": plain.theta_covariance + extra})
    wider = type(plain)(**vars(wider) | {"covariance": plain.covariance + extra})
    expected = Belief(wider, cells_of(pulls, [*rewards[:3], stand_in]), 4)
    assert_allclose(failed.moments.mean, expected.moments.mean, atol=1e-9)
    assert_allclose(failed.variances, expected.variances, atol=1e-9)


def test_spare_places_change_nothing():
    narrow = belief(*repeated([27.0, 25.5], 2))
    wide = Belief(narrow.model, narrow.cells, ARMS)
    assert_allclose(wide.moments.mean, narrow.moments.mean)
    assert_allclose(wide.covariances(), narrow.covariances())
