"""Auto-metaSRM: its posterior against brute force, and what it learns in any units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.beliefs.scale_free.model import Model
from metasrm_runner.beliefs.scale_free.prior import ScaleFree
from metasrm_runner.beliefs.scale_free.tally import Knee, Tally
from metasrm_runner.meta.scale_free.history import History
from tests.support import bandit, experiment, random_covariance, simulated, source

ARMS = 5
THETA = np.array([0.8, 0.3, 0.0, -0.4, -0.7])
SIGMA = random_covariance(np.random.default_rng(0), ARMS) / 3 + np.eye(ARMS) / 8
RATIOS, SHARES, LOG_SCALES = np.array([0.5, 1.0]), np.array([0.3, 0.7]), np.array([1.0, 0.8])
LOG_SCALE_SD, ORIGIN, LEVEL, LEVEL_VARIANCE = 0.15, 20.0, 1.5, 0.6


def prior(familiar_share=1 - 1e-12):
    fields = (
        THETA,
        SIGMA,
        RATIOS,
        np.log(SHARES),
        LOG_SCALES,
        LOG_SCALE_SD,
        ORIGIN,
        LEVEL,
        LEVEL_VARIANCE,
        familiar_share,
    )
    model = Model(*(np.array([each]) for each in fields))._replace(ratios=RATIOS)
    return ScaleFree.of(model, is_exact=False)


def evidence(pulls, rewards):
    return ms.Evidence(np.array([pulls]), np.array([rewards], float), None, ARMS, 1.0)


def by_quadrature(pulls, rewards, log_scale_sd, level_variance):
    """The mean and covariance of the arms' means: a joint Gaussian for each ρ and each s."""
    weights, means, squares = [], [], []
    for ratio, share, centre in zip(RATIOS, SHARES, LOG_SCALES, strict=True):
        for log_scale in centre + np.linspace(-3, 3, 601):
            scale = np.exp(log_scale)
            mean, joint = ORIGIN + scale * (LEVEL + THETA), scale**2 * SIGMA
            joint = joint + (
                scale**2 * LEVEL_VARIANCE if level_variance is None else level_variance
            )
            seen = joint[np.ix_(pulls, pulls)] + (scale * ratio) ** 2 * np.eye(len(pulls))
            gain = np.linalg.solve(seen, joint[pulls]).T
            density = stats.multivariate_normal.pdf(rewards, mean[pulls], seen)
            weights.append(share * stats.norm.pdf(log_scale, centre, log_scale_sd) * density)
            means.append(mean + gain @ (rewards - mean[pulls]))
            squares.append(joint - gain @ joint[pulls] + np.outer(means[-1], means[-1]))
    mean = np.average(means, axis=0, weights=weights)
    return mean, np.average(squares, axis=0, weights=weights) - np.outer(mean, mean)


@pytest.mark.parametrize("kind", ["familiar", "foreign"])
def test_the_posterior_agrees_with_quadrature(kind):
    """Of two measured arms, so that nothing is compressed. The tolerance is Laplace's method's."""
    pulls = [0, 3] * 15
    rewards = np.tile([27.0, 21.0], 15) + 2 * np.random.default_rng(1).normal(size=30)
    posterior = prior(*[1e-300] * (kind == "foreign")).given(evidence(pulls, rewards))
    units = (LOG_SCALE_SD, None) if kind == "familiar" else (LOG_SCALE_SD + 7, 1e4)
    mean, covariance = by_quadrature(pulls, rewards, *units)
    sd = np.sqrt(np.diag(covariance))
    assert_allclose((posterior.mean[0] - mean) / sd, 0, atol=0.04)
    assert_allclose(posterior.sd[0], sd, rtol=0.04)
    samples = posterior.samples(source(1), 40_000)[0]
    assert_allclose((samples.mean(axis=0) - mean) / sd, 0, atol=0.04)
    assert_allclose((np.cov(samples.T) - covariance) / np.outer(sd, sd), 0, atol=0.07)


def test_the_kernels_updates_agree_with_starting_afresh():
    played = bandit(np.array([[26.0, 25.5, 24, 20, 25]]), 300, noise_sd=2.0)
    means = experiment("base=toptwo").base.play(played, prior(0.9), source(1))[0]
    afresh, best = prior(0.9).given(played.evidence()).mean[0], np.argsort(-means)[:2]
    assert np.count_nonzero(played.evidence().pull_counts) >= 3, (
        "so that arms are added, repeated and compressed"
    )
    assert np.ptp(means[best]) == pytest.approx(np.ptp(afresh[best]), rel=1e-6)


def test_a_diverged_run_is_compressed_and_can_be_expanded_again():
    means = np.array([[3.0, 2.0, 0.0, 1.0, -1e9, 0.5]])
    counts = np.array([[1.0, 1, 0, 1, 1, 1]])
    compressed = Tally(counts, means, np.zeros((1, 6))).compressed().means[0]
    assert_allclose(
        compressed, [3, 2, 0, 1, 1 - 4 * np.log1p((1 + 1e9) / 4), 1 - 4 * np.log1p(1 / 8)]
    )
    assert_allclose(Knee(1.0, 4.0).expand(compressed)[counts[0] > 0], means[counts > 0])


def made_table(tasks, repeats, decades=0.0, arms=12):
    generator = np.random.default_rng(0)
    factors = generator.normal(size=(2, arms)) / 2
    shapes = np.linspace(-1, 1, arms) + generator.normal(size=(tasks, 2)) @ factors
    shapes += generator.normal(size=shapes.shape) / 8
    rewards = shapes[..., None] + (repeats > 1) * generator.normal(size=(tasks, arms, repeats)) / 2
    scales = 10 ** generator.uniform(-decades, decades, (tasks, 1, 1))
    rewards = scales * (rewards + 30 * decades * generator.normal(size=(tasks, 1, 1)))
    task, arm, _ = np.indices(rewards.shape).reshape(3, -1)
    return pd.DataFrame({"task": task, "arm": [f"a{a:02}" for a in arm], "reward": rewards.ravel()})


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


@pytest.mark.parametrize("base", ["toptwo", "ts"])
def test_an_exact_arm_is_never_pulled_twice_and_the_best_measured_is_named(base):
    means = np.random.default_rng(0).normal(size=(50, ARMS))
    played, exact = bandit(means, 3, noise_sd=0.0), ScaleFree.of(prior().model, is_exact=True)
    named = experiment(f"base={base}").base.play(played, exact, source(50)).argmax(axis=1)
    counts = played.evidence().pull_counts
    assert counts.max() == 1
    np.testing.assert_array_equal(named, np.where(counts > 0, means, -np.inf).argmax(axis=1))


def test_em_recovers_the_shape_from_a_history_with_holes():
    generator, tasks = np.random.default_rng(0), []
    for shape in generator.multivariate_normal(THETA, SIGMA / 4, 400):
        pulls = np.repeat(
            generator.permutation(ARMS)[:2], 4
        )  # too few arms to standardise a task by
        tasks.append(evidence(pulls, 7 + 3 * (shape[pulls] + generator.normal(size=8) / 2)))
    fit = History.of(tasks).fit(is_exact=False)
    learned = ScaleFree.of(fit.predictive, False)
    assert_allclose(learned.mean[0], 7 + 3 * THETA, atol=0.3)
    noise = np.exp(fit.model.log_weights) @ (np.exp(fit.model.log_scales[0]) * fit.model.ratios)
    assert noise[0] == pytest.approx(1.5, rel=0.15)


def test_told_nothing_it_does_no_worse_than_the_published_learner_told_the_truth():
    published = simulated("alg=bmeta", 400)["regret_proportional"].sum(axis=1).mean()
    assert simulated("alg=autometa base=toptwo", 40)["simple_regret"].sum(axis=1).mean() < published
