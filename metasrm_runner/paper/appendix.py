"""The claims of the paper's Appendix F, each with the criteria that it is judged by."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.paper.criteria import (
    LINEAR,
    SAME,
    SMALL,
    Measure,
    excess,
    gap,
    growing,
    ratio,
    ratios,
    rises,
)
from metasrm_runner.paper.measured import Figures, Measured
from metasrm_runner.paper.verdict import Check, Claim, Reading

_FIRST_QUARTER, _LAST_QUARTER, _LAST_TASK = (0, 0.25), (0.75, 1), (1, 1)
_UPDATED = "fmeta@1"  # after every task, as the appendix describes it
_FROZEN = "fmeta@0.2"
_BENCHMARKS = ("agnostic", "fmeta", "lingape")


def _tightens(figure: Figures) -> Iterator[Check]:
    pairs = [(more, fewer) for fewer, more in growing(figure("gaussian_mab_short"))]
    return rises(pairs, "TS / OracleTS", ratio("agnostic", "oracle"))


def _wider_on_linear(measure: Measure) -> Callable[[Figures], Iterator[Check]]:
    """Return a check that a measure is larger on linear arms than on independent ones."""

    def checks(figure: Figures) -> Iterator[Check]:
        both = figure.together("gaussian_mab_short", "linear_short")
        mab, linear = (np.mean([measure(panel) for panel in panels], axis=0) for panels in both)
        yield Check("The linear panels' average less the Gaussian panels'", linear - mab, low=0)

    return checks


def _overtakes(figure: Figures) -> Iterator[Check]:
    yield from ratios(figure("linear_short"), ["fmeta"], ["agnostic"], low=1, tasks=_FIRST_QUARTER)
    yield from ratios(figure("linear_short"), ["fmeta"], ["agnostic"], high=1, tasks=_LAST_QUARTER)


def _pulls_ahead(figure: Figures) -> Iterator[Check]:
    for panel in figure("linear_short"):
        early, late = (
            panel.regret("fmeta", *span) / panel.regret("agnostic", *span)
            for span in (_FIRST_QUARTER, _LAST_QUARTER)
        )
        yield Check(f"{panel.name}: f-metaSRM / TS, last quarter less first", late - early, high=0)
    yield from ratios(figure("linear_short"), ["fmeta"], ["agnostic"], high=1, tasks=_LAST_QUARTER)


def _with_each_fmeta(
    criterion: str, checks: Callable[[Figures, str], Iterator[Check]]
) -> list[Reading]:
    """Return a reading for f-metaSRM that updates in every task, and one for it committing."""
    updating = f"{criterion} f-metaSRM updates after every task."
    committing = "The same, if f-metaSRM commits after a fifth of the tasks."
    return [
        Reading(updating, lambda figure: checks(figure, _UPDATED)),
        Reading(committing, lambda figure: checks(figure, _FROZEN)),
    ]


def _priors_are_learned(figure: Figures) -> Iterator[Check]:
    for panel, alg in product(figure("fixed_prior"), ("bmeta", _UPDATED)):
        yield Check(f"{panel.name}: {panel.label(alg)}", panel.prior_error(alg), high=SMALL)


def _stays_linear(figure: Figures) -> Iterator[Check]:
    for panel, alg in product(figure("mnist"), ("lingape", "fmeta")):
        early, late = excess(panel, alg, 0.4, 0.7), excess(panel, alg, 0.7, 1)
        what = f"{panel.label(alg)}: late excess"
        yield Check(what, late, low=0)
        yield Check(f"{what} less {LINEAR} of the earlier", late - LINEAR * early, low=0)


def _only_bmeta(measure: Callable[[Measured, str], Floats]) -> Callable[[Figures], Iterator[Check]]:
    """Return checks that a measure is small for B-metaSRM, and not for f-metaSRM."""

    def checks(figure: Figures) -> Iterator[Check]:
        for panel in figure("mnist"):
            yield Check(panel.label("bmeta"), measure(panel, "bmeta"), high=SMALL)
            yield Check(panel.label("fmeta"), measure(panel, "fmeta"), low=SMALL)

    return checks


def _way_to_ts(panel: Measured, alg: str) -> Floats:
    """Return where an algorithm lies in the last half of the tasks, from OracleTS (0) to TS (1)."""
    return excess(panel, alg, 0.5) / excess(panel, "agnostic", 0.5)


CLAIMS = [
    Claim(
        "F",
        "On short tasks, more arms bring TS nearer to OracleTS, in relative terms.",
        Reading("TS / OracleTS falls with each larger K.", _tightens),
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
    ),
    Claim(
        "F",
        "On short linear tasks, f-metaSRM takes a while to beat TS.",
        Reading(
            "It trails TS in the first quarter of the tasks, and leads in the last.", _overtakes
        ),
        Reading("Its lead grows from the first quarter to the last, where it leads.", _pulls_ahead),
    ),
    Claim(
        "F",
        "With a fixed prior, both meta-learners end with less regret than MisTS.",
        *_with_each_fmeta(
            "In the last quarter of the tasks, each one's ratio to MisTS is below 1.",
            lambda figure, fmeta: ratios(
                figure("fixed_prior"), ["bmeta", fmeta], ["mists"], high=1, tasks=_LAST_QUARTER
            ),
        ),
    ),
    Claim(
        "F",
        "With a fixed prior, both meta-learners learn it.",
        Reading(
            f"The error of the last prior's mean is below {SMALL} of that of a mean of 0.",
            _priors_are_learned,
        ),
    ),
    Claim(
        "F",
        "With a fixed prior, f-metaSRM ends up level with metaTS-SRM.",
        *_with_each_fmeta(
            f"Within a factor of {SAME} in the last quarter of the tasks.",
            lambda figure, fmeta: ratios(
                figure("fixed_prior"), [fmeta], ["metats"], 1 / SAME, SAME, _LAST_QUARTER
            ),
        ),
    ),
    Claim(
        "F.1",
        "On MNIST, B-metaSRM beats the benchmarks.",
        Reading(
            "Over all tasks, it is below TS, f-metaSRM and LinGapE.",
            lambda figure: ratios(figure("mnist"), ["bmeta"], _BENCHMARKS, high=1),
        ),
        Reading(
            "The same, in the last task.",
            lambda figure: ratios(
                figure("mnist"), ["bmeta"], _BENCHMARKS, high=1, tasks=_LAST_TASK
            ),
        ),
        Reading(
            "The same over all tasks, if the learners too are judged on their final guess.",
            lambda figure: ratios(
                figure("mnist"), ["bmeta"], _BENCHMARKS, high=1, rule="posterior_mean"
            ),
        ),
    ),
    Claim(
        "F.1",
        "On MNIST, f-metaSRM beats TS.",
        Reading(
            "Over all tasks, their ratio is below 1.",
            lambda figure: ratios(figure("mnist"), ["fmeta"], ["agnostic"], high=1),
        ),
        Reading(
            "The same, in the last task.",
            lambda figure: ratios(
                figure("mnist"), ["fmeta"], ["agnostic"], high=1, tasks=_LAST_TASK
            ),
        ),
    ),
    Claim(
        "F.1",
        "On MNIST, the regret of LinGapE and of f-metaSRM grows linearly.",
        Reading(
            "Their excess over OracleTS is positive in the last 30% of the tasks, and more than "
            f"{LINEAR} of that in the 30% before.",
            _stays_linear,
        ),
    ),
    Claim(
        "F.1",
        "On MNIST, B-metaSRM soon finds the right prior, and f-metaSRM does not.",
        Reading(
            f"By the prior: only B-metaSRM's last mean has an error below {SMALL} of that of a "
            "mean of 0.",
            _only_bmeta(Measured.prior_error),
        ),
        Reading(
            f"By regret: in the last half of the tasks, only it is within {SMALL} of the way from "
            "OracleTS to TS.",
            _only_bmeta(_way_to_ts),
        ),
    ),
]
