"""Sorting configurations into problems, and naming them by what tells them apart."""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, TypeVar

from metasrm_runner.results.reading import Series
from metasrm_runner.results.record import Record

T = TypeVar("T")
_SYMBOLS = {"env.noise_sd": "σ", "env.task_sd": "σ₀", "env.meta_sd": "σ_q"}
_IN_EVERY_TITLE = ("env.arms", "env.dim", "env.arms_per_dim", "horizon.tasks", "horizon.rounds")


@dataclass(frozen=True)
class Curve:
    name: str
    members: list[Series]  # several only if a key was left free


@dataclass(frozen=True)
class Panel:
    """One problem, and the algorithms that met it."""

    title: str
    curves: list[Curve]


def compare(series: Sequence[Series], free: str | None = None) -> list[Panel]:
    """Configurations that differ only in the key `free` share a curve."""

    def problem(each: Series) -> Hashable:
        if free is not None and _is_of_problem(free):
            data = each.record.data * (free != "env.path")
            return data, _frozen(_settings(each.record, True, free))
        return each.record.problem_id

    def algorithm(each: Series) -> Hashable:
        return each.record.code, _frozen(_settings(each.record, False, free))

    problems = _grouped(series, problem)
    firsts = [members[0].record for members in problems]
    everyone = [each.record for each in series]
    panels = []
    for members in problems:
        curves = _grouped(members, algorithm)
        rivals = [curve[0].record for curve in curves]
        named = [Curve(_name(curve[0].record, rivals, everyone, free), curve) for curve in curves]
        panels.append(Panel(_title([each.record for each in members], firsts, free), named))
    return panels


def _is_of_problem(key: str) -> bool:
    return key.partition(".")[0] in ("env", "horizon")


def _settings(record: Record, of_problem: bool, free: str | None) -> dict[str, Any]:
    items = record.settings.items()
    return {key: value for key, value in items if _is_of_problem(key) == of_problem and key != free}


def _frozen(value: Any) -> str:
    return json.dumps(value, sort_keys=True)


def _grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def _differing(settings: dict[str, Any], others: Iterable[Record]) -> dict[str, Any]:
    theirs = [other.settings for other in others]
    return {k: v for k, v in settings.items() if any(each.get(k, v) != v for each in theirs)}


def show(value: Any) -> str:
    """A setting as it would be typed."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def _title(records: list[Record], problems: list[Record], free: str | None) -> str:
    first = records[0]
    settings = _settings(first, True, free)
    shown: dict[str, Any] = {}
    for symbol, name in (("d", "features"), ("K", "arms"), ("m", "tasks"), ("n", "rounds")):
        values = {getattr(record, name) for record in records}
        shown[symbol] = values.pop() if len(values) == 1 else None
    shown["σ"] = settings.get("env.noise_sd")
    shown = {symbol: value for symbol, value in shown.items() if value is not None}
    kin = [other for other in problems if other.env_label == first.env_label]
    for key, value in _differing(settings, kin).items():
        if key not in _IN_EVERY_TITLE or (key == "env.arms_per_dim" and "K" not in shown):
            shown[_SYMBOLS.get(key, key.removeprefix("env."))] = value
    name = first.env_label
    if first.data and (path := settings.get("env.path")):
        name += f" {PurePath(path).name}"
    if any(k.problem_id != first.problem_id and _settings(k, True, free) == settings for k in kin):
        shown["data"] = first.data or first.problem_id
    return f"{name}: " + ", ".join(f"{symbol} = {show(value)}" for symbol, value in shown.items())


def _name(record: Record, rivals: list[Record], everyone: list[Record], free: str | None) -> str:
    """The label, then the settings in which namesakes differ, then the rule if rules differ."""
    settings = _settings(record, False, free)
    namesakes = [other for other in everyone if other.label == record.label]
    differing = _differing(settings, namesakes)
    details = [f"{k.split('.')[-1]}={show(v)}" for k, v in differing.items() if k != "recommend"]
    if record.base is not None and len({other.rule for other in everyone if other.base}) > 1:
        details.append(record.rule.replace("_", " "))
    if any(o.config_id == record.config_id and o.code != record.code for o in rivals):
        details.append(f"code {record.code[:6]}")
    return ", ".join([record.label, *details])
