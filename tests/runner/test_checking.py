"""Every built-in keeps the rules, and a plug-in that breaks one is told which, and where."""

import os
import random
import runpy

import numpy as np
import pytest

import metasrm_runner as ms
from metasrm_runner.runner.config.search_path import SearchPath
from metasrm_runner.runner.prior_checks import tasks_follow_the_oracles_prior
from tests.runner.objects import Bayesian, Constant, compare
from tests.support import PLUGINS, TABLE, command, experiment, plan, write

ELSEWHERE = {"portfolio": {"env": "table", "env.path": TABLE, "env.history": True}}


@pytest.mark.parametrize(
    ("group", "option"),
    [(group, option) for group in ("env", "alg", "base") for option in SearchPath().options(group)],
)
def test_every_built_in_passes(group, option):
    where = {"env.path": TABLE} if option == "table" else ELSEWHERE.get(option, {})
    (planned,) = plan([f"{k}={v}" for k, v in (where | {group: option}).items()]).configurations
    assert (
        ms.check_plugin(getattr(planned.experiment, group), {} if group == "env" else where) is None
    )


def test_the_examples_pass():
    names = {}
    for file in PLUGINS.glob("*.py"):
        names |= runpy.run_path(file)
    for plugin in (names["Forgetful"](0.9), names["EpsilonGreedy"](0.2)):
        assert ms.check_plugin(plugin, env=["gaussian", "linear"]) is None
    assert ms.check_plugin(names["HeavyTails"](4, 1.0)) is None


def with_prior(make):
    class Mine(Bayesian):
        def prior(self):
            return make(super().prior())

    return Mine()


def with_scores(make, unplayed=0):
    class Mine(ms.BaseAlgorithm):
        def play(self, bandit, prior, rng):
            pulls = rng.integers(bandit.problem.arms, bandit.rounds_left - unplayed)
            return make(bandit.pull(pulls).reward_sums)

    return Mine()


def with_tasks(make, count=99):
    class Mine(ms.Environment):
        def problem(self):
            return ms.Problem(4, 1.0)

        def meta_prior(self):
            return ms.GaussianMetaPrior(*[ms.Gaussian(np.zeros(4), 1.0)] * 2)

        def tasks(self, prior, rounds, rng):
            return (make(prior.sample(rng)) for _ in range(count))

    return Mine()


LEARNER, BASE, ENV = "meta-learner Mine: prior", "base algorithm Mine: play", "environment Mine"
BROKEN = [
    (with_prior(lambda p: ms.Gaussian(p.mean, -p.variance)), f"{LEARNER}.*a negative variance"),
    (with_prior(lambda p: ms.Gaussian(p.mean * np.nan, 1)), f"{LEARNER}.*mean that is not finite"),
    (with_prior(lambda p: ms.Gaussian(np.zeros(3), 1)), f"{LEARNER}.*mean of shape"),
    (with_prior(lambda p: ms.Gaussian(p.mean, None, 1 - np.eye(5))), f"{LEARNER}.*eigenvalue"),
    (with_prior(lambda p: ms.Gaussian(p.mean, None, [[1]])), f"{LEARNER}.*covariance of shape"),
    (with_prior(lambda p: p.mean), f"{LEARNER}.*must return a prior, but ndarray has no sd"),
    (with_prior(lambda p: p.centred_at(np.atleast_2d(p.mean).mean(axis=0))), "other seeds"),
    (with_scores(lambda s: s.T), f"{BASE}.*a number for each seed and arm"),
    (with_scores(lambda s: s, unplayed=1), f"{BASE}.*left 1 rounds unplayed"),
    (with_scores(lambda s: s, unplayed=-1), "base algorithm Mine raised .* exceed the 24 rounds"),
    (with_scores(lambda s: s + 0 * np.random.random()), "same rows twice.*np.random"),
    (with_scores(lambda s: s + 0 * random.random()), "same rows twice"),
    (with_scores(lambda s: np.random.default_rng().random(s.shape)), "same rows twice"),
    (with_scores(lambda s: s - s.mean(axis=0)), "other seeds"),
    (with_tasks(lambda means: ms.Task(means.T)), f"{ENV}.*wrong shape"),
    (with_tasks(lambda means: ms.Task(means * np.inf)), f"{ENV}.*mean reward that is not finite"),
    (with_tasks(lambda means: ms.Task(means, np.nan)), f"{ENV}.*reward that is not finite"),
    (with_tasks(ms.Task, count=2), f"{ENV}.*ran out after 2"),
    (Constant(9), "baseline Constant raised .* arms from 0 to 4"),
]


@pytest.mark.parametrize(("plugin", "rule"), BROKEN)
def test_a_broken_rule_is_named_and_the_right_part_blamed(plugin, rule):
    with pytest.raises(ms.RunError, match=rule):
        ms.check_plugin(plugin)


class CountsOnTheWholeTask(ms.BaseAlgorithm):
    def play(self, bandit, prior, rng):
        return bandit.pull(rng.integers(bandit.problem.arms, 24)).reward_sums


def test_a_base_that_claims_to_be_anytime_is_tried_with_interruptions(monkeypatch):
    ms.check_plugin(CountsOnTheWholeTask())
    monkeypatch.setattr(CountsOnTheWholeTask, "is_anytime", True)
    with pytest.raises(ms.RunError, match=r"horizon.parallel=4.*exceed the 9 rounds"):
        ms.check_plugin(CountsOnTheWholeTask())


@pytest.mark.parametrize("env", ["gaussian", "linear"])
def test_one_mean_for_all_coordinates_is_that_mean_in_each(env):
    def regrets(make):
        return compare(env=env, alg=with_prior(make)).rows.regret_proportional.tolist()

    spelled_out = regrets(lambda p: ms.Gaussian(np.ones(p.mean.shape[-1]), 2.0))
    assert regrets(lambda p: ms.Gaussian([1.0], 2.0)) == spelled_out
    assert regrets(lambda p: ms.Gaussian(1.0, 2.0)) == spelled_out


@pytest.mark.parametrize("noise_sd", [-1.0, np.nan, np.inf])
def test_an_impossible_noise_is_not_taken_for_exact_rewards(noise_sd):
    env = with_tasks(ms.Task)
    type(env).problem = lambda self: ms.Problem(4, noise_sd)
    with pytest.raises(ms.ConfigError, match=r"Problem\.noise_sd"):
        compare(env=env)


class CannotBeSampled(ms.Gaussian):
    def sample(self, rng):
        raise KeyError("on purpose")


def test_an_error_that_only_the_audit_of_a_prior_meets_is_reported():
    with pytest.raises(ms.RunError, match="on purpose"):
        ms.check_plugin(with_prior(lambda p: CannotBeSampled(p.mean, p.variance)), base="uniform")


def test_a_run_blames_the_learner_for_its_prior_by_file_and_line():
    learner = BROKEN[0][0]
    line = type(learner).prior.__code__.co_firstlineno
    with pytest.raises(ms.RunError, match=f"{LEARNER}.*test_checking.py, line {line}"):
        compare(alg=learner)


def test_a_run_warns_of_global_randomness(capsys):
    compare(base=with_scores(lambda scores: np.random.random(scores.shape)))
    assert "draws from np.random" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "variables"), [(["--debug"], {}), ([], {"HYDRA_FULL_ERROR": "1"})]
)
def test_debugging_gives_a_breakpoint_with_source_and_the_whole_traceback(flags, variables):
    write(
        "mine/stopping.py",
        """
        from metasrm_runner.meta.bmeta import BMeta

        class Stopping(BMeta):
            def update(self, evidence):
                breakpoint()
                raise KeyError("on this very line")
        """,
    )
    write("mine/alg/stopping.yaml", "_target_: stopping.Stopping")
    words = "-cd", "mine", "alg=stopping", "horizon=tiny", *flags
    result = command("metasrm-run", *words, input="list\ncontinue\n", env=os.environ | variables)
    assert result.returncode == 1
    assert "def update(self, evidence):" in result.stdout
    assert "in play_in_turn\n    agent.update(played.evidence)" in result.stderr
    assert 'raise KeyError("on this very line")' in result.stderr


class Clusters(ms.Environment):
    """Tasks lie near +1 or −1 in all arms, which has the mean and covariance of its true prior."""

    def __init__(self, tells: bool):
        self.tells = tells

    def problem(self):
        return ms.Problem(4, 1.0)

    def meta_prior(self):
        zeros, gaussian = np.zeros(4), ms.Gaussian
        spread = gaussian(zeros, covariance=1 + 0.04 * np.eye(4))
        return ms.GaussianMetaPrior(gaussian(zeros, variance=1.0), spread)

    def tasks(self, prior, rounds, rng):
        while True:
            own = ms.Gaussian(prior.mean + np.sign(rng.normal(1)), variance=0.04)
            yield ms.Task(own.sample(rng), 1.0, prior=own if self.tells else None)


def test_tasks_must_follow_the_prior_that_the_oracle_is_told():
    ms.check_plugin(Clusters(tells=True))
    with pytest.raises(ms.RunError, match="tasks follow the oracle's prior"):
        ms.check_plugin(Clusters(tells=False))


@pytest.mark.parametrize("env", ["gaussian", "linear", "bernoulli", "correlated_linear"])
def test_the_built_in_environments_follow_theirs(env):
    assert tasks_follow_the_oracles_prior(experiment(f"env={env}").env, 5)
