"""Tables for a document: which cells are bold, a user's caption, and keys that change together."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metasrm_runner as ms
from tests.support import PLUGINS, write

SMALL = {"horizon.tasks": 10, "horizon.rounds": 16, "seeds": 12, "jobs": 1, "plot": False}


def rows_of(table):
    rows = [line[2:-2].split(" | ") for line in table.splitlines() if line.startswith("| ")]
    return rows[2:]


@pytest.fixture(scope="module")
def compared():
    keys = {"env.noise_sd": [1, 3], "alg.shift": 0.5, "recommend": "posterior_mean"}
    return ms.compare(SMALL | keys, alg=["oracle", "bmeta", "misbmeta", "ebmeta", "ts", "random"])


@pytest.mark.parametrize("metric", ["regret", "cumulative"])
def test_bold_marks_the_best_contender_and_those_tied_with_it_by_a_paired_test(compared, metric):
    column = {"regret": "simple_regret", "cumulative": "cumulative_regret"}[metric]
    expected = {}
    for noise, rows in compared.rows.groupby("env.noise_sd"):
        totals = rows.pivot_table(column, "seed", "label", aggfunc="sum")
        assert totals.mean().idxmin() == "OracleTS"
        contenders = totals.drop(columns="OracleTS")
        best = contenders.pop(name := contenders.mean().idxmin())
        tied = {other for other in contenders if stats.ttest_rel(totals[other], best)[1] > 0.05}
        expected[noise] = {name, *tied}
    assert 1 < max(map(len, expected.values())) < 5

    across = rows_of(compared.table(against="env.noise_sd", metric=metric))
    rankings = rows_of(compared.table(metric=metric).split("σ = 3")[0])
    assert {row[0] for row in across if "**" in row[1]} == expected[1]
    assert {row[0] for row in across if "**" in row[2]} == expected[3]
    assert {row[0] for row in rankings if "**" in "".join(row)} == expected[1]
    latex = compared.table("latex", metric)
    assert latex.count(r"\boldmath") == len(expected[1]) + len(expected[3])


def test_an_oracle_is_never_bold_under_another_name_and_one_algorithm_leads_nobody(compared):
    table = compared.table(only=["oracle", "random"], styles={"oracle": {"label": "Bound"}})
    assert {row[0] for row in rows_of(table) if "**" in "".join(row)} == {"Random arm"}
    assert "boldmath" not in compared.table("latex", only=["bmeta"])
    write("mine/alg/told.yaml", "defaults: [oracle, _self_]\n")
    ms.run("--config-dir mine alg=told,random seeds=3 horizon=tiny plot=false output_dir=out")
    bold = [row[0] for row in rows_of(ms.Results.load("out").table()) if "**" in "".join(row)]
    assert set(bold) == {"Random arm"}


def test_a_caption_replaces_ours_which_becomes_a_comment(compared):
    usual = compared.table("latex", against="env.noise_sd")
    latex = compared.table("latex", against="env.noise_sd", caption="50% \\input{x}\n&\xa0more")
    assert r"\caption{50\% \textbackslash{}input\{x\} \&~more}" in latex
    comment = " ".join(line[2:] for line in latex.splitlines() if line.startswith("% "))
    assert re.search(r"\\caption\{(.*)\}\\label", usual)[1] in comment
    assert latex.partition(r"\label")[2] == usual.partition(r"\label")[2]
    assert compared.table(against="env.noise_sd", caption="a*b").startswith(r"**a\*b**")


def test_tables_that_share_a_caption_are_told_apart(compared):
    captions = re.findall(r"\\caption\{Mine.*", compared.table("latex", caption="Mine"))
    assert len({caption.partition(r"\label")[0] for caption in captions}) == 2


@pytest.mark.parametrize(
    ("linked", "names"),
    [
        ("alg.shift=${env.noise_sd}", ["MisB-metaSRM"]),
        ("env.task_sd=${env.noise_sd}", ["MisB-metaSRM"]),
        (
            "alg.shift=${env.noise_sd},9",
            [r"MisB-metaSRM, shift=\[1.0,3.0\]", "MisB-metaSRM, shift=9"],
        ),
    ],
)
def test_a_key_that_follows_the_swept_one_leaves_one_whole_row_and_curve(run, linked, names):
    rows = run("alg=misbmeta", "env.noise_sd=1,3", linked, "output_dir=out")
    results = ms.Results.load("out")
    table = results.table(against="env.noise_sd")
    assert [row[0] for row in rows_of(table)] == names
    assert "n/a" not in table
    assert linked.partition("=")[0].replace("_", r"\_") in table.splitlines()[-1]
    if "alg.shift" in rows:
        rows = rows[rows["alg.shift"] != 9]
    totals = rows.groupby("env.noise_sd").simple_regret.sum() / 4
    (axes,) = results.plot(against="env.noise_sd", scale="linear").axes
    assert_allclose(axes.lines[0].get_xydata(), np.c_[[1, 3], totals])


def test_a_plug_ins_key_may_follow_the_swept_one_too(run):
    sweep = "alg=forgetful,bmeta", "horizon.rounds=8,12", "alg.memory=${horizon.rounds}"
    run("--config-dir", str(PLUGINS), *sweep, "output_dir=out")
    assert len(rows_of(ms.Results.load("out").table(against="horizon.rounds"))) == 2
