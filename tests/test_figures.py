import importlib.util
import re
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from metasrm_runner import Results
from metasrm_runner.claims.paper import CLAIMS
from metasrm_runner.claims.verdict import Check, Claim, judge
from metasrm_runner.cli import figures
from metasrm_runner.config.library import Library
from tests.support import write

SMALL = ["seeds=3", "horizon.tasks=4", "output_dir=out", "jobs=1"]


def test_every_figure_is_built_and_every_claim_measured():
    assert figures.main([*SMALL, "horizon.rounds=50"]) == 0
    names = Library().options("figure")
    for name in names:
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
        rows = pd.read_parquet(f"out/{name}/results.parquet")
        assert (set(rows.seed), set(rows.rounds)) == ({0, 1, 2}, {50})
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert report.count("Criterion:") == len(CLAIMS)
    assert "not measured" not in report
    assert report.count('src="data:image/png') == len(names) + 1  # and MNIST's priors
    assert not re.search(r'(src|href)="(?!data:|#)', report)


def test_a_users_figure_is_built_escaped_and_resumed(capsys):
    write("mine/figure/own.yml", "title: <b>$mine$</b>\nsweeps: [alg=bmeta alg.label=<i>]\n")
    assert figures.main(["own", "--config-dir", "mine", *SMALL]) == 0
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$mine$" in report
    assert "<i>" not in report
    assert figures.main(["own", "--config-dir", "mine", *SMALL, "seeds=5", "plot=false"]) == 0
    assert "3 of 5 seeds are already stored" in capsys.readouterr().err


def test_without_images_the_other_figures_are_still_made(capsys, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert figures.main(["mnist", "linear_short", *SMALL, "env.dim=2", "plot=false"]) == 1
    assert "Not made: mnist" in capsys.readouterr().err
    assert Path("out/linear_short/results.parquet").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["liner"], "Did you mean linear?"),
        (["linear_short", "env.nois_sd=1"], "Did you mean env.noise_sd?"),
        (["--config-dir=mine", "own"], "own.yaml: env.arm is not a key"),
    ],
)
def test_a_mistake_is_explained(capsys, arguments, expected):
    write("mine/figure/own.yaml", "sweeps: [env.arm=3]\n")
    assert figures.main(arguments) == 2
    assert expected in capsys.readouterr().err


def test_verdicts_follow_the_paired_interval(run):
    rows = run("alg=oracle,agnostic", "seeds=25", "output_dir=out")
    means = rows.pivot_table("simple_regret", "seed", "alg")
    low, high = stats.ttest_rel(means.agnostic, means.oracle).confidence_interval()

    def finding(*ranges, figure="figure"):
        def checks(figures):
            (panel,) = figures(figure)
            for bounds in ranges:
                yield Check("", panel.regret("agnostic") - panel.regret("oracle"), *bounds)

        return judge(Claim("", "", "", checks), {"figure": Results.load("out").series})

    inside, across, outside = (low - 0.01, high + 0.01), (low + 0.01, 99), (high + 0.01, 99)
    assert finding(inside).checks[0].interval == pytest.approx((low, high))
    assert finding(inside).verdict == "holds"
    assert finding(inside, across).verdict == "undecided"
    assert finding(inside, across, outside).verdict == "does not hold"
    assert finding(inside, figure="absent").verdict == "undecided"
