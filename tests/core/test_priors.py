"""A prior of any class runs under every base algorithm, and an oracle is told each task's."""

import runpy
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.runner.config.search_path import SearchPath
from metasrm_runner.simulate import simulate
from tests.runner.objects import compare
from tests.runner.test_checking import with_prior
from tests.support import PLUGINS, assert_mean_is, experiment, random_covariance, source

Mixture = runpy.run_path(PLUGINS / "mixture.py")["Mixture"]
BASES = list(SearchPath().options("base"))


@dataclass
class Hidden:
    inner: ms.Gaussian

    mean = property(lambda self: self.inner.mean)
    sd = property(lambda self: self.inner.sd)
    covariance = property(lambda self: self.inner.covariance)

    def given(self, evidence):
        return type(self)(self.inner.given(evidence))

    def sample(self, rng):
        return self.inner.sample(rng)


@pytest.mark.parametrize("base", [*BASES, "ts base.shots=3 base.warmup=true"])
@pytest.mark.parametrize("env", ["gaussian", "correlated_gaussian", "linear"])
def test_a_gaussian_behind_a_users_class_has_the_gaussians_regret(env, base):
    plain = experiment(f"env={env} env.noise_sd=2 base={base} horizon.tasks=2 horizon.rounds=24")
    hidden = replace(plain, alg=with_prior(Hidden), has_plugins=True)
    ours, theirs = (simulate(each, range(600)) for each in (hidden, plain))
    for column in ("regret_proportional", "regret_posterior_mean"):
        differences = (ours[column] - theirs[column]).sum(axis=1)
        if base.startswith(("ts", "ttts")) and np.abs(differences).max() > 1e-9:
            assert_mean_is(differences, 0)
        else:  # the very same arms are pulled
            assert_allclose(differences, 0, atol=1e-9)


@pytest.mark.parametrize("base", ["ts", "ucb"])
def test_a_users_prior_follows_arms_that_change_every_round(base):
    plain = experiment(f"env=mnist base={base} alg=oracle horizon.tasks=1 horizon.rounds=25")
    hidden = replace(plain, alg=with_prior(lambda _: Hidden(plain.env.true_prior(None))))
    ours, theirs = (simulate(each, range(30))["regret_proportional"] for each in (hidden, plain))
    assert abs((ours - theirs).mean()) <= 4 * (ours - theirs).std() / np.sqrt(30) + 1e-9


class Stubborn(ms.Gaussian):
    def sample(self, rng):
        return np.tile(np.arange(8) == 5, (len(rng), 1))


class Deaf(ms.Gaussian):
    def given(self, evidence):
        return self


def test_a_subclass_of_gaussian_has_its_own_methods_called_in_every_round():
    stubborn = with_prior(lambda prior: Stubborn(prior.mean, prior.variance))
    assert set(compare(alg=stubborn, recommend="proportional").rows.recommended_arm) == {5}
    deaf = with_prior(lambda prior: Deaf(np.arange(8) / 1e6, 1.0))
    assert set(compare(alg=deaf, base=BASES, recommend="posterior_mean").rows.recommended_arm) == {
        7
    }


def test_a_subclass_that_changes_nothing_keeps_the_kernels_rows():
    class Named(ms.Gaussian):
        pass

    named = compare(alg=with_prior(lambda prior: Named(prior.mean, covariance=prior.matrix)))
    plain = compare(alg=with_prior(lambda prior: ms.Gaussian(prior.mean, covariance=prior.matrix)))
    assert named.rows.regret_proportional.equals(plain.rows.regret_proportional)


@pytest.mark.parametrize("form", ["independent", "correlated", "singular", "linear"])
@pytest.mark.parametrize("count", [1, 9])
def test_the_log_likelihood_is_the_joint_normal_density(form, count):
    generator = np.random.default_rng(0)
    matrix = random_covariance(generator, 4, 2 if form == "singular" else 4)
    mean, pulls = generator.normal(size=(2, 4)), generator.integers(4, size=(2, count))
    prior = ms.Gaussian(mean, covariance=matrix)
    if form == "independent":
        prior = ms.Gaussian(mean, np.diag(matrix))
    arms = (generator.normal(size=(4, 4)) if form == "linear" else np.eye(4))[pulls]
    rewards = generator.normal(size=(2, count))
    evidence = ms.Evidence(pulls, rewards, arms if form == "linear" else None, 4, 0.7)
    expected = [
        stats.multivariate_normal.logpdf(y, x @ m, x @ prior.matrix @ x.T + 0.49 * np.eye(count))
        for y, x, m in zip(rewards, arms, mean, strict=True)
    ]
    assert_allclose(prior.log_likelihood(evidence), expected)


def two_humps():
    return Mixture([ms.Gaussian([-2.0, 0, 1], 0.5), ms.Gaussian([2.0, 1, 0], 1.0)], np.log([3, 1]))


def test_the_example_mixtures_posterior_agrees_with_weighted_samples():
    rng = source(1000)
    draws = np.concatenate([two_humps().sample(rng) for _ in range(200)])
    weights = stats.norm.pdf([0.5, 0.2], draws[:, [0, 2]], 1.5).prod(axis=1)
    evidence = ms.Evidence(np.array([[0, 2]]), np.array([[0.5, 0.2]]), None, 3, 1.5)
    posterior = two_humps().given(evidence)
    assert_allclose(posterior.mean[0], np.average(draws, 0, weights), atol=0.03)
    assert_allclose(posterior.covariance[0], np.cov(draws.T, aweights=weights), atol=0.05)


def test_a_mixture_passes_its_check_under_every_base_on_both_kinds_of_arms():
    assert ms.check_plugin(two_humps(), env=["gaussian", "linear"]) is None


def without(member):
    dropped = member, "__dict__", "__weakref__"
    return type(
        "Mine", (), {name: each for name, each in vars(Hidden).items() if name not in dropped}
    )


@pytest.mark.parametrize("member", ["mean", "sd", "given", "sample"])
def test_a_missing_member_is_named(member):
    with pytest.raises(ms.RunError, match=f"Mine has no {member}"):
        ms.check_plugin(without(member)(ms.Gaussian(np.zeros(3), 1.0)))
    with pytest.raises(ms.RunError, match=f"prior.. must return a prior, but Mine has no {member}"):
        compare(alg=with_prior(without(member)))


def test_a_covariance_is_asked_for_only_where_it_is_needed():
    with pytest.raises(ms.RunError, match="Mine has no covariance") as raised:
        compare(alg=with_prior(without("covariance")), base=BASES, env=["gaussian", "linear"])
    failed = {(r.env, r.base) for r in raised.value.results.summary.itertuples() if not r.seeds}
    needing = {(env, base) for env in ("gaussian", "linear") for base in ("kg", "toptwo")}
    assert failed == needing | {("linear", "ucb")}


def changed(**members):
    return type("Mine", (Hidden,), members)(ms.Gaussian(np.zeros(3), 9.0))


def in_place(self, evidence):
    self.inner = self.inner.given(evidence)
    return self


@pytest.mark.parametrize(
    ("prior", "fault"),
    [
        (changed(given=lambda self, evidence: None), "must return a prior, but NoneType"),
        (changed(given=in_place), "changed the prior itself"),
        (changed(sample=lambda self, rng: np.zeros(3)), r"its sample has the shape \(3,\)"),
        (changed(sample=lambda self, rng: np.nan * rng.normal(3)), "its sample is not finite"),
        (changed(sample=lambda self, rng: self.inner.sample(rng) + 3), "do not have its mean"),
        (changed(sd=property(lambda self: self.inner.sd**2)), "do not have its sd"),
        (changed(covariance=np.eye(3)), "its covariance does not have its sd"),
        (changed(sample=lambda self, rng: np.random.normal(size=(len(rng), 3))), "same rows twice"),
    ],
)
def test_check_plugin_finds_the_usual_slips_in_a_prior(prior, fault):
    with pytest.raises(ms.RunError, match=f"the prior Mine.*{fault}"):
        ms.check_plugin(prior, base="ts")


def test_on_clustered_tasks_the_oracle_beats_the_mixture_which_beats_bmeta():
    settings = {"env": "clustered", "alg": ["oracle", "mixture", "bmeta"], "horizon.tasks": 40}
    rows = ms.compare(settings, config_dir=PLUGINS, seeds=60, jobs=1).rows
    totals = rows.pivot_table("simple_regret", "seed", "alg", aggfunc="sum")
    for better, worse in (("oracle", "mixture"), ("mixture", "bmeta")):
        assert stats.ttest_rel(totals[worse], totals[better]).confidence_interval().low > 0
