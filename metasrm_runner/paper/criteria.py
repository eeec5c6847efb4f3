"""The measures that stand for the paper's qualitative words. The thresholds are ours.

Claims are defined before any results exist. So most functions here return a function, which makes
its checks once it is given the `Figures`.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise, product

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.paper.measured import Figures, PanelNumbers
from metasrm_runner.paper.verdict import Check, Checks, Reading

SAME = 1.25  # "matches", "similarly": within this factor either way
MUCH = 1.5  # "much higher": by more than this factor
CLOSE = 1.5  # "close", as a ratio: within this factor
SMALL = 0.25  # "close" on a figure's scale, "negligible", "learned": at most this share
UNDIMINISHED = 0.8  # "linear regret": late tasks still cost this share of earlier ones

PanelPair = tuple[PanelNumbers, PanelNumbers]
Panels = Callable[[Figures], Iterable[PanelNumbers]]  # picks the panels that a claim is about
Pairs = Callable[[Figures], Iterable[PanelPair]]  # picks the panels that a claim compares
Measure = Callable[[PanelNumbers], Floats]  # computes one quantity of a panel


def panels(name: str) -> Panels:
    """Pick all the panels of one figure."""
    return lambda figures: figures.panels(name)


def growing(name: str) -> Pairs:
    """Pair each of a figure's panels with the next larger one."""

    def pairs(figures: Figures) -> list[PanelPair]:
        by_size = sorted(figures.panels(name), key=lambda panel: panel.dim)
        return [(small, large) for small, large in pairwise(by_size) if small.dim < large.dim]

    return pairs


def gaussian_then_linear(figures: Figures) -> list[PanelPair]:
    """Pair each Gaussian panel with the linear one that has d = K."""
    pairs = product(*figures.together("gaussian_mab", "linear"))
    return [(gaussian, linear) for gaussian, linear in pairs if gaussian.dim == linear.dim]


def linear_then_gaussian(figures: Figures) -> list[PanelPair]:
    """Pair each linear panel with the Gaussian one that has K = d."""
    return [(linear, gaussian) for gaussian, linear in gaussian_then_linear(figures)]


def ratio(top: str, bottom: str) -> Measure:
    """Return the measure that divides one algorithm's regret by another's."""
    return lambda panel: panel.regret(top) / panel.regret(bottom)


def gap(first: str, second: str) -> Measure:
    """Return the measure that subtracts the second algorithm's regret from the first one's."""
    return lambda panel: panel.regret(first) - panel.regret(second)


def excess(panel: PanelNumbers, alg: str, start: float, stop: float) -> Floats:
    """Return an algorithm's regret per task above OracleTS's, between two shares of the tasks."""
    return panel.regret(alg, start, stop) - panel.regret("oracle", start, stop)


def ratios(
    where: Panels,
    tops: Iterable[str],
    bottoms: Iterable[str],
    low: float = -math.inf,
    high: float = math.inf,
    tasks: tuple[float, float] = (0, 1),
) -> Checks:
    """Check that in each panel, each top's regret over each bottom's lies in a range.

    `tasks` gives the two shares of the tasks between which the regret is taken.
    """

    def checks(figures: Figures) -> Iterator[Check]:
        for panel, top, bottom in product(where(figures), tops, bottoms):
            what = f"{panel.name}: {panel.label(top)} / {panel.label(bottom)}"
            values = panel.regret(top, *tasks) / panel.regret(bottom, *tasks)
            yield Check(what, values, low, high)

    return checks


def near(where: Panels, firsts: Iterable[str], seconds: Iterable[str]) -> Checks:
    """Check that two algorithms are close on the figure's scale, which runs from OracleTS to TS."""

    def checks(figures: Figures) -> Iterator[Check]:
        for panel, first, second in product(where(figures), firsts, seconds):
            difference = f"{panel.label(first)} less {panel.label(second)}"
            what = f"{panel.name}: {difference}, over TS less OracleTS"
            scale = panel.regret("agnostic") - panel.regret("oracle")
            values = (panel.regret(first) - panel.regret(second)) / scale
            yield Check(what, values, low=-SMALL, high=SMALL)

    return checks


def rises(pairs: Pairs, what: str, measure: Measure) -> Checks:
    """Check that a measure rises from the first panel of each pair to the second."""

    def checks(figures: Figures) -> Iterator[Check]:
        for before, after in pairs(figures):
            rise = measure(after) - measure(before)
            yield Check(f"{what}: {after.name} less {before.name}", rise, low=0)

    return checks


def widens(
    top: str, bottom: str, labels: tuple[str, str], pairs: Pairs, where: str
) -> list[Reading]:
    """Return two readings of a gap that is said to widen: as a difference, and as a ratio.

    `labels` are those of `top` and `bottom`, and `where` ends the sentence of each criterion.
    """
    top_label, bottom_label = labels
    as_difference = Reading(
        f"As a difference: {top_label} less {bottom_label} is larger {where}.",
        rises(pairs, "difference per task", gap(top, bottom)),
    )
    as_ratio = Reading(
        f"As a ratio: {top_label} / {bottom_label} is larger {where}.",
        rises(pairs, "ratio", ratio(top, bottom)),
    )
    return [as_difference, as_ratio]


def with_final_guess_reading(first: Reading, *others: Reading) -> list[Reading]:
    """Return the readings of a claim on baselines, and the first again with all judged alike.

    A baseline names its best guess, while the paper's rule makes a learner pay for exploring.
    """
    judged_alike = Reading(
        "As the first, but the learners too are judged on their final guess.",
        lambda figures: first.checks(figures.on_final_guess),
    )
    return [first, *others, judged_alike]
