"""Cumulative regret in the summary, the tables and the plots, for new and for older files."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.cli import figures
from tests.support import ROOT, write

SMALL = {"horizon.tasks": 4, "horizon.rounds": 24, "seeds": 6, "jobs": 1, "plot": False}


def regret_of_pulls(pulls):
    """By label and seed, from the trace alone."""
    regret = pulls.best_mean - pulls.true_mean
    return regret.groupby([pulls.label, pulls.seed]).sum()


def test_the_summary_the_printed_table_and_the_plot_have_the_regret_of_all_pulls():
    algorithms = ["bmeta", "fmeta", "sh"]
    results = ms.compare(SMALL, alg=algorithms, trace=6, metric="cumulative", output_dir="out")
    expected = regret_of_pulls(results.pulls)
    summary = pd.read_csv("out/summary.csv").set_index("label")
    lines = results.plot(scale="linear").axes[0].lines
    for label, line in zip(["B-metaSRM", "f-metaSRM", "SH"], lines, strict=True):
        totals = expected[label]
        ends = stats.ttest_1samp(totals, 0).confidence_interval()
        columns = ["cumulative_regret", "cumulative_regret_low", "cumulative_regret_high"]
        assert summary.loc[label, columns].tolist() == pytest.approx([totals.mean(), *ends])
        assert line.get_ydata()[-1] == pytest.approx(totals.mean())
        for text in (repr(results), results.table(), results._repr_html_()):
            assert f"{totals.mean() / 4:#.3g}" in text


def test_an_older_file_has_it_for_its_learners_and_says_that_its_baselines_lack_it():
    results = ms.Results.load(ROOT / "tests" / "samples" / "released_0_4" / "stored")
    expected = regret_of_pulls(results.pulls)["B-metaSRM"]
    totals = results.rows.groupby(["label", "seed"]).cumulative_regret.sum(min_count=1)
    assert_allclose(totals["B-metaSRM"][expected.index], expected)
    assert totals["SH"].isna().all()
    summary = results.summary.set_index("label").cumulative_regret
    assert summary["B-metaSRM"] == pytest.approx(totals["B-metaSRM"].mean())
    assert pd.isna(summary["SH"])
    assert "| SH | n/a" in results.table(metric="cumulative")


def test_runs_that_differ_only_in_their_rule_are_one_curve_of_cumulative_regret():
    results = ms.compare(SMALL, recommend=["proportional", "most_pulled"])
    assert len(results.plot(metric="cumulative").axes[0].lines) == 1


def test_a_key_is_tuned_by_the_runs_metric():
    keys = {"alg.explore_share": [0.25, 1], "env.noise_sd": 3, "recommend": "posterior_mean"}
    results = ms.compare(SMALL | keys, alg="fmeta", metric="cumulative")
    totals = results.rows.pivot_table("cumulative_regret", "alg.explore_share", "seed", "sum")
    chosen = [totals.iloc[:, 1 - half :: 2].sum(axis=1).idxmin() for half in (0, 1)]
    tuned = results.tuned("alg.explore_share")
    assert tuned.rows.groupby("seed")["alg.explore_share"].first().tolist() == 3 * chosen
    assert "for regret of all pulls" in " ".join(str(tuned).split())


@pytest.mark.parametrize(
    ("in_sweep", "typed"), [(" metric=cumulative", []), ("", ["metric=cumulative"])]
)
def test_a_figure_obeys_the_key_metric(in_sweep, typed):
    write("own.yaml", f"sweeps: [alg=sh{in_sweep}]\ntable: markdown\n")
    size = ["seeds=3", "horizon=tiny", "jobs=1", "plot=false", "output_dir=out"]
    assert figures.main(["own.yaml", *typed, *size]) == 0
    per_task = ms.load_results("out/own").cumulative_regret.mean()
    assert f"| {per_task:#.3g} |" in Path("out/own.md").read_text(encoding="utf-8")
