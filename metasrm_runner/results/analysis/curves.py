"""The numbers behind the plots: a mean and a band for each line, and what a trace shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, Self

import numpy as np

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.results.analysis import metrics
from metasrm_runner.results.analysis.comparison import Curve, Panel, is_number, panels_of, show
from metasrm_runner.results.analysis.metrics import METRICS
from metasrm_runner.results.analysis.statistics import Estimate
from metasrm_runner.results.analysis.view import Kind, View
from metasrm_runner.results.store.paths import LEARNING, PULLS
from metasrm_runner.results.store.reading import Series
from metasrm_runner.results.store.record import Record, as_pairs

_SHORT_KEYS = {"arms": "env.arms", "dim": "env.dim", "rounds": "horizon.rounds"}
_MANY_VALUES = 5  # of one number: from here on, an axis says more than a panel for each
_MOST_SINGLE_TASKS, _BINS = 1000, 50  # more tasks than that would be a smear, so they are averaged

NO_TRACE = "these results have no trace. Run them again with trace=N, to record the first N seeds."
_MOST_RANKS = 8  # all worse arms count together
_PARTS = 20  # "early" and "late" are one such part of the tasks


@dataclass(frozen=True)
class Line:
    """The points of one curve, and the ends of the band around each."""

    name: str
    record: Record
    x: list[Any]  # empty for a level line, which the swept key does not affect
    mean: Floats
    low: Floats
    high: Floats
    is_best_of_several: bool = False


def settle(view: View, series: Sequence[Series]) -> View:
    """Choose a kind if none was, and find the key that kind=final plots against."""
    values: dict[str, dict[str, Any]] = {}
    for each in series:
        for name, value in each.record.settings.items():
            values.setdefault(name, {})[show(value)] = value
    varying = [key for key in values if "." in key and len(values[key]) > 1]
    if view.kind is None and not view.per_task:
        numbers = [key for key in varying if all(map(is_number, values[key].values()))]
        longest = max(numbers, key=lambda key: len(values[key]), default=None)
        if longest and len(values[longest]) >= _MANY_VALUES and not view.best_of:
            return replace(view, kind="final", against=longest)
        kind: Kind = "average" if metrics.METRICS[view.metric].is_share else "cumulative"
        return replace(view, kind=kind, against=None)
    if view.kind not in (None, "final", "growth"):
        return replace(view, against=None)
    key = _SHORT_KEYS.get(view.against or "", view.against)
    if key is None and len(varying) == 1:
        key = varying[0]
    if key is None or key not in values or "." not in key:
        hint = suggest(key or "", varying) or "No key varies in these results."
        raise ConfigError(f"--against must name a swept key{f', got {key}' if key else ''}. {hint}")
    return replace(view, kind=view.kind or "final", against=key, best_of=None)


def lines_by_panel(series: Sequence[Series], view: View) -> list[tuple[str, list[Line]]]:
    """Return each panel's title and lines, as the view asks for them."""
    if view.rule:  # the same pulls under one rule: runs that differ only in theirs are one curve
        series = [each.under(view.rule) for each in series]
    if view.kind == "anytime":
        return list(_against_rounds(series, view))
    draw = _against_key if view.kind == "final" else _against_tasks
    panels = panels_of(series, view.against or view.best_of)
    return [(panel.title, [draw(curve, view) for curve in panel.curves]) for panel in panels]


def task_edges(tasks: int, view: View) -> Any:
    """Return the edges between a curve's points, each of which covers the tasks up to the next."""
    is_binned = view.kind == "per_task" and tasks > _MOST_SINGLE_TASKS
    return np.linspace(0, tasks, (_BINS if is_binned else tasks) + 1).round().astype(int)


def total(series: Series, view: View) -> Estimate:
    """Return the meta simple regret, or the mean of another metric over the tasks."""
    return _estimate(series, replace(view, kind="final", band="ci"))


def _estimate(series: Series, view: View) -> Estimate:
    """Return the estimate at each point of one configuration's curve."""
    sample = metrics.measure if view.band == "sd" else metrics.sample_of
    _, values = sample(series, view.metric, view.rule)
    estimate, tasks = partial(metrics.estimate_of, series, view.metric), values.shape[1]
    if view.kind == "final":
        is_sum = metrics.is_summed(view)
        return estimate(values.sum(axis=1) / (1 if is_sum else tasks), tasks, is_sum)
    if view.kind == "per_task":
        edges = task_edges(tasks, view)
        sums, counts = np.add.reduceat(values, edges[:-1], axis=1), np.diff(edges)
        return estimate(sums / counts, counts, is_sum=False)
    sums, counts = np.cumsum(values, axis=1, out=values), np.arange(1, tasks + 1)
    is_sum = view.kind == "cumulative"
    return estimate(sums if is_sum else np.divide(sums, counts, out=sums), counts, is_sum)


def _means_and_bands(members: Sequence[Series], view: View) -> Floats:
    """Return the means, and the two ends of the bands, each with a row for each member."""
    return np.stack([_points(_estimate(member, view), view) for member in members], axis=1)


def _points(estimate: Estimate, view: View) -> tuple[Any, Any, Any]:
    if view.band == "ci":
        return estimate.mean, *estimate.interval
    half = np.nan if view.band == "none" else getattr(estimate, view.band)
    return estimate.mean, estimate.mean - half, estimate.mean + half


def _name(curve: Curve, mean: Floats) -> str:
    """Return a curve's name, with a remark if seeds are missing or its rule does not apply."""
    remarks = [each.record.shortfall for each in curve.members if each.record.shortfall][:1]
    if not remarks and np.isnan(mean).all():
        remarks = ["not recorded" if curve.record.base is None else "the rule does not apply"]
    return curve.name + "".join(f" ({remark})" for remark in remarks)


def _against_tasks(curve: Curve, view: View) -> Line:
    """Return the curve over tasks. Of several members, each point shows the lowest."""
    means, lows, highs = _means_and_bands(curve.members, view)
    best = np.nan_to_num(means, nan=np.inf).argmin(axis=0), np.arange(means.shape[1])
    tasks = task_edges(curve.record.tasks, view)[1:].tolist()
    tried = {show(each.record.settings.get(view.best_of or "")) for each in curve.members}
    points = means[best], lows[best], highs[best]
    return Line(_name(curve, means), _described(curve), tasks, *points, len(tried) > 1)


def _against_key(curve: Curve, view: View) -> Line:
    """Return the curve over a swept key's values, with a point for each member."""
    key = view.against or ""
    by_value = {show(each.record.settings.get(key)): each for each in curve.members}
    x = [each.record.settings.get(key) for each in by_value.values()]
    if all(map(is_number, x)):
        members = sorted(by_value.values(), key=lambda each: each.record.settings[key])
        x.sort()
    else:
        members = list(by_value.values())
        x = list(by_value) if key in members[0].record.settings else []
    means, lows, highs = _means_and_bands(members, view)
    record = _described(replace(curve, members=members))
    return Line(_name(curve, means), record, x, means, lows, highs)


def _against_rounds(series: Sequence[Series], view: View) -> Iterator[tuple[str, list[Line]]]:
    """Yield for each problem the curves over the rounds of its first tasks, and of its last."""
    for panel in traced_panels(series):
        tasks, rounds = panel.curves[0].record.tasks, panel.curves[0].record.rounds
        regrets = [regret_by_round(curve.members[0], view) for curve in panel.curves]
        for words, part in early_and_late(tasks).items():
            lines = []
            for curve, (rule, values) in zip(panel.curves, regrets, strict=True):
                points = _points(Estimate.of(values[:, part].mean(axis=1)), view)
                seeds = as_pairs(curve.members[0].spans(PULLS))
                traced = replace(_described(curve), finished=seeds)
                name = _name(curve, points[0]) + ("" if curve.record.base else rule)
                lines.append(Line(name, traced, list(range(1, rounds + 1)), *points))
            yield f"{panel.title}{words}", lines


def _described(curve: Curve) -> Record:
    """Return the record of a curve's first member, with the caveats of them all."""
    caveats = (caveat for each in curve.members for caveat in each.record.caveats)
    return replace(curve.record, caveats=tuple(dict.fromkeys(caveats)))


def traced_panels(series: Sequence[Series], file: str = PULLS) -> list[Panel]:
    """Return the problems and algorithms that have rows in one of the files of a trace."""
    if file == LEARNING and not (series := [each for each in series if each.record.base]):
        raise ConfigError("--kind learning needs a meta-learner, since a baseline has no prior")
    if not (traced := [each for each in series if each.spans(file)]):
        raise ConfigError(NO_TRACE)
    return panels_of(traced)


def early_and_late(tasks: int) -> dict[str, slice]:
    """Return the first tasks and the last, by the words that add them to a problem's title."""
    count = max(1, tasks // _PARTS)
    words = "task" if count == 1 else f"{count} tasks"
    parts = {f", first {words}": slice(count), f", last {words}": slice(-count, None)}
    return parts if tasks > 1 else {"": slice(None)}


def regret_by_round(series: Series, view: View) -> tuple[str, Floats]:
    """Return words for the rule that is used, if one is, and the regret as (traced seeds, m, n).

    A baseline names its own arm only at the end, so it is judged by its most pulled one instead.
    """
    if METRICS[view.metric].is_share:
        raise ConfigError("--kind anytime takes --metric regret or cumulative")
    if view.metric == "cumulative":
        _, (best, own) = series.trace(PULLS, "best_mean", "true_mean")
        return "", np.abs(best - own).cumsum(axis=2)
    if not all(
        "regret_proportional" in each.column_names for each in islice(series.parts(PULLS), 1)
    ):
        raise ConfigError("this trace is of release 0.4, and has no regrets. Run it again.")
    rule = view.rule or (series.record.rule if series.record.base else "most_pulled")
    return f", {rule.replace('_', ' ')}", series.trace(PULLS, f"regret_{rule}")[1][0]


@dataclass(frozen=True)
class PullShares:
    """The share of the pulls that went to the best arm, the second best and so on."""

    tasks: int  # in each of the two parts
    seeds: int
    early: Floats
    late: Floats

    @classmethod
    def of(cls, curve: Curve) -> Self:
        seeds, (ranks,) = curve.members[0].trace(PULLS, "true_rank")
        tasks, shown = max(1, ranks.shape[1] // _PARTS), min(curve.record.arms, _MOST_RANKS)
        early, late = (
            np.bincount(np.minimum(part, shown).ravel() - 1, minlength=shown) / part.size
            for part in (ranks[:, :tasks], ranks[:, -tasks:])
        )
        return cls(tasks, len(seeds), early, late)


@dataclass(frozen=True)
class Learning:
    """The prior of each task beside the truth. Each array is (traced seeds, m, d)."""

    curve: Curve
    first_seed: int
    mean: Floats
    sd: Floats
    true_mean: Floats

    @classmethod
    def of(cls, curve: Curve) -> Self:
        seeds, arrays = curve.members[0].trace(LEARNING, "mean", "sd", "true_mean")
        return cls(curve, int(seeds[0]), *arrays)

    @property
    def learns(self) -> bool:
        """Whether the prior changes, other than by being told each task's own."""
        return bool(np.ptp(self.mean, axis=1).any() and not np.allclose(self.mean, self.true_mean))

    @property
    def error(self) -> Floats:
        """For each task, the root mean square distance of the prior's mean from the true one."""
        return np.sqrt(((self.mean - self.true_mean) ** 2).mean(axis=(0, 2)))
