"""What is on the page: the lines, bands, labels and pictures that a figure really draws."""

import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from PIL import Image
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.cli import plot
from metasrm_runner.results.analysis.latex import latex_table
from metasrm_runner.results.analysis.statistics import Estimate
from metasrm_runner.results.analysis.text_table import TextTable, with_interval
from metasrm_runner.results.analysis.view import FigureView
from tests.support import TABLE

SMALL = {"seeds": 6, "horizon.tasks": 5, "horizon.rounds": 12, "jobs": 1}
LABEL = "50%_a&b"


def compare(settings=(), **keys):
    return ms.compare(SMALL | dict(settings) | keys)


def by_seed(rows, column="simple_regret"):
    return rows.pivot(index="seed", columns="task", values=column).to_numpy()


def named_lines(figure):
    """The first panel's, by the name that the legend gives to each one's look."""

    def look(line):
        return to_hex(line.get_color()), line._unscaled_dash_pattern, line.get_marker()

    (legend,), lines = figure.legends, figure.axes[0].lines
    entries = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {
        text.get_text(): next(each for each in lines if look(each) == look(handle))
        for text, handle in entries
    }


def test_each_line_and_band_is_drawn_where_its_numbers_are_under_its_own_name():
    results = compare(alg=["oracle", "sh"])
    figure = results.plot(scale="linear")
    axes, lines = figure.axes[0], named_lines(figure)
    for label, rows in results.rows.groupby("label"):
        totals, line = by_seed(rows).cumsum(axis=1), lines[label]
        assert_allclose(line.get_xydata(), np.c_[1:6, totals.mean(axis=0)])
        (band,) = (
            c for c in axes.collections if to_hex(c.get_facecolor()[0]) == to_hex(line.get_color())
        )
        ends = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"])
        half = stats.t.ppf(0.975, 5) * stats.sem(totals)
        assert_allclose(ends, np.maximum(totals.mean(axis=0)[:, None] + np.outer(half, [-1, 1]), 0))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Tasks", "Cumulative simple regret")
    assert axes.get_title().replace("\xa0", " ") == "Gaussian\nK = 8, m = 5, n = 12, σ = 10"


def test_curves_far_apart_get_a_log_axis_below_the_linear_one():
    results = compare({"env.noise_sd": 0.1, "horizon.rounds": 100}, alg=["agnostic", "random"])
    axes = results.plot(rule="proportional").axes
    assert [(each.get_yscale(), each.get_ylabel()[-5:]) for each in axes] == [
        ("linear", "egret"),
        ("log", "(log)"),
    ]


def test_the_note_says_what_the_band_shows():
    results = compare()
    for band, words in (("sd", "standard deviation"), ("se", "standard error"), ("ci", "95%")):
        note = results.plot(band=band).legends[0].get_title().get_text()
        assert words in " ".join(note.split())


def test_an_algorithm_that_lacks_the_swept_key_is_a_level_line():
    results = compare({"alg.shift": [1, 9]}, alg=["misbmeta", "sh"])
    level = named_lines(results.plot(against="alg.shift"))["SH"].get_ydata()
    assert_allclose(level, results.rows.query("alg == 'sh'").simple_regret.sum() / 6)


@pytest.mark.parametrize(
    ("metric", "column", "label"),
    [
        ("relative", "relative_regret", "Relative regret"),
        ("rank", "rank_regret", "Rank regret"),
        ("error", "wrong", "Share of wrong picks"),
    ],
)
def test_each_metric_is_drawn_and_named(metric, column, label):
    results = compare({"env.noise_sd": 1})
    rows = results.rows.eval("wrong = best_arm != recommended_arm")
    axes = results.plot(metric=metric, kind="per_task").axes[0]
    assert_allclose(axes.lines[0].get_ydata(), by_seed(rows, column).mean(axis=0))
    assert axes.get_ylabel() == label


def test_twelve_curves_have_a_colour_for_the_learner_a_dash_for_the_base_and_no_bands():
    figure = compare(alg=["oracle", "agnostic", "bmeta"], base=["ts", "ucb", "kg", "toptwo"]).plot()
    lines = np.reshape(figure.axes[0].lines, (3, 4))
    colours = [{line.get_color() for line in learner} for learner in lines]
    dashes = [{str(line._unscaled_dash_pattern) for line in base} for base in lines.T]
    assert [len(each) for each in colours + dashes] == [1] * 7
    assert (len(set.union(*colours)), len(set.union(*dashes))) == (3, 4)
    assert {type(each).__name__ for each in figure.axes[0].collections} == {"LineCollection"}
    assert "Bars: 95%" in figure.legends[0].get_title().get_text()


def test_many_values_of_one_number_go_on_an_axis():
    results = compare({"env.noise_sd": [5, 1, 2, 3, 4]})
    (axes,) = results.plot().axes
    totals = results.rows.groupby("env.noise_sd").simple_regret.sum() / 6
    assert axes.get_xlabel() == "Noise, σ"
    assert_allclose(axes.lines[0].get_xydata(), np.c_[1:6, totals])
    assert len(results.plot(kind="cumulative").axes) == 5


def test_very_many_tasks_are_drawn_as_averages():
    results = compare({"horizon.tasks": 1500}, alg="random", seeds=2)
    drawn = results.plot(kind="per_task").axes[0].lines[0].get_xydata()
    assert_allclose(
        drawn, np.c_[30:1501:30, by_seed(results.rows).reshape(2, 50, 30).mean(axis=(0, 2))]
    )


@pytest.mark.parametrize("minimize", [False, True])
def test_a_tables_priors_share_one_order_and_axis_and_show_the_correlations(minimize):
    table = pd.read_csv(TABLE).groupby("task").mean()
    settings = {"env.path": TABLE, "env.minimize": minimize, "horizon.tasks": 20}
    results = compare(settings, env="table", alg=["oracle", "bmeta", "agnostic"])
    oracle, bmeta, correlations, *_ = results.plot(kind="priors").axes
    names = [label.get_text() for label in oracle.get_yticklabels()]
    learned = results.priors.pivot_table("mean", "arm_name", "label").loc[names]
    assert_allclose(oracle.lines[0].get_xydata(), np.c_[table.mean()[names], oracle.get_yticks()])
    assert_allclose(bmeta.lines[0].get_xydata(), np.c_[learned["B-metaSRM"], bmeta.get_yticks()])
    widths = [right - left for (left, _), (right, _) in oracle.collections[0].get_segments()]
    assert_allclose(widths, 2 * table.std(ddof=0)[names])
    assert oracle.get_xlim() == bmeta.get_xlim()
    assert oracle.yaxis_inverted()
    assert (table.mean()[names[0]] < table.mean()[names[-1]]) == minimize
    expected = table.sub(table.mean(axis=1), axis=0)[names].corr()
    assert_allclose(correlations.images[0].get_array(), expected, atol=1e-9)


def test_pictures_of_priors_share_one_scale_and_show_the_progress():
    results = compare({"horizon.tasks": [1, 3]}, env="mnist", alg=["oracle", "agnostic", "bmeta"])
    panels = [axes for axes in results.plot(kind="priors").axes if axes.images]
    assert [axes.get_title() for axes in panels] == ["m = 1", "m = 3", "", ""]
    assert len({axes.images[0].get_clim() for axes in panels}) == 1
    last = results.priors.query("label == 'B-metaSRM' and seed == 0")["mean"].to_numpy()[-49:]
    assert_allclose(panels[3].images[0].get_array(), last.reshape(7, 7))


def test_growth_fits_the_slope_of_the_logs():
    results = compare({"horizon.tasks": [4, 16, 64], "env.noise_sd": 1}, alg="agnostic", seeds=40)
    axes = results.plot(kind="growth", rule="proportional").axes[0]
    totals = results.rows.pivot_table("regret_proportional", "seed", "horizon.tasks", aggfunc="sum")
    assert_allclose(axes.lines[0].get_ydata().astype(float), totals.mean())
    picks = np.random.default_rng(0).integers(40, size=(2000, 40))
    slopes = np.polyfit(np.log([4, 16, 64]), np.log(totals.to_numpy()[picks].mean(axis=1)).T, 1)[0]
    legend = " ".join(text.get_text() for text in axes.get_legend().get_texts())
    slope, half = map(float, re.search(r": (\S+) ± (\S+)", legend).groups())
    assert (slope, half) == pytest.approx((slopes.mean(), 2 * slopes.std()), abs=0.008)
    ours = results._pooled.figure(FigureView(kind="growth", paper_rates=True)).axes[0]
    assert "The paper's rate: 1" in [text.get_text() for text in ours.get_legend().get_texts()]


def test_growth_shows_the_estimates_error_falling_as_a_root():
    settings = {"horizon.tasks": [4, 64], "alg.explore_share": 1, "env.task_sd": 0}
    pooled = compare(settings, alg=["fmeta", "oracle"], seeds=300)._pooled
    (axes,) = pooled.figure(FigureView(kind="growth", paper_rates=True)).axes
    assert_allclose(
        axes.lines[0].get_ydata().astype(float),
        stats.chi(8).mean() * 10 / np.array([2, 8]),
        rtol=0.05,
    )


def test_the_suffix_gives_the_format_and_width_the_size(run):
    run("alg=oracle,bmeta", "env.arms=3,4", "output_dir=out")
    assert plot.main(["out", "-o", "x.svg"]) == plot.main(["out", "--width", "3.3", "-o", "y"]) == 0
    assert sorted(file.name for file in Path().glob("[xy].*")) == ["x.svg", "y.pdf", "y.png"]
    assert b"<svg" in Path("x.svg").read_bytes()
    assert Image.open(io.BytesIO(Path("y.png").read_bytes())).width == 495


def test_nothing_sticks_out_of_a_single_column():
    figure = compare({"env.arms": [3, 4]}, alg=["oracle", "bmeta"], base=["ts", "toptwo"]).plot(
        width=3.3
    )
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert 0 <= box.x0 < box.x1 <= 3.3


@pytest.fixture
def printed(run, capsys):
    rows = run(f"alg.label='{LABEL} |*ε[1]~^<x> $#{{}}'", "alg=bmeta,sh", "output_dir=out")

    def printed(*flags):
        capsys.readouterr()
        assert plot.main(["out", "--table", *flags]) == 0
        return capsys.readouterr().out, rows

    return printed


def test_tables_escape_a_label_and_hold_the_chosen_metric(printed):
    markdown, rows = printed("markdown", "--metric", "error")
    assert r"| 50%\_a\&b \|\*ε\[1\]\~^\<x\> \$#{}" in markdown
    assert f"| {(rows.simple_regret > 0)[rows.alg == 'sh'].mean():#.3g} |" in markdown
    latex, _ = printed("latex")
    assert r"50\%\_a\&b \textbar{}" in latex
    assert "".join(line for line in latex.splitlines() if not line.startswith("%")).isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_a_latex_table_compiles(printed):
    body = printed("latex")[0]
    Path("paper.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{body}\\end{{document}}"
    )
    made = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], capture_output=True, input=b""
    )
    assert made.returncode == 0, made.stdout


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_a_latex_table_fits_its_column_or_spans_both():
    tables = [
        TextTable(
            "T", ["Algorithm", *"n" * count], [[letters[:name], *["2.91 ± 0.54"] * count]], 1, bold
        )
        for count in range(1, 6)
        for letters in ("a" * 40, "B-metaSRM (TopTwo), tuned, OD-LinBAI")
        for name in range(9, 40)  # beyond that, five results are wider than the page
        for bold in [frozenset((0, column + 1) for column in range(count))]
    ]
    body = "\n\\clearpage\n".join(latex_table(table, "T") for table in tables)
    assert r"\begin{table}" in body
    start = r"\documentclass[twocolumn]{article}\usepackage{booktabs}\begin{document}"
    Path("paper.tex").write_text(f"{start}\n{body}\\end{{document}}")
    made = subprocess.run(["pdflatex", "paper.tex"], capture_output=True, input=b"", check=True)
    assert b"Overfull" not in made.stdout


def test_two_panels_in_a_single_column_stand_side_by_side():
    figure = compare({"env.arms": [3, 4]}, alg=["oracle", "bmeta"]).plot(width=3.3)
    assert figure.get_figheight() < 3.3
    assert [axes.get_title().replace("\xa0", " ") for axes in figure.axes] == ["K = 3", "K = 4"]


def test_the_bases_of_one_learner_differ_in_colour_and_marker():
    lines = compare(alg=["bmeta", "sh"], base=["toptwo", "ttts", "bayeselim"]).plot().axes[0].lines
    assert len({line.get_color() for line in lines}) == 4
    assert len({(line.get_marker(), line.get_markerfacecolor()) for line in lines}) == 4


def test_axes_are_in_words_and_shares_in_percent():
    figure = compare({"horizon.rounds": [5, 10]}).plot(against="horizon.rounds", metric="rank")
    figure.draw_without_rendering()
    axes = figure.axes[0]
    assert axes.get_xlabel() == "Pulls in a task, n"
    for tick in axes.get_yticklabels():
        assert float(tick.get_text().removesuffix("%")) == pytest.approx(
            100 * tick.get_position()[1]
        )


@pytest.mark.parametrize("form", ["latex", "markdown"])
def test_the_table_method_returns_what_the_command_prints(printed, form):
    text, _ = printed(form, "--rule", "posterior_mean")
    assert ms.Results.load("out").table(form, rule="posterior_mean") + "\n" == text
    assert "posterior mean" in text
    assert (r"\toprule" in text) == (form == "latex")


@pytest.mark.parametrize(
    ("mean", "half", "expected"),
    [
        (12.91, 0.9503, "12.91 ± 0.95"),
        (0.004, 0.0996, "0.00 ± 0.10"),
        (-0.001, 27.3, "0 ± 27"),
        (16834.2, 273.0, "16,830 ± 270"),
        (3.14159e-9, 2.2e-11, "(3.142 ± 0.022)e-09"),
        (5.13, 4.4e-16, "5.13 ± 0"),
    ],
)
def test_a_mean_has_as_many_digits_as_its_interval_allows(mean, half, expected):
    sd = half * 10 / stats.t.ppf(0.975, 99)
    assert with_interval(Estimate(mean, sd, 100)) == expected
