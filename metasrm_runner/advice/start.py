"""Where an `Advisor` starts: its history, the arms on offer, and what its task has measured."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from metasrm_runner.advice.arguments import one_or_more
from metasrm_runner.advice.history import History, StatedMetric
from metasrm_runner.advice.known_arms import KnownArms, checked_name
from metasrm_runner.advice.live_task import LiveTask, told_in
from metasrm_runner.advice.model.links import Link
from metasrm_runner.core.coercion import is_frame, plain, user_path
from metasrm_runner.core.errors import AdviceWarning, ConfigError, near_miss
from metasrm_runner.core.keys import Scale
from metasrm_runner.core.schema import checked, converted
from metasrm_runner.tables.entries import Entries, Form, in_order
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import look_alikes
from metasrm_runner.tables.settings import about_settings
from metasrm_runner.tables.sources import read_candidates, read_entries

_UNNAMED = "this experiment"


@dataclass(frozen=True)
class Start:
    """What the arguments of an `Advisor` come to."""

    keys: ReadingKeys
    known: KnownArms
    name: str | None  # of the task
    task: LiveTask
    pending: list[str]  # the task's runs that have not ended, by their arms
    notes: list[str]
    form: Form | None  # of the history, if it is one table

    @classmethod
    def of(
        cls, history: Any, task: object, arms: Any, candidates: Any, reading: dict[str, Any]
    ) -> Start:
        keys, noise_sd = _keys(reading)
        entries = listed = Entries.none()
        typed = _UNNAMED if task is None else checked_name(task, ())
        if not _is_empty(history):
            entries = read_entries(*_source("history", history, keys), only_task=typed)
        if _is_table(candidates):
            listed = read_candidates(*_source("candidates", candidates, keys, entries.features))
        features = entries.features or listed.features or tuple(keys.features or ())
        sign = -1 if keys.minimize else 1
        bounds = (
            None if keys.bounds is None else Link(*sorted(sign * end + 0.0 for end in keys.ends))
        )
        metric = StatedMetric(sign, noise_sd, keys.fixed_trials, bounds)
        table = History.of(entries, metric, features)
        known = KnownArms(features, {arm: table.settings.get(arm, ()) for arm in table.arms})

        if candidates is None:
            offered = dict(known.settings)
        elif _is_table(candidates):
            offered = known.in_table(listed)
        else:
            offered = dict(map(known.find, one_or_more(candidates)))
        offered |= dict(map(known.find, one_or_more(arms)))
        known.add(offered)
        notes = [
            *entries.notes,
            *listed.notes,
            *look_alikes("tasks", table.tasks),
            *_about_arms(known),
        ]

        name = None if task is None else checked_name(task, table.tasks)
        at_hand = typed if entries.form and entries.form.is_one_task else name
        own = [table.tasks.index(at_hand)] if at_hand in table.tasks else []
        if name and not own and (near := near_miss(name, table.tasks)):
            warning = f"Warning: task {name!r} has no rows, and is taken as new."
            notes.append(f"{warning} Did you mean {near!r}?")
        live, told = LiveTask(table.without(own), offered), told_in(table, own)
        live.add_arms({each.arm: known.settings[each.arm] for each in told}, is_offered=False)
        live.tell(told)
        return cls(keys, known, name, live, _pending(entries, at_hand), notes, entries.form)


def _about_arms(known: KnownArms) -> list[str]:
    """Return the warnings on the arms' names and settings, those of candidates included."""
    of_settings = list(about_settings(known.features, known.settings.values()))
    return of_settings or list(look_alikes("arms", in_order(list(known.settings))))


def _pending(entries: Entries, task: str | None) -> list[str]:
    if task is None or entries.is_pending is None:
        return []
    codes = entries.arms.codes[entries.is_pending & entries.tasks.are(task)]
    return sorted(entries.arms.names[code] for code in codes)


def _is_empty(history: Any) -> bool:
    return history is None or (is_frame(history) and not len(history.columns))


def _is_table(source: Any) -> bool:
    return is_frame(source) or isinstance(source, str | os.PathLike)


def _keys(reading: dict[str, Any]) -> tuple[ReadingKeys, float | None]:
    """Return the reading keys, and the stated σ."""
    settings: dict[str, Any] = {}
    for key, value in ((key.removeprefix("env."), plain(each)) for key, each in reading.items()):
        if settings.setdefault(key, value) != value:
            raise ConfigError(f"{key} and env.{key} are one key, and are given different values")
    if "path" in settings:
        raise ConfigError("env.path is for replays. Give the table as the first argument, history.")
    if settings.pop("missing", "drop") != "drop":
        warnings.warn(
            "env.missing is for replays. Advice uses every row that there is.",
            AdviceWarning,
            stacklevel=4,
        )
    noise_sd = converted(settings.pop("noise_sd", None), Scale | None, "env.noise_sd")
    return ReadingKeys(**checked(ReadingKeys, settings | {"path": "DataFrame"}, "env.")), noise_sd


def _source(
    role: str, source: Any, keys: ReadingKeys, features: Sequence[str] = ()
) -> tuple[ReadingKeys, Any]:
    """Return the keys and the DataFrame, if any, with which to read the history or candidates."""
    if not _is_table(source):
        raise ConfigError(
            f"{role} must be a DataFrame, a path or None, got {type(source).__name__}"
        )
    keys = replace(keys, features=list(features)) if features else keys
    if is_frame(source):
        return keys, source
    return replace(keys, path=user_path(os.fspath(source))), None
