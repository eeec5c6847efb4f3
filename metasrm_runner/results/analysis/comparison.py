"""Sorting configurations into problems, and naming them by what tells them apart."""

import json
import re
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, TypeVar

from metasrm_runner.results.store.reading import Series
from metasrm_runner.results.store.record import TUNED_FOR, Record

T = TypeVar("T")
_SYMBOLS = {"env.noise_sd": "σ", "env.task_sd": "σ₀", "env.meta_sd": "σ_q"}
_IN_EVERY_TITLE = ("env.arms", "env.dim", "env.arms_per_dim", "horizon.tasks", "horizon.rounds")
_LONGEST_VALUE = 60
_KEYS = {
    "horizon.tasks": "Tasks, m",
    "horizon.rounds": "Pulls in a task, n",
    "env.arms": "Arms, K",
    "env.dim": "Features, d",
    "env.arms_per_dim": "Arms for each feature",
    "env.noise_sd": "Noise, σ",
    "env.task_sd": "Spread of the tasks, σ₀",
    "env.meta_sd": "Spread of the meta-prior",
    "env.path": "Table",
    "alg.explore_tasks": "Exploring tasks, m₀",
    "alg.explore_share": "Share of tasks that explore, m₀/m",
    "alg.explore_pulls": "Exploring pulls of each arm",
    "alg.shift": "Largest error of the meta-prior's mean",
    "base.shots": "Samples in a round, γ",
}


@dataclass(frozen=True)
class Curve:
    """One algorithm in one panel. It has several members if it is drawn against a swept key."""

    algorithm: str  # its label, and the settings in which its namesakes differ
    rule: str  # empty unless rules differ
    members: list[Series]  # several only if a key was left free

    @property
    def name(self) -> str:
        return f"{self.algorithm}, {self.rule}" if self.rule else self.algorithm

    @property
    def record(self) -> Record:
        return self.members[0].record


@dataclass(frozen=True)
class Panel:
    """One problem, and the algorithms that met it."""

    title: str
    curves: list[Curve]


def panels_of(series: Sequence[Series], free: str | None = None) -> list[Panel]:
    """Return a panel for each problem. Configurations that differ only in `free` share a curve."""

    def problem(each: Series) -> Hashable:
        if free is not None and _is_of_problem(free):
            data = each.record.data * (free != "env.path")
            return data, _frozen(_settings(each.record, True, free))
        return each.record.problem_id

    records = [each.record for each in series]
    telling = {label: _varying(kin) for label, kin in _grouped(records, lambda r: r.label).items()}
    rules_differ = len({record.rule for record in records if record.base}) > 1

    def curve(members: list[Series]) -> Curve:
        record = members[0].record
        keys = telling[record.label] - {"recommend"}
        settings = _settings(record, False, free).items()
        details = [f"{k.split('.')[-1]}={_brief(v)}" for k, v in settings if k in keys]
        details += ["tuned"] * bool(record.tuned)
        rule = record.rule.replace("_", " ") if record.base and rules_differ else ""
        return Curve(", ".join([record.label, *details]), rule, members)

    problems = list(_grouped(series, problem).values())
    return [
        Panel(title, _told_apart([curve(each) for each in siblings(members, [free])]))
        for title, members in zip(_titles(problems, free), problems, strict=True)
    ]


def siblings(series: Sequence[Series], free: Collection[str | None]) -> list[list[Series]]:
    """Return groups of one algorithm's configurations, which differ only in the keys `free`.

    An instance's settings are part of its code. So the code counts only where it alone differs.
    """

    def algorithm(each: Series) -> Hashable:
        settings = _settings(each.record, False, None)
        fixed = {key: value for key, value in settings.items() if key not in free}
        return _frozen(fixed), tuple(each.record.tuned)

    groups: list[list[Series]] = []
    for members in _grouped(series, algorithm).values():
        codes = _grouped(members, lambda s: _frozen([s.record.settings.get(k or "") for k in free]))
        has_versions = any(len({each.record.code for each in same}) > 1 for same in codes.values())
        versions = _grouped(members, lambda each: each.record.code)
        groups += versions.values() if has_versions else [members]
    return groups


def without_shared_settings(titles: list[str]) -> tuple[list[str], str]:
    """Return the problems' titles cut to what tells them apart, and the words that they all had."""
    parts = [re.split(r"[:,] ", title) for title in titles]
    shared = [part for part in parts[0] if all(part in other for other in parts)]
    return [", ".join(p for p in own if p not in shared) for own in parts], ", ".join(shared)


def key_in_words(key: str) -> str:
    """Return the label of an axis or a header along which the config key varies."""
    return _KEYS.get(key) or key.rpartition(".")[2].replace("_", " ").capitalize()


def show(value: Any) -> str:
    """Return a setting as it would be typed."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _brief(value: Any) -> str:
    text = show(value)
    return text if len(text) <= _LONGEST_VALUE else f"…{text[-_LONGEST_VALUE:]}"


def _is_of_problem(key: str) -> bool:
    """Return whether a key describes the problem, and not the algorithm."""
    return key.partition(".")[0] in ("env", "horizon")


def _settings(record: Record, of_problem: bool, free: str | None) -> dict[str, Any]:
    """Return the problem's settings or else the algorithm's, without the key `free`."""
    items = (item for item in record.settings.items() if item[0] not in ("tuned", TUNED_FOR))
    return {key: value for key, value in items if _is_of_problem(key) == of_problem and key != free}


def _frozen(value: Any) -> str:
    return json.dumps(value, sort_keys=True)


def _grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> dict[Hashable, list[T]]:
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def _varying(records: Iterable[Record]) -> set[str]:
    """Return the keys in which some of the records differ."""
    first: dict[str, Any] = {}
    items = (item for record in records for item in record.settings.items())
    return {key for key, value in items if first.setdefault(key, value) != value}


def _told_apart(curves: list[Curve]) -> list[Curve]:
    """Return the curves with the hash of their code added, where two have the same name."""
    counts = Counter(curve.name for curve in curves)
    return [
        replace(each, algorithm=f"{each.algorithm}, code {each.record.code[:6]}")
        if counts[each.name] > 1
        else each
        for each in curves
    ]


def _titles(problems: list[list[Series]], free: str | None) -> list[str]:
    """Return each problem's title, with the hash of its data added where two would be alike."""
    firsts = [members[0].record for members in problems]
    kin = _grouped(firsts, lambda record: record.env_label)
    telling = {label: _varying(records) for label, records in kin.items()}
    titles = [
        _title([each.record for each in members], telling[first.env_label], free)
        for members, first in zip(problems, firsts, strict=True)
    ]
    counts = Counter(titles)
    return [
        f"{title}, data = {first.data or first.problem_id}" if counts[title] > 1 else title
        for title, first in zip(titles, firsts, strict=True)
    ]


def _title(records: list[Record], telling: set[str], free: str | None) -> str:
    """Return a title with the sizes of a problem, and its values of the `telling` keys."""
    first = records[0]
    settings = _settings(first, True, free)
    shown: dict[str, Any] = {}
    for symbol, name in (("d", "features"), ("K", "arms"), ("m", "tasks"), ("n", "rounds")):
        values = {getattr(record, name) for record in records}
        shown[symbol] = values.pop() if len(values) == 1 else None
    shown["σ"] = settings.get("env.noise_sd")
    shown = {symbol: value for symbol, value in shown.items() if value is not None}
    for key, value in settings.items():
        is_new = key not in _IN_EVERY_TITLE or (key == "env.arms_per_dim" and "K" not in shown)
        if key in telling and is_new and key != "env.path":
            shown[_SYMBOLS.get(key, key.removeprefix("env."))] = value
    name = first.env_label
    if path := settings.get("env.path"):
        name += f" {PurePath(str(path)).name}"
    return f"{name}: " + ", ".join(f"{symbol} = {_brief(v)}" for symbol, v in shown.items())
