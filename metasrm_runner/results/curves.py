"""The numbers behind each line of a plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metasrm_runner.errors import ConfigError, suggest
from metasrm_runner.numerics.arrays import Floats
from metasrm_runner.results.comparison import Curve, panels_of, show
from metasrm_runner.results.metrics import measure
from metasrm_runner.results.reading import Series
from metasrm_runner.results.record import Record
from metasrm_runner.results.statistics import Estimate
from metasrm_runner.results.view import View

_SHORT_KEYS = {"arms": "env.arms", "dim": "env.dim", "rounds": "horizon.rounds"}


@dataclass(frozen=True)
class Line:
    name: str
    record: Record
    x: list[Any]  # empty for a level line, which the swept key does not affect
    mean: Floats
    half_band: Floats
    is_best_of_several: bool = False


def settle(view: View, series: Sequence[Series]) -> View:
    """Find the key that kind=final plots against, or say which ones could be."""
    if view.kind != "final":
        return replace(view, kind=view.kind or "cumulative", against=None)
    values: dict[str, set[str]] = {}
    for each in series:
        for name, value in each.record.settings.items():
            values.setdefault(name, set()).add(show(value))
    varying = [key for key in values if "." in key and len(values[key]) > 1]
    key = _SHORT_KEYS.get(view.against or "", view.against)
    if key is None and len(varying) == 1:
        key = varying[0]
    if key is None or key not in values or "." not in key:
        hint = suggest(key or "", varying) or "No key varies in these results."
        raise ConfigError(f"--against must name a swept key{f', got {key}' if key else ''}. {hint}")
    return replace(view, against=key, best_of=None)


def lines_by_panel(series: Sequence[Series], view: View) -> list[tuple[str, list[Line]]]:
    if view.rule:  # the same pulls under one rule: runs that differ only in theirs are one curve
        series = [each.under(view.rule) for each in series]
    draw = _against_key if view.kind == "final" else _against_tasks
    panels = panels_of(series, view.against or view.best_of)
    return [(panel.title, [draw(curve, view) for curve in panel.curves]) for panel in panels]


def _estimate(series: Series, view: View) -> Estimate:
    _, regret = measure(series, view.metric, view.rule)
    if view.kind == "final":
        return Estimate.over_seeds(regret.sum(axis=1))
    if view.kind != "per_task":
        np.cumsum(regret, axis=1, out=regret)
    if view.kind == "average":
        regret /= np.arange(1, regret.shape[1] + 1)
    return Estimate.over_seeds(regret)


def _measure(members: Sequence[Series], view: View) -> tuple[Floats, Floats]:
    estimates = [_estimate(member, view) for member in members]
    bands = [
        each.mean * np.nan if view.band == "none" else getattr(each, view.band)
        for each in estimates
    ]
    return np.array([each.mean for each in estimates]), np.array(bands)


def _name(curve: Curve, mean: Floats) -> str:
    remarks = [each.record.shortfall for each in curve.members if each.record.shortfall][:1]
    if not remarks and np.isnan(mean).all():
        remarks = ["the rule does not apply"]
    return curve.name + "".join(f" ({remark})" for remark in remarks)


def _against_tasks(curve: Curve, view: View) -> Line:
    means, bands = _measure(curve.members, view)
    best = np.nan_to_num(means, nan=np.inf).argmin(axis=0), np.arange(means.shape[1])
    tasks = list(range(1, means.shape[1] + 1))
    tried = {show(each.record.settings.get(view.best_of or "")) for each in curve.members}
    record = curve.members[0].record
    return Line(_name(curve, means), record, tasks, means[best], bands[best], len(tried) > 1)


def _against_key(curve: Curve, view: View) -> Line:
    key = view.against or ""
    by_value = {show(each.record.settings.get(key)): each for each in curve.members}
    x = [each.record.settings.get(key) for each in by_value.values()]
    if all(type(value) in (int, float) for value in x):
        members = sorted(by_value.values(), key=lambda each: each.record.settings[key])
        x.sort()
    else:
        members = list(by_value.values())
        x = list(by_value) if key in members[0].record.settings else []
    means, bands = _measure(members, view)
    return Line(_name(curve, means), members[0].record, x, means, bands)
