import numpy as np
import pytest
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.baselines.odlinbai import g_optimal
from tests import textbook
from tests.support import assert_mean_is, bandit, experiment, plan, simulated, source

BASELINES = ["sh", "linsh", "lingape", "sr", "odlinbai", "random"]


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
@pytest.mark.parametrize("alg", ["sh", "linsh", "lingape alg.ridge=1e-6", "sr", "odlinbai"])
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


@pytest.mark.parametrize("delta", [0.3, 1e-4])
def test_lingape_makes_the_textbook_pulls_for_its_delta(delta):
    """The arms' gaps rival the bounds' widths here, so δ decides who the challenger is."""
    arms, opening, rounds = 8, 8, 40
    played = linear_bandit(arms, 3, rounds, seeds=10)
    experiment(f"alg=lingape alg.delta={delta} alg.norm_bound=0.1").alg.identify(played, source(10))

    def disagreements(assumed_delta):
        count = 0
        for features, (pulls, rewards) in zip(played.features, records(played), strict=True):
            for t in range(opening, rounds):
                history = features[pulls[:t]], rewards[:t]
                _, merits = textbook.lingape(features, *history, 1.0, 1.0, assumed_delta, 0.1)
                count += merits[pulls[t]] < merits.max() - 1e-9
        return count

    assert disagreements(delta) == 0
    assert disagreements(delta / 2) > 0, "this problem could not tell a wrong δ"


@pytest.mark.parametrize(
    ("settings", "has_caveat"),
    [
        ("env.arms=8 horizon.rounds=7", True),
        ("env.arms=8 horizon.rounds=8", False),
        ("env=linear env.dim=4 env.arms=20 horizon.rounds=3", True),
        ("env=linear env.dim=4 env.arms=20 horizon.rounds=4", False),
    ],
)
def test_lingape_has_a_caveat_if_its_pulls_cannot_span_the_arms(settings, has_caveat):
    (configuration,) = plan(f"alg=lingape {settings}").configurations
    assert bool(configuration.record.caveats) == has_caveat


def records(played):
    evidence = played.evidence()
    return zip(evidence.pulls, evidence.rewards, strict=True)


@pytest.mark.parametrize(("arms", "rounds"), [(2, 9), (8, 96), (13, 30), (40, 300)])
def test_sr_pulls_and_rejects_as_the_textbook_does(arms, rounds):
    played = bandit(np.random.default_rng(0).normal(size=(20, arms)), rounds)
    chosen = experiment("alg=sr").alg.identify(played, source(20)).argmax(axis=1)
    assert chosen.tolist() == [textbook.successive_rejects(arms, *each) for each in records(played)]


@pytest.mark.parametrize(
    ("count", "dim", "rank"), [(30, 5, 5), (80, 16, 16), (9, 7, 3), (4, 6, 4), (5, 3, 1)]
)
def test_the_design_reaches_the_dimension_of_the_span(count, dim, rank):
    generator = np.random.default_rng(0)
    vectors = generator.normal(size=(10, count, rank)) @ generator.normal(size=(rank, dim))
    weights = g_optimal(vectors, 0.01)
    inverse = np.linalg.pinv(vectors.mT @ (weights[..., None] * vectors), 1e-10, hermitian=True)
    largest = np.einsum("skd,sde,ske->sk", vectors, inverse, vectors).max(axis=1)
    assert (weights >= 0).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose(largest, rank, rtol=0.0101)


@pytest.mark.parametrize(("arms", "dim", "rounds"), [(20, 4, 2000), (30, 7, 3001), (3, 6, 400)])
def test_odlinbai_follows_the_textbook_designs_and_survivors(arms, dim, rounds):
    played = linear_bandit(arms, dim, rounds, noise_sd=10.0, seeds=6)
    chosen = experiment("alg=odlinbai").alg.identify(played, source(6)).argmax(axis=1)
    replays = zip(played.features, records(played), strict=True)
    assert chosen.tolist() == [textbook.odlinbai(arms, *record) for arms, record in replays]


def test_a_random_arm_costs_the_expected_maximum():
    regret = simulated("env.arms=2 env.meta_sd=3 env.task_sd=4 alg=random horizon.tasks=1", 10_000)
    assert_mean_is(regret["simple_regret"], 5 / np.sqrt(np.pi))


@pytest.mark.parametrize(
    ("choice", "regret", "se", "wrong"),
    [
        ({"alg": "sh"}, 0.0689, 0.0027, 0.298),
        ({"alg": "sr"}, 0.0590, 0.0025, 0.271),
        ({"alg": "oracle", "base": "bayeselim"}, 0.0517, 0.0022, 0.256),
    ],
)
def test_regret_agrees_with_another_groups_code(choice, regret, se, wrong):
    """nguyenicolas/Prior_Dependent_Allocations_BAI, on 3,000 tasks."""
    prior = {
        "env.mean": np.linspace(0, 1, 8),
        "env.covariance": np.diag(np.linspace(0.1, 0.5, 8) ** 2),
    }
    size = {"horizon.rounds": 96, "horizon.tasks": 200, "jobs": 1}
    ours = ms.compare(prior | size | choice, env="correlated_gaussian").summary.iloc[0]
    assert abs(ours.mean_per_task - regret) < 3 * np.hypot(se, ours.se / 200)
    assert abs(ours.error_rate - wrong) < 3 * np.sqrt(wrong * (1 - wrong) * (1 / 3000 + 1 / 20_000))
