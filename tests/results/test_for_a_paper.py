"""Tuning fairly, one table across a sweep, bare figures, and a user's own report."""

import io
import itertools
import math
import re
import subprocess
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.cli import figures, plot
from tests.support import BIN, write

SMALL = {"horizon.tasks": 5, "horizon.rounds": 24, "seeds": 12, "jobs": 1}
SHARES = {"alg.explore_share": [0.2, 0.6, 1.0]}


@dataclass
class Guess(ms.Baseline):
    """Names an arm at random. Its knob only chooses other random numbers."""

    knob: int = 0

    def identify(self, bandit, rng):
        bandit.pull(np.zeros((bandit.seeds, bandit.rounds_left), int))
        return rng.normal(self.knob + 1, bandit.problem.arms)[:, -1]


def totals(rows, *keys):
    return rows.groupby([*keys, "seed"]).simple_regret.sum()


def test_each_half_of_the_seeds_is_scored_at_the_value_that_the_other_chose():
    results = ms.compare(SMALL | SHARES | {"env.arms": [3, 4]}, alg=["fmeta", "bmeta"], trace=3)
    tuned = results.tuned("alg.explore_share")
    assert len(tuned.summary) == 4
    for arms in (3, 4):
        wanted = f"alg == 'fmeta' and arms == {arms}"
        swept = totals(results.rows.query(wanted), "alg.explore_share")
        rows = tuned.rows.query(wanted)
        for seed, own in rows.groupby("seed"):
            value = swept.unstack().iloc[:, 1 - seed % 2 :: 2].sum(axis=1).idxmin()
            assert set(own["alg.explore_share"]) == {value}
            assert own.simple_regret.sum() == pytest.approx(swept[value, seed])
            assert re.search(rf"explore_share =.*{value:g}", " ".join(str(tuned).split()))
    assert len(tuned.pulls) == 4 * 3 * 5 * 24
    tuned.save("tuned")
    assert ms.Results.load("tuned").rows.equals(tuned.rows)


def test_a_knob_that_does_nothing_shows_no_gain():
    sizes = {"env.arms": list(range(4, 24)), "horizon.tasks": 2, "horizon.rounds": 1}
    results = ms.compare(SMALL | sizes, alg=[Guess(knob) for knob in range(8)])
    by_knob = results.summary.groupby("arms")["mean"]
    gains = by_knob.mean() - results.tuned("alg.knob").summary.set_index("arms")["mean"]
    assert stats.ttest_1samp(gains, 0).pvalue > 0.01
    assert stats.ttest_1samp(by_knob.mean() - by_knob.min(), 0).pvalue < 1e-6


@pytest.mark.parametrize(
    ("keys", "key", "message"),
    [
        ({}, "explore_share", "Did you mean alg.explore_share"),
        ({"env.arms": [3, 4]}, "env.arms", "a swept key of alg or base"),
        ({"seeds": 1}, "alg.explore_share", "Run more seeds"),
    ],
)
def test_what_cannot_be_tuned_is_refused(keys, key, message):
    with pytest.raises(ms.ConfigError, match=message):
        ms.compare(SMALL | SHARES | keys, alg="fmeta").tuned(key)


def test_best_of_merges_instances_as_it_does_options():
    results = ms.compare(SMALL, alg=[Guess(0), Guess(1), "bmeta"])
    assert len(results.plot(best_of="alg.knob", scale="linear").axes[0].lines) == 2


@pytest.mark.parametrize("metric", ["regret", "rank", "error"])
def test_one_table_has_the_algorithms_in_rows_and_a_swept_key_in_columns(metric, capsys):
    results = ms.compare(
        SMALL | {"horizon.rounds": [48, 24]}, alg=["bmeta", "sh"], output_dir="out", plot=False
    )
    text = results.table(against="horizon.rounds", metric=metric)
    header, _, *rows = (line.split(" | ") for line in text.splitlines() if line.startswith("|"))
    assert header == ["| Algorithm", "n = 24", "n = 48 |"]
    frame = results.rows.assign(
        regret=lambda each: 5 * each.simple_regret,
        rank=lambda each: 100 * each.rank_regret,
        error=lambda each: 100.0 * (each.rank_regret > 0),
    )
    by_seed = frame.groupby(["label", "rounds", "seed"])[metric].mean()
    for name, *cells in rows:
        for rounds, cell in zip((24, 48), cells, strict=True):
            values = by_seed[name[2:], rounds]
            half = stats.ttest_1samp(values, 0).confidence_interval().high - values.mean()
            shown = [float(each) for each in re.findall(r"[\d.]+", cell)]
            expected = [values.mean(), half]
            if metric == "error":  # the rates that a score test with this variance would accept
                rate, pull = values.mean() / 100, half**2 / values.mean() / (100 - values.mean())
                expected[1:] = 100 * np.sort(np.roots([1 + pull, -2 * rate - pull, rate**2]))
            assert shown == pytest.approx(expected, abs=0.051 * half)
            best = by_seed[:, rounds].groupby("label").mean().idxmin()
            is_tied = name[2:] == best or stats.ttest_rel(values, by_seed[best, rounds])[1] > 0.05
            assert ("**" in cell) == is_tied
    capsys.readouterr()
    plot.main(["out", "--table", "latex", "--against", "horizon.rounds", "--metric", metric])
    latex = capsys.readouterr().out
    assert latex == results.table("latex", metric, against="horizon.rounds") + "\n"
    assert re.findall(r"\\label\{(.*?)\}", latex) == [f"tab:gaussian-{metric}-horizon-rounds"]


def test_other_swept_keys_stay_apart_in_that_one_table():
    sweep = {"horizon.rounds": [24, 48], "env.arms": [3, 4]}
    latex = ms.compare(SMALL | sweep, alg=["bmeta", "sh"]).table("latex", against="rounds")
    assert latex.count(r"\begin{tabular}") == 1
    assert re.findall(r"^\$K = (\d)\$ & (\w+)", latex, re.M) == list(
        itertools.product("34", ["B", "SH"])
    )


@pytest.mark.parametrize("kind", ["cumulative", "final", "growth", "pulls", "learning"])
def test_a_bare_figure_has_only_its_axes_and_legend(kind):
    sweep = {"horizon.rounds": [24, 48]} if kind in ("final", "growth") else {}
    results = ms.compare(SMALL | sweep, trace=1)

    def words(figure):
        around = [*figure.texts, *(each.get_title() for each in figure.legends)]
        titles = [axes.get_title() for axes in figure.axes if kind != "learning"]
        return "".join([each.get_text() for each in around] + titles)

    assert "Mine" in words(results.plot(kind=kind, title="Mine"))
    assert words(results.plot(kind=kind, title="Mine", bare=True)) == ""


@pytest.mark.parametrize("rivals", [["sh"], ["sh", "bmeta", "odlinbai", "misbmeta", "ebmeta"]])
def test_a_plug_ins_colour_is_far_from_the_others(rivals):
    *others, own = ms.compare(SMALL, alg=[*rivals, Guess()]).plot(scale="linear").axes[0].lines
    assert (
        min(math.dist(to_rgb(own.get_color()), to_rgb(each.get_color())) for each in others) > 0.33
    )


def test_one_command_rebuilds_a_users_own_figures_and_tables(capsys):
    write("mine/alg/other.yaml", "defaults: [fmeta, _self_]\nlabel: Other\n")
    write("mine/figure/plain.yaml", "sweeps: [alg=bmeta]\n")
    write(
        "mine/figure/budgets.yaml",
        """
        sweeps:
          - alg=other,bmeta alg.explore_share=0.2,1 horizon.rounds=24,48
        tuned: alg.explore_share
        kind: final
        against: horizon.rounds
        table: latex
        """,
    )
    small = ["seeds=4", "horizon.tasks=5", "jobs=1", "output_dir=out"]
    assert figures.main(["bernoulli", *small, "plot=false"]) == 0
    capsys.readouterr()
    assert figures.main(["mine/", *small]) == 0
    names = ["budgets.png", "budgets.tex", "plain.png", "report.html"]
    assert capsys.readouterr().out.split() == [f"out/{name}" for name in names]
    assert (
        len(
            re.findall(
                r"label\{tab:budgets\}|^Other, tuned", Path("out/budgets.tex").read_text(), re.M
            )
        )
        == 2
    )
    assert figures.main(["--config-dir", "mine", "plain", *small, "output_dir=named"]) == 0
    for folder in ("out", "named"):
        report = re.sub('src=".*?"', "", Path(folder, "report.html").read_text(encoding="utf-8"))
        assert not re.search("reproduction|[Cc]laims|not measured|bernoulli", report)
        assert not list(Path(folder).rglob("blocks"))


def test_results_print_where_sigma_cannot_be_written():
    with redirect_stdout(stream := io.TextIOWrapper(io.BytesIO(), "cp1252")):
        print(ms.compare(SMALL), flush=True)
    assert b"sigma = 10" in stream.buffer.getvalue()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no device that is always full")
def test_a_full_disk_on_standard_output_is_a_plain_error():
    with Path("/dev/full").open("w") as full:
        words = [BIN / "metasrm-run", "--cfg"]
        ended = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (ended.returncode, ended.stderr.count("\n")) == (1, 1)
    assert ended.stderr.startswith("error: cannot write to standard output")
