"""Less noise never costs more, down to none, in any units."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from metasrm_runner import Evidence, Gaussian, GaussianMetaPrior
from metasrm_runner.runner.config.search_path import SearchPath
from tests.support import SEEDED, simulated

ENVIRONMENTS = ["gaussian", "linear", "correlated_gaussian", "correlated_linear"]
LEARNERS = [f"alg={alg}" for alg in SearchPath().options("alg") if alg not in ("ts", "portfolio")]
LEARNERS.append("alg=fmeta alg.fit_covariance=true")
PAIRS = [(e, a) for e in ENVIRONMENTS for a in LEARNERS if not ("linear" in e and "autometa" in a)]
A_LITTLE = 1e-3


def totals(settings, noise_sd, seeds=6):
    results = simulated(f"{settings} env.noise_sd={noise_sd}", seeds)
    return results.get("regret_proportional", results["simple_regret"]).sum(axis=1)


@cache  # examples repeat where an environment has no size or no task_sd
def assert_costs_no_more(settings, unit=1.0):
    """Up to three standard errors of the paired difference, and the little noise's own size."""
    noisy = totals(settings, A_LITTLE * unit)
    for noise_sd in (0, 1e-8 * unit):
        excess = totals(settings, noise_sd) - noisy
        chance = 3 * excess.std(ddof=1) / np.sqrt(len(excess))
        assert excess.mean() <= min(chance, noisy.mean()) + 10 * A_LITTLE * unit, noise_sd


@pytest.mark.parametrize(("env", "learner"), PAIRS)
@settings(SEEDED, max_examples=4)
@given(
    rounds=st.sampled_from([10, 100, 1000, 10_000]),
    size=st.integers(2, 8),
    task_sd=st.sampled_from([0, 0.1, 1]),
)
@example(rounds=10_000, size=8, task_sd=0.1)
def test_exact_rewards_cost_no_more_than_a_little_noise(env, learner, rounds, size, task_sd):
    shape = {
        "gaussian": f"env.arms={size} env.task_sd={task_sd}",
        "linear": f"env.dim={size} env.task_sd={task_sd}",
        "correlated_linear": f"env.arms={2 * size}",
    }.get(env, "")
    tasks = 3 if "autometa" in learner and rounds > 1000 else 12  # it takes 50 times as long
    horizon = f"horizon.tasks={tasks} horizon.rounds={rounds}"
    assert_costs_no_more(f"env={env} {shape} {learner} {horizon}")


@pytest.mark.parametrize(
    "base", ["ts", "ucb", "kg", "toptwo", "uniform", "ttts", "ts base.warmup=true"]
)
def test_every_base_names_the_best_arm_from_exact_rewards(base):
    settings = f"env=linear env.dim=6 base={base} horizon.tasks=10 horizon.rounds=2000"
    for noise_sd in (0, 1e-8, 1e-25):
        results = simulated(f"{settings} env.noise_sd={noise_sd}", 4)
        assert results["regret_posterior_mean"].max() == 0


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("env", ["gaussian", "linear"])
def test_exact_rewards_are_exact_in_any_units(env, unit):
    scales = f"env.meta_sd={unit} env.task_sd={unit / 10}"
    assert_costs_no_more(f"env={env} {scales} horizon.tasks=10 horizon.rounds=1000", unit)


@pytest.mark.parametrize("noise_sd", [1e-6, 1e-8])
def test_many_exact_pulls_of_two_arms_say_nothing_of_other_directions(noise_sd):
    generator = np.random.default_rng(0)
    arms, mu = generator.normal(size=(20, 2, 6)), generator.normal(size=6)
    pulls = generator.integers(2, size=(20, 5000))
    features = np.take_along_axis(arms, pulls[..., None], axis=1)
    evidence = Evidence(pulls, features @ mu, features, 2, noise_sd)
    projection, unit = np.linalg.pinv(arms) @ arms, Gaussian(np.zeros(6), variance=1.0)
    assert_allclose(unit.given(evidence).mean, projection @ mu, atol=1e-6)
    assert_allclose(unit.given(evidence).covariance, np.eye(6) - projection, atol=1e-6)
    theta = GaussianMetaPrior(unit, unit).given(evidence).theta
    assert_allclose(theta.mean, projection @ mu / 2, atol=1e-6)
