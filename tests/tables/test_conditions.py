"""Steps and statuses, and the warnings that tell a user to name such columns."""

import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import metasrm_runner as ms
from metasrm_runner.cli import suggest
from tests.advice.made import by_arm, made_table
from tests.support import plan, write
from tests.tables.opening import notes, opened

EPOCHS = pd.DataFrame(
    [
        (task, arm, epoch, losses[epoch] + task)
        for task in range(2)
        for arm, losses in {"early": [2, 2, 2, 2.5], "late": [9, 6, 3, 1]}.items()
        for epoch in range(4)
    ],
    columns=["task", "arm", "epoch", "reward"],
)
RUNS = """
    task,arm,reward,status
    t,fast,0.01,failed
    t,slow,9,ok
    t,cut,0.5,TrialState.PRUNED
    t,busy,0.1,Running
    t,broken,Traceback,False
    t,other,12,TRUE
    t,new,,
"""


def warnings_of(table, **keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ms.Advisor(table, **keys)
    return [str(each.message) for each in caught]


def saved(frame, form):
    if form == "frame":
        return frame
    writers = {
        "csv": lambda path: frame.to_csv(path, index=False),
        "xlsx": lambda path: frame.to_excel(path, index=False),
        "parquet": frame.to_parquet,
        "jsonl": lambda path: frame.to_json(path, orient="records", lines=True),
        "json": lambda path: frame.to_json(path, orient="records"),
    }
    writers[form](f"t.{form}")
    return f"t.{form}"


def test_only_the_last_step_counts_in_advice_and_in_a_replay():
    shuffled = EPOCHS.sample(frac=1, random_state=0)
    arms = by_arm(ms.Advisor(shuffled, True, task=0, step_column="epoch"))
    assert arms[["measurements", "estimate"]].to_numpy().tolist() == [[1, 2.5], [1, 1]]
    env = opened(saved(shuffled, "csv"), "env.step_column=epoch")
    assert env.measurements.means.tolist() == [[2.5, 1], [3.5, 2]]
    assert "last epoch of each task and arm (3), and dropped 12" in notes(env)


def test_steps_are_numbers_and_each_arm_has_its_own_last():
    table = write("t.csv", "task,step,a,b\nt,9,1,1\nt,10,2,\nt,10,4,\nu,1,5,6\n")
    assert opened(table, "env.step_column=step").measurements.means.tolist() == [[3, 1], [5, 6]]
    with pytest.raises(ms.ConfigError, match="line 3: this measurement has no step"):
        opened(write("u.csv", "task,step,a,b\nt,9,1,1\nt,,2,3\n"), "env.step_column=step")


def test_a_run_that_fails_does_not_count_by_its_earlier_steps():
    rows = ["a,1,9,ok", "a,2,,failed", "b,1,9,ok", "b,2,9,pruned", "c,1,,failed", "c,5,3,ok"]
    table = write("t.csv", "task,arm,step,reward,state\n" + "".join(f"t,{r}\n" for r in rows))
    with pytest.warns(UserWarning, match="2 failed runs"):
        advisor = ms.Advisor(table, task="t", step_column="step", status_column="state")
    assert by_arm(advisor).measurements.tolist() == [1, 1, 2]
    assert by_arm(advisor).failures.tolist() == [1, 0, 1]
    assert advisor.recommend() == "b"


def test_a_status_decides_whatever_the_value():
    with pytest.warns(UserWarning, match="2 failed runs count against their arms"):
        advisor = ms.Advisor(write("t.csv", RUNS), True, task="t", status_column="status")
    counts = by_arm(advisor).measurements
    assert set(counts[counts == 0].index) == {"busy", "cut", "new"}
    assert advisor.recommend() == "slow"
    assert sorted(advisor.ask(9)) == ["cut", "new"]
    advisor.tell("busy", 20)
    assert by_arm(advisor).estimate["busy"] == 20


def test_a_replay_ranks_an_arm_whose_status_is_failed_last():
    env = opened(write("t.csv", RUNS), "env.status_column=status", "env.minimize=true")
    means = dict(zip(env.provenance.arm_names, env.measurements.means[0], strict=True))
    assert means == {"broken": -15, "fast": -15, "other": -12, "slow": -9}


@pytest.mark.parametrize(
    ("title", "word", "problem"),
    [
        ("status", "weird", "not a known"),
        ("status", "1", "not a known"),
        ("failed", "true", "doubt"),
    ],
)
def test_a_status_that_is_not_understood_is_refused_by_name(title, word, problem):
    table = write("t.csv", f"task,arm,reward,{title}\nt,a,1,\nt,b,1,{word}\n")
    with pytest.raises(ms.ConfigError, match=f"line 3: '{word}' in column '{title}' .*{problem}"):
        ms.Advisor(table, status_column=title)


def test_a_column_cannot_have_two_roles():
    with pytest.raises(ms.ConfigError, match=r"^block_column and task_column both"):
        ms.Advisor(EPOCHS, block_column="task")


def test_blocks_enter_the_config_id_and_the_order_of_the_rows_does_not():
    def config_id(frame, *keys):
        path = write(f"from {frame.index[0]}.csv", frame.to_csv(index=False)).absolute()
        (configuration,) = plan(["env=table", f"env.path={path}", *keys]).configurations
        return configuration.record.config_id

    blocked = config_id(EPOCHS, "env.block_column=epoch")
    assert blocked == config_id(EPOCHS[::-1], "env.block_column=epoch") != config_id(EPOCHS)


def in_days(effect, tasks=3, seed=0):
    generator = np.random.default_rng(seed)
    task, arm, day = np.indices((tasks, 4, 4)).reshape(3, -1)
    shifts = effect * generator.normal(size=(tasks, 4))[task, day]
    rewards = 10.0**task * (arm + shifts + generator.standard_t(4, len(day)))
    return pd.DataFrame({"task": task, "arm": arm, "day": day, "reward": rewards})


@pytest.mark.parametrize("form", ["frame", "csv", "xlsx", "parquet", "jsonl", "json"])
@pytest.mark.parametrize(
    ("table", "key"),
    [
        (in_days(10, tasks=1), "block_column=day"),
        (EPOCHS, "step_column=epoch"),
        (made_table(2, 1).assign(ended=["done", "pruned"] * 12), "status_column=ended"),
        (made_table(2, 1).assign(success=[True, False] * 12), "status_column=success"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_column_that_matters_gets_a_warning_whose_key_ends_it(table, key, form):
    (warning,) = warnings_of(source := saved(table, form))
    assert "=".join(re.search(r"(\w+)='(\w+)'", warning).groups()) == key
    assert not any("not used" in each for each in warnings_of(source, **dict([key.split("=")])))


def test_steps_under_any_name_are_told_by_their_trend():
    assert "step_column='t' " in warnings_of(EPOCHS.rename(columns={"epoch": "t"}))[0]


def test_a_changed_split_is_found_in_a_row_for_each_visitor():
    generator = np.random.default_rng(0)
    week = np.arange(20_000) % 2
    arm = generator.random(20_000) < 0.1 + 0.8 * week
    rows = {"arm": arm, "week": week, "reward": generator.random(20_000) < 0.1 - 0.05 * week}
    assert "block_column='week'" in warnings_of(pd.DataFrame(rows).assign(task="t"))[0]


def test_harmless_columns_are_hardly_ever_suspected():
    raised = 0
    for seed in range(60):
        table = in_days(0, tasks=1 + seed % 4, seed=seed)
        table = table.assign(
            id=np.arange(len(table)),
            epoch=50,
            status="ok",
            owner=np.random.default_rng(seed).choice(["error", "accuracy"], len(table)),
            cached=table.day > 1,
            twice=2 * table.reward,
            family=table.arm // 2,
        )
        raised += bool(warnings_of(table))
    assert raised <= 1


def weights(slip=498.0, repeats=3):
    values = 500 + 20 * np.arange(4)[:, None] + np.random.default_rng(0).normal(size=(4, repeats))
    rows = pd.DataFrame({"task": "t", "arm": np.arange(4).repeat(repeats)})
    return rows.assign(reward=[slip, *values.round(1).ravel()[1:]])


@pytest.mark.parametrize("repeats", [2, 3, 10])
@pytest.mark.parametrize("slip", [4980, 49.8, -498, 948])
def test_a_typing_slip_is_quoted_with_its_row(slip, repeats):
    (warning,) = warnings_of(saved(weights(slip, repeats), "csv"))
    assert warning.startswith(f"t.csv, line 2: {slip} is far from the other values of 0 in t (")
    assert warnings_of(weights(repeats=repeats)) == []


def test_ordinary_tails_are_hardly_ever_taken_for_slips():
    raised = 0
    for seed in range(100):
        generator, table = np.random.default_rng(seed), weights(repeats=2 + seed % 5 * 20)
        values = np.exp(generator.normal(size=len(table))) * (generator.random(len(table)) < 0.9)
        raised += bool(warnings_of(table.assign(reward=values)))
    assert raised <= 3


@pytest.mark.parametrize(
    "header", ["Trial,Block,Variety,Yield", "loc,year,gen,yield", "dataset,depth,model,acc"]
)
def test_an_error_shows_the_columns_where_their_names_leave_the_reading_open(header):
    with pytest.raises(ms.ConfigError, match="A task is one occasion") as refusal:
        ms.Advisor(write("t.csv", f"{header}\nx,1,a,0.5\nx,2,b,0.7\n"), layout="long")
    first, second, *_ = header.split(",")
    assert f"  {first}: 1 value, such as 'x'\n  {second}: 2 values" in str(refusal.value)
    assert "_column=" not in str(refusal.value)


def test_the_key_that_a_warning_gives_can_be_typed(capsys):
    table = saved(in_days(10).rename(columns={"day": "day of week"}), "csv")
    assert suggest.main([table, "--task", "0"]) == 0
    key = re.search(r"set ('.*?')", capsys.readouterr().err)[1]
    assert suggest.main([table, "--task", "0", *shlex.split(key)]) == 0
    assert "not used" not in capsys.readouterr().err


def test_a_block_is_found_in_a_table_too_long_to_look_at_in_full():
    generator = np.random.default_rng(0)
    task, arm, day, _ = np.indices((60, 4, 5, 200)).reshape(4, -1)
    rewards = arm + generator.normal(size=(60, 5))[task, day] + generator.normal(size=len(task))
    table = pd.DataFrame({"task": task, "arm": arm, "day": day, "reward": rewards})
    (warning,) = warnings_of(table)
    assert "block_column" in warning
