"""Python objects in, results out."""

import re
import threading
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.cli import run as run_command
from tests.runner.objects import Bayesian, Constant, compare
from tests.support import PLUGINS, ROOT, TABLE, assert_same_rows

OUTCOME = ["seed", "task", "recommended_arm", "simple_regret"]


class Broken(Bayesian):
    def update(self, evidence):
        return {}["a"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_instance_gives_the_rows_of_the_built_in_that_it_copies(jobs):
    mine = compare(alg=Bayesian(), jobs=jobs).rows
    assert set(mine.label) == {"Bayesian"}
    assert_frame_equal(mine[OUTCOME], compare().rows[OUTCOME])


def test_instances_are_told_apart_and_their_arguments_can_be_swept():
    listed = compare(alg=[Constant(1), Constant(4)])
    swept = compare({"alg.arm": np.array([1, 4]), "alg.label": "Mine"}, alg=Constant(0))
    for results in (listed, swept):
        assert results.rows.recommended_arm.unique().tolist() == [1, 4]
        assert results.rows["alg.arm"].equals(results.rows.recommended_arm)
        assert sorted(results.summary["alg.arm"]) == [1, 4]
    assert "Constant, arm=4" in repr(listed)
    assert "Mine, arm=1" in repr(swept)


def test_two_classes_of_one_name_both_run():
    def named_alike(arm):
        class Mine(Constant):
            def __init__(self):
                self.arm = arm

        return Mine()

    assert set(compare(alg=[named_alike(2), named_alike(3)]).rows.recommended_arm) == {2, 3}


def test_a_list_sweeps_unless_the_keys_own_value_is_one():
    fixed = {"env": "correlated_gaussian", "env.covariance": np.eye(2)}
    assert len(compare(fixed, **{"env.mean": (0, 1)}).summary) == 1
    assert (
        len(compare(fixed, **{"env.mean": [[0, 1], [1, 0]], "env.noise_sd": range(1, 3)}).summary)
        == 4
    )


@pytest.mark.parametrize("shape", ["wide", "indexed", "long"])
def test_a_data_frame_is_the_table_that_it_holds(shape):
    wide = pd.read_csv(TABLE)
    frame = {
        "wide": wide,
        "indexed": wide.set_index("task"),
        "long": wide.melt("task", None, "arm", "reward"),
    }
    assert_same_rows(compare(env=frame[shape]).rows, compare({"env.path": TABLE}, env="table").rows)


def test_with_a_folder_it_stores_resumes_and_notices_a_change(capsys):
    stored = {"output_dir": Path("out"), "plot": False}
    first = compare(stored, alg=Constant(1))
    assert len(compare(stored, alg=Constant(1), seeds=6).rows) == 18
    assert "4 of 6 seeds are already stored" in capsys.readouterr().err
    assert set(compare(stored, alg=Constant(2)).rows.recommended_arm) == {2}
    assert set(first.rows.recommended_arm) == {1}, "read only now, after the folder has changed"


def test_the_command_that_compare_leaves_gives_the_same_rows():
    labels = {"alg.label": ["it's a, b", "c"], "env.noise_sd": [0.5, 1e-7], "alg": "forgetful"}
    results = compare(labels, config_dir=PLUGINS, output_dir="out", plot=False)
    again = ms.run(
        Path("out/command.txt").read_text().removeprefix("metasrm-run") + " output_dir=b"
    )
    assert_same_rows(again, results.rows)


def test_load_pools_shards_and_save_keeps_them_whole():
    sweep = {"env": "table", "env.path": TABLE, "alg": ["ebmeta", Constant(1)], "plot": False}
    compare(sweep, first_seed=2, output_dir="b")
    compare(sweep).save("a")
    pooled, whole = ms.Results.load("b", "a"), compare(sweep, seeds=6)
    pooled.save("c")
    for results in (pooled, ms.Results.load("c")):
        for name in ("rows", "summary", "priors"):
            assert_frame_equal(getattr(results, name), getattr(whole, name))
    assert Path("c/regret.png").exists()


def test_version_1_has_a_summary_and_can_be_saved_anew():
    old = ms.Results.load(ROOT / "tests" / "samples" / "format_1")
    old.save("new")
    assert_frame_equal(ms.Results.load("new").rows[old.rows.columns], old.rows)
    totals = old.rows.groupby(["config_id", "seed"]).simple_regret.sum().groupby("config_id").mean()
    assert old.summary.set_index("config_id")["mean"].to_dict() == pytest.approx(totals.to_dict())
    for results in (old, ms.Results.load("new")):
        with pytest.raises(ms.ConfigError, match="version 1"):
            results.plot(metric="rank")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_plug_ins_exception_reaches_the_caller_with_its_traceback(jobs):
    with pytest.raises(ms.RunError, match="the meta-learner Broken raised KeyError") as raised:
        compare(alg=[Broken(), "sh"], jobs=jobs)
    cause = raised.value.__cause__
    last = traceback.extract_tb(cause.__traceback__)[-1]
    assert (type(cause), last.filename, last.line) == (KeyError, __file__, 'return {}["a"]')
    assert f"{__file__}, line {last.lineno}, in update" in str(raised.value)
    assert set(raised.value.results.rows.alg) == {"sh"}


def test_an_object_that_cannot_travel_says_how_to_run_it():
    class Locked(Constant):
        lock = threading.Lock()

    with pytest.raises(ms.RunError, match="jobs=1 runs it in this process"):
        compare(alg=Locked(0), jobs=2)
    assert len(compare(alg=Locked(0)).rows) == 12


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"alg": Bayesian}, r"an instance, not a class: write Bayesian\(\)"),
        ({"base": Bayesian()}, "Pass it as alg"),
        ({"alg": []}, "alg is an empty list"),
        ({"sedes": 3}, "Did you mean seeds"),
        ({"seeds": [1, 2]}, "seeds cannot be swept"),
        ({"alg": Constant(1), "alg.amr": 2}, "Did you mean alg.arm"),
        ({"hydra/launcher": "joblib"}, "needs an output_dir"),
    ],
)
def test_a_mistake_is_explained(keys, expected):
    with pytest.raises(ms.ConfigError, match=expected):
        compare(keys)


def test_where_rules_differ_the_figures_under_one_rule_are_given_too():
    results = compare(base=["ts", "kg"], alg=["bmeta", "sh"], seeds=12)
    rows, summary = results.rows, results.summary.set_index("label")
    rows["common"] = rows.regret_posterior_mean.fillna(rows.simple_regret)
    totals = rows.pivot_table("common", "seed", "label", aggfunc="sum")
    assert summary.common_mean.to_dict() == pytest.approx(totals.mean().to_dict())
    best, worst = totals.mean().idxmin(), totals.mean().idxmax()
    paired = stats.ttest_rel(totals[worst], totals[best]).confidence_interval()
    row = summary.loc[worst]
    assert (row.common_difference_low, row.common_difference_high) == pytest.approx(paired)
    assert summary.common_rule.to_dict() == dict.fromkeys(totals, "posterior_mean") | {"SH": "own"}
    shown = re.search(r"common\srule.*^B-metaSRM +([\d.]+) ± ([\d.]+)", repr(results), re.S | re.M)
    assert float(shown[1]) == pytest.approx(totals["B-metaSRM"].mean(), abs=float(shown[2]) / 20)
    level = compare(base=["kg", "toptwo"], alg=["bmeta", "sh"])
    assert "common" not in repr(level) + "".join(level.summary)


def test_results_show_as_their_summary_in_80_columns_and_as_escaped_html():
    label = "<b>" + "a long name " * 9
    results = compare({"alg.label": label, "env.path": TABLE}, env="table", base=["ts", "kg"])
    assert max(map(len, repr(results).splitlines())) <= 80
    assert f"{results.summary['mean_per_task'][0]:#.3g}" in repr(results)
    assert "&lt;b&gt;a long name" in results._repr_html_()


def test_help_lists_a_users_options(capsys):
    with pytest.raises(SystemExit):
        run_command.main(["--help", "--config-dir", str(PLUGINS)])
    printed = capsys.readouterr().out
    assert all(name in printed for name in ("forgetful", "epsilon_greedy", "heavy_tails"))
