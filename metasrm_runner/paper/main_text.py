"""The claims of the paper's Sections 1 and 7, each with the criteria that it is judged by."""

from collections.abc import Iterator
from itertools import product

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.paper import choices
from metasrm_runner.paper.criteria import (
    CLOSE,
    MUCH,
    SAME,
    SMALL,
    PanelPair,
    excess,
    gaussian_then_linear,
    growing,
    linear_then_gaussian,
    near,
    panels,
    ratio,
    ratios,
    rises,
    widens,
    with_final_guess_reading,
)
from metasrm_runner.paper.measured import Figures, PanelNumbers
from metasrm_runner.paper.verdict import Check, Claim, Reading

# Algorithms go by their option names, in which the paper's TS is "agnostic".
META = ("bmeta", "fmeta")  # the two meta-learners
LINEAR_BAI = ("linsh", "lingape")  # the baselines of best-arm identification on linear arms
_GAUSSIAN, _LINEAR = panels("gaussian_mab"), panels("linear")
_LEARNERS = ("agnostic", "misbmeta", *META)
_ON_SCALE = f"On the figure's scale: they differ by less than {SMALL} of OracleTS's lead over TS."
_ON_LINEAR_ARMS = "with d features than with K = d arms"


def _with_four_arms(figures: Figures) -> list[PanelNumbers]:
    return [panel for panel in figures.panels("gaussian_mab") if panel.dim == 4]


def _with_more_arms(figures: Figures) -> list[PanelNumbers]:
    return [panel for panel in figures.panels("gaussian_mab") if panel.dim > 4]


def _four_then_more_arms(figures: Figures) -> list[PanelPair]:
    return list(product(_with_four_arms(figures), _with_more_arms(figures)))


def _cost_fades(figures: Figures) -> Iterator[Check]:
    """Check that a learner's regret above OracleTS's is small in the end, beside that at first."""
    for panel, alg in product(figures.panels("gaussian_mab"), META):
        curve = panel.one_curve(alg)
        share = excess(panel, curve, 0.75, 1) / excess(panel, curve, 0, 0.25)
        yield Check(f"{panel.name}: {panel.label(alg)}, last quarter / first", share, high=SMALL)


def _sh_falls_behind(figures: Figures) -> Iterator[Check]:
    """Check that SH's regret over each learner's is larger with more than 4 arms than with 4."""
    for alg in META:
        label = figures.panels("gaussian_mab")[0].label(alg)
        checks = rises(_four_then_more_arms, f"SH / {label}", ratio("sh", alg))
        yield from checks(figures)


def _grows_with_d(figures: Figures) -> Iterator[Check]:
    """Check that every algorithm's regret rises from each d to the next."""
    pairs = growing("linear")
    for small, large in pairs(figures):
        for alg in ("oracle", *_LEARNERS, *LINEAR_BAI):
            what = f"{small.label(alg)}: d = {large.dim} / d = {small.dim}"
            yield Check(what, large.regret(alg) / small.regret(alg), low=1)


def _nearer_to_ts(figures: Figures, is_relative: bool) -> Iterator[Check]:
    """Check that each linear baseline lies nearer to TS than SH does on independent arms."""

    def distance_from_ts(panel: PanelNumbers, alg: str) -> Floats:
        distance = abs(panel.regret(alg) - panel.regret("agnostic"))
        return distance / panel.regret("agnostic") if is_relative else distance

    for (gaussian, linear), alg in product(gaussian_then_linear(figures), LINEAR_BAI):
        difference = distance_from_ts(linear, alg) - distance_from_ts(gaussian, "sh")
        yield Check(f"{linear.name}: {linear.label(alg)}'s distance less SH's", difference, high=0)


CLAIMS = [
    Claim(
        "7",
        "OracleTS does best.",
        *with_final_guess_reading(
            Reading(
                "Its regret is below that of every other algorithm.",
                ratios(_GAUSSIAN, ["oracle"], [*_LEARNERS, "sh"], high=1),
                ratios(_LINEAR, ["oracle"], [*_LEARNERS, *LINEAR_BAI], high=1),
            )
        ),
        bearing=[choices.BASELINES],
    ),
    Claim(
        "1",
        "The Bayesian learner beats the frequentist one.",
        Reading(
            "B-metaSRM / f-metaSRM is below 1.",
            ratios(_GAUSSIAN, ["bmeta"], ["fmeta"], high=1),
            ratios(_LINEAR, ["bmeta"], ["fmeta"], high=1),
        ),
        bearing=[choices.EXPLORATION],
    ),
    Claim(
        "7.1",
        "Both meta-learners beat TS on Gaussian arms.",
        Reading(
            "Each one's regret / TS's is below 1.", ratios(_GAUSSIAN, META, ["agnostic"], high=1)
        ),
        bearing=[choices.EXPLORATION],
    ),
    Claim(
        "7.1",
        "The two meta-learners perform similarly on Gaussian arms.",
        Reading(_ON_SCALE, near(_GAUSSIAN, ["fmeta"], ["bmeta"])),
        Reading(
            f"As a ratio: within a factor of {SAME}.",
            ratios(_GAUSSIAN, ["fmeta"], ["bmeta"], low=1 / SAME, high=SAME),
        ),
        bearing=[choices.NOISE, choices.EXPLORATION],
    ),
    Claim(
        "7.1",
        "Both meta-learners come close to OracleTS.",
        Reading(
            f"{_ON_SCALE} That is lenient where so much noise leaves TS nearly guessing.",
            near(_GAUSSIAN, META, ["oracle"]),
        ),
        Reading(
            f"As a ratio: below {CLOSE} times its regret.",
            ratios(_GAUSSIAN, META, ["oracle"], high=CLOSE),
        ),
        bearing=[choices.NOISE, choices.EXPLORATION],
    ),
    Claim(
        "7.1",
        "Learning the prior costs a negligible amount.",
        Reading(
            f"In all: each learner's regret above OracleTS's is less than {SMALL} of OracleTS's "
            "own.",
            ratios(_GAUSSIAN, META, ["oracle"], high=1 + SMALL),
        ),
        Reading(
            f"In the end: that excess is, in the last quarter of the tasks, below {SMALL} of the "
            "first's.",
            _cost_fades,
        ),
        bearing=[choices.NOISE, choices.EXPLORATION],
    ),
    Claim(
        "7.1",
        "f-metaSRM beats MisB-metaSRM on Gaussian arms.",
        Reading("Their ratio is below 1.", ratios(_GAUSSIAN, ["fmeta"], ["misbmeta"], high=1)),
        bearing=[choices.NOISE, choices.WRONG_PRIOR],
    ),
    Claim(
        "7.1",
        "With 4 arms, SH matches the meta-learners.",
        *with_final_guess_reading(
            Reading(_ON_SCALE, near(_with_four_arms, ["sh"], META)),
            Reading(
                f"As a ratio: within a factor of {SAME} of each.",
                ratios(_with_four_arms, ["sh"], META, low=1 / SAME, high=SAME),
            ),
        ),
        bearing=[choices.BASELINES],
    ),
    Claim(
        "7.1",
        "As arms are added, SH falls clearly behind the meta-learners.",
        *with_final_guess_reading(
            Reading(
                f"As a level: with K > 4 it has more than {SAME} times the regret of each.",
                ratios(_with_more_arms, ["sh"], META, low=SAME),
            ),
            Reading(
                "As a trend: its ratio to each is larger with K > 4 than with K = 4.",
                _sh_falls_behind,
            ),
        ),
        bearing=[choices.BASELINES],
    ),
    Claim(
        "7.1",
        "Meta-learning gains less with fewer arms.",
        *widens(
            "agnostic", "bmeta", ("TS", "B-metaSRM"), growing("gaussian_mab"), "with each larger K"
        ),
        bearing=[choices.SIZES],
    ),
    Claim(
        "7.2",
        "Every algorithm's regret grows with d.",
        Reading("It rises from each d to the next.", _grows_with_d),
        bearing=[choices.SIZES, choices.NEW_ARMS],
    ),
    Claim(
        "7.2",
        "B-metaSRM trails OracleTS by more on linear arms than on independent ones.",
        *widens(
            "bmeta", "oracle", ("B-metaSRM", "OracleTS"), gaussian_then_linear, _ON_LINEAR_ARMS
        ),
        bearing=[choices.OPENING, choices.NEW_ARMS],
    ),
    Claim(
        "7.2",
        "On linear arms f-metaSRM beats TS, but is far behind B-metaSRM.",
        Reading(
            f"f-metaSRM / TS is below 1, and f-metaSRM / B-metaSRM above {MUCH}.",
            ratios(_LINEAR, ["fmeta"], ["agnostic"], high=1),
            ratios(_LINEAR, ["fmeta"], ["bmeta"], low=MUCH),
        ),
        bearing=[choices.EXPLORATION],
    ),
    Claim(
        "7.2",
        "MisB-metaSRM is nearer to B-metaSRM on linear arms than on independent ones.",
        *widens(
            "misbmeta",
            "bmeta",
            ("MisB-metaSRM", "B-metaSRM"),
            linear_then_gaussian,
            "with K arms than with d = K features",
        ),
        bearing=[choices.OPENING, choices.WRONG_PRIOR],
    ),
    Claim(
        "7.2",
        "On linear arms B-metaSRM is robust to a wrong meta-prior.",
        Reading(_ON_SCALE, near(_LINEAR, ["misbmeta"], ["bmeta"])),
        Reading(
            f"As a ratio: MisB-metaSRM / B-metaSRM is below {CLOSE}.",
            ratios(_LINEAR, ["misbmeta"], ["bmeta"], high=CLOSE),
        ),
        bearing=[choices.NOISE, choices.WRONG_PRIOR],
    ),
    Claim(
        "7.2",
        "Lin-SH and LinGapE lose to both meta-learners.",
        *with_final_guess_reading(
            Reading("Each of the ratios is above 1.", ratios(_LINEAR, LINEAR_BAI, META, low=1))
        ),
        bearing=[choices.BASELINES],
    ),
    Claim(
        "7.2",
        "Lin-SH and LinGapE are nearer to TS than SH is on independent arms.",
        *with_final_guess_reading(
            Reading(
                f"As a difference: their distance from TS is smaller {_ON_LINEAR_ARMS}.",
                lambda figures: _nearer_to_ts(figures, is_relative=False),
            ),
            Reading(
                f"As a ratio: theirs to TS is nearer to 1 {_ON_LINEAR_ARMS}.",
                lambda figures: _nearer_to_ts(figures, is_relative=True),
            ),
        ),
        bearing=[choices.BASELINES],
    ),
    Claim(
        "7.2",
        "Transfer is worth more on linear arms than on independent ones.",
        *widens("agnostic", "bmeta", ("TS", "B-metaSRM"), gaussian_then_linear, _ON_LINEAR_ARMS),
        bearing=[choices.OPENING, choices.NEW_ARMS],
    ),
    Claim(
        "7",
        "LinGapE beats Lin-SH.",
        Reading("Their ratio is below 1.", ratios(_LINEAR, ["lingape"], ["linsh"], high=1)),
        bearing=[choices.BASELINES],
    ),
]
