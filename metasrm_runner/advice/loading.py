"""Reading a user's table, and splitting it into the history and the task at hand."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np

from metasrm_runner.advice.arguments import CheckedKeys, as_arm_list, check_keys, checked_name
from metasrm_runner.advice.history import History, StatedMetric
from metasrm_runner.advice.known_arms import KnownArms
from metasrm_runner.advice.live_task import LiveTask, observations_in
from metasrm_runner.advice.model.links import Link
from metasrm_runner.advice.remarks import replaced_errors
from metasrm_runner.core.coercion import is_frame, user_path
from metasrm_runner.core.errors import ConfigError, Note, near_miss, warning
from metasrm_runner.tables.entries import UNNAMED_TASK, Entries, Form, in_order
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import counted, look_alikes
from metasrm_runner.tables.settings import Settings, about_settings
from metasrm_runner.tables.sources import read_candidates, read_entries

if TYPE_CHECKING:
    from pandas import DataFrame

TableSource: TypeAlias = "DataFrame | str | os.PathLike[str]"


@dataclass(frozen=True)
class LoadedTask:
    """The task at hand as its table gives it, with what was learned in reading the table."""

    name: str | None  # as the caller gave it, or as the table spells it
    task: LiveTask  # it holds the other tasks as its `history`
    known_arms: KnownArms
    has_candidates: bool  # if so, an arm that is told later is not put on offer
    pending: list[str]  # the arm of each of the task's runs that has not ended
    is_one_task: bool  # whether the table is one experiment, with no column of tasks
    reading: ReadingKeys
    form: Form | None  # the table's layout; None without a table, or for a folder of files
    notes: list[Note]


def load_task(
    table: TableSource | None,
    task_name: object,
    extra_arms: object,
    candidates: object,
    keys: Mapping[str, object],
) -> LoadedTask:
    """Read the table and any candidates. The arguments are those of `Advisor`, unchecked."""
    checked_keys = check_keys(keys)
    reading = checked_keys.reading
    # The reader needs the task's name as it was typed. Only later can it be matched to the table's
    # spelling, as 7 is to "007".
    typed_name = None if task_name is None else checked_name(task_name, known=())
    entries = _read_table(table, reading, typed_name)
    candidate_entries = _read_candidate_table(candidates, reading, entries.features)
    features = entries.features or candidate_entries.features or tuple(reading.features or ())
    all_tasks = History.of(entries, _stated_metric(checked_keys), features)

    known = KnownArms(features, {arm: all_tasks.settings.get(arm, ()) for arm in all_tasks.arms})
    if candidates is None:
        offered = dict(known.settings)
    elif _is_table(candidates):
        offered = known.find_candidates(candidate_entries)
    else:
        offered = known.find_all(as_arm_list(candidates))
    offered |= known.find_all(as_arm_list(extra_arms))
    known.add(offered)

    name = None if task_name is None else checked_name(task_name, known=all_tasks.tasks)
    is_one_task = entries.is_one_task
    name_in_table = (typed_name or UNNAMED_TASK) if is_one_task else name
    notes = [
        *checked_keys.notes,
        *entries.notes,
        *candidate_entries.notes,
        *_warnings_on_errors(entries, checked_keys.noise_sd),
        *look_alikes("tasks", all_tasks.tasks),
        *_warnings_on_arms(known),
        *_warnings_on_new_task(name_in_table, all_tasks.tasks),
    ]
    return LoadedTask(
        name=name,
        task=_split_off(all_tasks, name_in_table, offered, known),
        known_arms=known,
        has_candidates=candidates is not None,
        pending=_pending_arms(entries, name_in_table),
        is_one_task=is_one_task,
        reading=reading,
        form=entries.form,
        notes=notes,
    )


def _is_table(source: object) -> TypeGuard[TableSource]:
    return is_frame(source) or isinstance(source, str | os.PathLike)


def _read_table(table: TableSource | None, reading: ReadingKeys, task_name: str | None) -> Entries:
    """Return a table's entries. If it has no column of tasks, they all belong to `task_name`."""
    if table is None:
        return Entries.none()
    if isinstance(table, str | os.PathLike):
        return read_entries(replace(reading, path=user_path(os.fspath(table))), task_name=task_name)
    if not is_frame(table):
        kind = type(table).__name__
        raise ConfigError(f"history must be a DataFrame, a path or None, got {kind}")
    if len(table.columns) == 0:
        return Entries.none()
    return read_entries(reading, table, task_name=task_name)


def _read_candidate_table(
    candidates: object, reading: ReadingKeys, features: Sequence[str]
) -> Entries:
    """Return the arms in a table of candidates, or no entries if `candidates` is not a table."""
    if features:  # a pattern such as params_* must mean the columns that it meant in the history
        reading = replace(reading, features=list(features))
    if isinstance(candidates, str | os.PathLike):
        return read_candidates(replace(reading, path=user_path(os.fspath(candidates))))
    if is_frame(candidates):
        return read_candidates(reading, candidates)
    return Entries.none()


def _stated_metric(keys: CheckedKeys) -> StatedMetric:
    """Return what the keys say about the values, with any bounds turned into those of rewards."""
    sign = -1 if keys.reading.minimize else 1
    bounds = None
    if keys.reading.bounds:
        low, high = sorted(
            sign * end + 0.0 for end in keys.reading.numeric_bounds
        )  # + 0.0 turns −0 into 0
        bounds = Link(low, high)  # the model knows a range by the link function that spans it
    return StatedMetric(sign, keys.noise_sd, keys.reading.fixed_trials, bounds)


def _split_off(
    all_tasks: History, name: str | None, offered: Mapping[str, Settings], known: KnownArms
) -> LiveTask:
    """Return the task `name` with its rows as its measurements, and the others as its history."""
    numbers = [all_tasks.tasks.index(name)] if name in all_tasks.tasks else []
    observations = observations_in(all_tasks, numbers)
    task = LiveTask(all_tasks.without(numbers), offered)
    # A measured arm that is not among the candidates still teaches about the others.
    measured = {observation.arm: known.settings[observation.arm] for observation in observations}
    task.add_arms(measured, is_offered=False)
    task.tell(observations)
    return task


def _pending_arms(entries: Entries, task_name: str | None) -> list[str]:
    if task_name is None or entries.is_pending is None:
        return []
    codes = entries.arms.codes[entries.is_pending & entries.tasks.are(task_name)]
    return sorted(entries.arms.names[code] for code in codes)


def _warnings_on_errors(entries: Entries, noise_sd: float | None) -> list[Note]:
    """Return a warning if some results have a standard error that is 0 or blank."""
    if entries.errors is None or noise_sd == 0:
        return []
    has_no_error = (entries.errors == 0) | np.isnan(entries.errors)
    lacking = np.flatnonzero(has_no_error & np.isfinite(entries.rewards))
    if not len(lacking):
        return []
    rows = counted(len(lacking), "row")
    problem = f"the standard error is 0 or blank in {rows} (see {entries.place_of(lacking[0])})."
    return [warning(f"{problem} {replaced_errors(noise_sd)}")]


def _warnings_on_arms(known: KnownArms) -> list[Note]:
    """Return warnings on the arms' settings, or else on their names.

    Names may be made from the settings, and a warning on both would then say one thing twice.
    """
    on_settings = list(about_settings(known.features, known.settings.values()))
    if on_settings:
        return on_settings
    return list(look_alikes("arms", in_order(list(known.settings))))


def _warnings_on_new_task(name: str | None, tasks: Sequence[str]) -> list[Note]:
    """Return a warning if the task has no rows, but one with nearly the same name has."""
    if name is None or name in tasks:
        return []
    nearest = near_miss(name, tasks)
    if nearest is None:
        return []
    return [warning(f"task {name!r} has no rows, and is taken as new. Did you mean {nearest!r}?")]
