"""The advice agrees with plain statistics wherever plain statistics is right."""

import json
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.cli import suggest
from tests.advice.made import by_arm
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# Each turns qualities of about N(0, 1) into results.
METRICS = {
    "temperature": lambda rng, q: 2 * q + 3 * rng.standard_t(6, q.shape),
    "waiting time": lambda rng, q: rng.gamma(1.5, np.exp(0.4 * q)),
    "defects": lambda rng, q: rng.negative_binomial(2, 1 / (1 + 0.3 * np.exp(0.5 * q))) * 1.0,
    "claims": lambda rng, q: rng.exponential(900, q.shape) * (rng.random(q.shape) < 0.4 + q / 10),
    "marks": lambda rng, q: 5.0 * rng.binomial(20, stats.norm.cdf(1 + 0.3 * q)),
}
CASES = pytest.mark.parametrize(
    ("metric", "sign"), [(name, sign) for name in METRICS for sign in (1, -1)]
)


def advisor_of(*tasks, **keys):
    """The first task is at hand. Each maps an arm to its results."""
    rows = [(t, arm, value) for t, task in enumerate(tasks) for arm in task for value in task[arm]]
    return ms.Advisor(pd.DataFrame(rows, columns=["task", "arm", "reward"]), task=0, **keys)


def drawn(metric, rng, qualities, repeats):
    results = METRICS[metric](rng, np.repeat(np.array(qualities)[:, None], repeats, axis=1))
    return dict(zip("abcdef", results, strict=False))


@CASES
def test_many_results_give_the_t_intervals_whatever_the_history_says(metric, sign):
    rng = np.random.default_rng(1)
    for tasks in (0, 5):
        now = drawn(metric, rng, [1, -1, 0], 600)
        history = [drawn(metric, rng, rng.normal([-1, 1, 0]), 6) for _ in range(tasks)]
        arms = by_arm(advisor_of(now, *history, minimize=sign < 0))
        for arm, values in now.items():
            ends = stats.ttest_1samp(values, 0).confidence_interval()
            found = arms.loc[arm, ["low", "estimate", "high"]].tolist()
            assert found == pytest.approx([ends[0], values.mean(), ends[1]], abs=stats.sem(values))
            assert arms.observed[arm] == pytest.approx(values.mean())


@CASES
def test_a_chance_is_never_surer_than_the_t_test_and_sure_where_that_is(metric, sign):
    rng = np.random.default_rng(2)
    for gain in (0, 0, 0, 0.5, 1.5):
        now = drawn(metric, rng, [0, gain], 150)
        plain = stats.norm.cdf(sign * stats.ttest_ind(now["b"], now["a"], equal_var=False)[0])
        chance = by_arm(advisor_of(now, minimize=sign < 0)).chance_best["b"]
        assert abs(chance - 0.5) < abs(plain - 0.5) + 0.03
        assert chance == pytest.approx(plain, abs=0.02 if abs(plain - 0.5) > 0.499 else 0.15)


@CASES
def test_a_result_that_gets_worse_never_wins_its_arm_the_lead(metric, sign):
    rng = np.random.default_rng(3)
    for _ in range(2):
        now = drawn(metric, rng, rng.normal(size=3), 6)
        worst, chances = sign * min(sign * np.ravel([*now.values()])), []
        for value in (worst, worst - sign * 3, worst - sign * 3000):
            now["a"][0] = value
            chances.append(by_arm(advisor_of(now, minimize=sign < 0)).chance_best["a"])
        assert max(chances[1:]) <= max(chances[0] + 0.05, 0.5)


@CASES
def test_the_unit_of_a_metric_changes_no_chance(metric, sign):
    rng = np.random.default_rng(4)
    tasks = [drawn(metric, rng, rng.normal([0, 0.5, 1], 0.5), 8) for _ in range(5)]
    scaled = [{arm: 3600 * values for arm, values in task.items()} for task in tasks]
    before, after = (by_arm(advisor_of(*each, minimize=sign < 0)) for each in (tasks, scaled))
    assert after.chance_best.to_numpy() == pytest.approx(before.chance_best, abs=0.1)


def test_low_counts_that_hardly_differ_have_no_winner():
    now = {"a": np.repeat([0, 1, 2], [370, 110, 20]), "b": np.repeat([0, 1, 2], [380, 102, 18])}
    assert 0.6 < by_arm(advisor_of(now, minimize=True)).chance_best["b"] < 1 - 0.47 / 2 + 0.01


def test_a_zero_is_a_result_and_leaves_a_steady_arm_its_own_mean():
    one, zero = (by_arm(advisor_of({"a": [80, 82, 81, x], "b": [70, 71, 69, 72]})) for x in (1, 0))
    assert zero.chance_best["a"] < one.chance_best["a"] + 0.01 < 0.5
    assert zero.estimate["b"] == pytest.approx(70.5, abs=0.5)
    assert 65 < zero.low["b"] < zero.high["b"] < 76


def test_an_arm_that_mostly_times_out_loses_to_a_steady_one():
    now = {"a": [10, 11, 10.5, *["timeout"] * 7], "b": [20, 21, 19, 20, 22] * 2}
    arms = by_arm(advisor_of(now, minimize=True))
    assert arms.chance_best["b"] > 0.8
    assert (arms.failures.tolist(), arms.observed["a"]) == ([7, 0], 10.5)


def test_a_difference_lies_in_the_middle_of_its_interval():
    advisor = ms.Advisor()
    advisor.tell("a", 50, se=1)
    advisor.tell("b", 53, se=1)
    row = advisor.against("a").iloc[0]
    assert row.difference == pytest.approx((row.low + row.high) / 2, abs=(row.high - row.low) / 8)


def test_one_success_in_two_says_little():
    advisor = ms.Advisor()
    advisor.tell("a", 0.5, trials=2)
    advisor.tell("b", 0, trials=1000)
    assert by_arm(advisor).low["a"] < 0.1 < 0.8 < by_arm(advisor).high["a"]


@pytest.mark.parametrize(("arm", "value"), [("e", 0.0), ("a", 1.0)])
def test_an_exact_result_at_a_bound_is_the_worst_or_the_best(arm, value):
    rng = np.random.default_rng(0)
    history = [drawn("temperature", rng, [-4, -2, 0, 2, 4], 1) for _ in range(6)]
    history = [{a: stats.norm.cdf(1 + v / 10) for a, v in task.items()} for task in history]
    assert by_arm(advisor_of({arm: [value]}, *history)).chance_best[arm] == pytest.approx(
        value, abs=0.05
    )


def test_stated_bounds_hold_every_answer_and_every_value():
    now = {"a": [0.01], "b": [80], "c": [95]}
    arms = advisor_of(now, arms=["d"], bounds=[0, 100]).arms
    assert 0 <= arms.low.min() <= arms.high.max() <= 100
    advisor = advisor_of({"a": [0.2], "b": [0.9]}, arms=["d"], bounds=[0, None], minimize=True)
    assert advisor.arms.high.max() > 1  # which a guess from the values would not allow
    with pytest.raises(ms.ConfigError, match="bounds"):
        advisor.tell("d", -1)
    with pytest.raises(ms.ConfigError, match=r"row .*bounds, got 95"):
        advisor_of(now, bounds=[None, 90])
    with pytest.raises(ms.ConfigError, match="lowest and highest"):
        advisor_of(now, bounds=[100, 0])


@pytest.mark.parametrize("seed", range(4))
def test_progress_along_a_chain_of_years_adds_up(seed):
    rng = np.random.default_rng(seed)
    years = [
        {f"v{v:02}": rng.normal(level + v, 1.5, 3) for v in range(2 * year, 2 * year + 6)}
        for year, level in enumerate(rng.normal(100, 8, 10))
    ]
    advisor = advisor_of({}, *years)
    assert advisor.recommend() >= "v20"
    row = advisor.against("v00").set_index("arm").loc["v23"]
    assert row.difference == pytest.approx(23, rel=0.35)
    assert row.low < 23 < row.high


@pytest.mark.parametrize("outcome", ["items", "returned"])
def test_no_warning_proposes_a_second_outcome_as_the_step_or_the_block(outcome):
    rng, arm = np.random.default_rng(0), np.arange(600) % 2
    counts = rng.poisson(2 + arm) if outcome == "items" else rng.binomial(1, 0.3 + 0.4 * arm)
    table = pd.DataFrame(
        {"task": "t", "arm": arm, "reward": rng.normal(9 * counts), outcome: counts}
    )
    assert not re.search(r"env\.(step|block)_column=", " ".join(ms.Advisor(table, task="t").notes))


def one_experiment():
    rows = [("old", "TRUE"), ("old", "FALSE"), ("old", "false")] * 100
    rows += [(arm, "TRUE") for arm in ("new", "newer", "newest")] * 150
    rows += [(arm, "FALSE") for arm in ("new", "newer", "newest")] * 50
    return str(write("one.csv", "variant,bought\n" + "".join(f"{a},{b}\n" for a, b in rows)))


def answer(capsys, line):
    keys = ["env.arm_column=variant", "env.reward_column=bought", "--json"]
    assert suggest.main([one_experiment(), *keys, *shlex.split(line)]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_table_of_truths_with_no_tasks_is_the_task_at_hand(capsys):
    for line in ("", "--task launch env.bounds=[0,null]"):
        arms = pd.DataFrame(answer(capsys, line)["arms"]).set_index("arm")
        assert arms.observed[["old", "new"]].tolist() == pytest.approx([1 / 3, 3 / 4])
        assert list(arms)[-3:] == ["chance_best", "observed", "failures"]


def test_a_column_that_seems_to_name_tasks_is_not_pooled_in_silence():
    table = pd.DataFrame({"dataset": [1, 1, 2, 2], "arm": [*"abab"], "reward": [1, 2, 3, 4]})
    with pytest.raises(ms.ConfigError, match=" task_column='dataset'"):
        ms.Advisor(table)


def test_a_batch_gives_the_control_the_root_of_the_number_of_its_rivals(capsys):
    assert "old" not in answer(capsys, "--count 473")["next"]
    pulls = pd.Series(answer(capsys, "--count 473 --control old")["next"]).value_counts()
    assert pulls["old"] == pytest.approx(100 * 3**0.5, abs=2)


def test_large_values_are_printed_in_full():
    printed = str(advisor_of({"a": [601_300, 540_000], "b": [250_000, 120_000]}))
    assert "570,650" in printed
    assert "e+" not in printed


def test_a_running_row_is_pending_only_until_its_arm_is_told():
    table = pd.DataFrame({"arm": ["a", "b"], "reward": np.nan, "state": ["running", "ok"]})
    keys = {"status_column": "state", "noise_sd": 1.0, "task": "t"}
    advisor = ms.Advisor(table.assign(task="t"), **keys)
    assert advisor.ask(3).count("a") == 1
    for arm in "ab":
        advisor.tell(arm, 5.0)
    assert advisor.ask(3).count("a") == 2  # a tie goes to the first arm


def test_a_moved_decimal_point_gets_an_advice_warning_and_still_counts():
    now = {"a": [52.1, 52.4, 5.23, 52.2], "b": [3.1, 3.3, 3.2, 3.0], "c": [90.1, 90.4, 90.2, 90.3]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        advisor = advisor_of(now)
    (warning,) = caught
    assert warning.category is ms.AdviceWarning
    assert f"Warning: {warning.message}" in advisor.notes
    assert "5.23 is far" in str(warning.message)
    assert by_arm(advisor).observed["a"] == pytest.approx(np.mean(now["a"]))
