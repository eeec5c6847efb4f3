"""Each rule for what to measure next, worked out again from the belief's mean and covariance."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from metasrm_runner.advice.model.answers import Answers
from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.decisions import Decisions
from metasrm_runner.advice.model.features import FeatureCovariance
from metasrm_runner.advice.model.fit import Fit
from metasrm_runner.advice.model.links import IDENTITY, Link
from metasrm_runner.advice.model.tails import NORMAL_TAILS
from tests.advice.model.small import ARMS, belief, cells_of
from tests.support import source

NOTHING = np.zeros(0, np.int64)


def decisions(found):
    return Decisions(found, np.ones(found.cells.counts.shape[1], bool))


def answers(found, link=IDENTITY):
    offered = decisions(found).is_offered
    return Answers(
        found, found.cells, link, found.cells, (-np.inf, np.inf), offered, lambda: NORMAL_TAILS
    )


def improvement(gaps, sds):
    return sds * stats.norm.pdf(gaps / sds) - gaps * stats.norm.sf(gaps / sds)


def test_chances_intervals_and_expected_regret_are_those_of_the_posterior_on_the_metrics_scale():
    found = belief([0, 1, 3], [24.0, 24.5, 23.0], noise_sd=1.0)
    draws = found.centre + found.posterior.draws(found.posterior.mixture, source(1), 100_000)[0]
    advice, ends = answers(found), [0.025, 0.975]
    assert_allclose(advice.chances, np.bincount(draws.argmax(axis=1)) / len(draws), atol=0.025)
    assert_allclose(*(np.quantile(each, ends, axis=0) for each in (advice.draws, draws)), atol=0.3)
    assert_allclose((draws < advice.estimates).mean(axis=0), 0.5, atol=0.1)
    expected = (draws.max(axis=1) - draws[:, advice.ranking[0]]).mean()
    assert advice.expected_regret == pytest.approx(expected, rel=0.1)
    assert_allclose(answers(found, Link(0, np.inf)).estimates, np.exp(advice.estimates))


@pytest.mark.parametrize("seed", range(12))
def test_one_noisy_pull_best_tells_the_leader_from_its_challenger(seed):
    generator = np.random.default_rng(seed)
    found = belief(generator.integers(ARMS, size=8), generator.normal(24, 2, 8), noise_sd=2.0)
    mean, covariance = found.moments.mean[0], found.covariances()[0]
    leader = mean.argmax()
    gaps = np.eye(ARMS)[leader] - np.delete(np.eye(ARMS), leader, axis=0)
    gap = gaps[improvement(gaps @ mean, np.sqrt(np.diag(gaps @ covariance @ gaps.T))).argmax()]
    after_a_pull = [
        gap @ np.linalg.inv(np.linalg.inv(covariance) + np.diag(arm) / 2.0**2) @ gap
        for arm in np.eye(ARMS)
    ]
    assert decisions(found).next_arms(1, NOTHING).tolist() == [np.argmin(after_a_pull)]


def test_a_noisy_batch_is_shared_by_the_root_of_p_times_one_less_p_and_counts_pending_pulls():
    found = belief([0, 1, 2, 3, 4], [27.0, 25.0, 25.5, 24.0, 25.0], noise_sd=1.0)
    normal = stats.multivariate_normal(found.moments.mean[0], found.covariances()[0])
    chances = np.bincount(normal.rvs(400_000, 0).argmax(axis=1)) / 400_000
    assert chances[0] > 0.7  # so that p and p (1 − p) are far apart
    shares = np.sqrt(chances * (1 - chances))
    batch = decisions(found).next_arms(1000, NOTHING)
    assert_allclose(np.bincount(batch) / 1000, shares / shares.sum(), atol=0.015)
    rest = decisions(found).next_arms(600, np.sort(batch)[:400])
    assert Counter(rest) == Counter(np.sort(batch)[400:])


def test_an_exact_batch_goes_by_expected_improvement_as_if_earlier_picks_came_out_as_expected():
    points = np.sort(np.random.default_rng(0).random((60, 1)), axis=0)
    kernel = FeatureCovariance(points, np.array([0.2]), 0.01).matrix
    cells = cells_of([5, 20, 35, 55], [1.0, 3.0, 3.2, 0.5], arms=60)
    found = Belief(Fit.before_any_task(1, kernel, is_exact=True).model, cells, 4)
    mean, covariance = found.moments.mean[0], found.covariances()[0]
    is_open, expected = cells.counts[0] == 0, []
    for _ in range(6):
        sds = np.sqrt(np.maximum(np.diag(covariance), 1e-12))
        promise = improvement(mean.max() - mean, sds) * is_open
        expected.append(arm := mean.argmax() if is_open[mean.argmax()] else promise.argmax())
        noisy = covariance[arm, arm] + found.moments.noise[0]
        covariance = covariance - np.outer(covariance[arm], covariance[arm]) / noisy
        is_open[arm] = False
    assert decisions(found).next_arms(6, NOTHING).tolist() == expected
    assert decisions(found).next_arms(4, np.array(expected[:2])).tolist() == expected[2:]


@pytest.mark.parametrize("arms", [1, 2])
@pytest.mark.parametrize("is_exact", [False, True])
def test_one_or_two_arms_are_enough(arms, is_exact):
    model = Fit.before_any_task(1, np.eye(arms), is_exact).model
    for cells in (cells_of([], [], arms), cells_of([0], [1.0], arms)):
        found = Belief(model, cells, int(cells.counts.sum()))
        asked, advice = decisions(found).next_arms(3, NOTHING), answers(found)
        assert set(asked) <= set(advice.ranking) == set(range(arms))
        assert advice.chances.sum() == pytest.approx(1)
