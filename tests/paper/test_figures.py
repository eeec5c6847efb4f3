import importlib.util
import re
from html import escape
from pathlib import Path

import pandas as pd
import pytest

import metasrm_runner as ms
from metasrm_runner.cli import figures
from metasrm_runner.results.plotting import canvas
from metasrm_runner.runner.config.search_path import SearchPath
from metasrm_runner.runner.figures import CLAIMS
from tests.support import write

SMALL = ["seeds=3", "horizon.tasks=4", "output_dir=out", "jobs=1"]


def test_every_figure_is_built_and_every_claim_measured():
    assert figures.main([*SMALL, "horizon.rounds=50"]) == 0
    names = SearchPath().options("figure")
    for name in names:
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
        rows = pd.read_parquet(f"out/{name}/results.parquet")
        assert (set(rows.seed), set(rows.rounds)) == ({0, 1, 2}, {50})
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert report.count("Criterion:") == sum(len(claim.readings) for claim in CLAIMS)
    assert "not measured" not in report
    assert report.count('src="data:image/png') == len(list(Path("out").glob("*.png")))
    assert (
        len(list(Path("out").glob("*.png"))) == len(names) + 3 + 5
    )  # those that have a log axis too
    assert not re.search(r'(src|href)="(?!data:|#)', report)


def test_a_users_figure_is_built_escaped_and_resumed(capsys):
    write("mine/figure/own.yml", "title: <b>$mine$</b>\nsweeps: [alg=bmeta alg.label=<i>]\n")
    assert figures.main(["own", "--config-dir", "mine", *SMALL]) == 0
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$mine$" in report
    assert "<i>" not in report
    assert figures.main(["own", "--config-dir", "mine", *SMALL, "seeds=5", "plot=false"]) == 0
    assert "3 of 5 seeds are already stored" in capsys.readouterr().err


def test_a_configuration_that_two_figures_share_is_simulated_once(capsys):
    for name, algs in (("first", "bmeta"), ("second", "sh,bmeta")):
        write(f"mine/figure/{name}.yaml", f"sweeps: ['alg={algs}']\n")
    assert figures.main(["first", "second", "--config-dir", "mine", *SMALL, "plot=false"]) == 0
    assert "second: 3 of 3 seeds" in capsys.readouterr().err
    assert figures.main(["second", "--config-dir", "mine", *SMALL, "output_dir=alone"]) == 0
    pd.testing.assert_frame_equal(
        *(pd.read_parquet(f"{folder}/second/results.parquet") for folder in ("out", "alone"))
    )


def test_without_images_the_other_figures_are_still_made(capsys, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert figures.main(["mnist", "linear_short", *SMALL, "env.dim=2", "plot=false"]) == 1
    assert "Not made: mnist" in capsys.readouterr().err
    assert Path("out/linear_short/results.parquet").exists()
    write("digits.yaml", "sweeps: [env=mnist]\n")
    write("plain.yaml", "sweeps: [alg=random]\n")
    assert figures.main(["digits.yaml", "plain.yaml", *SMALL, "plot=false"]) == 1


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["liner"], "Did you mean linear?"),
        (["papers"], "Did you mean paper?"),
        (["everything"], "say paper"),
        (["linear_short", "env.nois_sd=1"], "Did you mean env.noise_sd?"),
        (["--config-dir=mine", "own"], "own.yaml: env.arm is not a key"),
    ],
)
def test_a_mistake_is_explained(capsys, arguments, expected):
    write("mine/figure/own.yaml", "sweeps: [env.arm=3]\n")
    assert figures.main(arguments) == 2
    assert expected in capsys.readouterr().err


def test_the_report_covers_the_figures_of_earlier_commands_too():
    for name in ("first", "second"):
        write(f"mine/figure/{name}.yaml", f"title: The {name}\nsweeps: [env.arms=3]\n")
        assert figures.main([name, "--config-dir", "mine", *SMALL]) == 0
        Path("out/first.png").write_bytes(b"edited")
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert re.findall(r'<h2 id="f\d">(The \w+)', report) == ["The first", "The second"]
    assert report.count('src="data:image/png;base64,iVBOR') == 2


def test_the_papers_figures_are_numbered_and_the_report_says_which_settings_they_have(monkeypatch):
    titles, notes, save = {}, [], canvas.save

    def note_title(figure, stem):
        titles[stem.name] = figure.get_suptitle() or figure.texts[0].get_text()
        assert {axes.get_yscale() for axes in figure.axes} == {"linear"}
        assert figure.get_figwidth() <= 7
        notes.extend(legend.get_title().get_text() for legend in figure.legends)
        return save(figure, stem)

    monkeypatch.setattr(canvas, "save", note_title)
    assert figures.main(["paper", *SMALL, "horizon.rounds=50", "+experiment=authors_code"]) == 0
    drawn = [titles[each.stem] for each in Path("out").glob("*.png")]
    # The paper's Figure 3 is a diagram.
    assert sorted(int(re.match(r"Figure (\d)", each)[1]) for each in drawn) == [1, 2, *range(4, 10)]
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "not measured" not in report
    assert "+experiment=authors_code" in re.search("<b>The settings are.*?</b>", report)[0]
    assert all(each.bearing and escape(each.bearing[0]) in report for each in CLAIMS)
    # A picture has one line of notes. The report has the caveats, and how m₀ was chosen.
    assert len(notes) == 7
    assert not any("\n" in note for note in notes)
    caveat = pd.read_csv("out/linear_k10d/summary.csv").caveats.dropna().iloc[0]
    assert escape(caveat) in report
    assert report.count("f-metaSRM: point-wise best") == 6
    assert "σ = 10" not in report.split("<h2 id=", 1)[1]


def test_a_users_folder_named_paper_wins():
    write("paper/figure/own.yaml", "sweeps: [alg=bmeta]\n")
    assert figures.main(["paper", *SMALL]) == 0
    assert [each.name for each in Path("out").glob("*.png")] == ["own.png"]


@pytest.mark.parametrize("place", ["mine/", "own.yml"])
def test_a_figures_file_is_found_by_either_suffix_and_a_hidden_one_is_passed_over(place):
    for folder in ("mine/figure", "."):
        write(f"{folder}/own.yml", "sweeps: [alg=bmeta]\n")
    write("mine/figure/._own.yaml", "\0 as macOS leaves it on a shared disk")
    assert figures.main([place, *SMALL, "plot=false"]) == 0
    assert [each.parent.name for each in Path("out").glob("*/results.parquet")] == ["own"]


def test_the_figure_of_parallel_tasks_has_a_curve_for_each_way_of_sharing(capsys):
    assert figures.main(["parallel", *SMALL, "horizon.parallel=1,4", "plot=false"]) == 0
    assert "claims" not in capsys.readouterr().out
    results = ms.Results.load("out/parallel")
    (axes,) = results.plot().axes
    _, *curves = axes.lines
    rows = results.rows.query("alg == 'bmeta'").fillna({"horizon.share_every": 0})
    totals = rows.groupby(["horizon.share_every", "horizon.parallel"]).regret_proportional.sum() / 3
    for curve, share_every in zip(curves, (0, 5, 1), strict=True):
        assert dict(curve.get_xydata()) == pytest.approx(totals[share_every].to_dict())
