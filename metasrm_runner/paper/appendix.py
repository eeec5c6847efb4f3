"""The claims of the paper's Appendix F, each with the criteria that it is judged by."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from metasrm_runner.paper import choices
from metasrm_runner.paper.criteria import (
    SAME,
    SMALL,
    UNDIMINISHED,
    Measure,
    PanelPair,
    excess,
    gap,
    growing,
    panels,
    ratio,
    ratios,
    rises,
)
from metasrm_runner.paper.measured import Figures, PanelNumbers
from metasrm_runner.paper.verdict import Check, Checks, Claim, Reading

_FIRST_QUARTER, _LAST_QUARTER = (0, 0.25), (0.75, 1)
_LAST_TASK = (1, 1)  # a span of shares always covers at least one task
_UPDATING = "fmeta alg.explore_share=1"  # after every task, as the appendix describes it
_COMMITTING = "fmeta alg.explore_share=0.2 alg.fit_covariance=true"
_TOLD_THE_SPREAD = "fmeta alg.explore_share=0.2 alg.fit_covariance=false"
_SHORT, _FIXED, _MNIST = panels("linear_short"), panels("fixed_prior"), panels("mnist")
_ENDS_AHEAD = ratios(_SHORT, ["fmeta"], ["agnostic"], high=1, tasks=_LAST_QUARTER)
_BENCHMARKS = ("agnostic", "fmeta", "lingape")


def _more_then_fewer_arms(figures: Figures) -> list[PanelPair]:
    pairs = growing("gaussian_mab_short")
    return [(large, small) for small, large in pairs(figures)]


def _tightens(settings: str = "") -> Checks:
    """Check that TS's regret over OracleTS's falls with each larger K, under some settings."""
    measure = ratio(f"agnostic {settings}", f"oracle {settings}")
    return rises(_more_then_fewer_arms, "TS / OracleTS", measure)


def _wider_on_linear(measure: Measure) -> Checks:
    """Check that a measure is larger on linear arms than on independent ones."""

    def checks(figures: Figures) -> Iterator[Check]:
        gaussian_panels, linear_panels = figures.together("gaussian_mab_short", "linear_short")
        gaussian = np.mean([measure(panel) for panel in gaussian_panels], axis=0)
        linear = np.mean([measure(panel) for panel in linear_panels], axis=0)
        what = "The linear panels' average less the Gaussian panels'"
        yield Check(what, linear - gaussian, low=0)

    return checks


def _pulls_ahead(figures: Figures) -> Iterator[Check]:
    """Check that f-metaSRM's regret over TS's is lower in the last tasks than in the first."""
    for panel in figures.panels("linear_short"):
        fmeta = panel.one_curve("fmeta")
        early = panel.regret(fmeta, *_FIRST_QUARTER) / panel.regret("agnostic", *_FIRST_QUARTER)
        late = panel.regret(fmeta, *_LAST_QUARTER) / panel.regret("agnostic", *_LAST_QUARTER)
        yield Check(f"{panel.name}: f-metaSRM / TS, last quarter less first", late - early, high=0)


def _with_each_fmeta(criterion: str, checks: Callable[[str], Checks]) -> list[Reading]:
    """Return a reading for each way in which the paper's f-metaSRM may have been run."""
    return [
        Reading(f"{criterion} f-metaSRM updates after every task.", checks(_UPDATING)),
        Reading("The same, if f-metaSRM commits after a fifth of the tasks.", checks(_COMMITTING)),
        Reading(
            "The same, if it commits, and is told Σ₀ as the Bayesian learners are.",
            checks(_TOLD_THE_SPREAD),
        ),
    ]


def _priors_are_learned(figures: Figures) -> Iterator[Check]:
    """Check that each learner's last prior has nearly the true mean."""
    for panel, alg in product(figures.panels("fixed_prior"), ("bmeta", _UPDATING)):
        yield Check(f"{panel.name}: {panel.label(alg)}", panel.prior_error(alg), high=SMALL)


def _stays_linear(figures: Figures) -> Iterator[Check]:
    """Check that the regret above OracleTS's stays positive, and hardly falls in the late tasks."""
    for panel, alg in product(figures.panels("mnist"), ("lingape", "fmeta")):
        curve = panel.one_curve(alg)
        earlier = excess(panel, curve, 0.4, 0.7)
        late = excess(panel, curve, 0.7, 1)
        what = f"{panel.label(alg)}: late excess"
        yield Check(what, late, low=0)
        yield Check(
            f"{what} less {UNDIMINISHED} of the earlier", late - UNDIMINISHED * earlier, low=0
        )


def _only_bmeta(figures: Figures, start: float, stop: float) -> Iterator[Check]:
    """Check that in some tasks only B-metaSRM lies near OracleTS, on the way from there to TS."""
    for panel in figures.panels("mnist"):
        bmeta = excess(panel, "bmeta", start, stop)
        fmeta = excess(panel, panel.one_curve("fmeta"), start, stop)
        ts = excess(panel, "agnostic", start, stop)
        yield Check(panel.label("bmeta"), bmeta / ts, high=SMALL)
        yield Check(panel.label("fmeta"), fmeta / ts, low=SMALL)


def _mnist_on_final_guess(figures: Figures) -> list[PanelNumbers]:
    return figures.on_final_guess.panels("mnist")


CLAIMS = [
    Claim(
        "F",
        "On short tasks, more arms bring TS nearer to OracleTS, in relative terms.",
        Reading("TS / OracleTS falls with each larger K.", _tightens()),
        Reading(
            "The same, if each task opens with a pull of every arm.", _tightens("base.warmup=true")
        ),
        bearing=[choices.OPENING],
    ),
    Claim(
        "F",
        "On short tasks, TS trails OracleTS by more on linear arms than on independent ones.",
        Reading(
            "As a difference per task, averaged over each figure.",
            _wider_on_linear(gap("agnostic", "oracle")),
        ),
        Reading(
            "As a ratio, averaged over each figure.", _wider_on_linear(ratio("agnostic", "oracle"))
        ),
        bearing=[choices.OPENING, choices.NEW_ARMS],
    ),
    Claim(
        "F",
        "On short linear tasks, f-metaSRM takes a while to beat TS.",
        Reading(
            "It trails TS in the first quarter of the tasks, and leads in the last.",
            ratios(_SHORT, ["fmeta"], ["agnostic"], low=1, tasks=_FIRST_QUARTER),
            _ENDS_AHEAD,
        ),
        Reading(
            "Its lead grows from the first quarter to the last, where it leads.",
            _pulls_ahead,
            _ENDS_AHEAD,
        ),
        bearing=[choices.EXPLORATION],
    ),
    Claim(
        "F",
        "With a fixed prior, both meta-learners end with less regret than MisTS.",
        *_with_each_fmeta(
            "In the last quarter of the tasks, each one's ratio to MisTS is below 1.",
            lambda fmeta: ratios(_FIXED, ["bmeta", fmeta], ["mists"], high=1, tasks=_LAST_QUARTER),
        ),
        bearing=[choices.FIXED_PRIOR],
    ),
    Claim(
        "F",
        "With a fixed prior, both meta-learners learn it.",
        Reading(
            f"The relative error of the last prior's mean is below {SMALL}.",
            _priors_are_learned,
        ),
        bearing=[choices.FIXED_PRIOR],
    ),
    Claim(
        "F",
        "With a fixed prior, f-metaSRM ends up level with metaTS-SRM.",
        *_with_each_fmeta(
            f"Within a factor of {SAME} in the last quarter of the tasks.",
            lambda fmeta: ratios(
                _FIXED, [fmeta], ["metats"], low=1 / SAME, high=SAME, tasks=_LAST_QUARTER
            ),
        ),
        bearing=[choices.FIXED_PRIOR, choices.EXPLORATION],
    ),
    Claim(
        "F.1",
        "On MNIST, B-metaSRM beats the benchmarks.",
        Reading(
            "Over all tasks, it is below TS, f-metaSRM and LinGapE.",
            ratios(_MNIST, ["bmeta"], _BENCHMARKS, high=1),
        ),
        Reading(
            "The same, in the last task.",
            ratios(_MNIST, ["bmeta"], _BENCHMARKS, high=1, tasks=_LAST_TASK),
        ),
        Reading(
            "The same over all tasks, if the learners too are judged on their final guess.",
            ratios(_mnist_on_final_guess, ["bmeta"], _BENCHMARKS, high=1),
        ),
        bearing=[choices.MNIST, choices.BASELINES],
    ),
    Claim(
        "F.1",
        "On MNIST, f-metaSRM beats TS.",
        Reading(
            "Over all tasks, their ratio is below 1.",
            ratios(_MNIST, ["fmeta"], ["agnostic"], high=1),
        ),
        Reading(
            "The same, in the last task.",
            ratios(_MNIST, ["fmeta"], ["agnostic"], high=1, tasks=_LAST_TASK),
        ),
        bearing=[choices.MNIST],
    ),
    Claim(
        "F.1",
        "On MNIST, the regret of LinGapE grows linearly, and that of f-metaSRM seems to.",
        Reading(
            "Their excess over OracleTS is positive in the last 30% of the tasks, and more than "
            f"{UNDIMINISHED} of that in the 30% before. The paper adds that more tasks would be "
            "needed to confirm it for f-metaSRM.",
            _stays_linear,
        ),
        bearing=[choices.MNIST],
    ),
    Claim(
        "F.1",
        "On MNIST, B-metaSRM soon finds the right prior, and f-metaSRM does not.",
        Reading(
            f"In the second quarter of the tasks, only it is within {SMALL} of the way from "
            "OracleTS to TS.",
            lambda figures: _only_bmeta(figures, 0.25, 0.5),
        ),
        Reading("The same, in the last half.", lambda figures: _only_bmeta(figures, 0.5, 1)),
        bearing=[choices.MNIST],
    ),
]
