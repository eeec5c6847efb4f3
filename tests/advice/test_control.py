"""Each arm's difference from a control, and arms with features as people read them."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metasrm_runner as ms
from benchmarks.blocks import ab_test, field_trial
from metasrm_runner.cli import suggest
from tests.advice.made import made_table


def test_a_large_test_gives_the_textbook_interval_for_two_rates():
    advisor, rates = ms.Advisor(arms=["a", "b", "c"]), {"a": 0.05, "b": 0.052, "c": 0.07}
    for arm, rate in rates.items():
        advisor.tell(arm, rate, trials=100_000)
    against = advisor.against("a")
    assert list(against) == ["arm", "difference", "low", "high", "chance_better"]
    assert against.arm.tolist() == ["c", "b"]
    textbook = stats.norm(0.002, np.sqrt((0.05 * 0.95 + 0.052 * 0.948) / 100_000))
    expected = [0.002, *textbook.interval(0.95)]
    assert against.iloc[1, 1:4].tolist() == pytest.approx(expected, abs=1e-4)
    assert against.chance_better[1] == pytest.approx(textbook.sf(0), abs=0.015)


def test_exact_losses_differ_by_just_what_was_told():
    advisor = ms.Advisor(made_table(5, 1), minimize=True)
    for arm, loss in {"a00": 1.5, "a01": 0.25, "a02": 1.5}.items():
        advisor.tell(arm, loss)
    against = advisor.against("a00").set_index("arm")
    assert against.loc[["a01", "a02"]].to_numpy().tolist() == [[-1.25] * 3 + [1], [0, 0, 0, 0]]
    assert (against.low < against.high).sum() == 9


@pytest.mark.parametrize("world", [field_trial, ab_test])
def test_the_intervals_of_differences_cover_the_truth(world):
    covered = []
    for seed in range(100):
        rows, truth, keys = world(seed, 1.0, seed % 2)
        advisor = ms.Advisor(rows.assign(task="t"), task="t", block_column="block", **keys)
        against = advisor.against("0").set_index("arm")
        covered.append(
            (truth - truth["0"])[against.index].between(against.low, against.high).mean()
        )
    assert 0.9 < np.mean(covered) < 0.99


def test_a_control_must_be_an_arm_that_ran_but_need_not_be_on_offer():
    advisor = ms.Advisor(made_table(5, 3), task=0, candidates=["a10", "a11", "new"])
    assert set(advisor.against("a00").arm) == {"a10", "a11", "new"}
    with pytest.raises(ms.ConfigError, match="Did you mean 'a00'"):
        advisor.against("A00")
    advisor.tell("new", "failed")
    with pytest.raises(ms.ConfigError, match="has only failed"):
        advisor.against("new")


def test_the_command_prints_and_draws_the_differences(capsys):
    made_table(5, 3).to_csv("t.csv", index=False)
    advisor = ms.Advisor("t.csv", task=0)
    against, words = advisor.against("a05"), ["t.csv", "--task", "0", "--control", "a05"]
    suggest.main([*words, "--json"])
    assert json.loads(capsys.readouterr().out)["against"] == against.to_dict("records")
    assert suggest.main([*words, "-o", "gaps.svg"]) == 0
    row = capsys.readouterr().out.split("Chance better")[1].splitlines()[2].split()
    assert [row[0], float(row[1])] == [against.arm[0], pytest.approx(against.difference[0], 0.01)]
    axes = advisor.plot(control="a05").axes[0]
    assert axes.collections[1].get_offsets()[:, 0].tolist() == against.difference.tolist()


@pytest.fixture
def search():
    generator = np.random.default_rng(0)
    table = pd.DataFrame(
        {"params_lr": 10 ** generator.uniform(-4, 0, 40), "task": np.arange(40) % 4}
    )
    table["params_net"] = generator.choice(["wide net", "deep"], 40)
    table["params_depth"] = np.where(
        table.params_net == "deep", generator.integers(2, 9, 40), np.nan
    )
    table.loc[1] = table.loc[0]
    table.loc[1, "params_lr"] *= 1.00001
    table["reward"] = -np.abs(np.log10(table.params_lr / table.params_lr[0]))
    table.to_csv("t.csv", index=False)
    return ["t.csv", "--task", "new", "env.features=params_*"]


def test_arms_with_features_are_printed_as_what_can_be_typed(search, capsys):
    suggest.main(search)
    printed = capsys.readouterr().out
    advisor = ms.Advisor("t.csv", features="params_*")
    labels = re.findall(r"^(lr=\S+(?: net)?)", printed, re.M)
    assert [advisor.settings(label) for label in labels] == [
        advisor.settings(arm) for arm in advisor.arms.arm[:20]
    ]
    assert all(
        re.fullmatch(r"lr=[\d.]{3,12},net=(wide net|deep,depth=\d)", each) for each in labels
    )
    asked = re.search("Measure next: (.*)", printed)[1]
    suggest.main([*search, "--json", "--pending", *shlex.split(f"'{asked}'")])
    assert json.loads(capsys.readouterr().out)["next"] == advisor.ask(2)[1:]
    assert " / " in advisor.ask()
    ticks = [each.get_text() for each in advisor.plot().axes[0].get_yticklabels()]
    assert ticks == [each.replace(",", ", ") for each in labels]


def test_settings_that_no_arm_has_can_be_typed_too(search):
    advisor = ms.Advisor("t.csv", features="params_*")
    expected = {"params_lr": 0.5, "params_net": "deep", "params_depth": 3}
    assert advisor.settings("lr=0.5, params_net=deep,depth=3") == expected
