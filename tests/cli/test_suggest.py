"""metasrm-suggest."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import metasrm_runner as ms
from metasrm_runner.cli import suggest
from tests.advice.test_advisor import NOISY
from tests.support import write


def test_the_command_gives_the_advisors_answer_and_writes_nothing(capsys):
    history, own = NOISY[NOISY.task > 0], NOISY[NOISY.task == 0].iloc[::9]
    pd.concat([own, history]).rename(columns={"reward": "loss"}).to_csv("t.csv", index=False)
    advisor = ms.Advisor(history, minimize=True)
    for row in own.itertuples():
        advisor.tell(row.arm, row.reward)
    words = ["t.csv", "--task", "0", "env.minimize=true", "--count", "2", "env.reward_column=loss"]
    assert suggest.main([*words, "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["task"], answer["next"], answer["pick"]) == (
        "0",
        advisor.ask(2),
        advisor.recommend(),
    )
    assert_frame_equal(pd.DataFrame(answer["arms"]), advisor.arms)
    assert suggest.main(words) == 0
    printed = capsys.readouterr().out
    assert answer["expected_regret"] == advisor.expected_regret
    assert "Lower is better" in printed
    assert all(f"Measure next: {arm}" in printed for arm in answer["next"])
    assert max(map(len, printed.splitlines())) <= 80
    assert [file.name for file in Path().iterdir()] == ["t.csv"]


@pytest.mark.parametrize("text", ["task,a,b\n", "task,arm,reward\nx,a,\nx,b,\n"])
def test_the_command_starts_from_a_table_that_only_names_the_arms(capsys, text):
    assert suggest.main([str(write("t.csv", text)), "--task", "x", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert [(row["arm"], row["estimate"]) for row in answer["arms"]] == [("a", None), ("b", None)]


def test_the_command_prints_a_batch_as_counts_and_draws_the_arms(capsys):
    rows = "june,$a$,30,1000\njune,b,45,1000\njune,c,2,1000\njune,d,90,1000\n"
    write("t.csv", "task,arm,wins,n\n" + rows)
    write("offer.csv", "arm\n$a$\nb\nc\n")
    words = "--count 1000 --top 2 --candidates offer.csv --output arms.svg --pending b b"
    keys = "env.successes_column=wins", "env.trials=n"
    assert suggest.main(["t.csv", "--task", "june", *words.split(), *keys]) == 0
    printed = capsys.readouterr().out
    counts = {arm: int(n) for arm, n in re.findall(r"Measure next: (\S+) × (\d+)", printed)}
    assert counts == {"$a$": 501, "b": 499}
    assert "The best 2: b, $a$" in printed
    assert "More measuring could gain at most about" in printed
    assert "<!-- $a$ -->" in Path("arms.svg").read_text()


def test_the_command_backtests_a_random_search_and_draws_it(capsys):
    from tests.advice.test_features import search

    search(6, 15).to_csv("t.csv", index=False)
    words = ["t.csv", "--backtest", "5", "--count", "2", "env.features=[lr,depth,kind]"]
    assert suggest.main([*words, "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["tasks"], [row["measurements"] for row in answer["rows"][:3]]) == (6, [2, 4, 5])
    assert suggest.main([*words, "--output", "b.png"]) == 0
    printed = capsys.readouterr().out
    assert answer["verdict"] in " ".join(printed.split())
    assert max(map(len, printed.splitlines())) <= 80
    assert Path("b.png").stat().st_size


@pytest.mark.parametrize(
    ("mistake", "correction"),
    [
        ("minimize=true", "env.minimize=true"),
        ("minimise=true", "env.minimize=true"),
        ("+env.bounds=[0,9]", "'env.bounds=[0,9]'"),
        ("control=a", "--control a"),
    ],
)
def test_a_mistyped_setting_gets_words_that_work_in_its_place(mistake, correction, capsys):
    write("one.csv", "arm,reward\na,1\nb,2\n")
    assert suggest.main(["one.csv", mistake]) == 2
    assert capsys.readouterr().err.strip().endswith(correction)
    assert suggest.main(["one.csv", *shlex.split(correction)]) == 0


def test_a_file_may_have_an_equals_sign_in_its_name_but_two_files_are_refused(capsys):
    for name in ("task=1.csv", "task=2.csv"):
        write(name, "arm,reward\na,1\nb,2\n")
    assert suggest.main(["task=1.csv"]) == 0
    assert suggest.main(["task=1.csv", "task=2.csv"]) == 2
    assert "env.file_is" in capsys.readouterr().err


def test_a_column_that_may_name_the_tasks_is_offered_before_its_rows_count_as_one_task(capsys):
    NOISY[NOISY.task < 6].assign(task=lambda rows: "firm " + rows.task.astype(str)).rename(
        columns={"task": "client"}
    ).to_csv("t.csv", index=False)
    assert suggest.main(["t.csv", "--task", "newclient"]) == 0
    warning = re.search("Warning: .*", capsys.readouterr().err)[0]
    first_key = re.search(r"env\.\w+=\w+", warning)[0]
    assert suggest.main(["t.csv", "--task", "newclient", first_key, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["measurements"] == 0


@pytest.mark.parametrize("flags", [[], ["--task", "mine"]])
def test_a_folder_with_a_file_for_each_arm_is_one_experiment(flags, capsys):
    rows = NOISY[NOISY.task == 0][["arm", "reward"]]
    rows.to_csv("long.csv", index=False)
    for arm, results in rows.groupby("arm"):
        write(f"runs/{arm}.csv", results[["reward"]].to_csv(index=False))
    assert suggest.main(["long.csv", *flags, "--json"]) == 0
    expected = json.loads(capsys.readouterr().out)
    assert suggest.main(["runs", "env.file_is=arm", *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == expected
    assert expected["measurements"] == 48
