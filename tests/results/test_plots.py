from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from metasrm_runner import Results, RunError
from metasrm_runner.cli import plot
from metasrm_runner.results.analysis.curves import lines_by_panel, resolve_view
from metasrm_runner.results.analysis.view import View
from tests.support import write, write_saboteur


def lines(*folders, **view):
    series = Results.load(*folders)._pooled.series
    panels = lines_by_panel(series, resolve_view(View(**view), [each.record for each in series]))
    return [{line.name: line for line in panel} for _, panel in panels]


def matrix(rows, column="simple_regret"):
    return rows.pivot(index="seed", columns="task", values=column).to_numpy()


@pytest.fixture
def drawn(monkeypatch):
    """Call it with metasrm-plot's arguments to get the figure."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))

    def drawn(*arguments):
        assert plot.main(list(arguments)) == 0
        return figures[-1]

    return drawn


def test_each_kind_band_and_rule_is_what_it_says(run):
    rows = run("seeds=9", "output_dir=out")
    total = matrix(rows).cumsum(axis=1)
    line = lines("out")[0]["B-metaSRM"]
    assert_allclose(line.mean, total.mean(axis=0))
    assert_allclose(line.high - line.mean, stats.t.ppf(0.975, 8) * stats.sem(total))
    line = lines("out", kind="average", band="sd")[0]["B-metaSRM"]
    assert_allclose(line.high - line.mean, (total / [1, 2, 3]).std(axis=0, ddof=1))
    line = lines("out", kind="per_task", band="se", rule="most_pulled")[0]["B-metaSRM"]
    assert_allclose(line.high - line.mean, stats.sem(matrix(rows, "regret_most_pulled")))


def test_final_regret_is_drawn_against_the_swept_key(run):
    rows = run("env=linear", "env.dim=4,2,3", "alg=bmeta,sh", "output_dir=out")
    (panel,) = lines("out", kind="final")
    assert panel["SH"].x == [2, 3, 4]
    assert_allclose(
        panel["SH"].mean, rows.query("alg == 'sh'").groupby("dim").simple_regret.sum() / 4
    )


def test_against_merges_no_problems_in_a_plot_over_tasks(run):
    run("env.arms=3,5", "output_dir=out")
    assert len(lines("out", against="env.arms")) == 2


def test_best_of_is_the_lowest_mean_at_each_task(run):
    rows = run("alg=fmeta", "horizon.tasks=30", "alg.explore_tasks=1,4,20", "output_dir=out")
    curves = [matrix(each).cumsum(axis=1).mean(axis=0) for _, each in rows.groupby("config_id")]
    assert len(set(np.argmin(curves, axis=0))) > 1
    assert_allclose(
        lines("out", best_of="alg.explore_tasks")[0]["f-metaSRM"].mean, np.min(curves, 0)
    )
    assert "f-metaSRM, explore_tasks=20" in lines("out")[0]


def test_folders_pool_their_seeds_and_count_each_once(run):
    run("output_dir=a")
    run("first_seed=2", "output_dir=b")
    line = lines("a", "b", kind="per_task")[0]["B-metaSRM"]
    assert line.record.seeds == 6
    assert_allclose(line.mean, matrix(run("seeds=6")).mean(axis=0))


def test_a_plot_has_a_panel_per_problem_and_one_look_per_algorithm(run, drawn):
    run("env.arms=3,5", "alg=oracle,bmeta", "output_dir=a")
    run("alg=sh,bmeta", "base=ts,kg", "output_dir=b")
    first, second = drawn("a", "--scale", "linear"), drawn("b", "--scale", "linear")
    assert [len(axes.lines) for axes in first.axes] == [2, 2]
    colours = [line.get_color() for line in second.axes[0].lines]
    assert len(set(colours)) == 2
    assert colours[1] == first.axes[1].lines[1].get_color()
    assert "95% interval" in first.legends[0].get_title().get_text()
    assert "B-metaSRM (KG), posterior mean" in [t.get_text() for t in second.legends[0].get_texts()]


def test_a_plot_marks_incomplete_results(run, drawn):
    with pytest.raises(RunError):
        run(*write_saboteur(), "alg=bmeta,saboteur", "alg.how=raise", "output_dir=out")
    names = [text.get_text() for text in drawn("out").legends[0].get_texts()]
    assert names == ["B-metaSRM", "saboteur (incomplete: 0 of 4 seeds)"]


def test_the_latest_run_is_the_default_and_both_formats_are_written(run):
    run("output_dir=outputs/b")
    run("output_dir=outputs/a", "alg=fmeta,sh", "alg.explore_tasks=1,2")
    assert plot.main(["--against", "alg.explore_tasks"]) == 0
    assert [file.read_bytes()[:4] for file in sorted(Path("outputs/a").glob("regret*"))] == [
        b"%PDF",
        b"\x89PNG",
    ]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("", "no results under outputs"),
        ("out --kind averge", "Did you mean average?"),
        ("out --against env.arm", "Did you mean env.arms?"),
        ("out --kind average --against env.arms", "goes with --kind final"),
    ],
)
def test_a_mistake_is_explained(run, capsys, arguments, expected):
    run("env.arms=2,3", "output_dir=out")
    assert plot.main(arguments.split()) == 2
    assert expected in capsys.readouterr().err


def test_the_command_warns_of_folders_that_contradict_each_other_as_python_does(run, capsys):
    write("mine/alg/reader.yaml", "_target_: reader.Reader\n")
    write(
        "mine/reader.py",
        """
        import numpy as np
        import metasrm_runner as ms

        class Reader(ms.Baseline):
            def identify(self, bandit, rng):
                bandit.pull(np.zeros((bandit.seeds, bandit.rounds_left), int))
                with open("arm" + ".txt") as file:
                    return np.tile(np.eye(8)[int(file.read())], (bandit.seeds, 1))
        """,
    )
    for arm, folder in enumerate("ab"):
        write("arm.txt", str(arm))
        run("--config-dir", "mine", "alg=reader", f"output_dir={folder}")
    with pytest.warns(UserWarning, match="other rows in one folder") as warned:
        table = Results.load("a", "b").table()
    capsys.readouterr()
    assert plot.main(["a", "b", "--table", "markdown"]) == 0
    printed = capsys.readouterr()
    assert printed.out == table + "\n"
    assert str(warned[0].message) in printed.err
    assert plot.main(["a", "a/results.parquet", "--table", "markdown"]) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("kind", ["cumulative", "per_task", "average"])
def test_every_mean_lies_inside_a_log_axis(run, kind):
    problem = "env.arms=2", "env.meta_sd=0.5", "env.noise_sd=1", "seeds=20"
    sizes = "horizon.tasks=40", "horizon.rounds=200"
    run(*problem, *sizes, "alg=oracle,agnostic,metats", "output_dir=out")
    (axes,) = Results.load("out").plot(metric="cumulative", kind=kind, scale="log").axes
    means = np.concatenate([line.get_ydata() for line in axes.lines])
    low, high = axes.get_ylim()
    assert low < means[means > 0].min() < means.max() < high


@pytest.mark.parametrize(
    ("sweep", "against"),
    [
        (["env=fixed", "env.means=[1,0],[2,0]"], "env.means"),
        (["env.noise_sd=0,1"], "env.noise_sd"),
        (["env.noise_sd=1,2"], "horizon.rounds"),
        (["horizon.tasks=1"], None),
    ],
)
def test_growth_without_two_positive_numbers_is_refused_and_draws_nothing(run, sweep, against):
    run(*sweep, "output_dir=out")
    flags = ["--against", against] if against else []
    assert plot.main(["out", "--kind", "growth", *flags]) == 2
    assert not list(Path("out").glob("*.png"))


def test_growth_without_a_swept_size_is_over_the_tasks_of_the_run(run):
    totals = matrix(run("horizon.tasks=8", "output_dir=out")).cumsum(axis=1).mean(axis=0)
    drawn = Results.load("out").plot(kind="growth").axes[0].lines[0].get_xydata()
    assert_allclose(drawn, [[tasks, totals[tasks - 1]] for tasks in (1, 2, 4, 8)])


def test_growth_tells_apart_the_curves_of_one_algorithm(run):
    run("alg=misbmeta", "alg.shift=1,9", "horizon.rounds=8,16", "output_dir=out")
    axes = Results.load("out").plot(kind="growth").axes[0]
    assert len({text.get_text().partition(":")[0] for text in axes.get_legend().get_texts()}) == 2
    assert len({bars.lines[0].get_markerfacecolor() for bars in axes.containers}) == 2
