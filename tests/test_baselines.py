import numpy as np
import pytest
from scipy import stats

from tests import textbook
from tests.support import assert_mean_is, bandit, experiment, simulated, source

BASELINES = ["sh", "linsh", "lingape"]


def linear_bandit(arms, dim, rounds, noise_sd=1.0, seeds=20):
    generator = np.random.default_rng(arms)
    features = generator.normal(size=(seeds, arms, dim))
    return bandit(features @ generator.normal(size=dim), rounds, noise_sd, features)


@pytest.mark.parametrize(("arms", "rounds"), [(1, 5), (2, 1), (5, 7), (8, 100), (33, 4), (100, 37)])
@pytest.mark.parametrize("alg", BASELINES)
def test_a_baseline_spends_exactly_its_budget(alg, arms, rounds):
    for played in (linear_bandit(arms, 6, rounds), bandit(np.zeros((20, arms)), rounds)):
        scores = experiment(f"alg={alg}").alg.identify(played, source(20))
        assert played.evidence().pull_counts.sum(axis=1).tolist() == [rounds] * 20
        assert scores.shape == (20, arms)


@pytest.mark.parametrize("env", ["gaussian", "linear"])
@pytest.mark.parametrize("alg", ["sh", "linsh", "lingape alg.ridge=1e-6"])
@pytest.mark.parametrize("noise_sd", [1e-8, 0])
def test_a_baseline_finds_the_best_arm_without_noise(alg, env, noise_sd):
    size = "horizon.tasks=10 horizon.rounds=200"
    results = simulated(f"env={env} alg={alg} env.noise_sd={noise_sd} {size}", 30)
    np.testing.assert_array_equal(results["recommended_arm"], results["best_arm"])


def test_lingapes_ridge_bias_fades_as_the_budget_grows():
    def regret(rounds):
        settings = f"env=linear alg=lingape env.noise_sd=0 horizon.tasks=5 horizon.rounds={rounds}"
        return simulated(settings, 40)["simple_regret"].mean()

    assert regret(20_000) < 1e-5 < regret(10)


def test_sh_on_two_arms_errs_as_the_closed_form_says():
    played = bandit(np.tile([0.0, 0.5], (20_000, 1)), 20, noise_sd=2.0)
    wrong = experiment("alg=sh").alg.identify(played, source(20_000))[:, 0]
    assert_mean_is(wrong, stats.norm.cdf(-0.5 / (2 * np.sqrt(2 / 10))))


def test_sh_ranks_an_unpulled_arm_last_and_favours_no_position():
    played = bandit(np.full((4000, 8), -100.0), 3)
    chosen = experiment("alg=sh").alg.identify(played, source(4000)).argmax(axis=1)
    np.testing.assert_array_equal(chosen, played._pulls[:, -1])
    assert stats.chisquare(np.bincount(chosen)).pvalue > 1e-3


@pytest.mark.parametrize(("arms", "dim", "rounds"), [(20, 4, 100), (13, 8, 41), (40, 10, 30)])
def test_linsh_keeps_the_textbook_survivors(arms, dim, rounds):
    played = linear_bandit(arms, dim, rounds)
    chosen = experiment("alg=linsh").alg.identify(played, source(20)).argmax(axis=1)
    records = zip(played.features, played._pulls, played._rewards, strict=True)
    assert chosen.tolist() == [textbook.halve(*record) for record in records]


def test_lingape_opens_with_a_basis_when_arms_are_many():
    played = linear_bandit(40, 6, 20)
    experiment("alg=lingape").alg.identify(played, source(20))
    assert (np.linalg.matrix_rank(played.evidence().features[:, :6]) == 6).all()
