"""The covariance, its fit, and what a fit says of new arms, against plain Gaussian processes."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma, kv

from metasrm_runner.advice.model import features
from metasrm_runner.advice.model.features import FeatureCovariance, extended
from metasrm_runner.advice.model.lengths import Sample, fit_lengths
from tests.advice.model.small import ARMS, SIGMA, THETA, V, model


def matern(left, right, lengths):
    """Return Matérn's covariance for ν = 5/2, by its general formula."""
    d = np.sqrt(5) * np.linalg.norm((left[:, None] - right) / lengths, axis=2) + 1e-9
    return 2**-1.5 / gamma(2.5) * d**2.5 * kv(2.5, d)


def test_the_covariance_is_materns_with_a_nugget_centred_and_scaled():
    points, lengths = np.random.default_rng(0).random((12, 2)), np.array([0.3, 2.0])
    centring = np.eye(12) - 1 / 12
    smooth = centring @ matern(points, points, lengths) @ centring
    expected = (smooth + 0.1 * np.eye(12)) / (np.diag(smooth).mean() + 0.1)
    assert_allclose(FeatureCovariance(points, lengths, 0.1).matrix, expected, atol=1e-9)


@pytest.mark.parametrize(("tasks", "runs", "tolerance"), [(30, 48, 0.2), (3, 48, 0.5)])
def test_the_lengths_and_the_nugget_are_recovered(tasks, runs, tolerance):
    generator, lengths, samples = np.random.default_rng(0), np.array([0.2, 0.6, 1e6]), []
    for _ in range(tasks):
        points = generator.random((runs, 3))
        covariance = matern(points, points, lengths) + 0.08 * np.eye(runs)
        values = generator.multivariate_normal(np.zeros(runs), covariance)
        in_any_units = generator.lognormal(0, 3) * (values + generator.normal(0, 100))
        samples.append(Sample(points, in_any_units, np.zeros(runs)))
    found, nugget = fit_lengths(samples, np.arange(3))
    assert_allclose(np.log([*found[:2], nugget]), np.log([0.2, 0.6, 0.08]), atol=tolerance)
    assert found[2] > 3


def test_a_new_arm_without_features_is_an_average_one_that_is_as_uncertain_as_any_was():
    wider = extended(model(), np.array([3, -1, 0]), None, np.empty(0))
    assert_allclose(wider.theta[0], [THETA[3], 0, THETA[0]])
    for found, old in ((wider.theta_covariance[0], V), (wider.covariance[0], SIGMA)):
        assert_allclose(found, [[old[3, 3], 0, old[3, 0]], [0, 1, 0], [old[0, 3], 0, old[0, 0]]])


def test_new_arms_with_features_follow_the_fitted_ones_as_a_gaussian_process_would():
    points = np.random.default_rng(0).random((ARMS + 3, 2))
    covariance = FeatureCovariance(points[:ARMS], np.array([0.5, 0.8]), 0.05)
    old, centring = slice(ARMS), np.eye(ARMS + 3) - (np.arange(ARMS + 3) < ARMS) / ARMS
    smooth = centring @ matern(points, points, covariance.lengths) @ centring.T
    joint = (smooth + 0.05 * np.eye(ARMS + 3)) / (np.diag(smooth)[old].mean() + 0.05)
    # If the fit has learned θ's mean and nothing else, both matrices must be the whole covariance.
    unlearned = replace(model(), theta_covariance=joint[None, old, old])
    unlearned = replace(unlearned, covariance=joint[None, old, old])
    wider = extended(unlearned, np.r_[range(ARMS), [-1] * 3], covariance, points[ARMS:])
    assert_allclose([wider.theta_covariance[0], wider.covariance[0]], [joint, joint], atol=1e-9)
    assert_allclose(
        wider.theta[0], joint[:, old] @ np.linalg.solve(joint[old, old], THETA), atol=1e-9
    )


def test_pools_cover_the_points_with_near_neighbours():
    corners = np.indices((3, 3)).reshape(2, -1).T
    points = corners.repeat(20, axis=0) + np.random.default_rng(0).normal(0, 0.02, (180, 2))
    pools, centres = features.pooled(points, 9)
    assert_allclose(centres[pools], corners.repeat(20, axis=0), atol=0.02)
