"""Blocks: arms are compared inside each day, plate or fold."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import metasrm_runner as ms
from benchmarks.blocks import ab_test, field_trial, judged
from metasrm_runner.advice.blocks import without_blocks
from metasrm_runner.advice.rows import Rows
from metasrm_runner.tables.shifts import unshifted
from tests.advice.made import by_arm

SIMPSON = pd.DataFrame(
    [("w1", "A", 9000, 900), ("w1", "B", 1000, 130), ("w2", "A", 1000, 20), ("w2", "B", 9000, 290)],
    columns=["week", "arm", "visitors", "sales"],
).assign(task="test")
RATES = {"successes_column": "sales", "trials": "visitors", "task": "test"}


def unbalanced(arms=5, blocks=4, rows=40, seed=0):
    generator = np.random.default_rng(seed)
    return generator.integers(arms, size=rows), generator.integers(blocks, size=rows), generator


@pytest.mark.parametrize(("arms", "blocks", "rows"), [(5, 4, 40), (3, 30, 120), (30, 3, 120)])
def test_large_shifts_are_those_of_least_squares_and_so_is_their_error(arms, blocks, rows):
    arm, block, generator = unbalanced(arms, blocks, rows)
    arm, block = np.unique([arm, block], axis=1)  # so that there are no subsamples
    rows = len(arm)
    values = generator.normal(size=arms)[arm] + 300 * generator.normal(size=blocks)[block]
    values += generator.normal(size=rows)
    found, (_, directions, variances) = without_blocks(Rows(0 * arm, arm, values, blocks=block), 1)
    in_blocks = np.eye(blocks)[block]
    design = np.hstack([np.eye(arms)[arm], (in_blocks - in_blocks.mean(axis=0))[:, 1:]])
    fitted, counts = np.linalg.lstsq(design, values)[0], np.bincount(arm)
    assert np.bincount(found.arms, found.rewards) / counts == pytest.approx(fitted[:arms], abs=0.01)
    ours = (np.eye(arms) + directions * variances @ directions.T) / np.sqrt(
        np.outer(counts, counts)
    )
    assert ours == pytest.approx(np.linalg.inv(design.T @ design)[:arms, :arms], abs=1e-4)
    assert found.cells(arms, 1).freedom.sum() == pytest.approx(rows - arms - blocks + 1, abs=0.01)


def test_blocks_that_do_not_differ_are_hardly_shifted():
    arm, block, generator = unbalanced(10, 60, 600)
    values = generator.normal(size=10)[arm] + generator.normal(size=600)
    of_least_squares = np.sqrt(60 / 600)
    assert np.std(unshifted(0 * arm, arm, block, values, None) - values) < of_least_squares / 3


@pytest.mark.parametrize(
    ("inverse", "level"), [(np.asarray, 20), (np.exp, 0), (lambda x: -np.exp(-x), 0), (expit, 1)]
)
def test_a_replay_removes_shifts_on_the_scale_on_which_they_act(inverse, level):
    arm, block, generator = unbalanced()
    means, shifts = level + np.linspace(-1, 1, 5), np.array([-2.0, 0, 1, 2])[block]
    noise = generator.normal(size=40) / 100
    found = unshifted(0 * arm, arm, block, inverse(means[arm] + shifts + noise), None)
    assert found == pytest.approx(inverse(means[arm] + shifts.mean()), rel=0.04)


def test_a_replays_rates_are_those_that_a_fair_split_would_have_shown():
    arm, block, generator = unbalanced()
    trials = generator.integers(10**5, 10**7, 40).astype(float)
    rates = expit(logit(0.05) + np.linspace(0, 1, 5)[:, None] + [-2, 0, 1, 2])
    found = unshifted(0 * arm, arm, block, rates[arm, block], trials)
    fair = rates @ np.bincount(block, trials) / trials.sum()
    assert found == pytest.approx(fair[arm], rel=1e-3)


def test_a_changed_split_of_traffic_does_not_reverse_the_winner():
    with pytest.warns(UserWarning, match="column week .* set block_column='week'"):
        assert ms.Advisor(SIMPSON, **RATES).recommend() == "A"
    blocked = ms.Advisor(SIMPSON, block_column="week", **RATES)
    # B leads by 3 points in one week and by 1.2 in the other, and a week is one repeat.
    paired = stats.ttest_1samp([0.03, 290 / 9000 - 0.02], 0, alternative="less").pvalue
    assert by_arm(blocked).chance_best["B"] == pytest.approx(paired, abs=0.05)
    roots = np.sqrt(SIMPSON.visitors.to_numpy())[:, None]
    design = np.array([[1, 0, 1], [0, 1, 1], [1, 0, -1], [0, 1, -1]])  # the arms, and the week
    fair = np.linalg.lstsq(roots * design, SIMPSON.sales / roots[:, 0])[0][:2]
    assert by_arm(blocked).estimate.to_numpy() == pytest.approx(fair, rel=0.02)
    assert by_arm(blocked).measurements.tolist() == [10_000, 10_000]


def test_telling_blocks_is_the_same_as_a_column_in_any_order():
    told = ms.Advisor(arms=["A", "B"])
    for row in SIMPSON[::-1].itertuples():
        told.tell(row.arm, row.sales / row.visitors, trials=row.visitors, block=row.week)
    pd.testing.assert_frame_equal(told.arms, ms.Advisor(SIMPSON, block_column="week", **RATES).arms)


def test_a_variety_that_wins_every_block_is_sure_even_beside_a_wild_value():
    arm, block = np.indices((5, 4)).reshape(2, -1)
    values = 50 + 10.0 * block + (arm == 2) + np.random.default_rng(0).normal(size=20) / 10
    table = pd.DataFrame({"task": "t", "arm": arm, "site": block // 2, "plot": block % 2})
    for wild in (values[0], -1e9):
        rows = table.assign(reward=[wild, *values[1:]])
        with pytest.warns(UserWarning, match="typing slip") if wild < 0 else np.errstate():
            advisor = ms.Advisor(rows, task="t", block_column=["site", "plot"])
        others = advisor.against("2").set_index("arm").drop(["0"] if wild < 0 else [])
        assert (others.chance_better < 0.01).all()
        assert advisor.recommend() == "2"


def test_two_arms_in_blocks_get_about_the_paired_t_tests_chance():
    generator, advisor = np.random.default_rng(1), ms.Advisor(arms=["a", "b"])
    values = generator.normal(size=(12, 2)) + [0, 1.5] + 100 * generator.normal(size=(12, 1))
    for (day, arm), value in np.ndenumerate(values):
        advisor.tell("ab"[arm], value, block=day)
    paired = stats.ttest_rel(*values.T, alternative="greater").pvalue
    assert by_arm(advisor).chance_best["b"] == pytest.approx(paired, abs=0.03)


def test_the_error_of_the_shifts_widens_a_difference_that_rests_on_one_link():
    """Only c is in both blocks, with one row in each, so b − a has the error of those two rows."""
    generator, advisor = np.random.default_rng(0), ms.Advisor(arms=["a", "b", "c"])
    for arm, day, level in (("a", 1, 0), ("b", 2, 1020)):
        for value in level + generator.normal(size=200):
            advisor.tell(arm, value, block=day)
        advisor.tell("c", level - 20 * (arm == "b") - 20, block=day)
    row = advisor.against("a").set_index("arm").loc["b"]
    assert row.high - row.low == pytest.approx(2 * 1.96 * 2**0.5, rel=0.35)


@pytest.mark.parametrize("keys", [{}, {"trials": 50}])
def test_a_block_that_holds_one_arm_is_one_repeat_of_it(keys):
    generator, shop = np.random.default_rng(0), np.arange(24).repeat(30)
    rates = 0.4 + 0.1 * (shop % 2) + 0.05 * generator.normal(size=24)[shop]
    table = pd.DataFrame(
        {"arm": shop % 2, "shop": shop, "reward": generator.binomial(50, rates) / 50}
    )
    shops = table.groupby(["arm", "shop"]).reward.mean()
    low, high = stats.ttest_ind(shops[1], shops[0]).confidence_interval()
    row = ms.Advisor(table, block_column="shop", **keys).against("0").iloc[0]
    assert [row.low, row.high] == pytest.approx([low, high], abs=(high - low) / 5)
    replay = ms.compare({"env.block_column": "shop"}, env=table.assign(task="t"), alg="sh", jobs=1)
    assert set(replay.rows.best_arm_name) == {"1"}


def test_questions_as_blocks_are_as_sharp_as_mcnemars_test():
    answers = np.repeat([[1, 1], [0, 1], [1, 0], [0, 0]], [500, 50, 20, 430], axis=0)
    table = pd.DataFrame(answers > 0, columns=["a", "b"]).reset_index(names="question")
    rows = table.melt("question", var_name="arm", value_name="reward")
    row = ms.Advisor(rows, block_column="question").against("a").iloc[0]
    assert row.chance_better > 0.995
    assert row.difference == pytest.approx(0.03, rel=0.1)
    assert row.high - row.low == pytest.approx(2 * 1.96 * 70**0.5 / 1000, rel=0.1)


def test_plates_of_distinct_arms_are_compared_by_each_arms_lead_in_its_plate():
    values, advisor = np.random.default_rng(0).normal(size=(3, 12)), ms.Advisor()
    values[1, 5] = 6
    for (plate, well), value in np.ndenumerate(values - [[0], [80], [40]]):
        advisor.tell(f"{'xyz'[plate]}{chr(97 + well) * 3}", value, block=plate)
    assert advisor.recommend() == "yfff"


@pytest.mark.parametrize("world", [field_trial, ab_test])
@pytest.mark.parametrize("is_balanced", [True, False])
def test_chances_and_intervals_hold_under_large_shifts(world, is_balanced):
    plays = pd.DataFrame(judged(*world(seed, 1.0, is_balanced)) for seed in range(100)).mean()
    assert plays.stated == pytest.approx(plays.right, abs=0.1)
    assert plays.covered > 0.9


def test_a_history_in_blocks_teaches_the_arms_and_not_their_blocks():
    """In every task, the worse arm has most of its rows in the better block."""
    generator = np.random.default_rng(0)
    rows = [
        (task, arm, block, (arm == "good") + 10 * block + generator.normal() / 4)
        for task in range(8)
        for arm, blocks in {"good": [0, 0, 0, 1], "poor": [0, 1, 1, 1]}.items()
        for block in blocks
    ]
    table = pd.DataFrame(rows, columns=["task", "arm", "day", "reward"])
    advisor = ms.Advisor(table, block_column="day")
    assert copy.deepcopy(advisor).recommend() == "good"
    assert advisor.backtest(4).query("method == 'even'").relative_regret.iloc[-1] == 0
    results = ms.compare({"env.block_column": "day"}, env=table, alg="sh", seeds=2, jobs=1)
    assert set(results.rows.best_arm_name) == set(results.rows.recommended_arm_name) == {"good"}
