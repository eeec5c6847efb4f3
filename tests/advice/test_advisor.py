"""Advisor: asking, telling and recommending."""

import copy
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import metasrm_runner as ms
from metasrm_runner.cli import suggest
from tests.advice.made import made_table
from tests.support import TABLE, python

NOISY, EXACT = made_table(40, 4), made_table(25, 1)


def play(advisor, rows, rounds, generator):
    arms, rewards = rows.arm.to_numpy(), rows.reward.to_numpy()
    for _ in range(rounds):
        arm = advisor.ask()
        advisor.tell(arm, generator.choice(rewards[arms == arm]))


def test_the_advice_names_the_arms_that_the_backtest_does():
    settings = {"env.history": True, "horizon.rounds": 3, "seeds": 1, "jobs": 1}
    rows = ms.compare(settings, env=EXACT, alg="autometa", base="toptwo").rows
    assert rows.recommended_arm.nunique() > 2
    for row in rows.itertuples():
        is_own = EXACT.task == int(row.task_name)
        play(advisor := ms.Advisor(EXACT[~is_own]), EXACT[is_own], 3, np.random.default_rng(0))
        assert advisor.recommend() == row.recommended_arm_name


@pytest.mark.parametrize("removed", [0, 1 / 3])
def test_chances_and_intervals_are_honest(removed):
    table, generator = made_table(460, 8), np.random.default_rng(0)
    kept = generator.random(460 * 12)[table.groupby(["task", "arm"]).ngroup()] >= removed
    stated, right, inside = [], [], []
    fresh = ms.Advisor(table[kept & (table.task < 60)])
    fresh.ask()
    truths = table.pivot_table("reward", "task", "arm").to_dict("index")
    for task, rows in table[table.task >= 60].groupby("task"):
        play(advisor := copy.deepcopy(fresh), rows, 8, generator)
        arms, truth, pick = advisor.arms, truths[task], advisor.recommend()
        chances = dict(zip(arms.arm, arms.chance_best, strict=True))
        assert sorted(arms.arm) == sorted(truth)
        assert sum(chances.values()) == pytest.approx(1)
        stated.append(chances[pick])
        right.append(pick == max(truth, key=truth.get))
        means = np.array([truth[arm] for arm in chances])
        inside.append(np.mean((arms.low.to_numpy() <= means) & (means <= arms.high.to_numpy())))
    assert abs(np.mean(stated) - np.mean(right)) < 0.1
    assert 0.9 < np.mean(inside) < 0.995


def test_losses_mirror_rewards_and_the_order_of_telling_does_not_matter():
    told = [("a11", 1.5), ("a03", -0.2), ("a11", 0.9), ("a07", 0.4)]
    rewards, losses = ms.Advisor(NOISY), ms.Advisor(NOISY.assign(reward=-NOISY.reward), True)
    for (arm, value), (other, its_value) in zip(told, reversed(told), strict=True):
        rewards.tell(arm, value)
        losses.tell(other, -its_value)
    mirrored = losses.arms.assign(
        observed=lambda a: -a.observed,
        estimate=lambda a: -a.estimate,
        low=-losses.arms.high,
        high=-losses.arms.low,
    )
    assert_frame_equal(rewards.arms, mirrored)
    assert rewards.arms.set_index("arm").measurements["a11"] == 2
    assert rewards.ask(3) == losses.ask(3)
    assert rewards.recommend() == losses.recommend() == rewards.arms.arm[0]


def test_an_exact_batch_has_different_arms_and_goes_on_from_those_that_are_pending():
    advisor = ms.Advisor(EXACT)
    advisor.tell("a00", 0.0)
    batch = advisor.ask(30)
    assert (len(batch), len(set(batch)), batch[0]) == (11, 11, advisor.ask())
    assert advisor.ask(3, pending=batch[:2]) == batch[2:5]
    assert advisor.ask(3, pending=batch) == []


def test_a_task_with_a_single_pair_of_rows_still_counts():
    few = pd.DataFrame(
        {
            "task": np.repeat(range(12), 2),
            "arm": list("ab" * 6 + "bc" * 6),
            "reward": [0.0, 1.0] * 12,
        }
    )
    assert ms.Advisor(few).arms.arm.tolist() == ["c", "b", "a"]


def test_a_new_arm_is_uncertain_until_it_proves_itself():
    advisor = ms.Advisor(NOISY, arms=["new"])
    for arm, value in (("a11", 1.0), ("a00", -1.0), ("a11", 1.2), ("a00", -0.9)):
        advisor.tell(arm, value)
    widths = advisor.arms.set_index("arm").eval("high - low")
    assert widths["new"] > widths.median()
    for value in (5.0, 5.1, 4.8):
        advisor.tell("newer still", value)
    assert advisor.recommend() == "newer still"


@pytest.mark.parametrize("history", [None, pd.DataFrame(columns=["task", "arm", "reward"])])
def test_without_a_history_it_tries_each_arm_and_claims_nothing_that_it_cannot_know(history):
    advisor, values = (
        ms.Advisor(history, arms=list("abcd")),
        {"a": 3e9, "b": 7e9, "c": 1e9, "d": 5e9},
    )
    assert advisor.arms.estimate.isna().all()
    assert advisor.arms.chance_best.tolist() == pytest.approx([0.25] * 4, abs=0.03)
    for _ in range(4):
        advisor.tell(arm := advisor.ask(), values.pop(arm))
    assert advisor.recommend() == "b"
    assert advisor.arms.chance_best[0] == 1  # since nothing shows any noise


def test_a_near_miss_of_a_name_gets_a_warning():
    table = NOISY.assign(task="wine " + NOISY.task.astype(str))
    with pytest.warns(UserWarning, match="Did you mean 'wine 12'"):
        advisor = ms.Advisor(table, task="Wine_12")
    with pytest.warns(UserWarning, match="Did you mean 'a03'"):
        advisor.tell("A03", 1)


@pytest.mark.parametrize(
    ("mistake", "expected"),
    [
        (lambda: ms.Advisor(NOISY).tell("a00", np.nan), "must be a finite number"),
        (lambda: ms.Advisor(NOISY).tell("a00", 10**400), "must be a finite number"),
        (lambda: ms.Advisor(NOISY).ask(0), "at least 1"),
        (lambda: ms.Advisor(NOISY).ask(2.0), "count must be a whole number"),
        (lambda: ms.Advisor(NOISY).ask(10**7), "at most 1,000,000"),
        (lambda: (advisor := ms.Advisor(NOISY)).tell(advisor.ask(2), 1), "is a list of arms"),
        (lambda: ms.Advisor(NOISY).tell("a00", 3, trials=40), "a share of successes"),
        (lambda: ms.Advisor(NOISY).tell("a00", 1, se=-1), "se must be 0 or more"),
        (lambda: ms.Advisor(NOISY).rule_out("a0"), "no arm 'a0' to rule out. Did you mean"),
        (lambda: ms.Advisor(NOISY).settings("a00"), "have no settings"),
        (lambda: ms.Advisor(NOISY, trials=10), "must be from 0 to 1"),
        (lambda: ms.Advisor(NOISY[NOISY.task == 0]).backtest(3), "2 or more earlier tasks"),
        (lambda: ms.Advisor().ask(), r"arms=\[...\]"),
        (lambda: ms.Advisor(NOISY, reward_colum="x"), "Did you mean reward_column"),
        (lambda: ms.Advisor([1]), "a DataFrame, a path or None"),
    ],
)
def test_a_mistake_is_explained(mistake, expected):
    with pytest.raises(ms.ConfigError, match=expected):
        mistake()


def test_only_candidates_are_asked_for_recommended_and_listed():
    advisor = ms.Advisor(NOISY, candidates=["a01", "a02", "fresh"])
    for value in (9.0, 9.5):
        advisor.tell("a11", value)
    assert set(advisor.ask(50)) <= set(advisor.recommend(9)) == set(advisor.arms.arm)
    assert set(advisor.arms.arm) == {"a01", "a02", "fresh"}
    assert advisor.arms.chance_best.sum() == pytest.approx(1)


def test_pending_pulls_count_towards_a_noisy_batch():
    advisor = ms.Advisor(NOISY)
    assert Counter(advisor.ask(40)) == Counter(advisor.ask(15) + advisor.ask(25, advisor.ask(15)))


def test_python_warns_as_the_command_does(capsys):
    both = pd.concat([EXACT.assign(metric="acc"), EXACT.assign(metric="time", reward=9.0)])
    with pytest.warns(UserWarning, match="the column metric is not used") as caught:
        ms.Advisor(both)
    both.to_csv("t.csv", index=False)
    suggest.main(["t.csv", "--task", "new"])
    in_a_shell = str(caught[0].message).replace("set ", "set env.").replace("'", "")
    assert capsys.readouterr().err.replace("'", "").count(in_a_shell) == 1


def test_the_picture_shows_each_arms_interval_and_chance():
    advisor = ms.Advisor(NOISY)
    advisor.tell("a11", 1.0)
    left, right = advisor.plot().axes
    arms = advisor.arms
    assert [label.get_text() for label in left.get_yticklabels()] == arms.arm.tolist()
    ends = np.array(left.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, arms[["low", "high"]])
    assert [bar.get_width() for bar in right.patches] == pytest.approx(arms.chance_best.tolist())


def test_advice_compiles_nothing():
    script = f"""if True:
        import sys, metasrm_runner as ms
        advisor = ms.Advisor({str(TABLE)!r}, task="3 vs 8")
        advisor.ask(), advisor.ask(5), advisor.arms, advisor.expected_regret
        print("numba" in sys.modules)
    """
    assert python(script).strip() == "False"
