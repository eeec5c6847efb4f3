"""Each kernel against its textbook version, on independent, correlated, linear and fresh arms."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from metasrm_runner import Bandit, Gaussian, Problem
from metasrm_runner.base.kg import KnowledgeGradient, log_expected_rise, log_upper_bound
from metasrm_runner.base.toptwo import TopTwo
from metasrm_runner.base.ts import ThompsonSampling
from metasrm_runner.base.ucb import BayesUCB
from metasrm_runner.base.uniform import RoundRobin
from metasrm_runner.baselines.lingape import LinGapE
from metasrm_runner.core.beliefs import BetaMixture
from metasrm_runner.core.interface.task import FreshArmsTask
from metasrm_runner.core.rounds.improvement import log_improvement, to_log_improvements
from metasrm_runner.core.rounds.loop import play_out
from tests import textbook
from tests.support import bandit, random_covariance, source, twin

SEEDS, ARMS, ROUNDS, NOISE_SD = 2, 7, 16, 0.8
FIXED = ["independent", "correlated", "linear"]


@dataclass
class Case:
    bandit: Bandit
    prior: Gaussian
    arms: np.ndarray  # (S, n, K, d): on offer in each round

    @classmethod
    def of(cls, kind, rounds=ROUNDS):
        generator = np.random.default_rng(3)
        dim = 5 if kind in ("linear", "fresh") else ARMS
        mean, mu = generator.normal(size=(2, SEEDS, dim)) / 2
        prior = Gaussian(mean, covariance=random_covariance(generator, dim) + 0.1 * np.eye(dim))
        if kind == "independent":
            prior = Gaussian(mean, variance=generator.uniform(0.5, 2, dim))
        if kind == "fresh":
            pool = generator.normal(size=(500, dim))
            rows = generator.permutation(500)[: SEEDS * rounds * ARMS].reshape(SEEDS, rounds, ARMS)
            task = FreshArmsTask(pool[rows] @ mu[0], NOISE_SD, pool=pool, offered=rows)
            problem = Problem(ARMS, NOISE_SD, dim, fresh_arms=True)
            return cls(Bandit(task, problem, rounds, source(SEEDS, 50)), prior, pool[rows])
        arms = generator.normal(size=(SEEDS, ARMS, dim)) if kind == "linear" else np.eye(dim)
        played = bandit(
            (arms @ mu[..., None])[..., 0], rounds, NOISE_SD, arms if dim == 5 else None
        )
        return cls(
            played, prior, np.broadcast_to(arms[..., None, :, :], (SEEDS, rounds, ARMS, dim))
        )

    def history(self, seed, t):
        evidence = self.bandit.evidence()
        return self.arms[seed, np.arange(t), evidence.pulls[seed, :t]], evidence.rewards[seed, :t]

    def posterior(self, seed, t):
        """Of the means of the arms on offer, after the first t pulls."""
        prior = self.prior.mean[seed], self.prior.matrix
        mean, covariance = textbook.posterior(*prior, *self.history(seed, t), NOISE_SD)
        arms = self.arms[seed, min(t, self.arms.shape[1] - 1)]
        return arms @ mean, arms @ covariance @ arms.T

    def assert_pulls_maximise(self, scores, first=0):
        for seed, t in np.ndindex(SEEDS, ROUNDS):
            if t >= first:
                values = scores(seed, t)
                assert values[self.bandit._pulls[seed, t]] == pytest.approx(values.max(), rel=1e-7)


@pytest.mark.parametrize("shots", [1, 3])
@pytest.mark.parametrize("kind", FIXED)
def test_thompson_sampling_makes_the_textbook_pulls(kind, shots):
    case, rng = Case.of(kind, rounds=40), source(SEEDS)
    generators = [twin(rng, seed) for seed in range(SEEDS)]
    ThompsonSampling(False, shots).play(case.bandit, case.prior, rng)
    for seed, generator in enumerate(generators):
        noise = NOISE_SD * twin(source(SEEDS, first=1000), seed).normal(size=40)
        rewards = case.bandit._task.means[seed] + noise[:, None]
        prior = case.prior.mean[seed], case.prior.matrix
        pay = lambda t, arm, rewards=rewards: rewards[t, arm]  # noqa: E731
        pulls = textbook.thompson(*prior, case.arms[seed, 0], pay, 40, NOISE_SD, generator, shots)
        assert case.bandit._pulls[seed].tolist() == pulls


def test_thompson_sampling_on_fresh_arms_pulls_as_on_fixed_ones_if_they_never_change():
    fixed = Case.of("linear")
    pool = fixed.arms[:, 0].reshape(SEEDS * ARMS, -1)
    rows = np.repeat(np.arange(SEEDS * ARMS).reshape(SEEDS, 1, ARMS), ROUNDS, axis=1)
    task = FreshArmsTask(fixed.bandit._task.means.ravel()[rows], NOISE_SD, pool=pool, offered=rows)
    fresh = Bandit(task, Problem(ARMS, NOISE_SD, 5, True), ROUNDS, source(SEEDS, first=1000))
    for each in (fixed.bandit, fresh):
        ThompsonSampling(False, 1).play(each, fixed.prior, source(SEEDS))
    np.testing.assert_array_equal(fresh._pulls, fixed.bandit._pulls)


@pytest.mark.parametrize("kind", [*FIXED, "fresh"])
def test_ucb_pulls_the_highest_bound(kind):
    case = Case.of(kind)
    BayesUCB(False, 0.1, 0.3).play(case.bandit, case.prior, source(SEEDS))
    case.assert_pulls_maximise(
        lambda seed, t: textbook.ucb_scores(*case.posterior(seed, t), NOISE_SD, 0.1, 0.3)
    )


@pytest.mark.parametrize("lookahead", [0.0, 0.25])
@pytest.mark.parametrize("kind", FIXED)
def test_kg_pulls_the_highest_integrated_value(kind, lookahead):
    case = Case.of(kind)
    KnowledgeGradient(False, lookahead).play(case.bandit, case.prior, source(SEEDS))
    case.assert_pulls_maximise(
        lambda seed, t: textbook.kg_scores(
            *case.posterior(seed, t), NOISE_SD, max(1, lookahead * (ROUNDS - t))
        )
    )


@pytest.mark.parametrize("seed", range(20))
def test_kg_values_agree_with_numerical_integration(seed):
    means, slopes = np.random.default_rng(seed).normal(size=(2, 8))
    if seed % 2:  # parallel, equal and concurrent lines
        means, slopes = means.round(), slopes.round()
    value = log_expected_rise(means, slopes, means.argmax())
    assert np.exp(value) == pytest.approx(textbook.expected_rise(means, slopes), rel=1e-8)
    if not seed % 2:
        closeness = 1 / (means.max() - means + 1e-300)
        assert log_upper_bound(closeness, 4 * slopes, 0.25, means.argmax()) >= value


@pytest.mark.parametrize("z", [0, 0.5, 5, 24.9, 25.1, 60, 1000])
def test_improvement_is_accurate_where_it_would_underflow(z):
    scaled = integrate.quad(lambda x: x * np.exp(-z * x - x * x / 2), 0, 40 / (1 + z))[0]
    expected = np.log(2 * scaled) + stats.norm.logpdf(z)
    assert log_improvement(2 * z, 2.0) == pytest.approx(expected, abs=1e-7)


def test_ranking_improvements_never_drops_the_highest_or_its_ties():
    generator = np.random.default_rng(0)
    for _ in range(300):
        gaps = generator.choice([0, generator.exponential(), 40], size=6)
        sds = generator.choice(generator.exponential(size=2), size=6)
        values = np.array([log_improvement(*pair) for pair in zip(gaps, sds, strict=True)])
        to_log_improvements(gaps, sds)
        np.testing.assert_array_equal(gaps == gaps.max(), values == values.max())


@pytest.mark.parametrize("kind", FIXED)
def test_toptwo_pulls_what_best_tells_leader_from_challenger(kind):
    case = Case.of(kind)
    TopTwo(False).play(case.bandit, case.prior, source(SEEDS))
    case.assert_pulls_maximise(
        lambda seed, t: textbook.toptwo_scores(*case.posterior(seed, t), NOISE_SD)
    )


@pytest.mark.parametrize("kind", ["independent", "linear", "fresh"])
def test_lingape_makes_the_textbook_pulls_and_estimates(kind):
    case = Case.of(kind)
    estimates = LinGapE(0.7, 0.1, 1.5).identify(case.bandit, source(SEEDS))

    def round_(seed, t):
        arms = case.arms[seed, min(t, ROUNDS - 1)]
        return textbook.lingape(arms, *case.history(seed, t), NOISE_SD, 0.7, 0.1, 1.5)

    assert sorted(case.bandit._pulls[0, :ARMS]) == list(range(ARMS))
    case.assert_pulls_maximise(lambda seed, t: round_(seed, t)[1], first=ARMS)
    assert_allclose(estimates[1], round_(1, ROUNDS)[0])


@pytest.mark.parametrize("kind", [*FIXED, "fresh"])
@pytest.mark.parametrize("base", [RoundRobin(False), ThompsonSampling(True, 1)], ids=repr)
def test_each_arm_comes_once_first_and_the_final_means_are_the_posteriors(base, kind):
    case = Case.of(kind)
    means = base.play(case.bandit, case.prior, source(SEEDS))
    assert sorted(case.bandit._pulls[1, :ARMS]) == list(range(ARMS))
    assert_allclose(means[1], case.posterior(1, ROUNDS)[0])


def test_round_robin_is_even():
    case = Case.of("independent")
    RoundRobin(False).play(case.bandit, case.prior, source(SEEDS))
    assert np.ptp(case.bandit.evidence().pull_counts) == 1


@pytest.mark.parametrize("kind", FIXED)
def test_posterior_agrees_with_a_batch_solve_after_100_000_rounds(kind):
    case = Case.of(kind, rounds=100_000)
    running = case.bandit._running_posterior(case.prior, NOISE_SD)
    play_out(ThompsonSampling(False, 1).policy(running, ARMS), running, case.bandit, source(SEEDS))
    means, covariance = case.posterior(0, 100_000)
    root = np.diag(running.sd[0]) if kind == "independent" else running.root[0]
    assert_allclose(running.mean[0], means, rtol=1e-8)
    assert_allclose(root.T @ root, covariance, rtol=1e-7, atol=1e-14)


@pytest.mark.parametrize(
    "base",
    [
        ThompsonSampling(False, 1),
        BayesUCB(False, 0.1, 1),
        KnowledgeGradient(False, 0.0),
        TopTwo(False),
    ],
    ids=repr,
)
@pytest.mark.parametrize("variance", [0.0, 0.3, 1.01])
def test_ties_are_broken_at_random(base, variance):
    played = bandit(np.zeros((3000, 5)), 1, noise_sd=10)
    base.play(played, Gaussian(np.zeros(5), variance=variance), source(3000))
    assert stats.chisquare(np.bincount(played._pulls[:, 0], minlength=5)).pvalue > 1e-3


def test_bernoulli_thompson_sampling_matches_a_textbook_one():
    alpha, beta = np.array([[6, 2, 2.0], [2, 6, 2]]), np.array([[2, 6, 6.0], [6, 2, 6]])
    prior, truth = BetaMixture(alpha, beta, np.log([0.7, 0.3])), np.array([0.2, 0.7, 0.5])
    played = bandit(np.tile(truth, (4000, 1)), 10, binary=True)
    means = ThompsonSampling(False, 1).play(played, prior, source(4000))
    assert_allclose(means, prior.given(played.evidence()).mean)

    generator, rows = np.random.default_rng(0), np.arange(4000)
    wins, losses = np.zeros((2, 4000, 1, 3))
    for t in range(10):
        evidence = stats.betabinom.pmf(wins, wins + losses, alpha, beta).prod(axis=2) * [0.7, 0.3]
        chosen = (generator.random(4000) > evidence[:, 0] / evidence.sum(axis=1)).astype(int)
        arms = generator.beta(alpha[chosen] + wins[:, 0], beta[chosen] + losses[:, 0]).argmax(
            axis=1
        )
        won = generator.random(4000) < truth[arms]
        wins[rows, 0, arms] += won
        losses[rows, 0, arms] += ~won
        table = [np.bincount(arms), np.bincount(played._pulls[:, t])]
        assert stats.chi2_contingency(table).pvalue > 1e-3
