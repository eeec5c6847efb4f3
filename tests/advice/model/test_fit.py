"""The fit recovers the model that made its data, and its steps agree with plainer methods."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, null_space
from scipy.optimize import minimize

from metasrm_runner.advice.model import constants, m_step
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.e_step import AGREEMENTS, TaskPosteriors
from metasrm_runner.advice.model.fit import fit_history
from metasrm_runner.advice.model.outliers import winsorised
from metasrm_runner.advice.model.precisions import through_precisions
from tests.advice.model.small import ARMS, SIGMA, THETA, V
from tests.advice.model.small import model as small_model
from tests.support import random_covariance

LOG_SCALE, LOG_SCALE_SD, ORIGIN, LEVEL = 1.0, 0.4, 50.0, 3.0


def unit_spread(covariance):
    centring = np.eye(len(covariance)) - 1 / len(covariance)
    centred = centring @ covariance @ centring
    return centred / np.diag(centred).mean()


def world(arms, tasks, holes=0.0, ratio=0.0, agreements=(0.85,)):
    """Draw a history from the model. With noise, each cell has three pulls."""
    generator = np.random.default_rng(0)
    theta, loads = generator.normal(size=arms), generator.normal(size=(arms, 2))
    theta = (theta - theta.mean()) / theta.std()
    sigma = unit_spread(loads @ loads.T + np.eye(arms))
    own = generator.normal(size=(tasks, 2)) @ loads.T + generator.normal(size=(tasks, arms))
    own -= own.mean(axis=1, keepdims=True)
    own /= np.sqrt(loads.var(axis=0).sum() + 1 - 1 / arms)
    alpha = np.resize(agreements, (tasks, 1))
    z = alpha * theta + np.sqrt(1 - alpha**2) * own
    kept = np.argsort(generator.random(z.shape))[:, : round((1 - holes) * arms)]
    pulls = kept.repeat(3 if ratio else 1, axis=1)
    seen = np.take_along_axis(z, pulls, 1) + ratio * generator.normal(size=pulls.shape)
    scales = generator.lognormal(LOG_SCALE, LOG_SCALE_SD, (tasks, 1))
    levels = ORIGIN + scales * generator.normal(LEVEL, 1, (tasks, 1))
    cells = winsorised(Cells.of_pulls(pulls, levels + scales * seen, arms))
    # What someone would make of θ who knew each task's units and agreement.
    counts = np.bincount(pulls.ravel(), (alpha**2 + 0 * seen).ravel(), arms)
    averages = np.bincount(pulls.ravel(), (alpha * seen).ravel(), arms) / (counts + 1e-9)
    return SimpleNamespace(
        cells=cells, theta=theta, sigma=sigma, scales=scales, levels=levels, averages=averages
    )


def fitted(truth, ratio=0.0):
    return fit_history(truth.cells, is_exact=not ratio).model


@pytest.mark.parametrize(("arms", "tasks"), [(5, 100), (5, 6), (30, 30), (300, 8), (1000, 3)])
@pytest.mark.parametrize(("holes", "ratio"), [(0, 0), (0.4, 0), (0.2, 0.7)])
def test_theta_and_the_units_are_recovered(arms, tasks, holes, ratio):
    truth = world(arms, tasks, holes, ratio)
    model = fitted(truth, ratio)
    theta, units = model.theta[0], model.units.take(0)
    attainable = np.corrcoef(truth.averages, truth.theta)[0, 1]
    assert np.corrcoef(theta, truth.theta)[0, 1] > attainable - 0.03
    # A posterior mean is not too large or too small: the truth regresses on it with the slope 1.
    assert np.polyfit(theta, truth.theta, 1)[0] == pytest.approx(1, abs=0.15)
    errors = (theta - truth.theta) / np.sqrt(np.diag(model.theta_covariance[0]))
    assert np.mean(np.abs(errors) < 2.5) >= 0.8

    error = 0.1 + 1.5 / np.sqrt(arms * tasks)  # each cell tells a little of the scale
    assert units.log_scale == pytest.approx(np.log(truth.scales).mean(), abs=error)
    usual_level = units.origin + np.exp(units.log_scale) * units.level
    assert usual_level == pytest.approx(np.median(truth.levels), abs=np.exp(LOG_SCALE))
    if ratio:  # an arm's noise variance is ρ²λ
        relative = truth.cells.noise.ratios[truth.cells.counts > 0].mean()
        assert units.log_ratio + np.log(relative) / 2 == pytest.approx(np.log(ratio), abs=error)


@pytest.mark.parametrize("arms", [5, 40, 200])
@pytest.mark.parametrize(("holes", "ratio"), [(0, 0), (0.2, 0.3)])
def test_sigma_and_the_spread_of_the_units_are_recovered_from_many_tasks(arms, holes, ratio):
    truth = world(arms, 100, holes, ratio, agreements=[0.7])
    model = fitted(truth, ratio)
    error = np.linalg.norm(model.covariance[0] - truth.sigma)
    assert error < 0.6 * np.linalg.norm(unit_spread(np.eye(arms)) - truth.sigma)
    # Three steps of EM take out only part of the chance by which a task's spread is not its scale.
    spreads = np.nanstd(np.where(truth.cells.counts, truth.cells.means, np.nan), axis=1)
    assert LOG_SCALE_SD - 0.08 < model.units.log_scale_sd[0] < np.log(spreads).std() + 0.08
    assert model.units.level_variance[0] == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("agreement", [0.0, 0.6, 0.85, 0.98])
@pytest.mark.parametrize(("arms", "tasks"), [(10, 60), (200, 8)])
def test_the_data_say_how_far_tasks_agree(agreement, arms, tasks):
    truth = world(arms, tasks, agreements=[agreement])
    model = fitted(truth)
    # The kinds' prior, which has the mean 0.57, counts as one task.
    expected = (tasks * agreement + 0.57) / (tasks + 1)
    assert np.vecdot(*model.kinds)[0] == pytest.approx(expected, abs=0.15)


def test_contrary_tasks_are_counted_and_still_teach_theta():
    truth = world(40, 60, agreements=[0.9, 0.9, -0.9])
    model = fitted(truth)
    assert model.kinds.shares[0, 0] == pytest.approx(1 / 3, abs=0.04)
    assert np.corrcoef(model.theta[0], truth.theta)[0, 1] > 0.99


def contrast_precision(covariance, noise):
    """Return the precision of a task's measured arms, given only the differences among them."""
    arms = np.flatnonzero(np.isfinite(noise))
    contrasts = np.eye(len(noise))[:, arms] @ null_space(np.ones((1, len(arms))))
    seen = covariance + np.diag(np.where(np.isfinite(noise), noise, 0))
    return contrasts @ np.linalg.inv(contrasts.T @ seen @ contrasts) @ contrasts.T


@pytest.mark.parametrize("arms", [9, 80])
def test_the_precisions_are_the_plain_ones_for_exact_and_noisy_tasks_with_holes(arms):
    generator = np.random.default_rng(0)
    covariance = unit_spread(random_covariance(generator, arms) + np.eye(arms))
    noise = np.full((12, arms), constants.EXACT_RATIO**2)
    noise[6:] += generator.random((6, arms))
    noise[generator.random(noise.shape) < 0.2] = np.inf
    noise[0, 0] = 0.5  # a failure
    vectors = generator.normal(size=(12, 2, arms)) * np.isfinite(noise)[:, None]
    _, sums, products = through_precisions(covariance[None], noise[None], vectors[None], None)
    expected = np.array([contrast_precision(covariance, each) for each in noise])
    assert_allclose(products[0], vectors @ expected, atol=1e-5)
    assert_allclose(sums[0], expected.sum(axis=0), atol=1e-5)


def test_arms_that_are_taken_in_groups_give_nearly_the_same_theta(monkeypatch):
    """The arms are in the order of their quality, as names may be, which must not matter."""
    truth = world(120, 12, 0.2, 0.5)
    truth.cells = truth.cells.take((slice(None), np.argsort(truth.theta)))
    whole = fitted(truth, 0.5)
    monkeypatch.setattr(constants, "MOST_WORK", 2e6)
    grouped = fitted(truth, 0.5)
    assert 0.98 < np.corrcoef(whole.theta[0], grouped.theta[0])[0, 1] < 1 - 1e-6


AGREEMENT = 0.8


def tasks_with_known_units(count, theta, sigma):
    """Return shapes with levels, signs, noise and holes, as an E step that is sure would."""
    generator, arms = np.random.default_rng(0), len(theta)
    deviations = generator.multivariate_normal(np.zeros(arms), sigma, count)
    noise = generator.uniform(0.02, 0.3, (count, arms))
    shapes = AGREEMENT * theta + np.sqrt(1 - AGREEMENT**2) * deviations
    shapes += np.sqrt(noise) * generator.normal(size=noise.shape)
    signs = generator.choice([1, -1], count)
    shapes = signs[:, None] * shapes + generator.normal(size=(count, 1))
    is_hole = generator.random(noise.shape).argsort() < 2
    return shown(
        count, shape=np.where(is_hole, 0, shapes), noise=np.where(is_hole, np.inf, noise)
    ), signs


def after_an_m_step(tasks, signs, theta, sigma, prior_covariance):
    last = replace(small_model(), theta=theta[None], covariance=sigma[None])
    agreement = np.array([AGREEMENT])
    return m_step.fit_shapes(tasks, signs[None], agreement, last, prior_covariance, None, None)


def test_theta_is_the_posterior_of_one_regression_on_all_cells():
    """Henderson's equations, with a fixed level for each task and the arms as random effects."""
    sigma, prior_covariance = unit_spread(SIGMA), V + np.eye(ARMS)
    tasks, signs = tasks_with_known_units(9, THETA, sigma)
    task, arm = np.nonzero(np.isfinite(tasks.noise[0]))
    design = np.hstack([AGREEMENT * signs[task, None] * np.eye(ARMS)[arm], np.eye(9)[task]])
    errors = (1 - AGREEMENT**2) * sigma[np.ix_(arm, arm)] * (task[:, None] == task)
    weighted = np.linalg.solve(errors + np.diag(tasks.noise[0, task, arm]), design).T
    prior = block_diag(np.linalg.inv((prior_covariance + sigma) / 2 + 1), np.zeros((9, 9)))
    covariance = np.linalg.inv(weighted @ design + prior)
    of_arms = (np.eye(ARMS) - 1 / ARMS) @ np.eye(ARMS, ARMS + 9)
    mean = of_arms @ covariance @ weighted @ tasks.shape[0, task, arm]
    covariance = of_arms @ covariance @ of_arms.T

    fit = after_an_m_step(tasks, signs, THETA, sigma, prior_covariance)
    assert np.mean(fit.theta**2 + np.diag(fit.theta_covariance[0])) == pytest.approx(1)
    scale = np.linalg.norm(mean) / np.linalg.norm(fit.theta)
    assert_allclose(scale * fit.theta[0], mean, atol=1e-8)
    assert_allclose(scale**2 * fit.theta_covariance[0], covariance, atol=1e-8)


def test_steps_from_a_wrong_sigma_raise_the_restricted_likelihood_past_that_of_the_truth():
    truth, theta = unit_spread(SIGMA), THETA / THETA.std()
    tasks, signs = tasks_with_known_units(3000, theta, truth)
    is_measured = np.isfinite(tasks.noise[0])
    arms = np.nonzero(is_measured)[1].reshape(len(signs), -1)
    residuals = (signs[:, None] * tasks.shape[0] - AGREEMENT * theta)[is_measured]
    contrasts = null_space(np.ones((1, arms.shape[1])))
    seen = residuals.reshape(arms.shape) @ contrasts

    def log_likelihood(sigma):
        covariances = (1 - AGREEMENT**2) * sigma[arms[:, :, None], arms[:, None]]
        covariances += tasks.noise[0][is_measured].reshape(*arms.shape, 1) * np.eye(arms.shape[1])
        covariances = contrasts.T @ covariances @ contrasts
        squares = np.vecdot(seen, np.linalg.solve(covariances, seen[..., None])[..., 0])
        return -(np.linalg.slogdet(covariances)[1] + squares).sum() / 2

    sigmas = [unit_spread(np.eye(ARMS))]
    for _ in range(15):
        sigmas.append(after_an_m_step(tasks, signs, theta, sigmas[-1], np.eye(ARMS)).covariance[0])
    assert (np.diff([log_likelihood(sigma) for sigma in sigmas[:6]]) > 0).all()
    assert log_likelihood(sigmas[0]) < log_likelihood(truth) - 10
    assert log_likelihood(sigmas[-1]) > log_likelihood(truth)  # as the maximum must be


@pytest.mark.parametrize("has_features", [False, True])
def test_a_folds_theta_is_a_gaussian_process_on_the_other_folds_cells(has_features):
    prior = np.eye(7) + has_features * random_covariance(np.random.default_rng(1), 7)
    fit = fit_history(world(7, 11, 0.3, 0.5).cells, False, prior)
    tasks, arms = np.nonzero(np.isfinite(fit.task_posteriors.noise[0]))
    tasks, arms, typical = tasks[tasks % 5 != 2], arms[tasks % 5 != 2], fit.typical_agreement[0]
    own = (1 - typical**2) * np.diag(fit.model.covariance[0])[arms] + fit.task_posteriors.noise[
        0, tasks, arms
    ]
    seen = typical**2 * prior[np.ix_(arms, arms)] + np.diag(own)
    gains = np.linalg.solve(seen, typical * prior[arms]).T
    theta = gains @ fit.task_posteriors.shape[0, tasks, arms]
    variances = np.diag(prior - typical * gains @ prior[arms])
    size = theta.var() + variances.mean()
    assert_allclose(fit.folds.thetas[0, 2], (theta - theta.mean()) / np.sqrt(size))
    assert_allclose(fit.folds.variances[0, 2], variances / size)


@pytest.mark.parametrize("holes", [0, 0.4])
def test_further_steps_change_little_even_with_three_tasks(holes):
    cells = world(400, 3, holes).cells
    later = fit = fit_history(cells, is_exact=True)
    for _ in range(3):
        later = later.improved(cells.take(None))
        assert later.typical_agreement == pytest.approx(fit.typical_agreement, abs=0.05)
        assert np.corrcoef(later.model.theta, fit.model.theta)[0, 1] > 0.98


def shown(count, **fields):
    """Return what so many tasks show, with no doubt about anything."""
    zeros = dict.fromkeys(TaskPosteriors._fields, np.zeros(count))
    fields = zeros | {"is_used": np.ones(count)} | fields
    return TaskPosteriors(**{name: np.array(each)[None] for name, each in fields.items()})


def test_the_shares_of_the_agreements_approach_those_that_are_likeliest():
    likelihoods = np.random.default_rng(0).random((30, 12)) ** 30

    def loss(logs):
        shares = np.exp(logs) / np.exp(logs).sum()
        return -np.log(likelihoods @ shares).sum() - m_step.PRIOR_SHARES @ np.log(shares)

    best = np.exp(minimize(loss, np.zeros(12)).x)
    shares = m_step.fit_shares(shown(30, likelihoods=likelihoods))[0]
    assert_allclose(shares[0], best / best.sum(), atol=0.02)
    kinds = m_step.kinds_of(shares)
    assert np.vecdot(*kinds)[0] == pytest.approx(shares[0] @ AGREEMENTS)


def test_the_prior_on_the_units_is_two_regressions():
    generator, count = np.random.default_rng(0), 5000
    log_ratio = generator.normal(-1, 0.8, count)
    log_scale = generator.normal(2 - 0.5 * (log_ratio + 1), 0.3)
    level = 40 + np.exp(log_scale) * generator.normal(-6, 1.5, count)
    units = m_step.fit_units(shown(count, log_ratio=log_ratio, log_scale=log_scale, level=level))
    expected = [1, -1, 0.8, 2, -0.5, 0.3**2, 40, -6, 1.5**2, 0]
    assert_allclose(np.ravel(units), expected, rtol=0.05)


def test_two_tasks_with_the_same_units_prove_little():
    units = m_step.fit_units(shown(2)).take(0)
    assert units.informative_share == 2 / 4
    assert_allclose([units.log_ratio_sd**2, units.log_scale_variance, units.level_variance], 0.25)
