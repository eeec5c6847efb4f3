"""--output plan.xlsx or .csv: the batch as new rows, which read back once they are filled in."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from metasrm_runner.cli import suggest
from tests.support import ROOT, write

NAMES = ["=1+1", "007", "-x", "1/2", "é, ü"]
LONG = pd.DataFrame(
    [
        (task, arm, i + np.sin(7 * i + j))
        for task in "xy"
        for i, arm in enumerate(NAMES)
        for j in (0, 1)
    ],
    columns=["task", "arm", "reward"],
)
WIDE = LONG.assign(turn=LONG.index % 2).pivot(
    index=["task", "turn"], columns="arm", values="reward"
)
TABLES = {
    "long": (LONG.assign(note=""), "z", []),
    "wide": (WIDE.droplevel("turn").reset_index(), "z", []),
    "leaderboard": (
        WIDE.stack().unstack("task").droplevel("turn").reset_index(),
        "z",
        ["env.layout=wide"],
    ),
    "field": (
        pd.read_csv(ROOT / "examples" / "field_trials.csv"),
        "bay / 2026",
        [
            *("env.task_column=[site,year]", "env.arm_column=variety"),
            *("env.reward_column=yield", "env.block_column=block"),
        ],
    ),
    "rates": (
        pd.read_csv(ROOT / "examples" / "ab_tests.csv"),
        "z",
        ["env.successes_column=conversions", "env.trials=visitors", "env.where={week:2}"],
    ),
    "features": (
        LONG.assign(lr=LONG.index // 2 % 5 / 7, depth=LONG.index // 2 % 5 % 3).drop(columns="arm"),
        "z",
        ["env.features=[lr,depth]"],
    ),
}


def answer(capsys, *words):
    capsys.readouterr()
    assert suggest.main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("kind", TABLES)
def test_a_filled_in_sheet_added_to_its_table_reads_back(kind, suffix, capsys):
    table, task, keys = TABLES[kind]
    table.to_csv("t.csv", index=False)
    words = ["t.csv", "--task", task, "--count", "12", *keys]
    batch = answer(capsys, *words, "--output", f"plan.{suffix}")["next"]
    read = pd.read_csv if suffix == "csv" else pd.read_excel
    sheet = read(f"plan.{suffix}", dtype=str).rename(columns=lambda name: name.lstrip("'"))
    assert list(sheet)[: len(table.columns)] == list(table)
    for column in {"reward", "yield", "conversions"} & set(sheet):
        assert sheet[column].isna().all()
        sheet[column] = "1"
    pd.concat([table, sheet.replace("?", "1")]).to_csv("t.csv", index=False)
    counts = {row["arm"]: row["measurements"] for row in answer(capsys, *words)["arms"]}
    assert +Counter(counts) == Counter(batch)
    assert len(counts) == len(answer(capsys, *words[:2], "other", *keys)["arms"]) <= 6


def test_names_stay_text_and_the_order_is_random(capsys):
    LONG.assign(reward=np.sin(LONG.index)).to_csv("t.csv", index=False)
    for suffix in ("xlsx", "csv"):
        answer(capsys, "t.csv", "--task", "=new", "--count", "60", "-o", f"plan.{suffix}")
    tasks, arms, _ = openpyxl.load_workbook("plan.xlsx").active.columns
    assert {cell.data_type for cell in (*tasks, *arms)} == {"s"}
    names = [cell.value for cell in arms[1:]]
    assert set(names) == set(NAMES)
    assert np.not_equal(names[1:], names[:-1]).mean() > 0.5
    text = pd.read_csv("plan.csv", dtype=str)
    assert {*text.task, *text.arm} == {"'=new", "'=1+1", "007", "'-x", "1/2", "é, ü"}


def test_a_sheet_has_the_tables_delimiter_and_decimal_mark(capsys):
    write("t.csv", "task;lr;reward\nx;0,5;1,5\nx;0,25;0,5\n")
    answer(capsys, "t.csv", "--task", "z", "env.features=lr", "-o", "plan.csv")
    assert Path("plan.csv").read_text() == "task;lr;reward\nz;0,5;\n"


def test_only_a_blank_sheet_of_ours_is_ever_replaced(capsys):
    LONG.to_csv("t.csv", index=False)
    words = ["t.csv", "--task", "z", "-o"]
    for count in (1, 3):
        answer(capsys, *words, "plan.csv", "--count", str(count))
    assert len(pd.read_csv("plan.csv")) == 3
    Path("plan.csv").write_bytes(Path("plan.csv").read_bytes()[:-1] + b"0.5\n")
    write("mine.xlsx", "mine")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    for name in ("plan.csv", "mine.xlsx", "t.csv", "plan.ods"):
        assert suggest.main([*words, name]) == 2
    assert {file: file.read_bytes() for file in Path().iterdir()} == before
