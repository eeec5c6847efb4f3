"""Auto-metaSRM in a simulation: what it learns, in any units."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import metasrm_runner as ms
from metasrm_runner.core.rounds.loop import play_some
from metasrm_runner.meta.autometa_prior import AutoPrior, low_rank
from tests.advice.made import made_table
from tests.advice.model.small import ARMS, belief, model
from tests.support import bandit, experiment, simulated, source


def test_between_inferences_a_long_task_is_updated_as_a_gaussian():
    start = belief([0, 3] * 20, [27.0, 21.0, 25.0, 23.0] * 10)
    played, moments = bandit(np.array([[26.0, 25.5, 24, 20, 25]]), 6), low_rank(start, 7)
    evidence = play_some(
        experiment("base=toptwo").base.policy(moments, ARMS), moments, played, 6, source(1)
    )
    noisy = replace(evidence, noise_sd=start.moments.noise[0] ** 0.5)
    expected = ms.Gaussian(start.centre + start.moments.mean, covariance=start.covariances())
    expected = expected.given(noisy)
    assert_allclose(moments.mean + moments.centre, expected.mean)
    assert_allclose(moments.variance, expected.sd**2)


def relative_regret(table, alg, rounds, **keys):
    settings = {"horizon.rounds": rounds, "seeds": 30, "jobs": 1, "base": "toptwo"} | keys
    return ms.compare(settings, env=table, alg=alg).summary.relative_regret[0]


@pytest.mark.parametrize(("repeats", "rounds"), [(6, 12), (1, 4)], ids=["noisy", "exact"])
def test_it_learns_in_any_units(repeats, rounds):
    plain, scaled = made_table(80, repeats), made_table(80, repeats, decades=3)
    in_any_units = relative_regret(scaled, "autometa", rounds)
    assert in_any_units < relative_regret(scaled, "sh", rounds) / 2
    assert in_any_units < relative_regret(scaled, "ebmeta", rounds, **{"env.noise_sd": 0.5}) / 1.5
    assert relative_regret(plain, "autometa", rounds) < relative_regret(plain, "sh", rounds) / 2


def test_one_change_of_units_for_all_tasks_changes_no_pull():
    table = made_table(20, 3)
    settings = {"env.history": True, "alg": "autometa", "base": "toptwo", "seeds": 5, "jobs": 1}
    first, second = (
        ms.compare(settings, env=table.assign(reward=a * table.reward + b)).rows
        for a, b in ((1, 0), (1e-9, 3e-7))
    )
    assert first.recommended_arm.equals(second.recommended_arm)


@pytest.mark.parametrize("base", ["toptwo", "ts", "ttts"])
def test_an_exact_arm_is_never_pulled_twice_and_the_best_measured_is_named(base):
    means = np.random.default_rng(0).normal(size=(50, ARMS))
    played, exact = (
        bandit(means, 3, noise_sd=0.0),
        AutoPrior.before_any_pull(model(is_exact=True), False),
    )
    named = experiment(f"base={base}").base.play(played, exact, source(50)).argmax(axis=1)
    counts = played.evidence().pull_counts
    assert counts.max() == 1
    np.testing.assert_array_equal(named, np.where(counts > 0, means, -np.inf).argmax(axis=1))


def test_told_nothing_it_does_no_worse_than_the_published_learner_told_the_truth():
    published = simulated("alg=bmeta", 400)["regret_proportional"].sum(axis=1).mean()
    assert simulated("alg=autometa base=toptwo", 40)["simple_regret"].sum(axis=1).mean() < published


def test_thompson_sampling_stays_with_the_best_arm_once_it_has_measured_every_exact_one():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(3, 4)), columns=list("abcd"))
    rows = ms.compare({"horizon.rounds": 100}, env=table, alg="autometa", seeds=2).rows
    gaps = (table.max(axis=1) * 4 - table.sum(axis=1)).sum()  # of pulling each arm once
    assert rows.regret_proportional.sum() / 2 == pytest.approx(gaps / 100)


def test_one_wild_reward_in_an_earlier_task_does_not_set_what_is_learned():
    table = made_table(30, 1)
    wild = table.assign(reward=table.reward.mask(np.arange(len(table)) % 29 == 0, -1e9))
    # An ordinary poor result in its place gives the same best arms.
    poor = wild.assign(reward=wild.reward.clip(lower=table.reward.min()))
    keys = {"horizon.rounds": 8, "seeds": 30, "jobs": 1, "base": "toptwo", "alg": "autometa"}
    with_wild, with_poor = (ms.compare(keys, env=t).rows.rank_regret.mean() for t in (wild, poor))
    assert with_wild < with_poor + 0.005


def test_the_size_of_a_wild_reward_changes_nothing_that_is_learned():
    table, keys = made_table(12, 1), {"horizon.rounds": 12, "seeds": 2, "jobs": 1}
    priors = []
    for wild in (-1e4, -1e9):
        rows = table.assign(reward=table.reward.mask(table.index % 13 == 0, wild))
        priors.append(ms.compare(keys, env=rows, alg="autometa", base="uniform").priors)
    assert_allclose(*(each[["mean", "sd"]] for each in priors), rtol=1e-6)


@pytest.mark.parametrize("settings", ["env.arms=1", "horizon.rounds=1"])
def test_tasks_that_measure_one_arm_teach_nothing(settings):
    results = simulated(f"alg=autometa horizon.tasks=3 {settings}", 2)
    assert np.isfinite(results["simple_regret"]).all()
    assert (results["prior_mean"] == 0).all()
