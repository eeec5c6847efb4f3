"""Tables that could be read as other numbers or other arms, without a word."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from metasrm_runner import Advisor, ConfigError
from metasrm_runner.cli import suggest
from tests.support import write

LOSSES = pd.DataFrame({"task": "t", "arm": ["low", "high"], "reward": [1.0, 9.0]})


def estimates(text, name="t.csv", **keys):
    return Advisor(write(name, text), task="t", **keys).arms.set_index("arm").estimate.to_dict()


def test_a_key_with_its_prefix_is_obeyed_or_refused():
    assert Advisor(LOSSES, task="t", **{"env.minimize": True}).recommend() == "low"
    with pytest.raises(ConfigError, match="different values"):
        Advisor(LOSSES, minimize=True, **{"env.minimize": False})
    with pytest.raises(ConfigError, match="different values"):
        Advisor(LOSSES, noise_sd=1, **{"env.noise_sd": 2})
    with pytest.raises(ConfigError, match="first argument"):
        Advisor(**{"env.path": "t.csv"})


def test_the_rewards_decimal_mark_holds_for_the_steps():
    rows = "task arm step reward|t a 500 0,2|t a 1.000 0,8|t b 500 0,3|t b 1.000 0,5"
    text = rows.replace(" ", "\t").replace("|", "\n")
    assert estimates(text, "t.tsv", step_column="step") == pytest.approx({"a": 0.8, "b": 0.5})


def test_the_standard_errors_decimal_mark_holds_for_the_rewards():
    text = "task arm reward se|t a 1.200 0,5|t b 1.100 0,5".replace(" ", "\t").replace("|", "\n")
    assert estimates(text, "t.tsv", se_column="se") == pytest.approx({"a": 1200, "b": 1100}, 1e-3)


@pytest.mark.parametrize("status", ["running", "pruned"])
def test_a_later_row_without_a_result_leaves_the_finished_one(status):
    text = f"task,arm,step,state,reward\nt,a,9,ok,0.8\nt,a,20,{status},0.1\nt,b,9,ok,0.5"
    found = estimates(text, step_column="step", status_column="state")
    assert found == pytest.approx({"a": 0.8, "b": 0.5})


@pytest.mark.parametrize("title", ["did_fail", "error_flag", "hasCrashed", "not_ok", "OOM hit"])
def test_true_is_never_taken_for_success_in_a_column_of_failures(title):
    with pytest.raises(ConfigError, match="in doubt"):
        estimates(f"task,arm,{title},reward\nt,a,true,1\nt,b,false,2", status_column=title)


def test_blocks_that_look_alike_get_a_warning():
    with pytest.warns(UserWarning, match="different blocks: Tuesday, tuesday"):
        Advisor(LOSSES.assign(day=["Tuesday", "tuesday"]), block_column="day")
    advisor = Advisor(LOSSES.assign(day="Tuesday"), block_column="day")
    with pytest.warns(UserWarning, match="different blocks: Tuesday, tuesday"):
        advisor.tell("low", 1, block="tuesday")


@pytest.mark.parametrize("arm_column", ["arm", "[lr,bn]"])
def test_a_sheet_that_a_spreadsheet_cut_to_fifteen_digits_has_the_same_arms(arm_column):
    rates = [*10 ** np.random.default_rng(0).uniform(-4, -1, 5), 0.12345678901349997]
    arms = pd.MultiIndex.from_product([rates, [True, False]], names=["lr", "bn"]).to_frame(False)
    history = pd.concat(arms.assign(task=task, reward=np.arange(12.0)) for task in "ab")
    history.to_csv("t.csv", index=False)
    keys = "env.features=[lr,bn]", f"env.arm_column={arm_column}"
    assert suggest.main(["t.csv", "--task=new", "--count=12", "-o", "plan.xlsx", *keys]) == 0
    _, *rows = openpyxl.load_workbook("plan.xlsx").active.values
    with open("t.csv", "a") as file:  # noqa: PTH123
        file.writelines(f"{lr:.15g},{str(bn).upper()},{task},1.5\n" for lr, bn, task, _ in rows)
    named = {"arm_column": ["lr", "bn"]} if arm_column != "arm" else {}
    advisor = Advisor("t.csv", task="new", features=["lr", "bn"], **named)
    assert advisor.arms.measurements.tolist() == [1] * 12
