import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import metasrm_runner as ms
from tests.support import assert_mean_is, source

ALPHA, BETA = np.array([0.5, 6, 2]), np.array([3, 2, 2.0])
SMALL = {"horizon.tasks": 4, "horizon.rounds": 15, "seeds": 5, "jobs": 1}


def evidence_of(pulls, rewards):
    return ms.Evidence(np.array([pulls]), np.array([rewards], float), None, 3, 0.5)


def test_a_beta_has_the_moments_and_samples_of_scipys():
    prior, law = ms.Beta(ALPHA, BETA), stats.beta(ALPHA, BETA)
    assert_allclose([prior.mean, prior.sd], [law.mean(), law.std()])
    assert stats.kstest(law.cdf(prior.sample(source(3000))).ravel(), "uniform").pvalue > 1e-3


def test_a_posterior_counts_successes_and_failures():
    posterior = ms.Beta([1, 1, 1], 2).given(evidence_of([0, 0, 0, 2], [1, 1, 0, 0]))
    assert_array_equal([posterior.alpha, posterior.beta], [[[3, 1, 1]], [[3, 2, 3]]])


def test_a_meta_prior_draws_and_reweighs_its_candidates_by_bayes_rule():
    candidates = [ms.Beta(ALPHA, BETA), ms.Beta(BETA, ALPHA), ms.Beta([1, 1, 1], 1)]
    meta_prior = ms.BetaMetaPrior(candidates, weights=[3, 1, 0])
    drawn = meta_prior.sample(source(4000)).alpha[:, 0]
    assert set(drawn) == {ALPHA[0], BETA[0]}
    assert_mean_is(drawn == ALPHA[0], 0.75)

    likelihoods = [stats.betabinom.pmf([2, 0, 0], [3, 0, 1], c.alpha, c.beta) for c in candidates]
    expected = np.prod(likelihoods, axis=1) * [3, 1, 0]
    posterior = meta_prior.given(evidence_of([0, 0, 0, 2], [1, 1, 0, 0]))
    assert_allclose(posterior.weights[0], expected / expected.sum())
    assert_allclose(meta_prior.weights, [0.75, 0.25, 0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: ms.Beta(1, 1),
        lambda: ms.Beta([1, 1], [1, 1, 1]),
        lambda: ms.Beta([1, 0], 1),
        lambda: ms.Beta([1, np.nan], 1),
        lambda: ms.Beta([1, np.inf], 1),
        lambda: ms.Beta([], []),
        lambda: ms.Beta(ALPHA, BETA).given(evidence_of([0], [1.5])),
        lambda: ms.BetaMetaPrior([]),
        lambda: ms.BetaMetaPrior(ms.Beta(ALPHA, BETA)),
        lambda: ms.BetaMetaPrior([ms.Beta([1], 1), ms.Beta([1, 1], 1)]),
        lambda: ms.BetaMetaPrior([ms.Beta(ALPHA, BETA)], [1, 1]),
        lambda: ms.BetaMetaPrior([ms.Beta(ALPHA, BETA)], [0]),
        lambda: ms.BetaMetaPrior([ms.Beta(ALPHA, BETA)] * 2, [2, -1]),
    ],
)
def test_impossible_arguments_are_refused_in_its_own_name(make):
    with pytest.raises((ValueError, TypeError), match="Beta"):
        make()


class Coins(ms.Environment):
    def problem(self):
        return ms.Problem(3, noise_sd=None)

    def meta_prior(self):
        return ms.BetaMetaPrior([ms.Beta(ALPHA, BETA), ms.Beta(BETA, ALPHA)])

    def tasks(self, prior, rounds, rng):
        while True:
            yield ms.Task(prior.sample(rng), binary=True)


def test_a_plug_in_with_beta_priors_is_env_bernoulli_and_runs_in_the_kernel(monkeypatch):
    ms.check_plugin(Coins())
    keys = SMALL | {"alg": ["bmeta", "metats", "oracle", "agnostic", "fmeta"]}
    matrices = {"env.alpha": np.array([ALPHA, BETA]), "env.beta": np.array([BETA, ALPHA])}
    built_in = ms.compare(keys | matrices, env="bernoulli").rows
    monkeypatch.delattr(ms.Bandit, "expected_rewards")  # with which a loop in Python would end
    assert_array_equal(ms.compare(keys, env=Coins()).rows.simple_regret, built_in.simple_regret)


class FirstArmOnly(ms.Beta):
    def sample(self, rng):
        return np.tile([1.0, 0, 0], (len(rng), 1))


class Hands(ms.MetaLearner):
    def __init__(self, fixed):
        self.fixed = fixed

    def start(self, briefing):
        pass

    def prior(self):
        return self.fixed


def test_a_subclass_has_its_own_methods_called_in_every_round():
    results = ms.compare(SMALL, env=Coins(), alg=Hands(FirstArmOnly(ALPHA, BETA)), trace=5)
    assert set(results.pulls.arm) == {0}


def test_a_beta_passes_as_a_prior_wherever_arms_pay_0_or_1():
    ms.check_plugin(ms.Beta(ALPHA, BETA))
    with_a_gaussian_model = {"env.binary": True, "env.noise_sd": 0.5, "env.means": [0.2, 0.5, 0.7]}
    ms.check_plugin(ms.Beta(ALPHA, BETA), with_a_gaussian_model, env="fixed", base=["ts", "ucb"])


@pytest.mark.parametrize("env", ["gaussian", "linear"])
def test_a_beta_on_other_arms_is_refused(env):
    with pytest.raises(ms.RunError, match="a Beta prior is for"):
        ms.check_plugin(ms.Beta(ALPHA, BETA), env=env)
