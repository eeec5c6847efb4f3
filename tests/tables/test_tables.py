import gzip
import random
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from metasrm_runner import ConfigError
from metasrm_runner.tables import limits
from tests.support import experiment, write

TASKS, ARMS = ["007", "NA", "café"], ["1.50", "a, b", "null"]
ROWS = [
    (task, arm, round(1000 * i + 0.25 * j - 0.125 * k, 3))
    for i, task in enumerate(TASKS)
    for j, arm in enumerate(ARMS)
    for k in range(2)
]
LONG = pd.DataFrame(ROWS, columns=["task", "arm", "reward"])
WIDE = (
    LONG.assign(repeat=LONG.index % 2)
    .pivot(index=["task", "repeat"], columns="arm", values="reward")
    .droplevel("repeat")
)
CSV = LONG.to_csv(index=False)
HEADER, *LINES = CSV.splitlines(keepends=True)


def opened(path, *settings):
    return experiment(["env=table", f"env.path={Path(path).absolute()}", *settings]).env


def assert_is_the_table(env):
    assert (env.provenance.task_names, env.provenance.arm_names) == (
        tuple(TASKS),
        tuple(ARMS),
    )
    assert env.measurements.rewards.tolist() == [reward for _, _, reward in sorted(ROWS)]


SAVED = {
    "clean": CSV.encode(),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16 tabs": LONG.to_csv(index=False, sep="\t").encode("utf-16"),
    "cp1252": CSV.encode("cp1252"),
    "decomposed accent": CSV.replace("é", "e\u0301").encode(),
    "no-break space": CSV.replace("a, b", "a,\xa0b", 1).encode(),
    "gzip": gzip.compress(CSV.encode()),
    "old mac lines": CSV.replace("\n", "\r").encode(),
    "decimal commas": LONG.to_csv(index=False, sep=";", decimal=",").encode(),
    "quoted decimal commas": LONG.to_csv(index=False, decimal=",").encode(),
    "thousands": LONG.assign(reward=LONG.reward.map("{:,.3f}".format)).to_csv().encode(),
    "excel hint": ("sep=|\n" + LONG.to_csv(index=False, sep="|")).encode(),
    "loose header": (" Task , ARM,Reward \n" + "".join(LINES)).encode(),
    "title and blanks": ("Results, by task\n,,\n" + HEADER + "\n".join(LINES) + ",,\n").encode(),
    "shuffled": (HEADER + "".join(random.Random(0).sample(LINES, len(LINES)))).encode(),
    "joined files": (HEADER + "".join(LINES[:5]) + HEADER + "".join(LINES[5:])).encode(),
    "other columns": LONG.assign(note="x")[["reward", "note", "arm", "task"]].to_csv().encode(),
    "notes of two lines": LONG.assign(note='a "b",\n"c').to_csv(index=False).encode(),
    "a title like parquet's start": LONG.assign(PAR10=1).iloc[:, ::-1].to_csv(index=False).encode(),
    "wide": WIDE.to_csv().encode(),
    "wide, titled": ("Results\n\n" + WIDE.to_csv(sep=";", decimal=",")).encode(),
    "wide, indexed": WIDE.reset_index().to_csv().encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_text_table_is_the_same_however_it_was_saved(form):
    Path("table.csv").write_bytes(SAVED[form])
    assert_is_the_table(opened("table.csv"))


@pytest.mark.parametrize("table", [LONG, WIDE], ids=["long", "wide"])
def test_workbooks_and_parquet_files_are_the_same_table(table):
    table.to_excel("table.xlsx", startrow=2, startcol=1)
    table.to_parquet("table.parquet")
    assert_is_the_table(opened("table.xlsx"))
    assert_is_the_table(opened("table.parquet"))


def test_a_workbook_with_two_tables_asks_which():
    with pd.ExcelWriter("two.xlsx") as book:
        LONG.head(6).to_excel(book, sheet_name="old")
        LONG.to_excel(book, sheet_name="2024 (new)")
    with pytest.raises(ConfigError, match=r"env\.sheet to one of: old, 2024"):
        opened("two.xlsx")
    assert_is_the_table(opened("two.xlsx", "env.sheet=2024 (new)"))


def test_a_workbooks_padded_number_keeps_its_zeros():
    book = openpyxl.Workbook()
    for row in (["task", "a", "b"], [7, 0.5, 0.25]):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save("padded.xlsx")
    assert opened("padded.xlsx", "env.noise_sd=1").provenance.task_names == ("007",)


def test_columns_can_be_named_or_left_out():
    write("long.csv", "Data set,Modèle,Accuracy (%)\n" + "".join(LINES))
    names = "env.task_column=data set", "env.arm_column=modèle", "env.reward_column=Accuracy (%)"
    assert_is_the_table(opened("long.csv", *names))
    WIDE.assign(fold=1, day="Monday").to_csv("wide.csv")
    assert_is_the_table(opened("wide.csv", "env.ignore_columns=[fold,day]"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "is empty"),
        (HEADER, "no measurements"),
        (HEADER + "x,a,1\nx,a,oops\n", "line 3: 'oops' in column 'reward' is not a number"),
        (HEADER + "x,a,nan\n", "no measurements"),
        (HEADER + "x,a,1e999\n", "too large"),
        (HEADER + "x,a,\n", "no measurements"),
        (HEADER + ",a,1\n", "line 2: the task has no name"),
        (HEADER + "x,a,0,5\n", "line 2: 4 cells, but the header has 3"),
        (HEADER + 'x,a,"1,234"\nx,a,5\n', "env.decimal=point or env.decimal=comma"),
        ("task;arm;reward\nx;a;0,5\nx;a;0.5\n", "line 3: '0.5'"),
        ("task,arm,score\nx,a,1\n", "Set env.reward_column to one of: task, arm, score"),
        ("task,a,A\nx,1,2\n", "2 columns are called 'a'"),
        ("set,model,score\nx,svm,0.5\ny,svm,0.7\n", "env.arm_column"),
        ("set,model,score\nx,1,0.5\nx,2,0.7\n", "'model' may be a counter"),
        ("a,b\n0.5,0.25\n0.1,0.2\n", "first column should name the tasks"),
        ("task,a,b\nx,1,2\ny,3,4\nTotal,4,6\n", "'Total' looks like a summary"),
        ('task,arm,reward,note\nx,a,1,"5 inch\nx,b,2,\nx,c,3,\n', "line 2: a cell starts with a"),
        (
            'task,arm,reward,note\nx,a,1,\nx,b,2,"5 in\nx,c,3,"7 in\n',
            "line 3: a cell starts with a",
        ),
        ("x,a,0.5\nx,b,0.25\n", "expected a header"),
        ("task,a,b\nx,1,2\ny,3,4\n", "env.noise_sd"),
    ],
)
def test_a_bad_or_ambiguous_table_names_the_place_and_the_way_out(text, expected):
    with pytest.raises(ConfigError, match=r"bad\.csv") as error:
        opened(write("bad.csv", text))
    assert expected in str(error.value)


@pytest.mark.parametrize("start", [b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\0"])
def test_a_damaged_file_is_named(start):
    Path("broken").write_bytes(start + bytes(range(256)))
    with pytest.raises(ConfigError, match="broken"):
        opened("broken")


def test_a_stray_byte_in_utf_8_is_not_taken_for_cp1252():
    Path("stray.csv").write_bytes(CSV.encode().replace(b"NA", b"N\xeb", 1))
    with pytest.raises(ConfigError, match="line 8: not utf-8"):
        opened("stray.csv")


def test_a_file_over_the_limit_is_refused_even_if_packed_small(monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_FILE", 10**6)
    Path("big.csv.gz").write_bytes(gzip.compress(b"x,a,1\n" * 10**6))
    with pytest.raises(ConfigError, match="the limit is 1 MB"):
        opened("big.csv.gz")


def test_one_row_per_pair_works_given_the_noise_and_says_so(run, capsys):
    write("once.csv", "task,a,b\nx,1,2\ny,4,3\nz,0,1\n")
    settings = "env=table", "env.path=once.csv", "env.noise_sd=50", "alg=sh", "seeds=30"
    assert run(*settings).simple_regret.max() == 0
    assert "one row per task and arm" in capsys.readouterr().err
    assert run(*settings, "env.add_noise=true").simple_regret.max() == 1


@pytest.mark.parametrize(("minimize", "best"), [(False, "null"), (True, "1.50")])
def test_names_reach_the_results_and_the_learned_prior(run, minimize, best):
    write("table.csv", CSV)
    settings = "env=table", "env.path=table.csv", f"env.minimize={minimize}", "horizon.tasks=null"
    rows = run(*settings, "alg=oracle", "output_dir=out", "plot=true")
    assert rows.groupby("seed").task_name.agg(sorted).tolist() == [TASKS] * 4
    assert set(rows.best_arm_name) == {best}
    assert rows.recommended_arm_name.tolist() == [ARMS[arm] for arm in rows.recommended_arm]
    prior = pd.read_parquet("out/priors.parquet").groupby("arm_name")["mean"].mean()
    assert prior.to_dict() == pytest.approx(LONG.groupby("arm").reward.mean().to_dict())
    assert Path("out/learned_prior.png").exists()
