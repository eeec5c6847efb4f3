"""What happens around the advice in real use: odd candidates, threads, failures and long work."""

import copy
import itertools
import pickle
import sys
import threading
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metasrm_runner as ms
from metasrm_runner.advice.held_out import HeldOutTask
from metasrm_runner.advice.loading import load_task
from metasrm_runner.cli import suggest
from tests.advice.made import by_arm, made_table
from tests.support import source, write

SEARCH = pd.DataFrame(
    [
        (task, lr, optimiser, -abs(np.log10(lr) + 2) + (optimiser == "adam") + task / 8)
        for task, lr, optimiser in itertools.product(
            [0, 1], [0.001, 0.01, 0.1], ["adam", "rmsprop"]
        )
    ],
    columns=["task", "lr", "optimiser", "reward"],
)
FEATURES = {"features": ["lr", "optimiser"]}


@pytest.mark.parametrize("delimiter", ";\t,")
def test_features_with_decimal_commas_are_numbers(delimiter):
    SEARCH.to_csv("t.csv", sep=delimiter, decimal=",", index=False)
    SEARCH[["lr", "optimiser"]].to_csv("c.csv", sep=delimiter, decimal=",", index=False)
    advisor = ms.Advisor("t.csv", candidates="c.csv", **FEATURES)
    assert advisor.settings(advisor.ask()) == {"lr": 0.01, "optimiser": "adam"}
    assert len(advisor.arms) == 6


def test_a_list_with_commas_stays_text_beside_rewards_with_points():
    table = pd.DataFrame({"task": 0, "layers": ["64,32", "16,8"], "reward": [0.5, 0.25]})
    advisor = ms.Advisor(write("t.csv", table.to_csv(index=False)), features="layers")
    assert advisor.settings(advisor.ask()) == {"layers": "64,32"}


def test_a_float32_setting_is_the_number_that_was_meant():
    advisor = ms.Advisor(SEARCH.astype({"lr": np.float32}), **FEATURES)
    for lr in (0.01, np.float32(0.01), np.array(0.01)):
        advisor.tell({"lr": lr, "optimiser": "adam"}, 1.0)
    assert by_arm(advisor).measurements.tolist() == [0, 0, 3, 0, 0, 0]
    assert advisor.settings({"lr": 2.0**-13})["lr"] == 2.0**-13


@pytest.mark.parametrize(
    ("row", "quoted"),
    [
        ("0.5,RMSPROP", "RMSPROP, rmsprop"),
        ("about 0.01,adam", "'about 0.01'"),
        ("1/s,name", "'1/s'"),
    ],
)
def test_odd_candidates_get_a_warning(row, quoted):
    candidates = write("c.csv", f"lr,optimiser\n{row}\n0.02,adam\n")
    with pytest.warns(UserWarning, match=quoted):
        ms.Advisor(SEARCH, candidates=candidates, **FEATURES)


def test_a_candidate_that_looks_like_an_arm_gets_a_warning():
    with pytest.warns(UserWarning, match="look alike.*A01, a01"):
        ms.Advisor(made_table(3, 1), candidates=["A01", "a02"])


def test_every_margin_of_a_pivot_table_is_dropped():
    names = ["Total", "Mean"]
    table = pd.DataFrame(np.arange(16).reshape(4, 4), ["x", "y", *names], ["a", "b", *names])
    with pytest.warns(UserWarning, match="dropped the task and the arm called"):
        assert set(ms.Advisor(table, layout="wide").arms.arm) == {"a", "b"}


def test_files_must_agree_on_an_arms_features_but_not_on_ignored_columns():
    write("runs/x.csv", "arm,lr,reward,note\na,0.1,1,-\nb,0.2,2,-\n")
    write("runs/y.csv", "arm,lr,reward\na,0.5,1\nb,0.2,2\n")
    assert ms.Advisor("runs", file_is="task", ignore_columns="note").recommend() == "b"
    with pytest.raises(ms.ConfigError, match="has the column nope"):
        ms.Advisor("runs", file_is="task", ignore_columns="nope")
    with pytest.raises(ms.ConfigError, match=r"y\.csv.*features 0\.5 here, and 0\.1 in .*x\.csv"):
        ms.Advisor("runs", file_is="task", features="lr")


def test_asking_with_a_new_pending_arm_changes_nothing():
    advisor = ms.Advisor(SEARCH, **FEATURES)
    before = advisor.arms
    assert len(advisor.ask(9, pending=[{"lr": 0.02, "optimiser": "adam"}])) == 6
    pd.testing.assert_frame_equal(advisor.arms, before)
    named = ms.Advisor(arms=["a", "b"])
    assert named.ask(3, pending=["typo"]) == named.ask(3) == ["a", "b"]


def test_a_tell_during_another_threads_ask_is_not_lost():
    fresh, calls = ms.Advisor(arms=["a", "b", "c"]), []
    fresh.tell("a", 1.0)

    def asked(interrupted_at):
        """Return a copy that was told of b at that call of a function inside its ask."""
        advisor = copy.deepcopy(fresh)
        teller = threading.Thread(target=advisor.tell, args=("b", 100.0))

        def count(frame, event, _):
            if event == "call" and "metasrm_runner" in frame.f_code.co_filename:
                calls.append(None)
                if len(calls) == interrupted_at:
                    teller.start()
                    teller.join(0.01)

        calls.clear()
        sys.setprofile(count)
        try:
            advisor.ask()
        finally:
            sys.setprofile(None)
        if teller.ident:
            teller.join()
        return advisor

    copy.deepcopy(fresh).ask()  # the first has more to do
    asked(0)
    for call in range(1, len(calls), 3):
        assert asked(call).recommend() == "b"
    advisor = asked(0)
    for twin in (copy.deepcopy(advisor), pickle.loads(pickle.dumps(advisor))):
        assert twin.ask() == advisor.ask()


def test_an_advisor_prints_as_the_command_does(capsys):
    made_table(5, 1).to_csv("t.csv", index=False)
    suggest.main(["t.csv", "--task", "new", "env.minimize=true"])
    shown = repr(ms.Advisor("t.csv", True, task="new"))
    assert shown == capsys.readouterr().out.strip()
    assert "Lower is better" in shown
    assert str(ms.Advisor()).startswith("Higher is better. There is no advice yet")


def test_in_one_batch_the_portfolio_of_a_backtest_is_an_even_split():
    """It lists all six arms, and only by halving them could it beat an even split."""
    generator = np.random.default_rng(0)
    task, arm, _ = np.indices((30, 6, 50)).reshape(3, -1)
    rewards = generator.normal(size=(30, 6))[task, arm] + 3 * generator.normal(size=len(arm))
    frame = pd.DataFrame({"task": task, "arm": arm, "reward": rewards})
    table = load_task(frame, None, (), None, {}).task.history
    tasks = [HeldOutTask(table, each, table.without([each])) for each in range(30)]

    def regret(play):
        return np.mean([each.means.max() - each.means[play(each)] for each in tasks])

    even = regret(lambda each: each.play_even_split(120, source(300)))
    assert regret(lambda each: each.play_portfolio(120, 120, source(300))) == pytest.approx(
        even, rel=0.12
    )
    assert regret(lambda each: each.play_portfolio(120, 40, source(300))) < 0.85 * even


def test_a_backtest_plays_on_when_every_arm_has_failed():
    table = made_table(6, 5, arms=2)
    table.loc[np.random.default_rng(0).random(len(table)) < 0.4, "reward"] = -np.inf
    with pytest.warns(UserWarning, match="failed runs"):
        result = ms.Advisor(table).backtest(3)
    assert result.relative_regret.between(0, 1).all()


def test_a_long_backtest_says_how_long_it_will_take_and_what_helps(monkeypatch, capsys):
    clock = types.SimpleNamespace(monotonic=itertools.count(step=60).__next__)
    monkeypatch.setattr("metasrm_runner.core.console.time", clock)
    ms.Advisor(made_table(5, 1)).backtest(3)
    first, hint, *rest = capsys.readouterr().err.split("Backtest: ", 1)[1].splitlines()
    assert first.startswith("1 of 15 batches")
    assert first.endswith("minutes left")
    assert "--count" in hint
    assert not any("--count" in line for line in rest)


def test_a_tell_does_not_go_through_the_earlier_ones():
    class Unread(list):
        def __iter__(self):
            raise AssertionError

    advisor = ms.Advisor(arms=["a"])
    advisor._consultation.task.observations = Unread()
    for _ in range(3):
        advisor.tell("a", 0.5, trials=10)
    assert len(advisor._consultation.task.observations) == 3


def test_too_many_pairs_of_task_and_arm_are_refused_at_once():
    rows = np.arange(90_000)
    with pytest.raises(ms.ConfigError, match="30,000 tasks × 1,000 arms is above the limit"):
        ms.Advisor(pd.DataFrame({"task": rows // 3, "arm": rows % 1000, "reward": rows}))


def test_the_command_is_true_about_candidates(capsys):
    made_table(3, 1).to_csv("t.csv", index=False)
    assert (
        suggest.main(["t.csv", "--task", "0", "--candidates", str(write("c.csv", "arm\nz\n"))]) == 0
    )
    assert "with 12 measurements" in capsys.readouterr().out
    assert suggest.main(["t.csv", "--task", "0", "--candidates", str(write("c.csv", "arm\n"))]) == 2
    assert "c.csv has no rows" in capsys.readouterr().err


def test_arrays_without_dimensions_and_none_are_understood():
    advisor = ms.Advisor(arms=np.array([1, 2, 3]))
    advisor.tell(np.array(2), np.array(0.5), block=np.array(7))
    assert advisor.ask(np.array(2), pending=None) == ["1", "3"]
    assert advisor.ask(2, pending=np.array(1)) == ["3"]


def test_beside_decimal_commas_a_features_point_marks_thousands():
    table = write("t.csv", "task;size;reward\nx;1.200;0,5\nx;800;0,25\nTotal;800;0,75\n")
    with pytest.warns(UserWarning, match="Total counts as a task"):
        assert set(ms.Advisor(table, features="size").arms.arm) == {"1200", "800"}


def test_the_command_says_if_it_guessed_the_candidates_encoding(capsys):
    made_table(3, 1).to_csv("t.csv", index=False)
    Path("c.csv").write_bytes("arm\ncafé\n".encode("cp1252"))
    suggest.main(["t.csv", "--task", "new", "--candidates", "c.csv"])
    assert "c.csv is not UTF-8" in capsys.readouterr().err


def test_a_batch_goes_on_testing_a_leader_that_is_beyond_doubt_against_its_nearest_rival():
    advisor = ms.Advisor(arms=["leader", "rival", "last"])
    for arm, rate in {"leader": 0.5, "rival": 0.3, "last": 0.1}.items():
        advisor.tell(arm, rate, trials=10_000)
    assert sorted(advisor.ask(10)) == ["leader"] * 5 + ["rival"] * 5


def test_without_an_arm_to_offer_the_error_says_why():
    with pytest.raises(ms.ConfigError, match=r"got 3,001\. Offer fewer"):
        ms.Advisor(arms=range(3001)).ask()
    advisor = ms.Advisor(arms=["only"])
    advisor.tell("only", "failed")
    with pytest.raises(ms.ConfigError, match="every arm on offer has failed"):
        advisor.ask()


def test_a_mistyped_feature_in_a_label_is_refused():
    advisor = ms.Advisor(SEARCH, **FEATURES)
    with pytest.raises(ms.ConfigError, match="'optimizer' is not a feature"):
        advisor.tell("lr=0.02,optimizer=adam", 1.0)
    advisor.tell("lr=0.02,optimiser=adam", 1.0)
    assert len(advisor.arms) == 7


def test_a_control_that_has_only_failed_is_refused_even_if_it_is_no_candidate():
    advisor = ms.Advisor(candidates=["a", "b"])
    for arm, value in (("a", 1.0), ("b", 2.0), ("old", "failed")):
        advisor.tell(arm, value)
    with pytest.raises(ms.ConfigError, match="has only failed"):
        advisor.against("old")
