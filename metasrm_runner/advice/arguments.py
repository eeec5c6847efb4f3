"""What a caller gives to an `Advisor`, checked and made plain: its start, and each measurement."""

import math
import operator
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from metasrm_runner.advice.history import History, StatedMetric
from metasrm_runner.advice.known_arms import KnownArms, checked_name
from metasrm_runner.advice.live_task import LiveTask, Observation, told_in
from metasrm_runner.advice.model.links import Link
from metasrm_runner.core.coercion import is_frame, plain, user_path
from metasrm_runner.core.errors import ConfigError, Note, near_miss, warning
from metasrm_runner.core.keys import LARGEST, Scale
from metasrm_runner.core.schema import checked, converted
from metasrm_runner.core.spelling import key_prefix
from metasrm_runner.tables.entries import Entries, Form, in_order
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import look_alikes
from metasrm_runner.tables.numbers import FAILED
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
    notes: list[Note]
    form: Form | None  # of the history, if it is one table

    @classmethod
    def of(
        cls, history: Any, task: object, arms: Any, candidates: Any, reading: dict[str, Any]
    ) -> Self:
        keys, noise_sd, notes = _keys(reading)
        entries = listed = Entries.none()
        typed = _UNNAMED if task is None else checked_name(task, ())
        is_empty = history is None or (is_frame(history) and not len(history.columns))
        if not is_empty:
            entries = read_entries(*_source("history", history, keys), only_task=typed)
        if _is_table(candidates):
            listed = read_candidates(*_source("candidates", candidates, keys, entries.features))
        features = entries.features or listed.features or tuple(keys.features or ())
        sign = -1 if keys.minimize else 1
        bounds = Link(*sorted(sign * end + 0.0 for end in keys.ends)) if keys.bounds else None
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
        notes += [*entries.notes, *listed.notes, *look_alikes("tasks", table.tasks)]
        notes += _about_arms(known)

        name = None if task is None else checked_name(task, table.tasks)
        at_hand = typed if entries.form and entries.form.is_one_task else name
        own = [table.tasks.index(at_hand)] if at_hand in table.tasks else []
        if name and not own and (near := near_miss(name, table.tasks)):
            is_new = f"task {name!r} has no rows, and is taken as new"
            notes.append(warning(f"{is_new}. Did you mean {near!r}?"))
        live, told = LiveTask(table.without(own), offered), told_in(table, own)
        live.add_arms({each.arm: known.settings[each.arm] for each in told}, is_offered=False)
        live.tell(told)
        return cls(keys, known, name, live, _pending(entries, at_hand), notes, entries.form)


def _about_arms(known: KnownArms) -> list[Note]:
    """Return the warnings on the arms' names and settings, those of candidates included."""
    of_settings = list(about_settings(known.features, known.settings.values()))
    return of_settings or list(look_alikes("arms", in_order(list(known.settings))))


def _pending(entries: Entries, task: str | None) -> list[str]:
    if task is None or entries.is_pending is None:
        return []
    codes = entries.arms.codes[entries.is_pending & entries.tasks.are(task)]
    return sorted(entries.arms.names[code] for code in codes)


def _is_table(source: Any) -> bool:
    return is_frame(source) or isinstance(source, str | os.PathLike)


def _keys(reading: dict[str, Any]) -> tuple[ReadingKeys, float | None, list[Note]]:
    """Return the reading keys, the stated σ, and any warning."""
    settings: dict[str, Any] = {}
    for key, value in ((key.removeprefix("env."), plain(each)) for key, each in reading.items()):
        if settings.setdefault(key, value) != value:
            raise ConfigError(f"{key} is given with and without env., and with different values")
    if "path" in settings:
        raise ConfigError(
            "the key path is for replays. Give the table as the first argument, history."
        )
    notes = []
    if settings.pop("missing", "drop") != "drop":
        is_unused = f"{key_prefix()}missing is for replays. Advice uses every row that there is."
        notes.append(warning(is_unused))
    noise_sd = converted(settings.pop("noise_sd", None), Scale | None, f"{key_prefix()}noise_sd")
    keys = ReadingKeys(**checked(ReadingKeys, settings | {"path": "DataFrame"}, key_prefix()))
    return keys, noise_sd, notes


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


def whole(value: Any, name: str, most: float = math.inf) -> int:
    """Return the argument `name` as a whole number from 1 to `most`, or raise ConfigError."""
    value = plain(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or operator.index(value) < 1:
        raise ConfigError(f"{name} must be a whole number of at least 1, got {value!r}")
    if value > most:
        raise ConfigError(f"{name} must be at most {most:,}, got {value:,}")
    return operator.index(value)


def one_or_more(arms: Any) -> list[object]:
    """Return an arm, some arms or None as a list."""
    is_one = isinstance(arms, str | Mapping) or getattr(arms, "ndim", 1) == 0
    if arms is None:
        return []
    return list(arms) if isinstance(arms, Iterable) and not is_one else [arms]


class Values:
    """Checks each measurement of one task, whose values must be all rates or none."""

    def __init__(self, metric: StatedMetric, are_rates: bool, told: Sequence[Observation]) -> None:
        self._metric, self._are_rates, self._could_be_rates = metric, are_rates, True
        for each in told:
            self.note(each)

    def note(self, told: Observation) -> None:
        """Take a measurement into account."""
        self._are_rates |= told.trials > 0
        self._could_be_rates &= told.trials > 0 or told.reward in (0, self._metric.sign, -math.inf)

    def checked(self, arm: object, value: Any, trials: Any, se: Any) -> Observation:
        """Return a measurement, as yet without its arm's name, or raise ConfigError."""
        if isinstance(word := plain(value), str) and word.strip().lower() in FAILED:
            return Observation("", -math.inf)
        reward, error = _number(value), _number(se)
        if not abs(reward) <= LARGEST:
            raise ConfigError(
                f"the value of {arm!r} must be a finite number of at most 1e30, got "
                f"{repr(value)[:40]}. For a run that failed, tell 'failed'."
            )
        bounds = self._metric.bounds
        if bounds and not bounds.low <= self._metric.sign * reward <= bounds.high:
            raise ConfigError(f"the value of {arm!r} must lie within the bounds, got {reward:g}")
        if se is not None and (trials is not None or not 0 <= error <= LARGEST):
            raise ConfigError(f"se must be 0 or more, and cannot go with trials, got {se!r}")
        return Observation("", self._metric.sign * reward, self._trials(reward, trials, se), error)

    def _trials(self, value: float, trials: Any, se: Any) -> float:
        """Return the trials behind a measurement, or NaN if it is no rate."""
        if trials is None and not self._are_rates:
            return math.nan
        count = self._metric.trials if trials is None else whole(trials, "trials")
        is_rate = se is None and 0 <= value <= 1 and (count is not None or value in (0, 1))
        if not (is_rate and self._could_be_rates):
            raise ConfigError(
                "with trials, every value of a task is a share of successes from 0 to 1, and needs "
                f"its trials, as in tell(arm, 3 / 40, trials=40). This one is {value:g}."
            )
        return count or 1


def _number(value: Any) -> float:
    """Return the value as a float, or NaN if it is none."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
