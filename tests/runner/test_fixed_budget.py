"""What papers on fixed budgets and on cumulative regret need, against independent numbers."""

import itertools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, stats

import metasrm_runner as ms
from metasrm_runner.cli import plot
from metasrm_runner.runner.config.search_path import SearchPath
from tests.support import assert_same_rows, plan

QUIET = {"jobs": 1, "plot": False}
RULES = ["regret_proportional", "regret_most_pulled", "regret_posterior_mean"]
PLACE = ["config_id", "seed", "task"]


def compare(keys):
    return ms.compare(QUIET | keys)


def assert_near(values, mean, se=0.0):
    assert abs(np.mean(values) - mean) < 4 * np.hypot(stats.sem(values), se)


@pytest.mark.parametrize("world", ["gaussian", "linear", "bernoulli", "fixed", "mnist"])
def test_the_last_round_of_a_trace_is_the_tasks_row_under_every_rule_and_base(world):
    keys = {"env": world, "alg": ["bmeta", "fmeta", "sh"], "base": [*SearchPath().options("base")]}
    results = compare(keys | {"horizon.tasks": 3, "horizon.rounds": 50, "seeds": 3, "trace": 3})
    rows = results.rows.set_index(PLACE)
    last = results.pulls.query("round == 50").set_index(PLACE).loc[rows.index]
    is_learner = rows.base.notna()
    np.testing.assert_allclose(last[RULES][is_learner], rows[RULES][is_learner], atol=1e-12)
    assert last.regret_posterior_mean[~is_learner].isna().all()
    assert last.regret_proportional.notna().all()


@pytest.mark.parametrize("alg", ["bmeta", "agnostic"])
@pytest.mark.parametrize("world", ["gaussian", "linear", "bernoulli"])
def test_each_round_of_a_trace_is_the_row_of_a_task_that_ended_there(world, alg):
    keys = {"env": world, "alg": alg, "horizon.tasks": 1, "seeds": 30}
    pulls = compare(keys | {"horizon.rounds": 15, "trace": 30}).pulls
    for rounds in (1, 6, 11):
        rows = compare(keys | {"horizon.rounds": rounds}).rows
        np.testing.assert_allclose(pulls[pulls["round"] == rounds][RULES], rows[RULES], atol=1e-9)


def test_an_even_split_of_a_fixed_instance_errs_as_often_as_the_closed_form_says():
    means, sd, each = np.array([0.3, 1.0, 0.6]), 2.0, 20
    keys = {"env": "fixed", "env.means": list(means), "env.noise_sd": sd, "alg": "agnostic"}
    rows = compare(keys | {"base": "uniform", "horizon.rounds": 3 * each, "seeds": 20000}).rows
    arm = stats.norm(means, sd / each**0.5)
    right, _ = integrate.quad(lambda x: arm.pdf(x)[1] * arm.cdf(x)[[0, 2]].prod(), -9, 9)
    assert (set(rows.task), set(rows.best_arm)) == ({1}, {1})
    assert_near(rows.recommended_arm == 1, right)


def test_two_binary_arms_are_confused_as_often_as_their_binomials_say():
    keys = {"env": "fixed", "env.means": [0.6, 0.4], "env.binary": True, "horizon.rounds": 20}
    for alg in ({"alg": "sh"}, {"alg": "agnostic", "base": "uniform"}):
        rows = compare(keys | alg | {"seeds": 20000}).rows
        joint = np.outer(*stats.binom.pmf(np.arange(11), 10, [[0.6], [0.4]]))
        assert_near(rows.recommended_arm, np.triu(joint, 1).sum() + np.trace(joint) / 2)


def test_with_a_known_prior_the_oracle_has_the_bayes_regret_of_two_arms():
    keys = {"env": "fixed", "env.means": [0.0, 0.0], "env.task_sd": [1.0, 2.0], "base": "uniform"}
    rows = compare(keys | {"alg": "oracle", "horizon.rounds": 4, "seeds": 20000}).rows
    prior = np.array([1.0, 4.0])  # E max of two centred normals is √(variance of their gap / 2π)
    explained = prior**2 / (prior + 1 / 2)
    assert_near(
        rows.simple_regret, (prior.sum() ** 0.5 - explained.sum() ** 0.5) / (2 * np.pi) ** 0.5
    )


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("env.binary=true env.means=[0.2,1.5]", "probabilities"),
        ("env.task_sd=[1,2]", "one number, or 4"),
        ("env.binary=true env.task_sd=1", "env=bernoulli"),
        ("env.means=[]", "env.means"),
    ],
)
def test_an_impossible_instance_is_refused(refusal, keys, expected):
    assert expected in refusal("env=fixed", *keys.split())


@dataclass
class Allocates(ms.Baseline):
    shares: tuple
    first: int | None = None

    def identify(self, bandit, rng):
        evidence = bandit.allocate(self.shares, self.first)
        assert evidence.pulls.shape[1] == bandit.evidence().pulls.shape[1]
        bandit.allocate(np.tile(np.eye(4)[3], (bandit.seeds, 1)))
        return evidence.reward_sums


def test_each_arm_gets_its_quota_by_largest_remainders():
    rng = np.random.default_rng(0)
    for _ in range(25):
        shares, first = rng.integers(0, 6, 4) + np.eye(4, dtype=int)[0], int(rng.integers(1, 31))
        alg = Allocates(tuple(shares * rng.lognormal(0, 9)), first)
        keys = {"env": "fixed", "alg": alg, "horizon.rounds": 30, "seeds": 1, "trace": 1}
        arms = compare(keys).pulls.arm.to_numpy()
        quotas = [Fraction(int(each) * first, int(shares.sum())) for each in shares]
        over = np.bincount(arms[:first], minlength=4) - np.array(quotas)
        assert all(a - b <= 1 for a, b in itertools.permutations(over, 2))  # no swap comes nearer
        assert (abs(over) < 1).all()
        assert set(arms[first:]) <= {3}


@pytest.mark.parametrize(
    "bad", [((0, 0, 0, 0),), ((1, -1, 1, 1),), ((1, np.nan, 1, 1),), ((1, 1),), ((1, 1, 1, 1), 101)]
)
def test_impossible_shares_are_explained(bad):
    with pytest.raises(ms.RunError, match="allocate takes"):
        compare({"env": "fixed", "alg": Allocates(*bad), "seeds": 2})


def test_only_the_learner_is_told_the_wrong_widths():
    small = {"horizon.tasks": 2, "horizon.rounds": 5, "seeds": 3, "trace": 3}
    sizes = small | {"env.meta_sd": 2.0, "env.task_sd": 0.5}
    wrong = {"alg": "misbmeta", "alg.shift": 0, "alg.meta_sd_factor": 3, "alg.task_sd_factor": 16}
    told, right = compare(sizes | wrong), compare(sizes | {"alg": "bmeta"})
    assert told.learning.query("task == 1").sd.to_numpy() == pytest.approx(10)  # of 6 and 8
    assert told.pulls.best_mean.tolist() == right.pulls.best_mean.tolist()
    ids = {
        plan(["alg=misbmeta", *keys]).configurations[0].record.config_id
        for keys in (
            [],
            ["alg.meta_sd_factor=1"],
            ["alg.task_sd_factor=1.0"],
            ["alg.task_sd_factor=2"],
        )
    }
    assert len(ids) == 2


def test_cumulative_regret_is_the_regret_of_all_pulls():
    results = compare(
        {"alg": "bmeta", "horizon.tasks": 4, "horizon.rounds": 7, "seeds": 5, "trace": 5}
    )
    pulls = results.pulls
    expected = (pulls.best_mean - pulls.true_mean).groupby(pulls.task).sum().cumsum() / 5
    drawn = results.plot(metric="cumulative").axes[0].lines[0].get_ydata()
    assert drawn == pytest.approx(expected)
    assert f"| {expected.iloc[-1]:.0f} ±" in results.table("markdown", metric="cumulative")


def test_per_task_shows_the_mean_over_tasks_against_a_swept_key(capsys):
    results = compare(
        {"horizon.tasks": [2, 10], "horizon.rounds": 9, "seeds": 6, "output_dir": "o"}
    )
    expected = results.summary.mean_per_task.to_numpy()
    lines = results.plot(against="horizon.tasks", per_task=True).axes[0].lines
    assert lines[0].get_ydata() == pytest.approx(expected)
    table = results.table("markdown", against="horizon.tasks", per_task=True)
    (row,) = (line for line in table.splitlines() if line.startswith("| B-metaSRM"))
    cells = [float(cell.strip(" *").split()[0].strip("*")) for cell in row.split("|")[-3:-1]]
    assert cells == pytest.approx(expected, rel=0.02)
    capsys.readouterr()
    assert plot.main(["o", "--table", "markdown", "--against", "horizon.tasks", "--per-task"]) == 0
    assert row in capsys.readouterr().out


def test_the_anytime_plot_draws_the_mean_of_the_trace():
    results = compare({"horizon.tasks": 1, "horizon.rounds": 9, "seeds": 6, "trace": 6})
    for rule in ("most_pulled", "posterior_mean"):
        (line,) = results.plot(kind="anytime", rule=rule, scale="linear").axes[0].lines
        expected = results.pulls.groupby("round")[f"regret_{rule}"].mean()
        assert line.get_ydata() == pytest.approx(expected)


def test_a_users_growth_plot_has_no_rate_of_the_papers():
    compare({"horizon.rounds": [5, 10, 20], "horizon.tasks": 4, "seeds": 5, "output_dir": "o"})
    assert plot.main(["o", "--kind", "growth", "--against", "horizon.rounds", "-o", "g.svg"]) == 0
    figure = ms.Results.load("o").plot(kind="growth")
    texts = [each.get_text() for each in figure.findobj(lambda each: hasattr(each, "get_text"))]
    assert any("B-metaSRM" in each for each in texts)
    assert not any("paper" in each for each in texts)


def test_the_authors_settings_are_the_keys_that_the_manual_names(run):
    sweep = "alg=fmeta,agnostic", "horizon.rounds=20"
    for env, keys in (
        ("gaussian", "base.warmup=true alg.explore_pulls=2"),
        ("linear", "alg.explore_pulls=5"),
    ):
        preset = run(f"env={env}", *sweep, "+experiment=authors_code", f"output_dir={env}")
        assert_same_rows(preset, run(f"env={env}", *sweep, "env.noise_sd=1", *keys.split()))
        again = ms.run(["--config-path", f"{env}/.hydra", f"output_dir=again_{env}"])
        assert_same_rows(preset, again)
    assert_same_rows(run("env=bernoulli", "+experiment=authors_code"), run("env=bernoulli"))
    (typed,) = plan(["+experiment=authors_code", "env.noise_sd=3"]).configurations
    assert typed.record.settings["env.noise_sd"] == 3
