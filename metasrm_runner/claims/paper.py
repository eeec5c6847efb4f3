"""Each empirical claim of the paper, in our words, with our criterion for it.

The paper's words are qualitative. The thresholds that stand for them are the four below.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise, product

from metasrm_runner.claims.verdict import Check, Claim, Figures, Measured
from metasrm_runner.numerics.arrays import Floats

SAME = 1.25  # "matches": within this factor either way
MUCH = 1.5  # "much higher": by more than this factor
CLOSE = 0.25  # "close to the oracle": at most this share of the way from it to TS
LINEAR = 0.8  # "linear regret": late tasks still cost this share of earlier ones

META = ("bmeta", "fmeta")
CLAIMS: list[Claim] = []
Checks = Iterator[Check]
Test = Callable[[Figures], Checks]


def claim(section: str, statement: str, criterion: str) -> Callable[[Test], Test]:
    def register(checks: Test) -> Test:
        CLAIMS.append(Claim(section, statement, criterion, checks))
        return checks

    return register


def ratios(
    panels: Iterable[Measured],
    tops: Iterable[str],
    bottoms: Iterable[str],
    low: float = -math.inf,
    high: float = math.inf,
    tasks: tuple[float, float] = (0, 1),
) -> Checks:
    for panel, top, bottom in product(panels, tops, bottoms):
        what = f"{panel.name}: {panel.label(top)} / {panel.label(bottom)}"
        yield Check(what, panel.regret(top, *tasks) / panel.regret(bottom, *tasks), low, high)


def way_to_ts(panel: Measured, alg: str, start: float = 0) -> Floats:
    """0 at the oracle's regret, and 1 at agnostic TS's."""
    oracle = panel.regret("oracle", start)
    return (panel.regret(alg, start) - oracle) / (panel.regret("agnostic", start) - oracle)


def changes(
    pairs: Iterable[tuple[Measured, Measured]], what: str, measure: Callable[[Measured], Floats]
) -> Iterator[tuple[str, Floats]]:
    for before, after in pairs:
        yield f"{what}: {after.name} less {before.name}", measure(after) - measure(before)


def same_dim(first: list[Measured], second: list[Measured]) -> list[tuple[Measured, Measured]]:
    return [(a, b) for a, b in product(first, second) if a.dim == b.dim]


def growing(panels: list[Measured]) -> list[tuple[Measured, Measured]]:
    return [(a, b) for a, b in pairwise(sorted(panels, key=lambda p: p.dim)) if a.dim < b.dim]


def ratio(top: str, bottom: str) -> Callable[[Measured], Floats]:
    return lambda panel: panel.regret(top) / panel.regret(bottom)


@claim("7", "OracleTS does best.", "Its regret is below that of every other algorithm.")
def _(figure: Figures) -> Checks:
    shared = ("agnostic", "misbmeta", *META)
    yield from ratios(figure("gaussian_mab"), ["oracle"], [*shared, "sh"], high=1)
    yield from ratios(figure("linear"), ["oracle"], [*shared, "linsh", "lingape"], high=1)


@claim("1", "The Bayesian learner beats the frequentist one.", "B-metaSRM / f-metaSRM is below 1.")
def _(figure: Figures) -> Checks:
    return ratios(figure("gaussian_mab") + figure("linear"), ["bmeta"], ["fmeta"], high=1)


@claim(
    "7.1", "Both meta-learners beat TS on Gaussian arms.", "Each one's regret / TS's is below 1."
)
def _(figure: Figures) -> Checks:
    return ratios(figure("gaussian_mab"), META, ["agnostic"], high=1)


@claim(
    "7.1",
    "Both meta-learners come close to OracleTS.",
    f"Each lies less than {CLOSE} of the way from OracleTS's regret to TS's.",
)
def _(figure: Figures) -> Checks:
    for panel, alg in product(figure("gaussian_mab"), META):
        yield Check(f"{panel.name}: {panel.label(alg)}", way_to_ts(panel, alg), high=CLOSE)


@claim("7.1", "f-metaSRM beats MisB-metaSRM on Gaussian arms.", "Their ratio is below 1.")
def _(figure: Figures) -> Checks:
    return ratios(figure("gaussian_mab"), ["fmeta"], ["misbmeta"], high=1)


@claim("7.1", "With 4 arms, SH matches the meta-learners.", f"Within a factor of {SAME} of each.")
def _(figure: Figures) -> Checks:
    panels = [panel for panel in figure("gaussian_mab") if panel.dim == 4]
    return ratios(panels, ["sh"], META, 1 / SAME, SAME)


@claim("7.1", "With more arms, SH is clearly worse than they are.", f"By more than {SAME} times.")
def _(figure: Figures) -> Checks:
    return ratios([panel for panel in figure("gaussian_mab") if panel.dim > 4], ["sh"], META, SAME)


@claim(
    "7.1", "Meta-learning gains less with fewer arms.", "TS's regret less B-metaSRM's rises with K."
)
def _(figure: Figures) -> Checks:
    pairs = growing(figure("gaussian_mab"))
    for each in changes(pairs, "gain per task", lambda p: p.regret("agnostic") - p.regret("bmeta")):
        yield Check(*each, low=0)


@claim("7.2", "Every algorithm's regret grows with d.", "It rises from each d to the next.")
def _(figure: Figures) -> Checks:
    algs = ("oracle", "agnostic", "misbmeta", *META, "linsh", "lingape")
    for (small, large), alg in product(growing(figure("linear")), algs):
        what = f"{small.label(alg)}: d = {large.dim} / d = {small.dim}"
        yield Check(what, large.regret(alg) / small.regret(alg), low=1)


@claim(
    "7.2",
    "B-metaSRM trails OracleTS by more on linear arms than on independent ones.",
    "The gap in regret is larger with d features than with K = d arms.",
)
def _(figure: Figures) -> Checks:
    pairs = same_dim(figure("gaussian_mab"), figure("linear"))
    for each in changes(pairs, "gap per task", lambda p: p.regret("bmeta") - p.regret("oracle")):
        yield Check(*each, low=0)


@claim(
    "7.2",
    "On linear arms f-metaSRM beats TS, but is far behind B-metaSRM.",
    f"f-metaSRM / TS is below 1, and f-metaSRM / B-metaSRM above {MUCH}.",
)
def _(figure: Figures) -> Checks:
    panels = figure("linear") + figure("linear_k10d")
    yield from ratios(panels, ["fmeta"], ["agnostic"], high=1)
    yield from ratios(panels, ["fmeta"], ["bmeta"], low=MUCH)


@claim(
    "7.2",
    "MisB-metaSRM is nearer to B-metaSRM on linear arms than on independent ones.",
    "Their ratio is smaller with d features than with K = d arms.",
)
def _(figure: Figures) -> Checks:
    pairs = same_dim(figure("gaussian_mab"), figure("linear"))
    for each in changes(pairs, "ratio", ratio("misbmeta", "bmeta")):
        yield Check(*each, high=0)


@claim(
    "7.2",
    "On linear arms B-metaSRM is robust to a wrong meta-prior.",
    f"MisB-metaSRM / B-metaSRM is below {MUCH}.",
)
def _(figure: Figures) -> Checks:
    return ratios(figure("linear"), ["misbmeta"], ["bmeta"], high=MUCH)


@claim("7.2", "Lin-SH and LinGapE lose to both meta-learners.", "Each of the ratios is above 1.")
def _(figure: Figures) -> Checks:
    return ratios(figure("linear") + figure("linear_k10d"), ["linsh", "lingape"], META, low=1)


@claim(
    "7.2",
    "Lin-SH and LinGapE are nearer to TS than SH is on independent arms.",
    "Their ratio to TS is nearer to 1 with d features than SH's is with K = d arms.",
)
def _(figure: Figures) -> Checks:
    pairs = same_dim(figure("gaussian_mab"), figure("linear"))
    for (mab, linear), alg in product(pairs, ("linsh", "lingape")):
        distance = abs(ratio(alg, "agnostic")(linear) - 1) - abs(ratio("sh", "agnostic")(mab) - 1)
        yield Check(f"{linear.name}: {linear.label(alg)}'s distance less SH's", distance, high=0)


@claim("7", "LinGapE beats Lin-SH.", "Their ratio is below 1.")
def _(figure: Figures) -> Checks:
    return ratios(figure("linear"), ["lingape"], ["linsh"], high=1)


@claim("F", "On short tasks, more arms bring TS nearer to OracleTS.", "TS / OracleTS falls with K.")
def _(figure: Figures) -> Checks:
    for each in changes(
        growing(figure("gaussian_mab_short")), "ratio", ratio("agnostic", "oracle")
    ):
        yield Check(*each, high=0)


@claim(
    "F",
    "On short tasks, TS trails OracleTS by more on linear arms than on independent ones.",
    "TS / OracleTS is larger in every linear panel than in every Gaussian one.",
)
def _(figure: Figures) -> Checks:
    pairs = product(figure("gaussian_mab_short"), figure("linear_short"))
    for each in changes(pairs, "ratio", ratio("agnostic", "oracle")):
        yield Check(*each, low=0)


@claim(
    "F",
    "On short linear tasks, f-metaSRM needs some tasks before it beats TS.",
    "f-metaSRM / TS is above 1 in the first twentieth of the tasks, and below 1 in the last half.",
)
def _(figure: Figures) -> Checks:
    yield from ratios(figure("linear_short"), ["fmeta"], ["agnostic"], low=1, tasks=(0, 0.05))
    yield from ratios(figure("linear_short"), ["fmeta"], ["agnostic"], high=1, tasks=(0.5, 1))


@claim(
    "F",
    "With a fixed prior, both meta-learners learn it in the end.",
    f"In the last quarter of the tasks, each is below MisTS and within {SAME} times OracleTS.",
)
def _(figure: Figures) -> Checks:
    yield from ratios(figure("fixed_prior"), META, ["mists"], high=1, tasks=(0.75, 1))
    yield from ratios(figure("fixed_prior"), META, ["oracle"], high=SAME, tasks=(0.75, 1))


@claim(
    "F",
    "With a fixed prior, f-metaSRM ends up level with metaTS-SRM.",
    f"Within a factor of {SAME} in the last quarter of the tasks.",
)
def _(figure: Figures) -> Checks:
    return ratios(figure("fixed_prior"), ["fmeta"], ["metats"], 1 / SAME, SAME, tasks=(0.75, 1))


@claim("F.1", "On MNIST, B-metaSRM beats the benchmarks.", "It is below TS, f-metaSRM and LinGapE.")
def _(figure: Figures) -> Checks:
    return ratios(figure("mnist"), ["bmeta"], ["agnostic", "fmeta", "lingape"], high=1)


@claim("F.1", "On MNIST, f-metaSRM beats TS.", "Their ratio is below 1.")
def _(figure: Figures) -> Checks:
    return ratios(figure("mnist"), ["fmeta"], ["agnostic"], high=1)


@claim(
    "F.1",
    "On MNIST, the regret of LinGapE and of f-metaSRM grows linearly.",
    f"Once exploration is over, the last 30% of the tasks cost more than {LINEAR} times the 30% "
    "before them.",
)
def _(figure: Figures) -> Checks:
    for panel, alg in product(figure("mnist"), ("lingape", "fmeta")):
        late_to_early = panel.regret(alg, 0.7, 1) / panel.regret(alg, 0.4, 0.7)
        yield Check(f"{panel.label(alg)}: later / earlier tasks", late_to_early, low=LINEAR)


@claim(
    "F.1",
    "On MNIST, B-metaSRM soon catches up with OracleTS, and f-metaSRM does not.",
    f"In the last half of the tasks only B-metaSRM is within {CLOSE} of the way to TS.",
)
def _(figure: Figures) -> Checks:
    for panel in figure("mnist"):
        yield Check(panel.label("bmeta"), way_to_ts(panel, "bmeta", 0.5), high=CLOSE)
        yield Check(panel.label("fmeta"), way_to_ts(panel, "fmeta", 0.5), low=CLOSE)
