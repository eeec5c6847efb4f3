"""The numbers behind the plots of regret: a mean and a band for each point of each line."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.analysis.comparison import Curve, ProblemTitle, panels_of
from metasrm_runner.results.analysis.metrics import (
    METRICS,
    estimate_of,
    is_summed,
    measure,
    sample_of,
)
from metasrm_runner.results.analysis.settings import (
    is_in_a_group,
    is_learner,
    is_number,
    rule_in_words,
    show,
    values_of,
)
from metasrm_runner.results.analysis.statistics import Estimate
from metasrm_runner.results.analysis.traces import (
    early_and_late,
    regret_by_round,
    rule_by_round,
    traced_panels,
)
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.paths import PULLS
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.series import Series

SomeView = TypeVar("SomeView", bound=View)

_SHORT_KEYS = {"arms": "env.arms", "dim": "env.dim", "rounds": "horizon.rounds"}
_MANY_VALUES = 5  # for a key with so many values, an axis says more than a panel for each
_MOST_SINGLE_TASKS = 1000  # more would be a smear, so kind=per_task then averages them in bins
_BINS = 50


@dataclass(frozen=True)
class Line:
    """The points of one curve, and the ends of the band around each point."""

    name: str
    curve: Curve
    x: Sequence[float] | Sequence[str]  # empty for an algorithm that lacks the swept key
    mean: Floats
    low: Floats
    high: Floats
    seeds: int  # how many the mean is taken over

    @property
    def record(self) -> Record:
        return self.curve.record


class PanelLines(NamedTuple):
    """What one panel of a plot shows."""

    title: ProblemTitle
    lines: list[Line]


def resolve_view(view: SomeView, records: Sequence[Record]) -> SomeView:
    """Return the view with its `kind` chosen, and with `against` as a full key if it applies."""
    if view.kind is None and not view.per_task:
        return _with_suitable_kind(view, records)
    if view.kind not in (None, "final", "growth"):
        return replace(view, against=None)
    key = _key_on_x_axis(view.against, records)
    return replace(view, kind=view.kind or "final", against=key, best_of=None)


def _swept_values(records: Sequence[Record]) -> dict[str, list[object]]:
    """Return the values of each key that has several."""
    keys = dict.fromkeys(key for record in records for key in record.settings if is_in_a_group(key))
    values = {key: values_of(key, records) for key in keys}
    return {key: values[key] for key in keys if len(values[key]) > 1}


def _with_suitable_kind(view: SomeView, records: Sequence[Record]) -> SomeView:
    """Return a view against a numeric key with many values, or else against the tasks."""
    counts = {}
    for key, values in _swept_values(records).items():
        if len(values) >= _MANY_VALUES and all(is_number(value) for value in values):
            counts[key] = len(values)
    if counts and not view.best_of:
        return replace(view, kind="final", against=max(counts, key=lambda key: counts[key]))
    if METRICS[view.metric].is_share:
        return replace(view, kind="average", against=None)
    return replace(view, kind="cumulative", against=None)


def _key_on_x_axis(against: str | None, records: Sequence[Record]) -> str:
    """Return the full name of the key `against`, or the only swept key if none is given."""
    swept = list(_swept_values(records))
    hint = suggest(against or "", swept) or "No key varies in these results."
    if against is None:
        if len(swept) != 1:
            raise ConfigError(f"--against must name a swept key. {hint}")
        return swept[0]
    key = _SHORT_KEYS.get(against, against)
    if not is_in_a_group(key) or not values_of(key, records):
        raise ConfigError(f"--against must name a swept key, got {key}. {hint}")
    return key


def lines_by_panel(all_series: Sequence[Series], view: View) -> list[PanelLines]:
    """Return the lines of each panel, for a view that `resolve_view` has completed."""
    if view.kind == "anytime":
        return _against_rounds(all_series, view)
    panels = []
    if view.kind == "final":
        values = values_of(str(view.against), (series.record for series in all_series))
        for panel in panels_of(all_series, view.against):
            lines = [_against_key(curve, values, view) for curve in panel.curves]
            panels.append(PanelLines(panel.title, lines))
    else:
        for panel in panels_of(all_series, view.best_of):
            lines = [_against_tasks(curve, view) for curve in panel.curves]
            panels.append(PanelLines(panel.title, lines))
    return panels


def total(series: Series, view: View) -> Estimate:
    """Return the metric's sum over all tasks, or its mean over them, with its 95% interval."""
    return _estimate(series, replace(view, kind="final", band="ci"))


def _against_tasks(curve: Curve, view: View) -> Line:
    """Return a curve over the tasks. If it has several members, each point shows the lowest."""
    means, lows, highs = _bands_of_members(curve.members, view)
    points = np.arange(means.shape[1])
    lowest = np.nan_to_num(means, nan=np.inf).argmin(axis=0)
    tasks = _task_edges(curve.record.tasks, view)[1:].tolist()
    band = means[lowest, points], lows[lowest, points], highs[lowest, points]
    return Line(_name(curve, means), curve, tasks, *band, curve.record.seeds)


def _against_key(curve: Curve, values: list[object], view: View) -> Line:
    """Return a curve over those of the swept key's `values` at which it has a member."""
    key = str(view.against)
    x: list[float] | list[str] = []
    members = [curve.series]
    if key in curve.record.settings:
        by_value = curve.by_value(key)
        own_values = [value for value in values if show(value) in by_value]
        members = [by_value[show(value)] for value in own_values]
        if all(is_number(value) for value in values):
            x = [value for value in own_values if is_number(value)]
        else:
            x = [show(value) for value in own_values]
    means, lows, highs = _bands_of_members(members, view)
    return Line(_name(curve, means), curve, x, means, lows, highs, members[0].record.seeds)


def _against_rounds(all_series: Sequence[Series], view: View) -> list[PanelLines]:
    """Return two panels for each problem: the rounds of its first tasks, and of its last."""
    panels = []
    for panel in traced_panels(all_series, PULLS):
        regrets = [regret_by_round(curve.series, view) for curve in panel.curves]
        for part_name, tasks in early_and_late(panel.curves[0].record.tasks).items():
            lines = [
                _line_over_rounds(curve, regret[:, tasks].mean(axis=1), view)
                for curve, regret in zip(panel.curves, regrets, strict=True)
            ]
            title = panel.title.with_detail(part_name) if part_name else panel.title
            panels.append(PanelLines(title, lines))
    return panels


def _line_over_rounds(curve: Curve, regret: Floats, view: View) -> Line:
    """Return a curve over the rounds of a task, from its regret as (traced seeds, n)."""
    mean, low, high = _band(Estimate.of(regret), view)
    name = _name(curve, mean)
    if not is_learner(curve.record) and view.metric == "regret":
        name += f", {rule_in_words(rule_by_round(curve.record, view))}"
    rounds = np.arange(1, curve.record.rounds + 1).tolist()
    return Line(name, curve, rounds, mean, low, high, seeds=len(regret))


def _name(curve: Curve, means: Floats) -> str:
    """Return a curve's name, with a remark if seeds are missing or there is nothing to draw."""
    for member in curve.members:
        if member.record.shortfall:
            return curve.name + member.record.remark
    if not np.isnan(means).all():
        return curve.name
    if not is_learner(curve.record):
        return f"{curve.name} (not recorded)"
    return f"{curve.name} (the rule does not apply)"


def _bands_of_members(members: Sequence[Series], view: View) -> Floats:
    """Return the means, the lower ends and the upper ends, each with a row for each member."""
    return np.stack([_band(_estimate(member, view), view) for member in members], axis=1)


def _band(estimate: Estimate, view: View) -> tuple[Floats, Floats, Floats]:
    """Return the mean, and the lower and upper end of the band that the view asks for."""
    if view.band == "ci":
        return estimate.mean, *estimate.interval
    half_width = {"sd": estimate.sd, "se": estimate.se, "none": np.nan}[view.band]
    return estimate.mean, estimate.mean - half_width, estimate.mean + half_width


def _estimate(series: Series, view: View) -> Estimate:
    """Return the estimate at each point that one configuration contributes to a curve."""
    if view.band == "sd":  # the spread over seeds, even in a replay
        _, values = measure(series, view.metric, view.rule)
    else:
        _, values = sample_of(series, view.metric, view.rule)

    # Each point sums the metric over some tasks.
    tasks = series.record.tasks
    counts: int | Ints
    if view.kind == "final":
        sums, counts = values.sum(axis=1), tasks
        is_sum = is_summed(view)
    elif view.kind == "per_task":
        edges = _task_edges(tasks, view)
        sums, counts = np.add.reduceat(values, edges[:-1], axis=1), np.diff(edges)
        is_sum = False
    else:
        sums, counts = np.cumsum(values, axis=1, out=values), np.arange(1, tasks + 1)
        is_sum = view.kind == "cumulative"
    if not is_sum:
        sums /= counts
    return estimate_of(series.record, view.metric, sums, counts, is_sum)


def _task_edges(tasks: int, view: View) -> Ints:
    """Return the edges between a curve's points. A point covers the tasks up to its upper edge."""
    points = tasks
    if view.kind == "per_task" and tasks > _MOST_SINGLE_TASKS:
        points = _BINS
    return np.linspace(0, tasks, points + 1).round().astype(np.int64)
