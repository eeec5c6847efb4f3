"""Numbers that would go into a paper: tuning, error rates, caveats, and a user's own text."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.cli import figures
from tests.support import TABLE, write

SMALL = {"horizon.tasks": 5, "horizon.rounds": 24, "seeds": 12, "jobs": 1, "plot": False}
EASY = {"env.arms": 2, "env.noise_sd": 0, "horizon.rounds": 4}


@dataclass
class Stubborn(ms.BaseAlgorithm):
    """Tries each arm `turns` times, and then stays with the best. Few turns suit its pulls."""

    turns: int = 1
    recommend = "proportional"

    def play(self, bandit, prior, rng):
        seen = bandit.pull(np.tile(np.arange(bandit.problem.arms), (bandit.seeds, self.turns)))
        bandit.pull(np.tile(seen.reward_sums.argmax(axis=1)[:, None], bandit.rounds_left))
        return seen.reward_sums


@pytest.fixture(scope="module")
def swept():
    keys = {"env.arms": 4, "env.noise_sd": 1, "horizon.tasks": 100, "base.turns": [1, 3, 6]}
    return ms.compare(SMALL | keys, base=Stubborn())


@pytest.mark.parametrize(
    ("flags", "column"),
    [({"rule": "posterior_mean"}, "regret_posterior_mean"), ({"metric": "rank"}, "rank_regret")],
)
def test_a_key_is_tuned_by_the_rule_and_the_metric_that_are_shown(swept, flags, column):
    totals = swept.rows.groupby(["base.turns", "seed"])[column].sum().unstack()
    chosen = [totals.iloc[:, 1 - half :: 2].sum(axis=1).idxmin() for half in (0, 1)]
    expected = np.mean([totals.loc[chosen[seed % 2], seed] for seed in range(12)])
    tuned = swept.tuned("base.turns")
    for results, more in ((swept, {"tuned": "base.turns"}), (tuned, {})):
        (line,) = results.plot(kind="cumulative", **flags, **more).axes[0].lines
        assert line.get_ydata()[-1] == pytest.approx(expected)
    assert re.search("other half, for (rank regret|.* posterior mean)", tuned.table(**flags))


def test_a_choice_at_the_edge_of_the_grid_is_pointed_out(swept):
    assert "base.turns=6, the highest" in swept.tuned("base.turns").table(rule="posterior_mean")
    inner = ms.compare(
        SMALL | {"env.arms": 4, "env.noise_sd": 1, "horizon.tasks": 100, "base.turns": [0, 1, 6]},
        base=Stubborn(),
    )
    assert "edge" not in inner.tuned("base.turns").table()


def test_folders_that_were_tuned_to_other_values_are_not_pooled():
    @dataclass
    class Lucky(ms.Baseline):
        knob: int

        def identify(self, bandit, rng):
            bandit.pull(np.zeros((bandit.seeds, bandit.rounds_left), int))
            return rng.normal(self.knob + 1, 8)[:, -1]

    for first in (0, 12):
        results = ms.compare(SMALL, alg=[Lucky(knob) for knob in range(6)], first_seed=first)
        results.tuned("alg.knob").save(f"from{first}")
    with pytest.raises(ms.ConfigError, match="tuned to other values"):
        ms.Results.load("from0", "from12")


@pytest.mark.parametrize("key", [None, 3, [None]])
def test_tuned_takes_only_keys(swept, key):
    with pytest.raises(ms.ConfigError, match="tuned takes a swept key"):
        swept.tuned(key)


class Known(ms.Environment):
    """Arm 0 is best. Where `share` of the seeds draw so, each task misleads with chance `rate`."""

    def __init__(self, rate, share=1.0):
        self.rate, self.share = rate, share

    def problem(self):
        return ms.Problem(2, 1.0)

    def meta_prior(self):
        return ms.GaussianMetaPrior(*[ms.Gaussian(np.zeros(2), 1.0)] * 2)

    def tasks(self, prior, rounds, rng):
        rates = self.rate * (rng.uniform(1) < self.share)
        while True:
            yield ms.Task(np.where(rng.uniform(1) < rates, [0.0, 1.0], [1.0, 0.0]))


class First(ms.Baseline):
    def identify(self, bandit, rng):
        bandit.pull(np.zeros((bandit.seeds, bandit.rounds_left), int))
        return np.tile([1.0, 0.0], (bandit.seeds, 1))


@pytest.mark.parametrize("rate", [0, 0.001, 0.3, 1])
def test_the_error_rate_of_single_tasks_has_wilsons_interval(rate):
    keys = {"horizon.tasks": 1, "seeds": 1000}
    results = ms.compare(SMALL | keys, env=Known(rate), alg=First())
    errors = int((results.rows.simple_regret > 0).sum())
    wilson = stats.binomtest(errors, 1000).proportion_ci(method="wilson")
    ends = results.summary.loc[0, ["error_rate_low", "error_rate_high"]].tolist()
    assert ends == pytest.approx(list(wilson), rel=0.005, abs=1e-12)
    assert "± 0 " not in results.table(metric="error")


def test_errors_that_come_together_in_a_seed_widen_the_interval():
    keys = SMALL | {"horizon.tasks": 50, "seeds": 200}
    summary = ms.compare(keys, env=Known(1.0, share=0.2), alg=First()).summary.iloc[0]
    by_seed = stats.binomtest(round(200 * summary.error_rate), 200).proportion_ci(method="wilson")
    assert [summary.error_rate_low, summary.error_rate_high] == pytest.approx(list(by_seed), 0.01)


def test_no_errors_on_either_side_is_no_sure_tie_and_shows_on_a_log_axis():
    assert "± 0 " not in ms.compare(SMALL | EASY, alg=["sh", "sr"]).table(metric="error")
    results = ms.compare(SMALL | EASY | {"env.noise_sd": [0, 5]}, alg="sh")
    (axes,) = results.plot(metric="error", against="env.noise_sd", scale="log").axes
    bars, marks = axes.collections
    assert marks.get_offsets().tolist() == [[0, axes.get_ylim()[0]]]
    assert axes.get_ylim()[0] < bars.get_segments()[0][1, 1] < axes.get_ylim()[1]


def test_a_caveat_stays_with_its_numbers(capsys):
    write("mine/figure/short.yaml", "sweeps: ['alg=sh,bmeta env.arms=16 horizon=tiny']\n")
    assert figures.main(["mine/", "seeds=3", "jobs=1", "output_dir=out"]) == 0
    results = ms.Results.load("out/short")
    results.save("saved")
    shown = [
        *(str(results), results._repr_html_(), results.table(), results.table("latex")),
        *(results.plot().legends[0].get_title().get_text(), str(ms.Results.load("saved"))),
        *(Path(name).read_text("utf-8") for name in ("out/report.html", "out/short/summary.csv")),
    ]
    assert all("not pulled" in " ".join(each.split()) for each in shown)
    assert results.summary.set_index("alg").caveats.isna().to_dict() == {"sh": False, "bmeta": True}


def test_warnings_about_a_table_and_about_global_randomness_are_stored_too():
    class Careless(First):
        def identify(self, bandit, rng):
            np.random.random()
            return super().identify(bandit, rng)

    ms.compare(SMALL | EASY, alg=Careless(), output_dir="a")
    assert "draws from np.random" in ms.Results.load("a").table()
    losses = pd.read_csv(TABLE).melt("task", var_name="arm", value_name="rmse")
    ms.compare(SMALL | {"env.reward_column": "rmse"}, env=losses, alg="sh", output_dir="b")
    assert "higher rmse counts as better" in ms.Results.load("b").table()


def test_figures_obey_the_rule_that_is_asked_for():
    small = [
        "seeds=3",
        "horizon.tasks=40",
        "env.task_sd=1",
        "env.arms=6,8",
        "jobs=1",
        "output_dir=out",
    ]
    assert figures.main(["gaussian_mab_short", "recommend=most_pulled", *small]) == 0
    results = ms.Results.load("out/gaussian_mab_short")
    drawn = results.rows[~results.rows.config_id.isin(results._pooled.view({}).undrawn)]
    means = drawn.groupby(["alg", "arms"]).regret_most_pulled.mean()
    assert results.plot().axes[0].lines[0].get_ydata()[-1] == pytest.approx(40 * means["oracle", 6])
    ratios = means["agnostic"] / means["oracle"]
    assert f"<td>{ratios[6] - ratios[8]:#.3g}</td>" in Path("out/report.html").read_text("utf-8")


ODD = "_<img> *a* $x$ Δ ≥ 字 é þ"


@pytest.fixture(scope="module")
def oddly_named():
    keys = {"alg.label": ODD, "alg.explore_share": [0.2, 1], "horizon.rounds": [24, 48]}
    return ms.compare(SMALL | keys, alg="fmeta", trace=1).tuned("alg.explore_share")


def test_a_label_stays_text_in_every_note_and_legend(oddly_named):
    assert not re.search(r"(?<!\\)(<img|\*a|\$x)", oddly_named.table())
    assert not re.search(r"<img|\$x", oddly_named._repr_html_())
    assert not {"Δ", "≥"} & set(oddly_named.table("latex"))
    for kind in ("learning", "growth"):
        legends = filter(None, (axes.get_legend() for axes in oddly_named.plot(kind=kind).axes))
        assert any(ODD in text.get_text() for legend in legends for text in legend.texts)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_a_table_with_any_label_compiles(oddly_named):
    table = oddly_named.table("latex", "error")
    write(
        "t.tex",
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}",
    )
    assert not subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], capture_output=True
    ).returncode
