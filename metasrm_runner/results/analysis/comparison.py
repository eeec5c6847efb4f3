"""Sorting configurations into panels and curves, and naming each by what sets it apart."""

import json
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import TypeVar

from metasrm_runner.results.analysis.selection import label_of, place_of, style_of
from metasrm_runner.results.analysis.settings import (
    Settings,
    algorithm_settings,
    describes_problem,
    is_in_a_group,
    is_learner,
    problem_settings,
    rule_in_words,
    show,
    show_briefly,
    show_setting,
    symbol_of,
    values_of,
    varying_keys,
)
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.series import Series

T = TypeVar("T")
Group = list[Series]

# A title takes these sizes from the records, which have them whichever keys set them.
_SIZES = {"d": "features", "K": "arms", "m": "tasks", "n": "rounds"}
_KEYS_OF_SIZES = ("env.dim", "env.arms", "horizon.tasks", "horizon.rounds")


@dataclass(frozen=True)
class Curve:
    """One algorithm in one panel.

    Its members are the configurations behind it. There are several if a key is left free, such as
    the key on the x axis.
    """

    algorithm: str  # the label, and the settings that set it apart from others with that label
    rule: str  # in words; empty unless the rules of the curves differ
    members: Group

    @property
    def name(self) -> str:
        return f"{self.algorithm}, {self.rule}" if self.rule else self.algorithm

    @property
    def series(self) -> Series:
        """The first member, which is the only one unless a key is free."""
        return self.members[0]

    @property
    def record(self) -> Record:
        return self.series.record

    def by_value(self, key: str) -> dict[str, Series]:
        """Return the members by their value of a key, as `show` writes that value."""
        return {show(member.record.settings.get(key)): member for member in self.members}

    def linked_keys(self, free_key: str) -> set[str]:
        """Return the other keys that change together with the free key along this curve."""
        varying = varying_keys(member.record.settings for member in self.members)
        return {key for key in varying if is_in_a_group(key) and key != free_key}


@dataclass(frozen=True)
class ProblemTitle:
    """The name of a problem, such as 'Gaussian: K = 8, m = 200', in its parts."""

    environment: str
    details: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.environment}: {', '.join(self.details)}"

    def with_detail(self, detail: str) -> "ProblemTitle":
        return ProblemTitle(self.environment, (*self.details, detail))


@dataclass(frozen=True)
class Panel:
    """One problem, and the algorithms that ran on it."""

    title: ProblemTitle
    curves: list[Curve]


def panels_of(all_series: Sequence[Series], free_key: str | None = None) -> list[Panel]:
    """Return a panel for each problem, with a curve for each algorithm.

    Configurations that differ only in `free_key`, and in keys linked to it, share a curve.
    """
    problems = _group_by_problem(all_series, free_key)
    algorithms_by_problem = [_group_by_algorithm(problem, free_key) for problem in problems]
    every_algorithm = [group for groups in algorithms_by_problem for group in groups]
    namer = _CurveNamer(every_algorithm, free_key)
    panels = []
    for title, groups in zip(_titles(problems, free_key), algorithms_by_problem, strict=True):
        curves = [namer.curve(members) for members in groups]
        curves.sort(key=lambda curve: place_of(curve.record))
        panels.append(Panel(title, _with_versions_named(curves)))
    return panels


def siblings(all_series: Sequence[Series], free_keys: Collection[str]) -> list[Group]:
    """Return groups of configurations whose algorithms differ only in the `free_keys`."""

    def algorithm(series: Series) -> Hashable:
        settings = _without(algorithm_settings(series.record), free_keys)
        return _hashable(settings), tuple(series.record.tuned)

    groups = []
    for members in group_by(all_series, algorithm):
        if _has_two_versions(members, free_keys):
            groups += group_by(members, lambda series: series.record.code)
        else:
            groups.append(members)
    return groups


def split_titles(titles: Sequence[ProblemTitle]) -> tuple[list[str], str]:
    """Return the part of each title that sets it apart, and the part that all of them share."""
    all_parts = [(title.environment, *title.details) for title in titles]
    shared = [part for part in all_parts[0] if all(part in parts for parts in all_parts)]
    distinct = [", ".join(part for part in parts if part not in shared) for parts in all_parts]
    return distinct, ", ".join(shared)


def group_by(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    """Return groups of the items that have the same key, in the order of their first items."""
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def _group_by_problem(all_series: Sequence[Series], free_key: str | None) -> list[Group]:
    if free_key is None or not describes_problem(free_key):
        return group_by(all_series, lambda series: series.record.problem_id)

    def environment(record: Record) -> Hashable:
        data = "" if free_key == "env.path" else record.data
        return record.env_label, data

    def problem(series: Series) -> Hashable:
        settings = _without(problem_settings(series.record), [free_key])
        return environment(series.record), _hashable(settings)

    return _join_linked(group_by(all_series, problem), free_key, problem_settings, environment)


def _group_by_algorithm(problem: Group, free_key: str | None) -> list[Group]:
    if free_key is None:
        return siblings(problem, [])
    groups = siblings(problem, [free_key])
    return _join_linked(groups, free_key, algorithm_settings, lambda record: record.label)


def _has_two_versions(members: Group, free_keys: Collection[str]) -> bool:
    """Return whether different code made two members that have the same settings.

    Only members with equal settings are compared. The hash of a plug-in instance's code covers its
    settings too, so hashes that differ between other members prove nothing.
    """

    def free_values(series: Series) -> Hashable:
        return _hashable([series.record.settings.get(key) for key in free_keys])

    for twins in group_by(members, free_values):
        if len({series.record.code for series in twins}) > 1:
            return True
    return False


def _join_linked(
    groups: list[Group],
    free_key: str,
    settings_of: Callable[[Record], Settings],
    family_of: Callable[[Record], Hashable],
) -> list[Group]:
    """Join the groups that are apart only because other keys are linked to the free key.

    After `env.drift=0.1,0.3 'alg.step=${env.drift}'` there is a group for each step, and each group
    lacks one drift. Together they make one whole curve. Only groups of one family are joined: one
    algorithm, or one environment. A group that is already whole stays as it is:

        (drift, step) of the members      becomes
        [(0.1, 0.1)]                      [(0.1, 0.1), (0.3, 0.3)]
        [(0.3, 0.3)]
        [(0.1, 0.5), (0.3, 0.5)]          [(0.1, 0.5), (0.3, 0.5)]
    """
    shared_settings: dict[int, Hashable] = {}  # for the groups to join, by their `id`
    for family in group_by(groups, lambda group: family_of(group[0].record)):
        all_values = values_of(free_key, (series.record for group in family for series in group))
        incomplete = [group for group in family if _count(free_key, group) < len(all_values)]
        records = [series.record for group in incomplete for series in group]
        linked = _linked_keys(records, free_key, settings_of)
        if not linked:
            continue
        for group in incomplete:
            record = group[0].record
            settings = _without(settings_of(record), [free_key, *linked])
            shared_settings[id(group)] = family_of(record), _hashable(settings)
    to_join = group_by(groups, lambda group: shared_settings.get(id(group), id(group)))
    return [[series for group in same for series in group] for same in to_join]


def _linked_keys(
    records: list[Record], free_key: str, settings_of: Callable[[Record], Settings]
) -> set[str]:
    """Return the keys that vary among the records, but never at one value of the free key."""
    linked = varying_keys(settings_of(record) for record in records)
    for same_value in group_by(records, lambda record: show(record.settings.get(free_key))):
        linked -= varying_keys(settings_of(record) for record in same_value)
    return {key for key in linked if is_in_a_group(key) and key != free_key}


def _count(key: str, group: Group) -> int:
    """Return how many values a key has in a group."""
    return len(values_of(key, (series.record for series in group)))


def _group_settings(
    group: Group, settings_of: Callable[[Record], Settings], free_key: str | None
) -> Settings:
    """Return a group's settings without the free key. A key that varies has a list of values."""
    records = [series.record for series in group]
    settings = dict(settings_of(records[0]))
    for key in varying_keys(settings_of(record) for record in records):
        settings[key] = values_of(key, records)
    return _without(settings, [free_key])


class _CurveNamer:
    """Names a curve by its label, and by the settings in which curves with that label differ."""

    def __init__(self, groups: list[Group], free_key: str | None) -> None:
        self._free_key = free_key
        self._varying_by_label = {}
        for namesakes in group_by(groups, lambda group: label_of(group[0].record)):
            label = label_of(namesakes[0][0].record)
            self._varying_by_label[label] = varying_keys(map(self._settings, namesakes))
        records = [group[0].record for group in groups]
        self._rules_differ = len({record.rule for record in records if is_learner(record)}) > 1

    def curve(self, members: Group) -> Curve:
        record = members[0].record
        label = label_of(record)
        varying = self._varying_by_label[label]
        parts = [label]
        for key, value in self._settings(members).items():
            if key in varying and key != "recommend":
                parts.append(show_setting(key, value))
        if "label" in style_of(record):  # add only what is needed to tell curves apart
            shows_rule = "recommend" in varying
        else:
            shows_rule = self._rules_differ
            if record.tuned:
                parts.append("tuned")
        rule = rule_in_words(record.rule) if shows_rule and is_learner(record) else ""
        return Curve(", ".join(parts), rule, members)

    def _settings(self, group: Group) -> Settings:
        return _group_settings(group, algorithm_settings, self._free_key)


def _with_versions_named(curves: list[Curve]) -> list[Curve]:
    """Return the curves with the hash of their code added, where two have the same name."""
    counts = Counter(curve.name for curve in curves)
    named = []
    for curve in curves:
        if counts[curve.name] > 1:
            curve = replace(curve, algorithm=f"{curve.algorithm}, code {curve.record.code[:6]}")
        named.append(curve)
    return named


def _titles(problems: list[Group], free_key: str | None) -> list[ProblemTitle]:
    """Return each problem's title, with the hash of its data added where two would be alike."""
    varying_by_environment = {}
    for namesakes in group_by(problems, lambda problem: problem[0].record.env_label):
        all_settings = [_group_settings(group, problem_settings, free_key) for group in namesakes]
        varying_by_environment[namesakes[0][0].record.env_label] = varying_keys(all_settings)

    titles = []
    for problem in problems:
        varying = varying_by_environment[problem[0].record.env_label]
        titles.append(_title(problem, varying, free_key))

    counts = Counter(titles)
    for index, problem in enumerate(problems):
        if counts[titles[index]] > 1:
            record = problem[0].record
            titles[index] = titles[index].with_detail(f"data = {record.data or record.problem_id}")
    return titles


def _title(problem: Group, varying: set[str], free_key: str | None) -> ProblemTitle:
    """Return a title with a problem's sizes, its noise, and its values of the `varying` keys."""
    settings = _group_settings(problem, problem_settings, free_key)
    shown = {}
    for symbol, size in _SIZES.items():
        values = {getattr(series.record, size) for series in problem}
        if len(values) == 1 and None not in values:
            shown[symbol] = values.pop()
    if settings.get("env.noise_sd") is not None:
        shown["σ"] = settings["env.noise_sd"]

    already_shown = {*_KEYS_OF_SIZES, "env.path"}
    if "K" in shown:
        already_shown.add("env.arms_per_dim")
    for key, value in settings.items():
        if key in varying and key not in already_shown:
            shown[symbol_of(key)] = value

    environment = problem[0].record.env_label
    if path := settings.get("env.path"):
        environment += f" {PurePath(str(path)).name}"
    details = tuple(f"{symbol} = {show_briefly(value)}" for symbol, value in shown.items())
    return ProblemTitle(environment, details)


def _without(settings: Settings, keys: Collection[str | None]) -> Settings:
    return {key: value for key, value in settings.items() if key not in keys}


def _hashable(value: object) -> str:
    return json.dumps(value, sort_keys=True)
