"""The measures that stand for the paper's words, which are qualitative. The thresholds are ours."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise, product, starmap

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.paper.measured import Figures, PanelNumbers
from metasrm_runner.paper.verdict import Check, Checks, Reading

SAME = 1.25  # "matches", "similarly": within this factor either way
MUCH = 1.5  # "much higher": by more than this factor. Within it is "close", as a ratio
SMALL = 0.25  # "close" on a figure's scale, "negligible", "learned": at most this share
LINEAR = 0.8  # "linear regret": late tasks still cost this share of earlier ones

Panels = Callable[[Figures], Iterable[PanelNumbers]]
Pairs = Callable[[Figures], Iterable[tuple[PanelNumbers, PanelNumbers]]]
Measure = Callable[[PanelNumbers], Floats]


def panels(name: str) -> Panels:
    return lambda figure: figure(name)


def ratios(
    where: Panels,
    tops: Iterable[str],
    bottoms: Iterable[str],
    low: float = -math.inf,
    high: float = math.inf,
    tasks: tuple[float, float] = (0, 1),
) -> Checks:
    """Return checks that each ratio of regrets lies between `low` and `high`, in each panel."""

    def check(panel: PanelNumbers, top: str, bottom: str) -> Check:
        what = f"{panel.name}: {panel.label(top)} / {panel.label(bottom)}"
        return Check(what, panel.regret(top, *tasks) / panel.regret(bottom, *tasks), low, high)

    return lambda figure: starmap(check, product(where(figure), tops, bottoms))


def near(where: Panels, ones: Iterable[str], others: Iterable[str]) -> Checks:
    """Return checks that two algorithms are close on the figure's scale, from OracleTS to TS."""

    def check(panel: PanelNumbers, one: str, other: str) -> Check:
        what = f"{panel.name}: {panel.label(one)} less {panel.label(other)}, over TS less OracleTS"
        return Check(what, gap(one, other)(panel) / gap("agnostic", "oracle")(panel), -SMALL, SMALL)

    return lambda figure: starmap(check, product(where(figure), ones, others))


def ratio(top: str, bottom: str) -> Measure:
    """Return the measure that divides one algorithm's regret by another's."""
    return lambda panel: panel.regret(top) / panel.regret(bottom)


def excess(panel: PanelNumbers, alg: str, start: float, stop: float = 1) -> Floats:
    """Return an algorithm's regret per task above OracleTS's, between two shares of the tasks."""
    return panel.regret(alg, start, stop) - panel.regret("oracle", start, stop)


def gap(top: str, bottom: str) -> Measure:
    """Return the measure that subtracts one algorithm's regret from another's."""
    return lambda panel: panel.regret(top) - panel.regret(bottom)


def rises(pairs: Pairs, what: str, measure: Measure) -> Checks:
    """Return checks that a measure rises from the first panel of each pair to the second."""

    def check(before: PanelNumbers, after: PanelNumbers) -> Check:
        rise = measure(after) - measure(before)
        return Check(f"{what}: {after.name} less {before.name}", rise, low=0)

    return lambda figure: starmap(check, pairs(figure))


def widens(top: str, bottom: str, names: str, pairs: Pairs, where: str) -> Sequence[Reading]:
    """Return two readings of a gap that is said to widen: as a difference, and as a ratio."""
    difference = f"As a difference: {names.replace('/', 'less')} is larger {where}."
    return [
        Reading(difference, rises(pairs, "difference per task", gap(top, bottom))),
        Reading(
            f"As a ratio: {names} is larger {where}.", rises(pairs, "ratio", ratio(top, bottom))
        ),
    ]


def on_final_guess(*readings: Reading) -> list[Reading]:
    """Return the readings of a claim on baselines, and the first again with all judged alike.

    A baseline names its best guess, while the paper's rule makes a learner pay for exploring.
    """
    criterion = "As the first, but the learners too are judged on their final guess."
    return [*readings, Reading(criterion, lambda figure: readings[0].checks(figure.on_final_guess))]


def growing(name: str) -> Pairs:
    """Return each of a figure's panels paired with the next larger one."""
    return lambda figure: [
        (a, b) for a, b in pairwise(sorted(figure(name), key=lambda p: p.dim)) if a.dim < b.dim
    ]


def arms_then_features(figure: Figures) -> list[tuple[PanelNumbers, PanelNumbers]]:
    """Return each Gaussian panel, paired with the linear one that has d = K."""
    pairs = product(*figure.together("gaussian_mab", "linear"))
    return [(a, b) for a, b in pairs if a.dim == b.dim]


def features_then_arms(figure: Figures) -> list[tuple[PanelNumbers, PanelNumbers]]:
    """Return each linear panel paired with the Gaussian one that has K = d."""
    return [(b, a) for a, b in arms_then_features(figure)]
