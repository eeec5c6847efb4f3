"""Choosing, ordering and restyling the algorithms of a plot or a table, and sharing a y axis."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.markers import MarkerStyle
from numpy.testing import assert_allclose

import metasrm_runner as ms
from metasrm_runner.cli import figures, plot
from tests.support import TABLE, write

SMALL = {"horizon.tasks": 4, "horizon.rounds": 16, "seeds": 4, "jobs": 1, "plot": False}
KINDS = ["cumulative", "final", "growth", "anytime", "pulls", "learning"]


@pytest.fixture(scope="module")
def swept():
    algorithms = ["oracle", "ts", "bmeta", "misbmeta", "sh"]
    return ms.compare(SMALL | {"env.arms": [2, 8]}, alg=algorithms, trace=2)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def all_text(figure):
    return " ".join(text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text")))


def row_names(table):
    return [line.split(" | ")[0][2:] for line in table.splitlines() if line.startswith("| ")][2:]


def test_only_draws_the_named_algorithms_in_that_order_with_their_own_numbers(swept):
    figure = swept.plot(only=("SH", "bmeta", "ts"), scale="linear")
    assert legend(figure) == ["SH", "B-metaSRM", "TS"]
    totals = swept.rows.query("arms == 8").groupby("alg").simple_regret.sum() / 4
    ends = [line.get_ydata()[-1] for line in figure.axes[1].lines]
    assert_allclose(ends, totals[["sh", "bmeta", "agnostic"]])


def test_the_order_holds_where_the_first_panel_lacks_an_algorithm():
    results = ms.compare(SMALL, env=["gaussian", "linear"], alg=["random", "linsh", "sh"])
    figure = results.plot(only=["linsh", "sh", "random"], scale="linear")
    assert legend(figure) == ["Lin-SH", "SH", "Random arm"]
    assert figure.axes[0].get_title().startswith("Gaussian")


@pytest.mark.parametrize("against", [None, "env.arms"])
def test_a_table_has_the_named_algorithms_in_that_order_under_their_new_labels(swept, against):
    styles = {"misbmeta": {"label": "Ours", "color": "red"}}
    table = swept.table(against=against, only=["sh", "Ours", "oracle"], styles=styles)
    assert row_names(table)[:3] == ["SH", "Ours", "OracleTS"]
    assert "B-metaSRM" not in table


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_plot_takes_only_and_styles(swept, kind):
    figure = swept.plot(kind=kind, only=["misbmeta"], styles={"MisB-metaSRM": {"label": "_$Ours$"}})
    assert "_$Ours$" in all_text(figure)
    assert not re.search("B-metaSRM|Oracle", all_text(figure))


def test_the_plot_of_priors_takes_only_and_styles():
    results = ms.compare(SMALL | {"env.path": TABLE}, env="table", alg=["oracle", "bmeta"])
    styles = {"bmeta": {"label": "Ours", "color": "#123456"}}
    (axes,) = results.plot(kind="priors", only="bmeta", styles=styles).axes
    assert (axes.get_title(), to_hex(axes.lines[0].get_color())) == ("Ours", "#123456")


@pytest.mark.parametrize("kind", ["cumulative", "final", "growth", "anytime"])
def test_a_style_reaches_the_line_as_matplotlib_takes_it(swept, kind):
    style = {"color": (1, 0, 0.2), "linestyle": [0, [4, 2]], "marker": "*"}
    line = swept.plot(kind=kind, only=["bmeta"], styles={"bmeta": style}).axes[0].lines[0]
    assert (to_hex(line.get_color()), line.get_marker()) == ("#ff0033", "*")
    assert line._unscaled_dash_pattern == (0, (4, 2))


def test_a_marker_may_be_mathematics_though_a_label_is_text(swept):
    figure = swept.plot(only=["bmeta"], styles={"bmeta": {"marker": r"$\alpha$"}})
    drawn = figure.axes[0].lines[0]._marker.get_path()
    assert_allclose(drawn.vertices, MarkerStyle(r"$\alpha$").get_path().vertices)


def test_a_base_algorithm_or_one_curve_can_be_named_and_the_more_specific_style_wins():
    results = ms.compare(SMALL | {"alg.shift": [1, 9]}, alg=["ts", "misbmeta"], base=["ts", "kg"])
    styles = {
        "MisB-metaSRM, shift=9": {"label": "Far off", "color": "red"},
        "misbmeta": {"color": "green"},
        "ts": {"color": "blue", "linestyle": ":"},
    }
    figure = results.plot(only=["ts"], styles=styles, scale="linear")
    assert legend(figure) == ["TS", "MisB-metaSRM", "Far off"]
    assert [line.get_color() for line in figure.axes[0].lines] == ["blue", "green", "red"]
    assert {line.get_linestyle() for line in figure.axes[0].lines} == {":"}


def test_curves_that_are_given_one_label_stay_apart():
    results = ms.compare(SMALL | {"alg.shift": [1, 9]}, alg="misbmeta")
    figure = results.plot(styles={"misbmeta": {"label": "Ours"}})
    assert legend(figure) == ["Ours, shift=1", "Ours, shift=9"]


@pytest.mark.parametrize("choice", [{"only": ["bmeta", "fmeta"]}, {"styles": {"fmeta": {}}}])
def test_a_name_that_matches_nothing_is_refused_with_those_that_exist(swept, choice):
    for show in (swept.plot, swept.table):
        with pytest.raises(ms.ConfigError, match="'fmeta'") as raised:
            show(**choice)
        assert all(name in str(raised.value) for name in (*swept.rows.alg, *swept.rows.label))


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("kind", ["cumulative", "per_task", "anytime"])
def test_the_panels_of_a_row_can_share_a_y_axis_that_has_room_for_all(swept, kind, scale):
    apart = swept.plot(kind=kind, scale=scale).axes
    shared = swept.plot(kind=kind, scale=scale, share_y=True).axes
    assert len({axes.get_ylim() for axes in apart}) > 1
    ((low, high),) = {axes.get_ylim() for axes in shared}
    means = np.concatenate([line.get_ydata() for axes in shared for line in axes.lines])
    assert low <= means[means > 0].min() < means.max() <= high


def test_each_row_has_an_axis_of_its_own_and_growth_and_learning_share_too(swept):
    rows = swept.plot(scale="both", share_y=True).axes
    assert [axes.get_yscale() for axes in rows] == ["linear", "log", "linear", "log"]
    first, second, distances = swept.plot(kind="learning", share_y=True).axes[:3]
    assert first.get_ylim() == second.get_ylim() != distances.get_ylim()
    grown = ms.compare(SMALL | {"env.arms": [2, 8], "horizon.tasks": [2, 8]})
    panels = grown.plot(kind="growth", rule="proportional", share_y=True).axes
    assert panels[0].get_shared_y_axes().joined(*panels)


def test_only_and_share_y_are_flags_of_the_command(run, capsys):
    run("alg=oracle,misbmeta,sh", "alg.shift=1,9", "output_dir=out")
    only = "sh,MisB-metaSRM, shift=9"
    assert plot.main(["out", "--table", "markdown", "--metric", "rank", "--only", only]) == 0
    assert row_names(capsys.readouterr().out) == ["SH", "MisB-metaSRM"]
    assert plot.main(["out", "--only", "sh", "--share-y"]) == 0
    assert Path(capsys.readouterr().out.split()[0]).exists()


FILE = """
    sweeps:
      - alg=oracle,fmeta,sh alg.explore_share=0.5,1 horizon.rounds=16,32
    tuned: alg.explore_share
    kind: final
    against: horizon.rounds
    table: latex
    """
COMMAND = ["mine/", "seeds=4", "horizon.tasks=4", "jobs=1", "output_dir=out"]


def test_one_file_gives_a_finished_figure_and_table():
    keys = """
    only: [fmeta, oracle]
    styles: {fmeta: {label: Ours & more, color: "#123456", linestyle: [0, [4, 2]]}}
    caption: 95% of $x_1$
    share_y: true
    """
    write("mine/figure/own.yaml", FILE + keys)
    assert figures.main(COMMAND) == 0
    table = Path("out/own.tex").read_text(encoding="utf-8")
    assert re.findall(r"^([^\\%].*?) & ", table, re.M) == ["Algorithm", r"Ours \& more", "OracleTS"]
    assert r"\caption{95\% of \$x\_1\$}" in table
    figure = ms.Results.load("out/own").plot()
    assert legend(figure) == ["Ours & more", "OracleTS"]
    assert figure.axes[0].lines[0].get_color() == "#123456"

    # An override may remove an algorithm that the file names.
    assert figures.main([*COMMAND, "alg=fmeta", "plot=false"]) == 0
    assert "Oracle" not in Path("out/own.tex").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("styles: {fmeta: {color: rde}}", "styles.fmeta.color"),
        ("styles: {fmeta: {linestyle: wavy}}", "styles.fmeta.linestyle"),
        ("styles: {fmeta: {linestyle: [0, [-1, 2]]}}", "styles.fmeta.linestyle"),
        ("styles: {fmeta: {marker: star}}", "styles.fmeta.marker"),
        ("styles: {fmeta: {colour: red}}", "Did you mean color?"),
        ("styles: {fmeta: red}", "styles.fmeta must be a mapping"),
        ("styles:\n      fmeta:\n        color: #ff0000", "quote"),
        ("styles: {bmeta: {color: red}}", "'bmeta'"),
        ("only: [fmeta, shh]", "Did you mean 'SH'?"),
        ("also: {few: {only: [bmeta]}}", "'bmeta'"),
        ("also: {few: {styles: {sh: {color: rde}}}}", "styles.sh.color"),
        ("also: {few: {against: horizon.round}}", "Did you mean horizon.rounds?"),
    ],
)
def test_a_mistake_in_a_file_is_reported_before_anything_is_simulated(capsys, line, expected):
    write("mine/figure/own.yaml", FILE + line)
    assert figures.main(COMMAND) == 2
    message = capsys.readouterr().err
    assert expected in message
    assert "own.yaml" in message
    assert not Path("out").exists()


def test_only_shows_an_undrawn_variant_and_a_pictures_per_task_stays_out_of_tables():
    keys = """
    sweeps: ["alg=misbmeta alg.shift=1 horizon.rounds=8,16"]
    undrawn: ["alg=misbmeta alg.shift=9 horizon.rounds=8,16"]
    kind: final
    against: horizon.rounds
    per_task: true
    """
    write("mine/figure/own.yaml", keys)
    assert figures.main([*COMMAND, "plot=false"]) == 0
    results = ms.Results.load("out/own")
    names = ["misbmeta, shift=9", "misbmeta, shift=1"]
    assert len(legend(results.plot(only=["misbmeta"]))) == 1
    assert legend(results.plot(only=names)) == ["MisB-metaSRM, shift=9", "MisB-metaSRM, shift=1"]
    assert results.table().count("| Algorithm |") == 2
