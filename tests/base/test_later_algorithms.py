"""BayesElim and top-two Thompson sampling, against their textbook versions."""

import numpy as np
import pytest

import metasrm_runner as ms
from tests import textbook
from tests.baselines.test_baselines import records
from tests.support import (
    assert_mean_is,
    bandit,
    experiment,
    random_covariance,
    simulated,
    source,
    twin,
)


def test_bayeselim_keeps_the_textbook_survivors():
    generator = np.random.default_rng(0)
    mean, covariance = generator.normal(size=7), random_covariance(generator, 7) + np.eye(7) / 9
    played = bandit(generator.normal(size=(20, 7)), 20)
    prior = ms.Gaussian(mean, covariance=covariance)
    chosen = experiment("base=bayeselim").base.play(played, prior, source(20)).argmax(axis=1)

    def fit(pulled, rewards):
        return textbook.posterior(mean, covariance, pulled, rewards, 1.0)[0]

    assert chosen.tolist() == [textbook.halve(np.eye(7), *each, fit) for each in records(played)]


def test_bayeselim_under_a_flat_prior_is_sh():
    flat = "env.meta_sd=1e6 env.noise_sd=1e6 horizon.tasks=9"
    sh, played = (
        simulated(f"{flat} alg=sh", 20),
        simulated(f"{flat} alg=agnostic base=bayeselim", 20),
    )
    np.testing.assert_array_equal(played["recommended_arm"], sh["recommended_arm"])


@pytest.mark.parametrize("resamples", [1, 4, 200])
def test_ttts_makes_the_textbook_pulls(resamples):
    truth, rng = np.array([0.0, 0.4, 0.5, 1.0]), source(1)
    played, generator = bandit(truth[None], 150), twin(rng)
    ttts = experiment(f"base=ttts base.resamples={resamples} base.beta=0.4").base
    ttts.play(played, ms.Gaussian(np.zeros(4), 2.0), rng)
    ((pulls, rewards),) = records(played)
    for t, pull in enumerate(pulls):
        mean, covariance = textbook.posterior(
            np.zeros(4), 2 * np.eye(4), np.eye(4)[pulls[:t]], rewards[:t], 1.0
        )
        assert pull == textbook.ttts(mean, np.sqrt(np.diag(covariance)), generator, 0.4, resamples)


@pytest.mark.parametrize("beta", [0.3, 0.5])
def test_ttts_gives_the_best_arm_the_share_beta(beta):
    played = bandit(np.tile([0.0, 0.5, 2.0], (20, 1)), 5000)
    experiment(f"base=ttts base.beta={beta}").base.play(
        played, ms.Gaussian(np.zeros(3), 4.0), source(20)
    )
    assert_mean_is(played.evidence().pulls[:, 500:].ravel() == 2, beta)
