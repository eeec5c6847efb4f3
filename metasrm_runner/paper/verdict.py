"""From a claim's criteria and stored results to a verdict.

A `Claim` of the paper has one or more `Reading`s, and a reading holds if all of its `Check`s do.
The outcome of a reading is a `Ruling`, and the rulings on one claim make its `Finding`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.paper.measured import Figures, NotMeasuredError
from metasrm_runner.results.analysis.statistics import jackknife_interval

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"
SPLIT, NOT_MEASURED = "depends on the reading", "not measured"
VERDICTS = HOLDS, SPLIT, FAILS, UNDECIDED, NOT_MEASURED
_MOST_SEEDS = 100_000


@dataclass(frozen=True)
class Check:
    """The claim needs this quantity to lie strictly between `low` and `high`."""

    what: str
    values: Floats  # a formula of `jackknifed` arrays
    low: float = -math.inf
    high: float = math.inf

    @property
    def estimate(self) -> float:
        return self.values[0]

    @property
    def interval(self) -> tuple[float, float]:
        return jackknife_interval(self.values)

    @property
    def verdict(self) -> str:
        """It holds or fails only if its whole interval lies inside or outside the range."""
        low, high = self.interval
        if self.low < low and high < self.high:
            return HOLDS
        if high <= self.low or low >= self.high:
            return FAILS
        return UNDECIDED

    @property
    def needs(self) -> str:
        """The range in words, such as 'above 1, below 1.5'."""
        sides = {"above": self.low, "below": self.high}
        return ", ".join(f"{side} {end:g}" for side, end in sides.items() if math.isfinite(end))

    @property
    def is_inside(self) -> bool:
        """Whether the estimate itself lies in the range, whatever its interval."""
        return bool(self.low < self.estimate < self.high)

    @property
    def seeds_needed(self) -> float:
        """How many seeds its interval needs to clear the nearer bound, if the estimate stays."""
        with np.errstate(all="ignore"):  # a ratio to no regret at all is infinite
            distance = min(abs(self.estimate - self.low), abs(self.estimate - self.high))
            half_width = self.interval[1] - self.estimate
            seeds = len(self.values) - 1
            needed = seeds * (half_width / distance) ** 2
        return needed if math.isfinite(needed) else math.inf


Checks = Callable[[Figures], Iterable[Check]]


class Reading:
    """One fair way to take a sentence, and the checks that must all hold for it."""

    def __init__(self, criterion: str, *parts: Checks) -> None:
        self.criterion = criterion
        self._parts = parts

    def checks(self, figures: Figures) -> list[Check]:
        return [check for part in self._parts for check in part(figures)]


class Claim:
    """One statement of the paper, each fair way to read it, and the choices that bear on it."""

    def __init__(
        self, section: str, statement: str, *readings: Reading, bearing: Sequence[str] = ()
    ) -> None:
        self.section = section
        self.statement = statement
        self.readings = readings
        self.bearing = bearing


@dataclass(frozen=True)
class Ruling:
    """How the checks of one reading of a claim came out."""

    reading: Reading
    checks: list[Check]
    obstacle: str = ""  # why it was not measured

    @property
    def verdict(self) -> str:
        """A reading holds if all of its checks do, and fails if any of them does."""
        verdicts = {check.verdict for check in self.checks}
        if not verdicts:
            return NOT_MEASURED
        if FAILS in verdicts:
            return FAILS
        return HOLDS if verdicts == {HOLDS} else UNDECIDED

    @property
    def why_failed(self) -> str:
        """The quantity that lies furthest outside its range, if any lies wholly outside."""
        failed = [check for check in self.checks if check.verdict == FAILS]
        if not failed:
            return ""

        def distance_outside(check: Check) -> float:
            return max(check.low - check.estimate, check.estimate - check.high)

        worst = max(failed, key=distance_outside)
        return f"{worst.what} is {worst.estimate:.3g}, where the claim needs it {worst.needs}."

    @property
    def why_undecided(self) -> str:
        """Why it is undecided or was not measured, and whether more seeds would settle it."""
        if self.verdict != UNDECIDED:
            return self.obstacle
        undecided = [check for check in self.checks if check.verdict == UNDECIDED]
        # One quantity outside its range is enough to fail, but all must be inside to hold.
        outside = [check for check in undecided if not check.is_inside]
        if outside:
            decisive, outcome = min(outside, key=lambda check: check.seeds_needed), FAILS
        else:
            decisive, outcome = max(undecided, key=lambda check: check.seeds_needed), HOLDS

        if not np.isfinite(decisive.interval).all():
            return f"{decisive.what} has no interval: it needs more seeds, or regret that is not 0."
        why = f"{decisive.what} is {decisive.estimate:.3g}, and its interval crosses the bound."
        if decisive.seeds_needed > _MOST_SEEDS:
            return (
                f"{why} It lies on the bound itself: even {_MOST_SEEDS:,} seeds may not settle it."
            )
        seeds = _rounded_up(decisive.seeds_needed)
        return f"{why} If the estimates stay, about {seeds:,} seeds would show that it {outcome}."


def _rounded_up(number: float) -> int:
    """Return a number rounded up to one significant digit."""
    step = 10 ** (len(str(int(number))) - 1)
    return math.ceil(number / step) * step


@dataclass(frozen=True)
class Finding:
    """A claim, and the ruling on each of its readings."""

    claim: Claim
    rulings: list[Ruling]

    @property
    def verdict(self) -> str:
        """The verdict of all readings together, which is undecided if any one of them is."""
        verdicts = {ruling.verdict for ruling in self.rulings}
        for open_verdict in (NOT_MEASURED, UNDECIDED):
            if open_verdict in verdicts:
                return open_verdict
        return verdicts.pop() if len(verdicts) == 1 else SPLIT


def judge(claims: Iterable[Claim], figures: Figures) -> list[Finding]:
    """Return what the figures' results show of each claim."""
    findings = []
    for claim in claims:
        rulings = [_rule_on(reading, figures) for reading in claim.readings]
        findings.append(Finding(claim, rulings))
    return findings


def _rule_on(reading: Reading, figures: Figures) -> Ruling:
    """Make the checks of one reading, or say why the figures do not allow them."""
    try:
        with np.errstate(all="ignore"):  # one seed, or no regret at all: undecided
            checks = reading.checks(figures)
    except NotMeasuredError as error:
        return Ruling(reading, [], str(error))
    obstacle = "" if checks else "The figures lack the panels that it is about."
    return Ruling(reading, checks, obstacle)
