"""The measures that stand for the paper's words, which are qualitative. The thresholds are ours."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise, product

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.paper.measured import Figures, PanelNumbers
from metasrm_runner.paper.verdict import Check, Reading

SAME = 1.25  # "matches", "similarly": within this factor either way
MUCH = 1.5  # "much higher": by more than this factor. Within it is "close", as a ratio
SMALL = 0.25  # "close" on a figure's scale, "negligible", "learned": at most this share
LINEAR = 0.8  # "linear regret": late tasks still cost this share of earlier ones

Pairs = Callable[[Figures], Iterable[tuple[PanelNumbers, PanelNumbers]]]
Measure = Callable[[PanelNumbers], Floats]


def ratios(
    panels: Iterable[PanelNumbers],
    tops: Iterable[str],
    bottoms: Iterable[str],
    low: float = -math.inf,
    high: float = math.inf,
    tasks: tuple[float, float] = (0, 1),
) -> Iterator[Check]:
    """Yield a check that each ratio of regrets lies between `low` and `high`, in each panel."""
    for panel, top, bottom in product(panels, tops, bottoms):
        what = f"{panel.name}: {panel.label(top)} / {panel.label(bottom)}"
        values = panel.regret(top, *tasks) / panel.regret(bottom, *tasks)
        yield Check(what, values, low, high)


def near(
    panels: Iterable[PanelNumbers], ones: Iterable[str], others: Iterable[str]
) -> Iterator[Check]:
    """Yield checks that two algorithms are close on the figure's scale, from OracleTS to TS."""
    for panel, one, other in product(panels, ones, others):
        what = f"{panel.name}: {panel.label(one)} less {panel.label(other)}, over TS less OracleTS"
        yield Check(what, gap(one, other)(panel) / gap("agnostic", "oracle")(panel), -SMALL, SMALL)


def ratio(top: str, bottom: str) -> Measure:
    """Return the measure that divides one algorithm's regret by another's."""
    return lambda panel: panel.regret(top) / panel.regret(bottom)


def excess(panel: PanelNumbers, alg: str, start: float, stop: float = 1) -> Floats:
    """Return an algorithm's regret per task above OracleTS's, between two shares of the tasks."""
    return panel.regret(alg, start, stop) - panel.regret("oracle", start, stop)


def gap(top: str, bottom: str) -> Measure:
    """Return the measure that subtracts one algorithm's regret from another's."""
    return lambda panel: panel.regret(top) - panel.regret(bottom)


def rises(
    pairs: Iterable[tuple[PanelNumbers, PanelNumbers]], what: str, measure: Measure
) -> Iterator[Check]:
    """Yield checks that a measure rises from the first panel of each pair to the second."""
    for before, after in pairs:
        rise = measure(after) - measure(before)
        yield Check(f"{what}: {after.name} less {before.name}", rise, low=0)


def widens(top: str, bottom: str, names: str, pairs: Pairs, where: str) -> Sequence[Reading]:
    """Return two readings of a gap that is said to widen: as a difference, and as a ratio."""
    return [
        Reading(
            f"As a difference: {names.replace('/', 'less')} is larger {where}.",
            lambda figure: rises(pairs(figure), "difference per task", gap(top, bottom)),
        ),
        Reading(
            f"As a ratio: {names} is larger {where}.",
            lambda figure: rises(pairs(figure), "ratio", ratio(top, bottom)),
        ),
    ]


def on_final_guess(*readings: Reading) -> list[Reading]:
    """Return the readings of a claim on baselines, and the first again with all judged alike.

    A baseline names its best guess, while the paper's rule makes a learner pay for exploring.
    """
    criterion = "As the first, but the learners too are judged on their final guess."
    return [*readings, Reading(criterion, lambda figure: readings[0].checks(figure.on_final_guess))]


def growing(panels: Iterable[PanelNumbers]) -> list[tuple[PanelNumbers, PanelNumbers]]:
    """Return each panel paired with the next larger one."""
    return [(a, b) for a, b in pairwise(sorted(panels, key=lambda p: p.dim)) if a.dim < b.dim]


def arms_then_features(figure: Figures) -> list[tuple[PanelNumbers, PanelNumbers]]:
    """Return each Gaussian panel, paired with the linear one that has d = K."""
    pairs = product(*figure.together("gaussian_mab", "linear"))
    return [(a, b) for a, b in pairs if a.dim == b.dim]


def features_then_arms(figure: Figures) -> list[tuple[PanelNumbers, PanelNumbers]]:
    """Return each linear panel paired with the Gaussian one that has K = d."""
    return [(b, a) for a, b in arms_then_features(figure)]
