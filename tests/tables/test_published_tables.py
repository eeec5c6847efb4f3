"""Tables as they are published: with failed runs, holes, filters and a file for each arm."""

import csv
import itertools
import json
import re
import resource
import shlex
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from metasrm_runner import ConfigError
from metasrm_runner.tables.holes import largest_complete
from tests.support import ROOT, command, write
from tests.tables.opening import entries, notes, opened

CASES = ROOT / "tests" / "samples" / "tables"
CLEAN = pd.read_csv(CASES / "clean.csv")


def assert_holds(env, frame=CLEAN):
    ordered = frame.sort_values(["task", "arm", "reward"])
    assert env.measurements.rewards.tolist() == ordered.reward.tolist()
    assert (
        env.measurements.counts.tolist() == pd.crosstab(frame.task, frame.arm).to_numpy().tolist()
    )


@pytest.mark.parametrize(
    "case",
    list(csv.DictReader((CASES / "cases.csv").read_text().splitlines())),
    ids=lambda case: case["file"],
)
def test_each_case_reads_as_it_should(case):
    keys = case["keys"].split()
    if case["reads_as"] == "clean.csv":
        assert_holds(opened(CASES / case["file"], *keys))
    elif case["reads_as"] == "range_index.csv":
        wide = pd.read_csv(CASES / case["reads_as"])
        assert_holds(opened(CASES / case["file"]), wide.melt("task", None, "arm", "reward"))
    else:
        with pytest.raises(ConfigError, match=r"cell [A-Z]\d+ holds a formula"):
            opened(CASES / case["file"])


def test_the_run_says_what_it_understood_and_dropped():
    assert "Tasks: t1, t2, t3, t4\n  Arms: ada, BAG, cnn" in notes(
        opened(CASES / "upper_case_arm.csv")
    )
    assert "4 cells with no number: 2 of ada" in notes(opened(CASES / "failed_runs.csv"))
    assert re.search("tasks: t5\n.*arms: knn", notes(opened(CASES / "missing_pairs.csv")))
    assert "the column metric is not used" in notes(opened(CASES / "two_metrics.csv"))
    filtered = opened(CASES / "two_metrics.csv", "env.where={metric:acc}")
    assert "Dropped 24 rows whose metric is not acc" in notes(filtered)


def test_a_missing_pair_can_count_as_the_worst_or_be_refused():
    write("t.csv", "task,a,b,c\nx,1,5,\nx,3,7,crashed\ny,,9,4\nz,,,\n")
    means = opened("t.csv", "env.missing=worst").measurements.means
    assert means.tolist() == [[2, 6, 1], [4, 9, 4]]
    losses = opened("t.csv", "env.missing=worst", "env.minimize=true").measurements.means
    assert (-losses).tolist() == [[2, 6, 7], [9, 9, 4]]
    with pytest.raises(ConfigError, match="no measurement of arm 'c' in task 'x'"):
        opened("t.csv", "env.missing=error")


@pytest.mark.parametrize("seed", range(30))
def test_dropping_keeps_as_many_pairs_as_any_choice_of_arms(seed):
    generator = np.random.default_rng(seed)
    present = generator.random((generator.integers(5, 15), 9)) < generator.uniform(0.5, 0.95)
    choices = (
        list(arms) for size in range(2, 10) for arms in itertools.combinations(range(9), size)
    )
    shapes = ((present[:, arms].all(axis=1).sum(), len(arms)) for arms in choices)
    tasks, arms = largest_complete(present)
    assert present[np.ix_(tasks, arms)].all()
    assert tasks.sum() * arms.sum() == max(rows * columns for rows, columns in shapes if rows > 1)


@pytest.mark.parametrize(
    "where",
    ["{fold:[0,1],was ok:true}", "{fold:[0.0,1],'was ok':True}", "{étape:[a,b],was ok:True}"],
)
def test_where_keeps_rows_by_text_number_or_truth(where):
    folds = CLEAN.assign(fold=CLEAN.index % 2, étape=["a", "b"] * 12, **{"was ok": True})
    others = folds.assign(fold=2, étape="c", reward=9), folds.assign(reward=7, **{"was ok": False})
    pd.concat([folds, *others]).to_csv("t.csv", index=False)
    assert_holds(opened("t.csv", f"env.where={where}"))


def test_a_filter_that_matches_nothing_lists_what_there_is():
    with pytest.raises(ConfigError, match=r"no row has metric = acx\. There are: acc"):
        opened(CASES / "two_metrics.csv", "env.where={metric:acx}")


def test_an_arm_can_be_named_by_several_columns():
    CLEAN.assign(model="m", depth=CLEAN.arm).drop(columns="arm").to_csv("t.csv", index=False)
    env = opened("t.csv", "env.arm_column=[model,depth]")
    assert_holds(env)
    assert env.provenance.arm_names == ("m / ada", "m / bag", "m / cnn")


def test_a_file_for_each_task_is_found_by_a_pattern():
    for task, rows in CLEAN.groupby("task"):
        write(f"runs/{task}/scores.csv", rows.drop(columns="task").to_csv(index=False))
    env = opened("runs/*/scores.csv", "env.file_is=task")
    assert_holds(env)
    assert env.provenance.task_names == ("t1", "t2", "t3", "t4")
    with pytest.raises(ConfigError, match=r"env\.file_is=arm or env\.file_is=task"):
        opened("runs/*/scores.csv")


def test_in_a_file_for_each_arm_a_counter_is_no_repeat():
    write("runs/a.csv", "dataset,fold,acc\nx,0,0.5\nx,1,0.7\n")
    write("runs/b.csv", "dataset,fold,acc\nx,0,0.25\nx,1,0.75\n")
    with pytest.raises(ConfigError, match=r"env\.reward_column=acc"):
        opened("runs", "env.file_is=arm")
    env = opened("runs", "env.file_is=arm", "env.reward_column=acc")
    assert env.measurements.means.tolist() == [[0.6, 0.5]]


def test_json_and_arff_keep_names_as_text_and_pass_over_empty_cells():
    named = CLEAN.assign(task=CLEAN.task.str.replace("t", "2024-01-0"), arm=CLEAN.arm + ", it's")
    records = [
        *named.to_dict("records"),
        {"task": "2024-01-01", "arm": "ada, it's", "reward": "NA"},
    ]
    write("t.jsonl", "\n".join(map(json.dumps, records)))
    write("t.json", json.dumps(records[:-1], indent=1))
    quoted = (
        f"{r.task}, '{r.arm[:3]}, it\\'s', {r.reward}\n% a comment" for r in named.itertuples()
    )
    head = "@RELATION r\n@attribute 'task' date\n@ATTRIBUTE arm string\n"
    head += "@attribute reward real\n@DATA\n"
    write("t.arff", head + "\n".join(quoted) + "\n2024-01-01,'ada, it\\'s',?")
    for name in ("t.jsonl", "t.json", "t.arff"):
        assert_holds(env := opened(name))
        assert env.provenance.task_names[0] == "2024-01-01"
        assert env.provenance.arm_names[0] == "ada, it's"


def test_names_that_look_alike_get_a_warning():
    assert "look alike" not in notes(opened(CASES / "clean.csv"))
    pd.concat([CLEAN, CLEAN[CLEAN.task == "t1"].assign(task="T1")]).to_csv("t.csv", index=False)
    assert "count as different tasks: T1, t1" in notes(opened("t.csv"))


def test_a_comment_in_json_lines_is_named_as_the_fault():
    with pytest.raises(ConfigError, match="line 1: not JSON Lines"):
        opened(write("t.jsonl", "# runs\n" + (CASES / "runs.jsonl").read_text()))


def test_a_zip_of_two_tables_is_refused():
    with zipfile.ZipFile("t.zip", "w") as archive:
        for name in ("a.csv", "b.csv", "README.txt"):
            archive.write(CASES / "clean.csv", name)
    with pytest.raises(ConfigError, match=r"2 files \(a\.csv, b\.csv\)"):
        opened("t.zip")


@pytest.mark.parametrize("values", [[[9, 1], [2, 8]], [[0.5, 1.5], [2.5, 0.25]]])
def test_a_nameless_range_index_names_the_tasks(values):
    pd.DataFrame(values, columns=["a", "b"]).to_parquet("t.parquet")
    assert opened("t.parquet").measurements.means.tolist() == values


def test_a_merged_title_is_no_header_and_an_unused_formula_no_obstacle():
    book = openpyxl.Workbook()
    for row in (["Results"], ["task", "a", "b", "note"], ["x", 1, 2, "=B3+C3"], [None, 3, 4]):
        book.active.append(row)
    book.active.merge_cells("A1:D1")
    book.active.merge_cells("A3:A4")
    book.save("t.xlsx")
    assert opened("t.xlsx", "env.ignore_columns=note").measurements.means.tolist() == [[2, 3]]


@pytest.mark.parametrize("keys", [[], ["env.task_column=dataset"], ["env.ignore_columns=model"]])
def test_following_the_first_advice_reads_a_long_table_as_long(keys):
    other = CLEAN.set_axis(["dataset", "model", "accuracy"], axis=1).assign(fold=1)
    other.to_csv("t.csv", index=False)
    with pytest.raises(ConfigError) as refusal:
        opened("t.csv", *keys)
    advice = re.search(r"likeliest reading is (.*?)\. ", str(refusal.value))[1]
    assert str(refusal.value).index("env.") == str(refusal.value).index(advice)
    assert_holds(opened("t.csv", *keys, *shlex.split(advice)))


@pytest.mark.parametrize("header", ["folds:,0,1", "dataset,1,2", "task,fold_1,fold_2"])
def test_a_file_of_folds_is_not_taken_for_arms(header):
    write("t.csv", f"{header}\nx,0.5,0.6\ny,0.1,0.3\n")
    with pytest.raises(ConfigError, match=r"repeats of one arm.*env\.file_is=arm"):
        opened("t.csv")
    assert opened("t.csv", "env.layout=wide").problem().arms == 2


def test_a_table_with_too_many_cells_is_refused_under_a_memory_cap():
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    Path("big.csv").write_bytes(b"task,arm,reward\n" + b"a,b,1\n" * 20_000_000)
    result = command("metasrm-run", "env=table", "env.path=big.csv", preexec_fn=cap)
    assert result.returncode == 2
    assert "60,000,003 cells; the limit is" in result.stderr


def test_merged_cells_are_taken_from_the_chosen_sheet_wherever_the_file_keeps_it():
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("R&D")):
        for row in (["task", "a", "b"], ["x", 1, 2], [None, 3, 4]):
            sheet.append(row)
    book["R&D"].merge_cells("A2:A3")
    book.save("saved.xlsx")
    with zipfile.ZipFile("saved.xlsx") as saved, zipfile.ZipFile("t.xlsx", "w") as moved:
        for name in saved.namelist():
            content = saved.read(name).replace(b'Target="/xl/', b'Target="')
            moved.writestr(name.replace("sheet2", "other"), content.replace(b"sheet2", b"other"))
    for file in ("saved.xlsx", "t.xlsx"):
        assert opened(file, "env.sheet='R&D'").measurements.means.tolist() == [[2, 3]]


def test_a_pattern_of_features_means_the_same_columns_in_every_file():
    write("runs/x.csv", "p_lr,p_depth,reward\n0.1,2,5\n0.5,3,6\n")
    write("runs/y.csv", "p_depth,p_lr,reward\n2,0.1,7\n3,0.5,8\n")
    assert opened("runs", "env.file_is=task", "env.features=p_*").measurements.means.tolist() == [
        [5, 6],
        [7, 8],
    ]
    write("runs/z.csv", "p_lr,reward\n0.1,7\n")
    with pytest.raises(ConfigError, match=r"z\.csv.*the same features"):
        entries("runs", file_is="task", features=["p_*"])


def test_a_loss_in_a_file_for_each_arm_is_not_maximised_in_silence():
    for arm in "ab":
        write(f"runs/{arm}.csv", "dataset,loss\nx,0.5\ny,0.7\n")
    assert "env.minimize=true" in notes(opened("runs", "env.file_is=arm"))
