"""Each claim holds in a world made to the paper's words, and fails where that world is changed."""

import copy
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from metasrm_runner import Results
from metasrm_runner.paper.measured import Figures
from metasrm_runner.paper.report import render_report
from metasrm_runner.paper.verdict import Check, Claim, Reading, judge
from metasrm_runner.results.store.paths import PRIORS, RESULTS
from metasrm_runner.results.store.reading import pool
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.writing import store
from metasrm_runner.runner.figures import CLAIMS

SEEDS, TASKS = 8, 20
MAB, LINEAR, SHORT, LINEAR_SHORT = "gaussian_mab", "linear", "gaussian_mab_short", "linear_short"
FIXED, MNIST = "fixed_prior", "mnist"


def falling(first, rest):
    """Regret in the first quarter of the tasks, and after it."""
    return np.where(np.arange(TASKS) < TASKS / 4, first, rest)


# By figure, panel (its K or d) and algorithm: regret per task, and perhaps the prior's error.
PAPER = {
    MAB: {
        k: {
            "oracle": 1,
            "bmeta": falling(1.2, 1),
            "fmeta": falling(1.6, 1),
            "misbmeta": 3,
            "agnostic": k,
            "sh": 1.1 if k == 4 else 2,
        }
        for k in (4, 8)
    },
    LINEAR: {
        d: {
            "oracle": d,
            "bmeta": 1.5 * d,
            "misbmeta": 1.55 * d,
            "fmeta": 4 * d,
            "agnostic": 20 * d,
            "linsh": 19.8 * d,
            "lingape": 19.6 * d,
        }
        for d in (4, 8)
    },
    SHORT: {k: {"oracle": 1, "agnostic": 1 + 4 / k} for k in (2, 8)},
    LINEAR_SHORT: {4: {"oracle": 1, "agnostic": 9, "fmeta": falling(12, 5)}},
    FIXED: {
        6: {
            "oracle": 1,
            "mists": 3,
            "metats": 1,
            "bmeta": (1, 0.1),
            "fmeta@1": (1.1, 0.1),
            "fmeta@0.2": 1,
            "fmeta@0.2@told": 1,
        }
    },
    MNIST: {
        9: {
            "oracle": 1,
            "bmeta": (falling(4, 1.1), 0.1),
            "fmeta": (4, 0.9),
            "agnostic": 6,
            "lingape": 5,
        }
    },
}
# By the start of each claim's statement: changes under which every reading of it must fail.
AGAINST = {
    "OracleTS does best": [(LINEAR, 8, "misbmeta", 7)],
    "The Bayesian learner": [(MAB, 8, "fmeta", 1.01)],
    "Both meta-learners beat TS": [(MAB, 4, "fmeta", 5)],
    "The two meta-learners perform": [(MAB, 4, "fmeta", 2.5)],
    "Both meta-learners come close": [(MAB, 4, "bmeta", 2.5)],
    "Learning the prior costs": [(MAB, 8, "fmeta", 1.4)],
    "f-metaSRM beats MisB": [(MAB, 8, "misbmeta", 1.1)],
    "With 4 arms": [(MAB, 4, "sh", 2.5)],
    "As arms are added": [(MAB, 8, "sh", 1.05)],
    "Meta-learning gains less": [(MAB, 8, "agnostic", 3)],
    "Every algorithm's regret grows": [(LINEAR, 8, "lingape", 70)],
    "B-metaSRM trails OracleTS": [(LINEAR, 4, "bmeta", 4.02)],
    "On linear arms f-metaSRM": [(LINEAR, 4, "fmeta", 7)],
    "MisB-metaSRM is nearer": [(LINEAR, 8, "misbmeta", 60)],
    "On linear arms B-metaSRM is robust": [(LINEAR, 8, "misbmeta", 60)],
    "Lin-SH and LinGapE lose": [(LINEAR, 4, "lingape", 10)],
    "Lin-SH and LinGapE are nearer": [(LINEAR, 4, "linsh", 8)],
    "Transfer is worth more": [(LINEAR, 4, "agnostic", 7)],
    "LinGapE beats Lin-SH": [(LINEAR, 8, "linsh", 150)],
    "On short tasks, more arms": [(SHORT, 8, "agnostic", 4)],
    "On short tasks, TS trails": [(LINEAR_SHORT, 4, "agnostic", 1.5)],
    "On short linear tasks": [(LINEAR_SHORT, 4, "fmeta", falling(4, 5))],
    "With a fixed prior, both meta-learners end": [(FIXED, 6, "bmeta", falling(1, 4))],
    "With a fixed prior, both meta-learners learn": [(FIXED, 6, "fmeta@1", (1.1, 0.4))],
    "With a fixed prior, f-metaSRM": [(FIXED, 6, "metats", falling(1, 0.7))],
    "On MNIST, B-metaSRM beats": [(MNIST, 9, "lingape", 1.05)],
    "On MNIST, f-metaSRM beats": [(MNIST, 9, "fmeta", 7)],
    "On MNIST, the regret": [(MNIST, 9, "lingape", 0.9)],
    "On MNIST, B-metaSRM soon": [(MNIST, 9, "fmeta", (1.2, 0.1))],
}


class Made:
    def __init__(self, figure, size, name, value):
        self.regret, error = value if isinstance(value, tuple) else (value, 0.0)
        alg, share, *_ = f"{name}@0.2".split("@")
        settings = {
            "env": figure,
            "env.arms": size,
            "alg": alg,
            "base": "ts",
            "recommend": "proportional",
        }
        settings |= {
            "horizon.tasks": TASKS,
            "horizon.rounds": 9,
            "alg.explore_share": float(share),
            "alg.fit_covariance": not name.endswith("told"),
            "base.warmup": True,
        }
        ids, seeds = (f"{size}{name}", str(size), ""), [[0, SEEDS]]
        self.record = Record(
            *ids, alg, figure, settings, {}, size, None, "", [], None, seeds, seeds
        )
        self.mean = np.full(SEEDS * size, 1 + error)

    def spans(self, name):
        return [range(SEEDS)] if name in (RESULTS, PRIORS) else []

    def parts(self, name):
        yield pa.table({RESULTS: self.rows, PRIORS: self.priors}[name]())

    def rows(self):
        jitter = np.random.default_rng(sum(self.record.config_id.encode())).normal(
            1, 1e-4, (SEEDS, TASKS)
        )
        rules = ("simple_regret", "regret_proportional", "regret_posterior_mean")
        return {"seed": np.repeat(range(SEEDS), TASKS)} | dict.fromkeys(
            rules, (self.regret * jitter).ravel()
        )

    def priors(self):
        return {
            "seed": np.repeat(range(SEEDS), self.record.dim),
            "mean": self.mean,
            "sd": self.mean,
        }


def figures_of(world):
    made = {
        name: [Made(name, size, *each) for size in panels for each in panels[size].items()]
        for name, panels in world.items()
    }
    return Figures({name: pool([store(each, {})]) for name, each in made.items()})


@pytest.fixture(scope="module")
def as_the_paper_says():
    return figures_of(PAPER)


@pytest.mark.parametrize("each", CLAIMS, ids=lambda each: each.statement)
def test_a_claim_holds_on_data_made_for_it_and_fails_on_data_made_against_it(
    each, as_the_paper_says
):
    (finding,) = judge([each], as_the_paper_says)
    assert {ruling.verdict for ruling in finding.rulings} == {"holds"}
    (changes,) = (changes for start, changes in AGAINST.items() if each.statement.startswith(start))
    world = copy.deepcopy(PAPER)
    for figure, size, alg, value in changes:
        world[figure][size][alg] = value
    (finding,) = judge([each], figures_of(world))
    assert {ruling.verdict for ruling in finding.rulings} == {"does not hold"}


def test_verdicts_follow_the_paired_interval_of_the_expected_regret(run):
    rows = run("alg=oracle,agnostic", "seeds=25", "output_dir=out")
    means = rows.pivot_table("regret_proportional", "seed", "alg")
    low, high = stats.ttest_rel(means.agnostic, means.oracle).confidence_interval()

    def reading(*ranges, figure="figure"):
        def checks(figures):
            (panel,) = figures.panels(figure)
            return [
                Check("", panel.regret("agnostic") - panel.regret("oracle"), *r) for r in ranges
            ]

        return Reading("", checks)

    def finding(*readings):
        return judge(
            [Claim("", "", *readings)], Figures({"figure": Results.load("out")._pooled.series})
        )[0]

    inside, across, outside = (low - 0.01, high + 0.01), (low + 0.01, 99), (high + 0.01, 99)
    assert finding(reading(inside)).rulings[0].checks[0].interval == pytest.approx((low, high))
    assert finding(reading(inside)).verdict == "holds"
    cells = f"<td>{low:#.3g} to {high:#.3g}</td><td>above -5, below 99</td>"
    assert cells in render_report([], [finding(reading((-5, 99)))], {})
    assert finding(reading(inside, across)).verdict == "undecided"
    assert finding(reading(inside, across, outside)).verdict == "does not hold"
    assert finding(reading(inside), reading(outside)).verdict == "depends on the reading"
    assert finding(reading(outside), reading(across)).verdict == "undecided"
    assert finding(reading(inside, figure="absent")).verdict == "not measured"

    centre, third = (low + high) / 2, (high - low) / 6  # a third of the way needs 9 times the seeds
    outlooks = [
        finding(reading((centre + step, 99))).rulings[0].why_undecided
        for step in (-third, third, 1e-9)
    ]
    assert "about 300 seeds would show that it holds" in outlooks[0]
    assert "about 300 seeds would show that it does not hold" in outlooks[1]
    assert "may not settle it" in outlooks[2]


def test_a_verdict_judges_the_curve_that_is_drawn(run):
    sweep = "alg=fmeta", "horizon.tasks=40", "alg.explore_share=0.1,0.3,1", "output_dir=out"
    run(*sweep)
    results = Results.load("out")
    drawn = (
        results.plot(best_of="alg.explore_share", rule="proportional").axes[0].lines[0].get_ydata()
    )
    (panel,) = Figures({"figure": results._pooled.series}).panels("figure")
    assert panel.regret("fmeta")[0] == pytest.approx(drawn[-1] / 40)
    assert panel.regret("fmeta", 0.1, 0.75)[0] == pytest.approx((drawn[29] - drawn[3]) / 26)


def test_figures_made_with_different_noise_are_not_compared():
    results = {name: pool([store([Made(name, 4, "oracle", 1)], {})]) for name in (MAB, LINEAR)}
    (series,) = results[MAB]
    results[MAB] = [
        replace(
            series,
            record=replace(series.record, settings=series.record.settings | {"env.noise_sd": 1}),
        )
    ]
    (finding,) = judge([each for each in CLAIMS if "Transfer" in each.statement], Figures(results))
    assert "different σ" in finding.rulings[0].why_undecided
