import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import stats

import metasrm_runner
from metasrm_runner import ConfigError
from metasrm_runner.cli import run as run_command
from tests.support import ROOT, write

VERSION_1 = ROOT / "tests" / "samples" / "format_1"


def test_the_file_has_one_row_per_configuration_seed_and_task(run):
    run("env=linear", "env.dim=2,3", "alg=fmeta,sh", "alg.explore_tasks=1,2", "output_dir=out")
    rows = pd.read_parquet("out/results.parquet")
    assert len(rows) == len(rows.drop_duplicates(["config_id", "seed", "task"])) == 6 * 4 * 3
    assert set(rows.task) == {1, 2, 3}
    assert (rows.arms == 5 * rows["env.dim"]).all()
    ignored = rows[["base", "alg.explore_tasks", "regret_proportional", "regret_posterior_mean"]]
    assert ignored.isna().eq(rows.alg == "sh", axis=0).all(axis=None)
    assert (rows.simple_regret == 0).equals(rows.best_arm == rows.recommended_arm)
    metadata = json.loads(pq.read_schema("out/results.parquet").metadata[b"metasrm_runner"])
    assert metadata["versions"]["numpy"] == np.__version__
    assert [each["settings"]["env.noise_sd"] for each in metadata["configurations"]] == [10] * 6


def test_the_summary_has_t_intervals_and_paired_differences_within_each_problem(run):
    rows = run("env.arms=3,6", "alg=agnostic,oracle", "seeds=15", "output_dir=out")
    summary = pd.read_csv("out/summary.csv").set_index(["arms", "alg"])
    for arms, problem in rows.groupby("arms"):
        totals = problem.pivot_table("simple_regret", "seed", "alg", aggfunc="sum")
        row = summary.loc[arms, "agnostic"]
        alone = stats.ttest_1samp(totals.agnostic, 0).confidence_interval()
        paired = stats.ttest_rel(totals.agnostic, totals.oracle).confidence_interval()
        assert (row.ci_low, row.ci_high) == pytest.approx(alone)
        assert (row.difference_low, row.difference_high) == pytest.approx(paired)
        assert row.best == "OracleTS"
        assert row.mean_per_task == pytest.approx(
            problem.query("alg == 'agnostic'").simple_regret.mean()
        )


def test_a_run_prints_its_table_and_paths_and_keeps_a_label_as_text(capsys):
    label = "=SUM(A1) [bold]$\\nope$"
    assert run_command.main(["horizon=tiny", "seeds=5", f"alg.label={label}"]) == 0
    printed = capsys.readouterr().out
    (summary,) = Path("outputs").glob("*/*/summary.csv")
    row = pd.read_csv(summary).iloc[0]
    assert row.label == "'" + label
    assert all(
        text in printed for text in (label, f"{row['mean']:.3g}", str(summary), "regret.pdf")
    )


def test_a_newer_format_is_refused_and_left_alone(run):
    table = pq.read_table(VERSION_1 / "results.parquet")
    Path("new").mkdir()
    newer = table.replace_schema_metadata({"metasrm_runner": '{"format_version": 3}'})
    pq.write_table(newer, "new/results.parquet")
    for attempt in (lambda: metasrm_runner.load_results("new"), lambda: run("output_dir=new")):
        with pytest.raises(ConfigError, match=r"format version 3.*Upgrade"):
            attempt()
    assert pq.read_table("new/results.parquet").equals(newer, check_metadata=True)


def test_other_files_are_explained():
    write("junk/results.parquet", "junk")
    pd.DataFrame({"a": [1]}).to_parquet("foreign.parquet")
    for place, reason in (
        ("junk", "damaged"),
        ("foreign.parquet", "not written by"),
        ("x", "no folder"),
    ):
        with pytest.raises(ConfigError, match=reason):
            metasrm_runner.load_results(place)
