import numpy as np
import pytest
from numpy.testing import assert_allclose

from metasrm_runner import Evidence, Task
from metasrm_runner.base.ts import ThompsonSampling
from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.interface.task import FreshArmsTask
from metasrm_runner.core.scoring import RULES, score
from tests.support import assert_mean_is, bandit, simulated, source


def test_mean_simple_regret_is_cumulative_regret_over_n():
    means = np.random.default_rng(0).normal(size=(10_000, 5))
    played = bandit(means, 15)
    estimates = ThompsonSampling(False, 1).play(played, centred(5, 1.0), source(10_000))
    columns = score(played._task, played.evidence(), estimates, "proportional", source(10_000, 7))
    cumulative = 15 * means.max(axis=1) - np.take_along_axis(means, played._pulls, 1).sum(axis=1)
    assert_allclose(columns["regret_proportional"], cumulative / 15, atol=1e-12)
    assert_allclose(columns["cumulative_regret"], cumulative, atol=1e-12)
    assert_mean_is(columns["simple_regret"] - cumulative / 15, 0)


@pytest.mark.parametrize(("rule", "expected"), list(zip(RULES, [1.2, 1.5, 2.5], strict=True)))
def test_each_rule_averages_its_ties(rule, expected):
    def each_seed(values):
        return np.tile(values, (4000, 1))

    task, pulls = Task(each_seed([3.0, 2, 1, 0])), each_seed([0, 1, 1, 2, 2])
    evidence = Evidence(pulls, np.zeros(pulls.shape), None, 4, 1.0)
    columns = score(task, evidence, each_seed([0.0, 0, 7, 7]), rule, source(4000))
    assert_allclose(columns[f"regret_{rule}"], expected)
    assert_allclose(columns["simple_regret"], columns["recommended_arm"] - columns["best_arm"])
    assert_mean_is(columns["simple_regret"], expected)


def test_fresh_arms_are_judged_against_their_own_round():
    means = np.tile([[1.0, 0.0], [5.0, 8.0]], (500, 1, 1))
    task = FreshArmsTask(means, pool=np.zeros((1, 1)), offered=np.zeros(means.shape, int))
    evidence = Evidence(np.ones((500, 2), int), np.zeros((500, 2)), None, 2, 1.0)
    columns = score(task, evidence, np.tile([1.0, 0], (500, 1)), "proportional", source(500))
    assert "regret_most_pulled" not in columns
    assert_allclose(columns["regret_proportional"], 0.5)
    assert_allclose(columns["cumulative_regret"], 1)
    assert_allclose(columns["regret_posterior_mean"], 3)
    assert {*zip(columns["best_arm"], columns["simple_regret"], strict=True)} == {(0, 1), (1, 0)}


def test_uniform_pulls_cost_the_expected_maximum_of_two_normals():
    settings = "env.arms=2 env.meta_sd=3 env.task_sd=4 base=uniform horizon.tasks=1"
    assert_mean_is(simulated(settings, 10_000)["regret_proportional"], 5 / np.sqrt(np.pi))


def test_a_baselines_cumulative_regret_is_that_of_its_pulls():
    """Sequential halving gives each of two arms half of the rounds."""
    columns = simulated("env=fixed env.means=[0.25,1] alg=sh horizon.rounds=12", 3)
    assert_allclose(columns["cumulative_regret"], 6 * 0.75)


def test_relative_and_rank_regret_run_from_0_at_the_best_arm_to_1_at_the_worst():
    means = np.tile([4.0, -6.0, 3.0, 3.0, 0.0], (5, 1))
    evidence = Evidence(np.arange(5)[:, None], np.zeros((5, 1)), None, 5, 1.0)
    columns = score(Task(means), evidence, np.eye(5), "posterior_mean", source(5))
    assert_allclose(columns["simple_regret"], [0, 10, 1, 1, 4])
    assert_allclose(columns["relative_regret"], [0, 1, 0.1, 0.1, 0.4])
    assert_allclose(columns["rank_regret"], [0, 1, 0.25, 0.25, 0.75])
