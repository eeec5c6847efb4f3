from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from metasrm_runner import Briefing, Evidence, Gaussian, GaussianMetaPrior, Problem
from metasrm_runner.core.beliefs.likelihood import Likelihood
from metasrm_runner.core.interface.problem import Horizon
from metasrm_runner.core.rounds.basis import pull_basis
from metasrm_runner.meta.fmeta_bernoulli import fit_beta
from metasrm_runner.meta.fmeta_gaussian import CovarianceFit, LeastSquares
from metasrm_runner.simulate import simulate
from tests import textbook
from tests.support import assert_mean_is, bandit, experiment, simulated, source

BLOCKS = np.kron(np.eye(2), np.full((3, 3), 0.9)) + 0.1 * np.eye(6)
MEAN = [0.5, 0, 0, 0.1, 0, 0]


@pytest.mark.parametrize(("env", "arms"), [("gaussian env.arms=3", None), ("linear env.dim=3", 15)])
def test_bmeta_has_the_regret_of_a_textbook_simulator(env, arms):
    generator = np.random.default_rng(0)
    theirs = [textbook.bmeta(generator, 3, arms, 6, 10, 1.5, 0.4) for _ in range(400)]
    settings = f"env={env} env.noise_sd=1.5 env.task_sd=0.4 horizon.tasks=6 horizon.rounds=10"
    assert_mean_is(theirs, simulated(settings, 8000)["regret_proportional"].sum(axis=1).mean())


def test_misbmeta_shifts_all_coordinates_by_one_uniform_draw():
    settings = "alg=misbmeta env.meta_sd=0 horizon.tasks=1"  # so that it never learns
    shifts = simulated(settings, 2000)["prior_mean"]
    assert np.ptp(shifts, axis=1).max() == 0
    assert stats.kstest(shifts[:, 0], stats.uniform(-50, 100).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("alg", "meta_sd", "task_sd"),
    [
        ("metats", 2, 0.5),
        ("mismetats alg.shift=0 alg.meta_sd_factor=3 alg.task_sd_factor=2", 6, 1),
    ],
)
def test_metats_hands_on_the_spread_around_a_draw_from_the_meta_posterior(alg, meta_sd, task_sd):
    settings = f"alg={alg} env.arms=1 env.meta_sd=2 env.task_sd=0.5 env.noise_sd=3"
    chosen = experiment(f"{settings} horizon.tasks=2 horizon.rounds=4 seeds=2000 trace=2000")
    columns = simulate(chosen, range(2000))
    assert_allclose(columns["learning_sd"], task_sd)

    first, second = columns["learning_mean"][:, :, 0].T
    average_variance = task_sd**2 + 3**2 / 4  # of the first task's average reward, given θ*
    variance = 1 / (1 / meta_sd**2 + 1 / average_variance)
    mean = variance * columns["pulls_reward"][:, 0].mean(axis=1) / average_variance
    for standardised in (first / meta_sd, (second - mean) / np.sqrt(variance)):
        assert stats.kstest(standardised, "norm").pvalue > 1e-3


def test_mismetats_has_the_error_that_misbmeta_has_for_that_seed():
    settings = "env.meta_sd=0 horizon.tasks=1"  # so that neither learns
    shifts = [
        simulated(f"alg={alg} {settings}", 9)["prior_mean"] for alg in ("misbmeta", "mismetats")
    ]
    assert np.abs(shifts).max() > 10
    assert_allclose(*shifts)


@pytest.mark.parametrize(("alg", "sd"), [("agnostic", 5.0), ("mists", 1.0), ("oracle", 3.0)])
def test_fixed_priors_have_the_stated_width(alg, sd):
    results = simulated(f"alg={alg} env.task_sd=3 env.meta_sd=4 horizon=tiny", 2)
    assert_allclose(results["prior_sd"], sd)


@pytest.mark.parametrize("env", ["bernoulli horizon.tasks=30", "mnist horizon.tasks=5"])
def test_bmeta_lies_between_oracle_and_agnostic(env):
    oracle, bmeta, agnostic = (
        simulated(f"env={env} alg={alg} horizon.rounds=60", 60)["regret_proportional"].sum(axis=1)
        for alg in ("oracle", "bmeta", "agnostic")
    )
    assert stats.ttest_rel(oracle, bmeta, alternative="less").pvalue < 1e-3
    assert stats.ttest_rel(bmeta, agnostic, alternative="less").pvalue < 1e-3


def test_fmeta_fits_least_squares_to_the_explored_pulls():
    generator, designs, rewards = np.random.default_rng(0), [], []
    estimator = LeastSquares(Gaussian(np.zeros(3), variance=0.2), 2, None)
    for _ in range(4):
        played = bandit(
            generator.normal(size=(1, 9)), 10, features=generator.normal(size=(1, 9, 3))
        )
        estimator = estimator.given(estimator.explore(played))
        assert played.rounds_left == 10 - 2 * 3
        designs.append(played.evidence().features[0])
        rewards.append(played.evidence().rewards[0])
    prior = estimator.estimate
    assert_allclose(prior.mean[0], np.linalg.lstsq(np.vstack(designs), np.hstack(rewards))[0])
    assert prior.variance == 0.2


def test_the_basis_avoids_near_copies():
    features = np.array([[[1, 0, 0], [1, 0.01, 0], [1, 0, 0.01], [0, 0.9, 0], [0, 0.1, 0.5]]])
    played = bandit(np.zeros((1, 5)), 3, features=features)
    pull_basis(played)
    assert sorted(played._pulls[0])[1:] == [3, 4]


def test_fmeta_commits_after_exploring_and_exploration_counts_as_pulls():
    short, long = (
        simulated(f"alg=fmeta alg.explore_tasks=5 horizon.tasks={tasks} horizon.rounds=8", 20)
        for tasks in (5, 30)
    )
    np.testing.assert_array_equal(short["prior_mean"], long["prior_mean"])
    uniform = simulated("base=uniform horizon.tasks=5 horizon.rounds=8", 20)
    assert_allclose(short["regret_proportional"], uniform["regret_proportional"])


def test_method_of_moments_recovers_beta_parameters():
    prior = "env=bernoulli env.alpha=[[6,1.5]] env.beta=[[2,3]] alg=fmeta alg.explore_pulls=30"
    results = simulated(f"{prior} alg.explore_share=1 horizon.tasks=1000 horizon.rounds=30", 20)
    truth = stats.beta([6, 1.5], [2, 3])
    assert_allclose(results["prior_mean"].mean(axis=0), truth.mean(), rtol=0.03)
    assert_allclose(results["prior_sd"].mean(axis=0), truth.std(), rtol=0.03)


def test_method_of_moments_inverts_exact_moments():
    law = stats.betabinom(10, 2.5, 7)
    assert_allclose(fit_beta(np.float64(1), law.moment(1), law.moment(2), 10), [2.5, 7])


@pytest.mark.parametrize(
    ("draws", "expected"),
    [([0, 0, 0], [1, 11]), ([10, 10], [11, 1]), ([4, 4], [5, 7]), ([0, 10], [6, 6]), ([], [1, 1])],
)
def test_method_of_moments_falls_back_where_no_beta_fits(draws, expected):
    draws = np.array(draws, float)
    assert_allclose(fit_beta(np.float64(len(draws)), draws.sum(), draws @ draws, 10), expected)


@pytest.mark.parametrize(("env", "scale"), [("correlated_gaussian", 1), ("correlated_linear", 0.1)])
def test_fit_covariance_recovers_the_block_matrix(env, scale):
    fit = "alg=fmeta alg.fit_covariance=true alg.explore_share=1 alg.explore_pulls=8"
    results = simulated(f"env={env} {fit} horizon.tasks=600 horizon.rounds=48", 10)
    assert_allclose(results["prior_covariance"].mean(axis=0) / scale, BLOCKS, atol=0.15)


@pytest.mark.parametrize("has_features", [False, True])
def test_with_one_basis_the_fit_is_the_estimates_covariance_less_their_noise(has_features):
    generator, fit = np.random.default_rng(0), CovarianceFit()
    basis = np.eye(3) + has_features * generator.normal(size=(3, 3)) / 4
    estimates = generator.normal(size=(30, 3))
    for estimate in estimates:
        features = basis[None] if has_features else None
        evidence = Evidence(np.arange(3)[None], (basis @ estimate)[None], features, 3, 0.2)
        fit = fit.given(evidence)
    fitted = fit.covariance_around(estimates.mean(axis=0)[None])
    expected = np.cov(estimates.T) - 0.2**2 * np.linalg.inv(basis.T @ basis)
    assert_allclose(fitted[0], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("env", "mean", "scale"), [("correlated_gaussian", MEAN, 1), ("correlated_linear", 1, 0.1)]
)
def test_ebmeta_recovers_mean_and_covariance_though_told_a_wrong_one(env, mean, scale):
    size = "horizon.tasks=500 horizon.rounds=60 env.noise_sd=0.2"
    honest = experiment(f"env={env} alg=ebmeta base=uniform {size}")

    class Misleading(type(honest.env)):
        def meta_prior(self):
            wrong = Gaussian(np.zeros(6), variance=3 * scale)
            return GaussianMetaPrior(super().meta_prior().theta, wrong)

    results = simulate(replace(honest, env=Misleading(**vars(honest.env))), range(10))
    assert_allclose(results["prior_mean"].mean(axis=0), mean, atol=0.06)
    assert_allclose(results["prior_covariance"].mean(axis=0) / scale, BLOCKS, atol=0.15)


def test_ebmeta_converges_on_the_maximum_of_the_penalised_likelihood():
    generator, zero = np.random.default_rng(0), np.zeros(2)
    told = GaussianMetaPrior(Gaussian(zero, variance=4.0), Gaussian(zero, variance=0.5))
    learner = experiment("alg=ebmeta alg.effort=600").alg
    learner.start(Briefing(Problem(3, 1.0, 2), Horizon(8, 3), told, None, source(1)))
    x = generator.normal(size=(8, 3, 2))
    y = (x @ generator.normal(size=(8, 2, 1)))[..., 0] + generator.normal(size=(8, 3))
    for features, rewards in zip(x, y, strict=True):
        learner.update(Evidence(np.arange(3)[None], rewards[None], features[None], 3, 1.0))

    def covariance(entries):
        root = np.array([[entries[0], 0], entries[1:]])
        return root @ root.T

    def loss(entries):
        spread, stacked = covariance(entries), x.reshape(-1, 2)
        joint = 4 * stacked @ stacked.T + linalg.block_diag(*(x @ spread @ x.mT)) + np.eye(24)
        penalty = np.linalg.slogdet(spread)[1] + 0.5 * np.trace(np.linalg.inv(spread))
        return penalty - stats.multivariate_normal(cov=joint).logpdf(y.ravel())

    best = covariance(optimize.minimize(loss, [1, 0, 1]).x)
    assert_allclose(learner.belief.spread.covariance[0], best, atol=1e-4)


def test_ebmeta_visits_a_bounded_number_of_tasks_for_each_new_one(monkeypatch):
    through, visits = Likelihood.through, []

    def counted(likelihood, root):
        visits.extend(np.ndindex(likelihood.rows.shape[:-2]))
        return through(likelihood, root)

    monkeypatch.setattr(Likelihood, "through", counted)
    counts = []
    for tasks in (20, 200):
        visits.clear()
        simulated(f"alg=ebmeta horizon.tasks={tasks} horizon.rounds=5", 1)
        counts.append(len(visits))
    assert 8 * counts[0] < counts[1] <= 11 * counts[0]
