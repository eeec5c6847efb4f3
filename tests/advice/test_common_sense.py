"""What anyone would expect of a single piece of advice, which a mean over benchmarks can hide."""

import io
from collections import Counter
from textwrap import dedent

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import metasrm_runner as ms
from tests.advice.made import by_arm, made_table
from tests.support import SEEDED, TABLE

FEW = settings(SEEDED, max_examples=25)


@st.composite
def tables(draw, repeats=(1, 3)):
    """Task 0 is the task at hand, and has a few of its pairs."""
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    tasks, arms, count = (
        draw(st.integers(6, 14)),
        draw(st.integers(6, 10)),
        draw(st.sampled_from(repeats)),
    )
    means = generator.normal(size=arms) + generator.normal(size=(tasks, arms)) / 2
    rewards = (means + generator.normal(size=(tasks, 1)))[..., None]
    rewards = rewards + (count > 1) * generator.normal(size=(tasks, arms, count)) / 2
    is_kept = generator.random((tasks, arms)) >= draw(st.sampled_from([0, 0.3]))
    is_kept[0] = generator.permutation(arms) < draw(st.integers(2, 4))
    task, arm, _ = np.indices(rewards.shape).reshape(3, -1)
    table = pd.DataFrame({"task": task, "arm": [f"a{a}" for a in arm], "reward": rewards.ravel()})
    return table[is_kept[task, arm]]


@FEW
@given(tables(), st.integers(0, 99))
def test_the_order_of_the_rows_changes_nothing(table, seed):
    first, second = (
        ms.Advisor(t, task=0) for t in (table, table.sample(frac=1, random_state=seed))
    )
    assert_frame_equal(first.arms, second.arms, check_exact=True)
    assert first.ask(6) == second.ask(6)


@FEW
@given(tables(), st.sampled_from([1e-9, 0.01, 7.0, 1e12]), st.sampled_from([0, 1e4]))
def test_units_change_no_choice_and_carry_over_to_the_estimates(table, factor, shift):
    """A shift can give all values one sign, and so a logarithm, but far out that is straight."""
    first = ms.Advisor(table, task=0)
    second = ms.Advisor(table.assign(reward=factor * (table.reward + shift)), task=0)
    assert (first.ask(), first.recommend(3)) == (second.ask(), second.recommend(3))
    ours, moved = by_arm(first), by_arm(second)[["estimate", "low", "high"]] / factor - shift
    assert_allclose(moved.estimate, ours.estimate, atol=0.01)
    for end in ("low", "high"):  # which are quantiles of draws
        assert ((moved[end] - ours[end]).abs() <= 0.02 * (ours.high - ours.low) + 1e-6).all()
    assert second.expected_regret / factor == pytest.approx(first.expected_regret, abs=0.005)


def assert_estimates_move_little_without(table, task, arm):
    """Dropping that cell moves no estimate for task 0 by over a quarter of its interval."""
    fewer = table[(table.task != task) | (table.arm != arm)]
    before = by_arm(ms.Advisor(table, task=0))
    after = by_arm(ms.Advisor(fewer, task=0, arms=before.index))
    assert ((after.estimate - before.estimate).abs() <= (before.high - before.low) / 4).all()


@FEW
@given(tables(), st.integers(0, 10**6))
def test_removing_one_cell_of_many_moves_the_estimates_little(table, choice):
    row = table[table.task > 0].iloc[choice % (table.task > 0).sum()]
    assert_estimates_move_little_without(table, row.task, row.arm)


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="the M step takes a chance relation between the tasks' levels and scales as certain",
)
def test_one_cell_moves_the_estimates_little_where_levels_follow_scales_by_chance():
    """About 1 in 500 of the `tables` above breaks the law, and this is one of them."""
    text = """
        task,a0,a1,a2,a3,a4,a5
        0,,,-2.64,,,-1.87
        1,1.08,-0.12,,0.21,-0.58,0.53
        2,,1.09,,0.18,0.98,
        3,1.68,,,,,
        4,5.05,4.14,1.22,4.08,,3.62
        5,2.42,0.92,0.1,2.53,,2.0
        6,2.41,0.08,-0.38,1.68,,1.53
        7,1.53,1.02,,0.58,-0.88,0.6
        8,1.1,,,-1.53,,-0.6
        9,,-1.74,,-0.92,-1.18,-0.24
        10,2.17,0.47,-1.19,0.74,1.58,0.5
        11,1.09,,-1.0,-0.67,1.43,
        12,2.98,1.12,0.0,0.53,2.0,
        13,1.98,0.03,,0.69,-0.2,0.33
    """
    wide = pd.read_csv(io.StringIO(dedent(text)))
    table = wide.melt("task", var_name="arm", value_name="reward").dropna()
    assert_estimates_move_little_without(table, task=4, arm="a2")


@FEW
@given(tables(repeats=[1]), st.booleans())
def test_with_exact_measurements_the_pick_is_the_best_one_measured(table, has_a_copied_row):
    own = table[table.task == 0].set_index("arm").reward
    copies = table.sample(3, random_state=0) if has_a_copied_row else None
    advisor = ms.Advisor(pd.concat([table, copies]), task=0)
    assert advisor.recommend(len(own)) == own.sort_values(ascending=False).index.tolist()
    assert advisor.ask() not in own


@pytest.mark.parametrize("tasks", [3, 5])
def test_one_hole_does_not_erase_a_short_history(tasks):
    table = made_table(tasks, 3)
    whole, holed = (by_arm(ms.Advisor(each)).estimate for each in (table, table.iloc[3:]))
    assert np.ptp(holed) == pytest.approx(np.ptp(whole), rel=0.2)
    assert np.corrcoef(whole, holed)[0, 1] > 0.97


def test_on_a_thin_history_with_outliers_the_first_ask_is_a_good_arm():
    generator, ranks = np.random.default_rng(0), []
    for _ in range(8):
        quality = generator.normal(size=100)
        rewards = np.exp(
            quality + generator.normal(size=(12, 100)) / 2 + 2 * generator.normal(size=(12, 1))
        )
        rows = [(t, a, rewards[t, a]) for t in range(12) for a in generator.permutation(100)[:12]]
        advisor = ms.Advisor(pd.DataFrame(rows, columns=["task", "arm", "reward"]), arms=range(100))
        ranks.append((quality > quality[int(advisor.ask())]).mean())
    assert np.mean(ranks) < 0.1


def test_on_a_wide_table_with_holes_the_first_ask_is_a_good_arm():
    table = made_table(50, 1, arms=400).sample(frac=0.9, random_state=0)
    assert ms.Advisor(table).ask() in table.groupby("arm").reward.mean().nlargest(20)


def test_an_arm_that_is_ruled_out_is_as_if_it_had_never_been_measured():
    first, second = (ms.Advisor(made_table(10, 3)) for _ in range(2))
    first.tell("a10", 5.0)
    for advisor in (first, second):
        advisor.tell("a11", 1.0)
        advisor.rule_out("a10")
    assert_frame_equal(*(by_arm(each).drop("a10") for each in (first, second)))


@pytest.mark.parametrize("task", ["2 vs 7", "3 vs 8", "0 vs 1", "1 vs 9"])
@pytest.mark.parametrize("crash", ["failed", 0.0])
def test_a_favourite_that_keeps_crashing_is_dropped(task, crash):
    table = pd.read_csv(TABLE)
    advisor, own = ms.Advisor(table[table.task != task]), table[table.task == task]
    favourite, asked = advisor.ask(), []
    for trial in range(8):
        asked.append(arm := advisor.ask())
        advisor.tell(arm, crash if arm == favourite else own[arm].iloc[trial])
    assert asked.count(favourite) == 1 or crash == 0  # which is a result, and may be tried again
    assert advisor.recommend() != favourite


@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("failure", ["failed", np.inf])
def test_an_arm_that_failed_on_this_task_is_not_asked_for_again(repeats, failure):
    table = made_table(10, repeats)
    favourite = ms.Advisor(table, minimize=True).ask()
    row = pd.DataFrame({"task": ["new"], "arm": [favourite], "reward": [failure]})
    with pytest.warns(UserWarning, match="1 failed run counts against"):
        advisor = ms.Advisor(pd.concat([table, row]), minimize=True, task="new")
    assert favourite not in [advisor.ask(), *advisor.ask(50), *advisor.recommend(12)]


def test_two_wins_against_two_losses_are_no_certainty():
    advisor = ms.Advisor(arms=["A", "B"])
    for arm, value in [("A", 1), ("A", 1), ("B", 0), ("B", 0)]:
        advisor.tell(arm, value)
    assert 0.7 < by_arm(advisor).chance_best["A"] < 0.97


def test_two_fair_coins_rarely_show_a_sure_winner():
    generator, sure = np.random.default_rng(0), 0
    for _ in range(100):
        advisor = ms.Advisor(arms=["A", "B"])
        for arm in "AB" * generator.integers(2, 10):
            advisor.tell(arm, generator.integers(2))
        sure += advisor.arms.chance_best.max() > 0.99
    assert sure <= 2


@pytest.mark.parametrize("minimize", [False, True])
def test_three_in_forty_has_about_the_binomial_interval(minimize):
    advisor = ms.Advisor(arms=["A", "B"], minimize=minimize)
    advisor.tell("A", 3 / 40, trials=40)
    row, exact = by_arm(advisor).loc["A"], stats.binomtest(3, 40).proportion_ci(method="wilson")
    assert (row.low, row.high) == pytest.approx(exact, abs=0.045)
    assert (row.measurements, row.chance_best < 0.8) == (40, True)


@pytest.mark.parametrize("how", ["se", "noise_sd", "se_column"])
def test_stated_noise_gives_the_textbook_interval_for_arms_far_apart(how):
    rows = pd.DataFrame(
        {"task": "x", "arm": ["A", "B", "C"], "reward": [10.0, 20.0, 35.0], "e": 0.5}
    )
    if how == "se":
        advisor = ms.Advisor(arms=rows.arm)
        for row in rows.itertuples():
            advisor.tell(row.arm, row.reward, se=0.5)
    elif how == "noise_sd":
        advisor = ms.Advisor(rows.drop(columns="e"), task="x", noise_sd=0.5)
    else:
        advisor = ms.Advisor(rows, task="x", se_column="e")
    arms = by_arm(advisor)
    assert_allclose(arms.estimate, rows.reward, atol=0.1)
    assert_allclose(arms.high - arms.low, 2 * 1.96 * 0.5, rtol=0.1)


def test_a_stated_noise_of_zero_makes_zeros_and_ones_exact():
    advisor = ms.Advisor(arms=["A", "B"], noise_sd=0)
    advisor.tell("A", 1)
    advisor.tell("B", 0)
    assert (advisor.arms.chance_best[0], advisor.expected_regret) == (1, 0)


def test_a_far_noisier_arm_has_an_interval_to_match():
    generator, inside = np.random.default_rng(0), []
    for _ in range(100):
        advisor, means = ms.Advisor(arms=range(5)), 3 * generator.normal(size=5)
        for arm in np.repeat(range(5), 6):
            advisor.tell(arm, generator.normal(means[arm], 20 if arm == 0 else 1))
        row = by_arm(advisor).loc["0"]
        inside.append(row.low < means[0] < row.high)
    assert np.mean(inside) > 0.85


@pytest.mark.parametrize("count", [100, 1_000_000])
def test_a_batch_goes_to_the_arms_that_could_be_best(count):
    advisor = ms.Advisor(arms=list("abcde"))
    for arm, rate in zip("abcde", [0.1, 0.1, 0.1, 0.8, 0.8], strict=True):
        advisor.tell(arm, rate, trials=30)
    pulls = Counter(advisor.ask(count))
    assert pulls.total() == count
    assert min(pulls["d"], pulls["e"]) > 0.45 * count


def test_expected_regret_is_near_the_normal_formula_for_two_arms_and_falls_with_more_data():
    advisor = ms.Advisor(arms=["A", "B"], noise_sd=1)
    advisor.tell("A", 2.0)
    advisor.tell("B", 0.0)
    first, z = advisor.expected_regret, 2 / 2**0.5  # under a flat prior, the gap is N(2, 2)
    assert first == pytest.approx(2**0.5 * (stats.norm.pdf(z) - z * stats.norm.sf(z)), rel=0.6)
    for arm, value in [("A", 2.0), ("B", 0.0)] * 8:
        advisor.tell(arm, value)
    assert advisor.expected_regret < first / 10
