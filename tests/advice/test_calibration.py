"""A 95% interval is wrong 5% of the time, and is as sharp as the textbook's for each design."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metasrm_runner as ms
from benchmarks.calibration import DESIGNS, RATES, intervals, table_of
from tests.advice.made import by_arm

pytestmark = pytest.mark.filterwarnings("ignore::metasrm_runner.AdviceWarning")
EVERY_DESIGN = pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.__name__)


@cache
def with_equal_arms(design):
    return intervals(design, 0, range(24))


def test_equal_arms_are_declared_different_about_one_time_in_twenty():
    low, high = np.concatenate([with_equal_arms(design)[:, 0] for design in DESIGNS], axis=1)
    fewest, most = stats.binom.interval(0.99, len(low), 0.05)
    assert fewest <= np.count_nonzero((low > 0) | (high < 0)) <= most


@EVERY_DESIGN
def test_with_equal_arms_an_interval_is_about_as_wide_as_the_textbooks(design):
    """Comparing widths on the same data shows a fault in far fewer experiments than counting."""
    low, high = with_equal_arms(design)
    ours, textbook = high - low
    assert 0.75 < np.median(ours / textbook) < 1.25


@EVERY_DESIGN
def test_a_real_difference_is_as_clear_as_the_textbook_finds_it(design):
    low, high = intervals(design, DESIGNS[design], range(100, 110))
    ours, textbook = (high + low) / (high - low)  # the middle, in half widths
    assert 0.85 < np.median(ours / textbook) < 1.15


def test_among_many_arms_repeats_that_agree_by_luck_prove_nothing():
    """All arms have the same noise, so the true chances follow from the plain means alone."""
    rng, surplus = np.random.default_rng(0), []
    for _ in range(12):
        rewards = rng.normal(rng.normal(10, 0.5, (40, 1)), 1, (40, 3))
        table = pd.DataFrame({"arm": np.arange(100, 140).repeat(3), "reward": rewards.ravel()})
        stated = by_arm(ms.Advisor(table)).chance_best.to_numpy()
        gain = 0.5**2 / (0.5**2 + 1 / 3)
        draws = rng.normal(gain * rewards.mean(axis=1), np.sqrt(gain / 3), (2000, 40))
        surplus.append(stated.max() - np.mean(draws.argmax(axis=1) == stated.argmax()))
    assert abs(np.mean(surplus)) < 0.05


def test_days_on_which_the_lead_changes_hands_show_no_winner():
    successes = np.array([[900, 500, 950, 510], [500, 880, 520, 700]])
    table = table_of(successes=successes, trials=np.array(10_000), block=np.arange(4))
    chance = by_arm(ms.Advisor(table, block_column="block", **RATES)).chance_best["a"]
    assert chance == pytest.approx(stats.ttest_rel(*successes, alternative="less").pvalue, abs=0.03)


@pytest.mark.parametrize("successes", [(34, 23), (520, 470), (9, 3)])
def test_two_counts_get_the_chance_of_their_beta_posteriors(successes):
    trials, advisor = 100 if successes[0] < 100 else 10_000, ms.Advisor()
    for arm, count in zip("ab", successes, strict=True):
        advisor.tell(arm, count / trials, trials=trials)
    a, b = (stats.beta(count + 1, trials - count + 1) for count in successes)
    assert by_arm(advisor).chance_best["a"] == pytest.approx(a.expect(b.cdf), abs=0.025)


def test_a_second_count_that_agrees_with_the_first_narrows_the_interval():
    advisor, widths = ms.Advisor(), []
    advisor.tell("b", 0.25, trials=1000)
    for rate in (0.30, 0.31):
        advisor.tell("a", rate, trials=1000)
        widths.append(by_arm(advisor).eval("high - low")["a"])
    assert widths[1] < widths[0]


@pytest.mark.parametrize(
    ("bound", "keys"), [(100, {"bounds": [0, 100]}), (0, {"minimize": True}), (0, {})]
)
def test_results_that_all_lie_on_a_bound_get_an_interval_that_reaches_it(bound, keys):
    misses = np.random.default_rng(0).poisson([[0], [3], [4]], (3, 20))
    row = by_arm(ms.Advisor(table_of(reward=abs(bound - misses)), **keys)).loc["a"]
    assert row.low <= bound <= row.high
    assert 3 / 20 / 2 < row.high - row.low < 1  # the rule of three gives 3/20


@pytest.mark.parametrize("lacking", [0, np.nan])
@pytest.mark.parametrize("task", ["at hand", "new"])
def test_a_standard_error_of_0_or_none_is_the_median_of_its_task(lacking, task):
    rows = {"task": np.repeat(["at hand", "other"], 4), "arm": [*"abcd"] * 2}
    table = pd.DataFrame({**rows, "reward": [5, 5.5, 4, 6, 50, 58, 43, 55]})
    borrowed, stated = (
        ms.Advisor(table.assign(se=[0.5, 0.9, 0.6, error, 3, 4, 5, 6]), se_column="se", task=task)
        for error in (lacking, 0.6)
    )
    pd.testing.assert_frame_equal(borrowed.arms, stated.arms)
