"""A table or a folder that names no tasks is one experiment, for the advice and for a replay."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metasrm_runner as ms
from metasrm_runner.cli import suggest
from tests.support import write
from tests.tables.opening import entries, opened, read, warnings_on

RESULTS = {"old": [1.5, 2.25, 2.0, 1.25], "new": [4.5, 3.75, 5.0, 4.75]}
ROWS = sorted(("this experiment", arm, value) for arm in RESULTS for value in RESULTS[arm])


def folder_of(frame_of_results, index=False):
    Path("runs").mkdir()
    for arm, results in RESULTS.items():
        frame_of_results(pd.Series(results)).to_csv(f"runs/{arm}.csv", index=index)
    return "runs"


FILES = {
    "only results": (lambda y: pd.DataFrame({"reward": y}), {}),
    "any title": (lambda y: pd.DataFrame({"weight": y}), {}),
    "seeds": (lambda y: pd.DataFrame({"seed": y.index, "acc": y}), {}),
    "results first": (lambda y: pd.DataFrame({"reward": y, "note": [*"abcd"]}), {}),
    "repeats across": (lambda y: pd.DataFrame([y.to_numpy()]).add_prefix("rep"), {}),
    "two metrics": (lambda y: pd.DataFrame({"loss": 1 / y, "acc": y}), {"reward_column": "acc"}),
    "blocks": (lambda y: pd.DataFrame({"day": y.index, "y": y}), {"block_column": "day"}),
    "ignored ids": (lambda y: pd.DataFrame({"id": y.index, "y": y}), {"ignore_columns": ["id"]}),
}


@pytest.mark.parametrize("form", FILES)
def test_a_file_of_repeats_for_each_arm_is_one_task(form):
    frame_of_results, keys = FILES[form]
    assert read(folder_of(frame_of_results), file_is="arm", **keys) == ROWS


def test_a_replay_and_the_advice_read_such_a_folder_alike(capsys):
    folder = folder_of(lambda y: y.to_frame("reward"), index=True)
    assert opened(folder, "env.file_is=arm").measurements.means.tolist() == [[4.5, 1.75]]
    assert suggest.main([folder, "env.file_is=arm", "--json"]) == 0
    assert '"pick": "new"' in capsys.readouterr().out
    assert ms.Advisor(folder, file_is="arm", task="mine").arms.measurements.tolist() == [4, 4]


@pytest.mark.parametrize("title", ["dataset", "id", "trial", "size"])
def test_a_first_column_that_may_name_tasks_does(title):
    folder = folder_of(lambda y: pd.DataFrame({title: y.index + 1, "acc": y}))
    assert entries(folder, file_is="arm").tasks.names == ["1", "2", "3", "4"]


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("0.5\n0.7\n", "0.25\n0.75\n", "expected a header"),
        ("reward\n0.5\n", "dataset,reward\nx,0.7\n", "Give all files the same columns"),
        ("seed,dataset,reward\n0,x,1\n0,y,2\n",) * 2 + ("env.task_column",),
    ],
)
def test_files_that_might_be_pooled_wrongly_are_refused(old, new, problem):
    write("runs/old.csv", old)
    write("runs/new.csv", new)
    with pytest.raises(ms.ConfigError, match=problem):
        entries("runs", file_is="arm")


def test_a_single_column_may_have_a_caption_above_its_title():
    write("runs/a.csv", "Weights in May\n\nreward\n0.5\n0.25\n")
    assert [reward for *_, reward in read("runs", file_is="arm")] == [0.25, 0.5]


def test_a_last_row_with_the_mean_of_the_seeds_gets_a_warning():
    write("runs/a.csv", "seed,acc\n0,0.5\n1,0.25\nMean,0.375\n")
    (warning,) = warnings_on("runs", file_is="arm")
    assert "seed is Mean" in warning


def test_ids_that_no_two_arms_share_lead_to_the_key_that_ignores_them():
    folder = folder_of(lambda y: pd.DataFrame({"visitor": (100 * y).astype(int), "spent": y}))
    (warning,) = warnings_on(folder, file_is="arm")
    assert "env.ignore_columns" in warning
    with pytest.raises(ms.ConfigError, match=r"at least 2 arms.*env\.ignore_columns"):
        opened(folder, "env.file_is=arm")
    assert read(folder, file_is="arm", ignore_columns=["visitor"]) == ROWS


def test_a_table_without_a_column_of_tasks_is_replayed_as_one_task():
    table = pd.DataFrame(ROWS, columns=["task", "arm", "reward"])
    env = opened(write("t.csv", table.drop(columns="task").to_csv(index=False)))
    assert env.measurements.means.tolist() == [[4.5, 1.75]]
    assert env.provenance.digest == opened(write("u.csv", table.to_csv())).provenance.digest


@pytest.mark.parametrize(
    "text",
    ["task,arm,reward\nx,a,1\nx,a,2\ny,a,3\n", "task,a,b\nx,1,\nx,2,\ny,3,\nz,,4\n"],
    ids=["as read", "after dropping holes"],
)
def test_a_replay_with_one_arm_is_refused(text):
    with pytest.raises(ms.ConfigError, match="at least 2 arms"):
        opened(write("t.csv", text))


def history(clients, effect, has_holes):
    generator = np.random.default_rng(0)
    client, arm, _ = np.indices((len(clients), 3, 2)).reshape(3, -1)
    rewards = arm + effect * client + generator.normal(size=len(arm))
    table = pd.DataFrame({"client": np.array(clients)[client], "arm": arm, "reward": rewards})
    return table.sample(frac=0.6, random_state=0) if has_holes else table


@pytest.mark.parametrize("effect", [0, 10])
@pytest.mark.parametrize(
    ("clients", "has_holes"), [([*"abcdef"], False), ([*"abcdef"], True), (range(101, 107), False)]
)
def test_a_history_under_another_title_is_offered_as_the_tasks_first(clients, has_holes, effect):
    table = write("t.csv", history(clients, effect, has_holes).to_csv(index=False))
    (warning,) = warnings_on(table, task_name="newclient")
    assert "newclient" in warning
    first_key = re.search(r"env\.\w+=\w+", warning)[0]
    assert len(opened(table, *shlex.split(first_key)).provenance.task_names) == 6


def test_the_command_and_a_replay_give_that_warning(capsys):
    table = write("t.csv", history([*"abcdef"], 0, False).to_csv(index=False))
    assert suggest.main([str(table), "--task", "newclient"]) == 0
    assert "env.task_column=client" in capsys.readouterr().err
    assert any("env.task_column=client" in note for note in opened(table).provenance.notes)


def test_the_other_columns_of_one_experiment_are_not_offered_as_its_tasks():
    table = history(range(6), 0, False).rename(columns={"client": "day"})
    generator = np.random.default_rng(1)
    table = table.assign(
        seed=table.index % 2,
        label=[f"run {row}" for row in table.index],
        family=table.arm.map({0: "linear", 1: "tree", 2: "tree"}),
        cached=generator.random(len(table)) < 0.5,
        height=generator.normal(size=len(table)).round(1),
    )
    assert warnings_on(table, task_name="mine") == []
