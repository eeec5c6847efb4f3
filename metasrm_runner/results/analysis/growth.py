"""How regret grows with each size of the problem: slopes on log-log axes."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.analysis.comparison import is_number, key_in_words
from metasrm_runner.results.analysis.curves import settle
from metasrm_runner.results.analysis.metrics import METRICS, is_summed, measure
from metasrm_runner.results.analysis.statistics import Estimate, jackknife_interval, jackknifed
from metasrm_runner.results.analysis.view import FigureView
from metasrm_runner.results.store.reading import Series
from metasrm_runner.results.store.record import Record


@dataclass(frozen=True)
class GrowthAxis:
    """A swept number, and any power of it by which the paper bounds the regret."""

    key: str
    name: str
    rate: float | None  # the paper's exponent, an upper bound
    quantity: str = "Meta simple regret"


AXES = (
    GrowthAxis("horizon.tasks", "Tasks, m", 1),
    GrowthAxis("horizon.rounds", "Rounds, n", -0.5),
    GrowthAxis("env.arms", "Arms, K", 0.5),
    GrowthAxis("env.dim", "Features, d", 0.5),
)
ESTIMATE = GrowthAxis("horizon.tasks", "Exploring tasks, m₀", -0.75, "Error of the estimate of θ*")


@dataclass(frozen=True)
class Growth:
    """One algorithm's results at several values of one size."""

    axis: GrowthAxis
    record: Record
    x: list[float]
    values: Floats  # (seeds, len(x))

    @property
    def estimate(self) -> Estimate:
        return Estimate.of(self.values)

    @property
    def slope(self) -> tuple[float, float, float]:
        """The least-squares slope of the log means, and the ends of its paired 95% interval."""
        x = np.log(self.x) - np.log(self.x).mean()
        with np.errstate(all="ignore"):  # no regret at all has no slope
            slopes = x @ np.log([jackknifed(column) for column in self.values.T]) / (x @ x)
        return slopes[0], *jackknife_interval(slopes)

    @property
    def name(self) -> str:
        is_swept = self.axis.key == "env.noise_sd"
        noise = None if is_swept else self.record.settings.get("env.noise_sd")
        return self.record.label + (f", σ = {noise:g}" if noise is not None else "")


def growths(series: Sequence[Series], view: FigureView) -> list[Growth]:
    """Return how each algorithm's regret grows with each size that was swept while all else stayed.

    With the paper's rates, f-metaSRM that explores in every task beside an oracle has the growth of
    its prior's error instead.
    """
    finished = [each for each in series if each.record.seeds]
    oracles = {each.record.problem_id: each for each in finished if each.record.alg == "oracle"}
    estimators = [
        each
        for each in finished
        if view.paper_rates
        and each.record.settings.get("alg.explore_share") == 1
        and each.record.problem_id in oracles
    ]
    taken = {each.record.problem_id for each in estimators}
    others = [each for each in finished if each.record.problem_id not in taken]
    found = []
    total = np.sum if is_summed(view) else np.mean
    for axis in _axes(series, view):
        for members in _sweeps(others, axis.key):
            totals = (measure(each, view.metric, view.rule) for each in members)
            found.append(_growth(axis, members, [(s, total(v, axis=1)) for s, v in totals]))
    for members in _sweeps(estimators, ESTIMATE.key):
        errors = [each.prior_error(oracles[each.record.problem_id]) for each in members]
        if all(errors):
            found.append(_growth(ESTIMATE, members, [each for each in errors if each]))
    return found


def _axes(series: Sequence[Series], view: FigureView) -> list[GrowthAxis]:
    """Return the key that the view is against, or else all the sizes of a problem."""
    key, metric = settle(view, series).against if view.against else None, METRICS[view.metric]
    axes = [each for each in AXES if key in (None, each.key)]
    axes = axes or [GrowthAxis(str(key), key_in_words(str(key)), None)]
    quantity = (metric.total if is_summed(view) else f"{metric.name} per task").capitalize()
    are_the_papers = view.paper_rates and view.metric == "regret" and not view.per_task
    return [replace(a, quantity=quantity, rate=a.rate if are_the_papers else None) for a in axes]


def _sweeps(series: Sequence[Series], key: str) -> Iterator[list[Series]]:
    """Yield each group of configurations that differ in `key` alone, in order of its value."""
    groups: dict[str, list[Series]] = {}
    for each in series:
        if is_number(value := each.record.settings.get(key)) and value > 0:  # type: ignore[operator]
            is_of_problem = key.startswith(("env.", "horizon."))
            code = each.record.code * is_of_problem  # an instance's code has its keys in it
            rest = code, each.record.settings | {key: None}
            groups.setdefault(json.dumps(rest, sort_keys=True), []).append(each)
    for members in groups.values():
        if len(members) > 1:
            yield sorted(members, key=lambda each: each.record.settings[key])


def _growth(axis: GrowthAxis, members: list[Series], measured: list[tuple[Ints, Floats]]) -> Growth:
    """Return the growth of what was `measured` for each member, on the seeds that all have."""
    shared = reduce(np.intersect1d, (seeds for seeds, _ in measured))
    values = np.stack([values[np.isin(seeds, shared)] for seeds, values in measured], axis=1)
    sizes = [each.record.settings[axis.key] for each in members]
    return Growth(axis, members[0].record, sizes, values)
