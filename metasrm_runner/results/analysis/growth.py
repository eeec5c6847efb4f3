"""How regret grows with each size of the problem: slopes on log-log axes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.analysis.comparison import group_by, panels_of
from metasrm_runner.results.analysis.curves import resolve_view
from metasrm_runner.results.analysis.metrics import METRICS, is_summed, measure
from metasrm_runner.results.analysis.selection import label_of, place_of
from metasrm_runner.results.analysis.settings import (
    is_number,
    key_in_words,
    show,
    show_setting,
    values_of,
    varying_keys,
)
from metasrm_runner.results.analysis.statistics import Estimate, jackknife_interval, jackknifed
from metasrm_runner.results.analysis.view import FigureView
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.series import Series


@dataclass(frozen=True)
class GrowthAxis:
    """The two axes of one panel: a swept number, and the quantity that grows with it."""

    key: str
    name: str
    rate: float | None  # the exponent in the paper's upper bound, if that is to be drawn
    quantity: str = "Meta simple regret"


_SIZES = (
    GrowthAxis("horizon.tasks", "Tasks, m", rate=1),
    GrowthAxis("horizon.rounds", "Pulls in a task, n", rate=-0.5),
    GrowthAxis("env.arms", "Arms, K", rate=0.5),
    GrowthAxis("env.dim", "Features, d", rate=0.5),
)
_ESTIMATION_ERROR = GrowthAxis(
    "horizon.tasks", "Exploring tasks, m₀", rate=-0.75, quantity="Error of the estimate of θ*"
)


@dataclass(frozen=True)
class Growth:
    """One algorithm's results at several values of one size."""

    axis: GrowthAxis
    record: Record
    x: list[float]
    values: Floats  # (seeds, len(x))
    name: str = ""  # `_named` sets it, once all the curves are known

    @property
    def estimate(self) -> Estimate:
        return Estimate.of(self.values)

    @property
    def slope(self) -> tuple[float, float, float]:
        """The least-squares slope of the log means, and the ends of its paired 95% interval."""
        centred_x = np.log(self.x) - np.log(self.x).mean()
        with np.errstate(all="ignore"):  # no regret at all has no slope
            log_means = np.log([jackknifed(column) for column in self.values.T])
            slopes = centred_x @ log_means / (centred_x @ centred_x)
        return slopes[0], *jackknife_interval(slopes)


def growths(all_series: Sequence[Series], view: FigureView) -> list[Growth]:
    """Return how each algorithm's regret grows with each size that was swept on its own.

    If no size was swept, return how it grows with the tasks of the one run. With `paper_rates`, a
    problem that has one of the `_estimators` shows the error of that estimate, and no regret.
    """
    check_growth([series.record for series in all_series], view)
    finished = [series for series in all_series if series.record.seeds]
    estimators = _estimators(finished) if view.paper_rates else []
    problems_of_estimators = {estimator.record.problem_id for estimator in estimators}
    others = [
        series for series in finished if series.record.problem_id not in problems_of_estimators
    ]

    curves = []
    for axis in _axes(all_series, view):
        for members in _sweeps(others, axis.key, with_linked_keys=bool(view.against)):
            totals = [_totals(member, view) for member in members]
            curves.append(_growth(axis, members, totals))
    curves += _growths_of_error(estimators, finished)
    if not curves and not view.against:
        curves = _growths_within_runs(others, view)
    if not curves:
        raise _needs_two_values(view.against or "m, n, K or d")
    return _named(curves)


def check_growth(records: Sequence[Record], view: FigureView) -> None:
    """Raise a ConfigError if the view's metric or swept key cannot go on a log axis."""
    if METRICS[view.metric].is_share:
        raise ConfigError("--kind growth is of simple regret, or of cumulative regret")
    if view.against:
        key = str(resolve_view(view, records).against)
        if sum(_is_positive(value) for value in values_of(key, records)) < 2:
            raise _needs_two_values(key)


def _needs_two_values(key: str) -> ConfigError:
    return ConfigError(
        f"--kind growth has log axes, so it needs one algorithm at two positive numbers for {key}. "
        "--kind final draws against any swept key."
    )


def _is_positive(value: object) -> bool:
    return is_number(value) and value > 0


def _axes(all_series: Sequence[Series], view: FigureView) -> list[GrowthAxis]:
    """Return the axis of the key that the view is against, or else those of all the sizes."""
    axes = list(_SIZES)
    if view.against:
        key = str(resolve_view(view, [series.record for series in all_series]).against)
        sizes = {axis.key: axis for axis in _SIZES}
        axes = [sizes.get(key, GrowthAxis(key, key_in_words(key), rate=None))]
    axes = [replace(axis, quantity=_quantity(view)) for axis in axes]
    # The paper bounds the meta simple regret, and nothing else.
    if view.paper_rates and view.metric == "regret" and not view.per_task:
        return axes
    return [replace(axis, rate=None) for axis in axes]


def _quantity(view: FigureView) -> str:
    metric = METRICS[view.metric]
    quantity = metric.total if is_summed(view) else f"{metric.name} per task"
    return quantity.capitalize()


def _sweeps(
    all_series: Sequence[Series], key: str, with_linked_keys: bool = False
) -> Iterator[list[Series]]:
    """Yield each group of configurations that differ in `key` alone, in the order of its values.

    With `with_linked_keys`, they may also differ in keys that follow that one.
    """
    positive = [series for series in all_series if _is_positive(series.record.settings.get(key))]
    for panel in panels_of(positive, key):
        for curve in panel.curves:
            members = list(curve.by_value(key).values())
            if len(members) > 1 and (with_linked_keys or not curve.linked_keys(key)):
                yield sorted(members, key=lambda member: member.record.settings[key])


def _totals(series: Series, view: FigureView) -> tuple[Ints, Floats]:
    """Return the seeds, and each seed's sum or mean of the metric over the tasks."""
    seeds, values = measure(series, view.metric, view.rule)
    return seeds, values.sum(axis=1) if is_summed(view) else values.mean(axis=1)


def _growth(axis: GrowthAxis, members: list[Series], totals: list[tuple[Ints, Floats]]) -> Growth:
    """Return the growth of the members' totals, on the seeds that all of them have."""
    shared_seeds = reduce(np.intersect1d, (seeds for seeds, _ in totals))
    columns = [values[np.isin(seeds, shared_seeds)] for seeds, values in totals]
    sizes = [member.record.settings[axis.key] for member in members]
    return Growth(axis, members[0].record, sizes, np.stack(columns, axis=1))


def _growths_within_runs(all_series: Sequence[Series], view: FigureView) -> list[Growth]:
    """Return how each run's regret grows over an eighth, a quarter, half and all of its tasks."""
    axis = GrowthAxis("horizon.tasks", "Tasks so far", rate=None, quantity=_quantity(view))
    curves = [curve for panel in panels_of(all_series) for curve in panel.curves]
    result = []
    for curve in curves:
        counts = np.unique(np.ceil(curve.record.tasks / np.array([8, 4, 2, 1])).astype(np.int64))
        if len(counts) < 2:
            continue
        _, values = measure(curve.series, view.metric, view.rule)
        totals = values.cumsum(axis=1)[:, counts - 1]
        if not is_summed(view):
            totals /= counts
        result.append(Growth(axis, curve.record, counts.tolist(), totals))
    return result


def _oracles(all_series: Sequence[Series]) -> dict[str, Series]:
    """Return the oracle of each problem that has one, by the problem's id."""
    oracles = [series for series in all_series if series.record.alg == "oracle"]
    return {oracle.record.problem_id: oracle for oracle in oracles}


def _estimators(all_series: Sequence[Series]) -> list[Series]:
    """Return the runs of f-metaSRM that explore in every task, on a problem that has an oracle.

    The paper bounds the error of their estimate of θ*, and the oracle's prior holds the true θ*.
    """
    oracles = _oracles(all_series)
    return [
        series
        for series in all_series
        if series.record.settings.get("alg.explore_share") == 1
        and series.record.problem_id in oracles
    ]


def _growths_of_error(estimators: Sequence[Series], all_series: Sequence[Series]) -> list[Growth]:
    """Return how the error of each estimator's prior mean falls with its exploring tasks."""
    oracles = _oracles(all_series)
    result = []
    for members in _sweeps(estimators, _ESTIMATION_ERROR.key):
        errors = [member.prior_error(oracles[member.record.problem_id]) for member in members]
        known_errors = [error for error in errors if error is not None]
        if len(known_errors) == len(members):
            result.append(_growth(_ESTIMATION_ERROR, members, known_errors))
    return result


def _named(curves: list[Growth]) -> list[Growth]:
    """Return the curves, each named by its label, its noise, and what else sets it apart."""
    named = []
    for in_panel in group_by(curves, lambda curve: curve.axis):
        for curve in sorted(in_panel, key=lambda curve: place_of(curve.record)):
            record = curve.record
            label = label_of(record)
            parts = [label]
            noise_sd = record.settings.get("env.noise_sd")
            if noise_sd is not None and curve.axis.key != "env.noise_sd":
                parts.append(f"σ = {show(noise_sd)}")
            namesakes = [other.record for other in in_panel if label_of(other.record) == label]
            varying = varying_keys(other.settings for other in namesakes)
            for key, value in record.settings.items():
                if key in varying and key not in (curve.axis.key, "env.noise_sd", "tuned"):
                    parts.append(show_setting(key, value))
            named.append(replace(curve, name=", ".join(parts)))
    return named
