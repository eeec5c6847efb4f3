"""A table reads as it is meant, and alike, whatever holds it and however it is laid out."""

import json
import re
import resource
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metasrm_runner as ms
from metasrm_runner.tables import limits
from tests.support import SEEDED, write
from tests.tables.opening import entries, notes, opened, read


def saved(frame, index):
    frame.to_csv("t.csv", index=index)
    frame.to_parquet("t.parquet", index=index)
    frame.to_excel("t.xlsx", index=index)
    return frame, "t.csv", "t.parquet", "t.xlsx"


TEXTS = st.sampled_from(
    ["svm", "007", "NA", "a, b", "é;ü", 'say "x"', "it's|so", "1.10", "x y", "-3", "日本"]
)
DAYS = st.integers(0, 900).map(lambda n: pd.Timestamp("2024-01-01") + pd.Timedelta(days=n))
NAMES = st.one_of(
    st.lists(kind, min_size=2, max_size=4, unique=True)
    for kind in (TEXTS, st.integers(2, 10**6), st.integers(0, 99).map(lambda n: n + 0.5), DAYS)
)
REWARDS = st.sampled_from(
    [st.integers(-99, 99), st.integers(-(10**6), 10**6).map(lambda n: n / 64)]
)


@settings(SEEDED, max_examples=40)
@given(NAMES, NAMES, REWARDS, st.booleans(), st.data())
def test_every_format_and_layout_gives_the_same_measurements(tasks, arms, rewards, index, data):
    def name(value):
        return value.strftime("%Y-%m-%d") if isinstance(value, pd.Timestamp) else str(value)

    rows = [(task, arm, data.draw(rewards)) for task in tasks for arm in arms]
    if data.draw(st.booleans()):
        rows.pop(data.draw(st.integers(0, len(rows) - 1)))
    long = pd.DataFrame(data.draw(st.permutations(rows)), columns=["task", "arm", "reward"])
    layouts = [(long, {})]
    for down, across in (("task", "arm"), ("arm", "task")):
        wide = long.pivot(index=down, columns=across, values="reward").rename(columns=name)
        keys = {"layout": "wide", f"{down}_column": "site"}
        layouts.append((wide.rename_axis(index="site", columns=None).reset_index(), keys))
    expected = sorted((name(task), name(arm), reward) for task, arm, reward in rows)
    for frame, keys in layouts:
        for source in saved(frame, index):
            assert read(source, **keys) == expected, (source, keys)


SCORES = {"svm": [90, 70, 85], "knn": [80, 75, 60]}
MEANT = sorted((str(101 + i), arm, SCORES[arm][i]) for arm in SCORES for i in range(3))


@pytest.mark.parametrize("title", ["plot", "subject_id"])
@pytest.mark.parametrize("index", [False, True])
def test_a_column_of_whole_ids_names_the_tasks_and_is_no_arm(title, index):
    for source in saved(pd.DataFrame({title: [101, 102, 103]} | SCORES), index):
        assert read(source) == MEANT
    assert read(pd.read_csv("t.csv")) == MEANT


def test_row_numbers_name_the_tasks_where_no_column_does_and_a_warning_says_so():
    pd.DataFrame(SCORES, index=[101, 102, 103]).to_csv("t.csv")
    assert read(pd.read_csv("t.csv")) == read("t.csv") == MEANT
    assert "row numbers name the tasks, and svm counts as an arm" in entries("t.csv").notes[-1]


def test_a_pivot_tables_margins_are_dropped():
    long = pd.DataFrame(MEANT, columns=["task", "arm", "reward"])
    for source in saved(long.pivot_table("reward", "task", "arm", margins=True), True):
        assert read(source) == MEANT
        assert "called All" in entries(source).notes[-1]


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("delimiter", "\t,")
def test_a_header_as_r_writes_it_has_no_name_for_the_tasks(rows, delimiter):
    lines = ["svm,knn", "101,90,80", "102,70,75", "103,85,60"][: 1 + rows]
    assert read(write("t.txt", "\n".join(lines).replace(",", delimiter))) == MEANT[: 2 * rows]


def test_a_long_table_as_r_writes_it_passes_over_the_row_numbers():
    text = '"task"\t"arm"\t"reward"\n"1"\t"x"\t"a"\t0.5\n"2"\t"x"\t"b"\t0.25\n'
    assert read(write("t.txt", text)) == [("x", "a", 0.5), ("x", "b", 0.25)]


def test_arms_in_rows_are_read_so_when_asked_and_suspected_when_not():
    table = write("t.csv", "model,arc,mmlu\nbig,80,70\nsmall,60,50\n")
    env = opened(table, "env.arm_column=model", "env.layout=wide")
    assert env.provenance.arm_names == ("big", "small")
    assert env.measurements.means.tolist() == [[80, 60], [70, 50]]
    assert "set env.arm_column=model env.layout=wide" in notes(opened(table))
    with pytest.raises(ms.ConfigError, match=r"an arm or a task, set env\.layout=wide"):
        opened(table, "env.arm_column=model")


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("dataset,model,error,seed", "0.1,1", "0.4,2"),
        ("task,arm,val_loss", "0.1", "0.4"),
        ("task,arm,fitTime", "1.5", "9.5"),
        ("task,arm,neg_log_loss", "-0.1", "-0.4"),
        ("test,variant,visitors,conversions", "100,30", "1000,50"),
        ("task,arm,clicks,impressions", "30,100", "50,1000"),
    ],
)
@pytest.mark.parametrize("minimize", ["false", "true"])
def test_the_reading_that_an_error_proposes_finds_the_good_arm(header, good, bad, minimize):
    table = write("t.csv", f"{header}\nx,good,{good}\nx,bad,{bad}\ny,good,{good}\ny,bad,{bad}\n")
    with pytest.raises(ms.ConfigError) as refusal:
        opened(table, f"env.minimize={minimize}")
    proposed = re.search(r"likeliest reading is (.*?)\. ", str(refusal.value))[1]
    env = opened(table, f"env.minimize={minimize}", *shlex.split(proposed))
    assert env.provenance.arm_names[env.measurements.means[0].argmax()] == "good"
    assert re.search("(Lower|Higher) is better", notes(env))


def test_a_metric_of_unknown_direction_is_proposed_with_the_question():
    with pytest.raises(ms.ConfigError, match=r"=value, with env\.minimize=true if lower is better"):
        opened(write("t.csv", "task,arm,value\nx,a,3.5\n"))


@pytest.mark.parametrize("failure", [np.inf, "inf", "diverged", "OOM"])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_arm_that_mostly_fails_ranks_last(failure, sign):
    failure = {np.inf: sign * np.inf, "inf": "inf" if sign > 0 else "-inf"}.get(failure, failure)
    losses = [sign * 0.1, failure, failure, *[sign * 0.5] * 3]
    frame = pd.DataFrame({"task": "x", "arm": ["wild"] * 3 + ["tame"] * 3, "reward": losses})
    settings = {"env.minimize": sign > 0, "alg": "sh", "seeds": 1, "jobs": 1}
    assert ms.compare(settings, env=frame).rows.best_arm_name.tolist() == ["tame"]


def test_an_empty_part_of_a_name_does_not_apply():
    frame = pd.DataFrame(
        {
            "task": "x",
            "model": ["svm", "tree", None],
            "C": [0.5, None, None],
            "depth": [None, 8, None],
        }
    ).assign(reward=[1.0, 2.0, None])
    keys = {"arm_column": ["model", "C", "depth"]}
    assert read(frame, **keys) == [("x", "svm / 0.5 / -", 1), ("x", "tree / - / 8", 2)]
    for source in saved(frame, False):
        advisor = ms.Advisor(source, **keys)
        advisor.tell(("tree", None, 8), 3)
        assert advisor.arms.measurements.tolist() == [1, 0]


TIMES = pd.to_datetime(["2024-01-01 00:00:00.000000000", "2024-01-01 10:30:00.000000001"])


@pytest.mark.parametrize(
    "values",
    [
        [1.0, 2.5],
        [True, False],
        pd.period_range("2024-01", periods=2, freq="M"),
        TIMES,
        TIMES.to_numpy(),
        np.array([2**63, 2**63 + 1], np.uint64),
    ],
    ids=["floats", "truths", "periods", "times", "numpy times", "long ids"],
)
def test_a_value_that_a_program_passes_finds_the_name_in_the_table(values):
    frame = pd.DataFrame({"task": values, "arm": values, "reward": [1.0, 2.0]})
    frame.to_csv("t.csv", index=False)
    frame.to_parquet("t.parquet")
    for source in (frame, "t.csv", "t.parquet"):
        advisor = ms.Advisor(source, task=values[0])
        advisor.tell(values[1], 5)
        assert advisor.arms.measurements.tolist() == [1, 1], source


def test_a_number_with_two_spellings_is_refused_unless_one_is_its_own():
    table = write("t.csv", "task,arm,reward\nx,1.1,1\nx,1.10,2\nx,07,3\nx,007,4\n")
    (advisor := ms.Advisor(table)).tell(1.1, 0)
    assert advisor.arms.set_index("arm").measurements["1.1"] == 1
    with pytest.raises(ms.ConfigError, match="7 could mean 007 or 07"):
        advisor.tell(7, 0)


@pytest.mark.parametrize(("version", "reward"), [("1.10", 2), ("1.1", 1), ("null", 3)])
def test_a_filter_keeps_the_version_that_was_typed(version, reward):
    table = write("t.csv", "task,arm,ver,reward\nx,a,1.1,1\nx,a,1.10,2\nx,a,,3\nx,b,b,0\n")
    env = opened(table, f"env.where={{ver:[{version},b]}}")
    assert env.measurements.rewards.tolist() == [reward, 0]


def test_long_ids_in_json_lines_stay_apart():
    rows = [{"task": 2**63 + i, "arm": "a", "reward": i} for i in range(2)]
    found = read(write("t.jsonl", "\n".join(map(json.dumps, rows))))
    assert found == [(str(2**63 + i), "a", i) for i in range(2)]


def test_arff_has_two_ways_to_quote_one_name():
    head = (
        "@relation r\n@attribute task string\n@attribute 'Bob\\'s' real\n@attribute b real\n@data\n"
    )
    found = read(write("t.arff", head + "'t 1',1,2\n\"t 1\",3,4\n"))
    assert found == [("t 1", "Bob's", 1), ("t 1", "Bob's", 3), ("t 1", "b", 2), ("t 1", "b", 4)]


@pytest.mark.parametrize("header", ["task,arm,reward", "set,model,score"])
@pytest.mark.parametrize("arm", ["a;{}", "a|{}", '"a;{}"', '"a|b;c\t{}"'])
def test_the_delimiter_is_the_one_that_splits_the_header(header, arm):
    table = write("t.csv", header + "".join(f"\nx,{arm.format(i)},{i}" for i in range(20)))
    keys = zip(("task_column", "arm_column", "reward_column"), header.split(","), strict=True)
    assert sorted(reward for *_, reward in read(table, **dict(keys))) == list(range(20))


def test_an_unused_column_is_never_converted():
    class Untouchable:
        def __str__(self):
            raise AssertionError

    frame = pd.DataFrame(MEANT, columns=["task", "arm", "reward"])
    assert read(frame.assign(model=Untouchable(), weights=[np.eye(3)] * 6)) == MEANT
    with pytest.raises(ms.ConfigError, match="holds a whole list or array"):
        read(frame.assign(arm=[np.eye(30)] * 6))


def test_unused_lists_and_dates_take_no_memory():
    rows = 20_000
    curves = pa.FixedSizeListArray.from_arrays(np.zeros(rows * 2000, np.int8), 2000)
    columns = {"task": np.arange(rows) // 2, "arm": np.arange(rows) % 2, "reward": np.ones(rows)}
    pq.write_table(pa.table(columns | {"curve": curves}), "t.parquet")
    dates = ", ".join(f'"d{i}": "2024-01-01T10:00:00"' for i in range(30))
    line = '{"task": %d, "arm": "a", "reward": 1.5, ' + dates + "}\n"
    Path("t.jsonl").write_text("".join(line % i for i in range(rows)))
    script = """if True:
        import pandas, pathlib, pyarrow.json, pyarrow.parquet, tracemalloc
        from metasrm_runner.tables.keys import ReadingKeys
        from metasrm_runner.tables.sources import read_entries
        for path in map(pathlib.Path, ("t.parquet", "t.jsonl")):
            tracemalloc.start()
            assert len(read_entries(ReadingKeys(path=path)).rewards) == 20_000
            assert tracemalloc.get_traced_memory()[1] < 2 * path.stat().st_size + 2e7
            tracemalloc.stop()
    """

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (4 * 10**9, 4 * 10**9))

    result = subprocess.run([sys.executable, "-c", script], capture_output=True, preexec_fn=cap)
    assert result.returncode == 0, result.stderr


def test_the_limit_on_size_holds_for_parquet_once_unpacked(monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_FILE", 10**6)
    names = [f"{i}{'x' * 10**4}" for i in range(300)]
    pd.DataFrame({"task": "t", "arm": names, "reward": 1.0}).to_parquet("t.parquet")
    with pytest.raises(ms.ConfigError, match=r"the limit is 1 MB.* take 3 MB unpacked"):
        read("t.parquet")


def test_a_formatted_cell_in_a_workbooks_last_row_is_no_data():
    book = openpyxl.Workbook()
    for row in (["task", *range(2, 26)], ["x", *[0.5] * 24]):
        book.active.append(row)
    book.active["A1048576"].number_format = "0.00"
    book.save("t.xlsx")
    assert len(read("t.xlsx")) == 24


def test_a_polars_frame_reads_as_a_pandas_one():
    frame = polars.DataFrame(MEANT, ["task", "arm", "reward"], orient="row")
    assert read(frame) == MEANT
    assert ms.Advisor(frame).recommend() == "svm"
    assert ms.compare(env=frame, alg="sh", seeds=1, jobs=1).rows.task_name.nunique() == 3


def test_short_rows_and_spaces_before_quotes_read_like_a_regular_file():
    regular = read(write("a.csv", 'task,"a, b",c\nx,1,\ny,2,3\n'))
    assert regular == [("x", "a, b", 1), ("y", "a, b", 2), ("y", "c", 3)]
    assert read(write("b.csv", 'task,"a, b",c\nx,1\ny,2,3\n')) == regular
    assert read(write("c.csv", 'task, "a, b", c\n "x", 1,\n "y", 2, 3\n')) == regular
