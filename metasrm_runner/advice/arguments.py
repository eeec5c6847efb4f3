"""Checks of the arguments that a caller gives to an `Advisor`: keys, counts, names and lists."""

import math
import operator
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from metasrm_runner.core.coercion import plain
from metasrm_runner.core.errors import ConfigError, Note, warning
from metasrm_runner.core.keys import Scale
from metasrm_runner.core.schema import checked, converted, parameters
from metasrm_runner.core.spelling import key, key_prefix
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import find_name

LARGEST_BATCH = 1_000_000
# The advice shares its keys with `metasrm-run env=table`, which replays a table in a simulation.
KEY_NAMES = frozenset({*parameters(ReadingKeys), "noise_sd"} - {"path"})


class CheckedKeys(NamedTuple):
    reading: ReadingKeys
    noise_sd: float | None
    notes: list[Note]


def check_keys(given: Mapping[str, object]) -> CheckedKeys:
    """Check the keys that say how to read a table. A key's name may start with "env."."""
    values: dict[str, object] = {}
    for typed_name, typed_value in given.items():
        name = typed_name.removeprefix("env.")
        value = plain(typed_value)
        if name in values and values[name] != value:
            raise ConfigError(f"{name} is given with and without env., and with different values")
        values[name] = value
    if "path" in values:
        raise ConfigError("path is no key of the advice. Give the table as the first argument.")

    notes = []
    if values.pop("missing", "drop") != "drop":  # allowed, so that a replay's keys can be reused
        notes.append(warning(f"{key('missing')} has no effect: advice uses every row there is."))
    noise_sd = converted(values.pop("noise_sd", None), Scale | None, key("noise_sd"))
    values["path"] = "DataFrame"  # a placeholder, which loading.py replaces for a file
    reading = ReadingKeys(**checked(ReadingKeys, values, key_prefix()))
    return CheckedKeys(reading, noise_sd, notes)


def checked_count(value: object, argument: str, most: float = math.inf) -> int:
    """Return the value of an argument as a whole number from 1 to `most`, or raise ConfigError."""
    number = plain(value)
    is_whole = hasattr(number, "__index__") and not isinstance(number, bool)
    if not is_whole or operator.index(number) < 1:
        raise ConfigError(f"{argument} must be a whole number of at least 1, got {number!r}")
    if number > most:
        raise ConfigError(f"{argument} must be at most {most:,}, got {number:,}")
    return operator.index(number)


def checked_name(value: object, known: Collection[str]) -> str:
    """Return the name of the task, arm or block that a value stands for, or raise ConfigError.

    A value that is not text finds the `known` name that spells it, so 7 finds "007".
    """
    name = find_name(value, known)
    if not name:
        raise ConfigError(f"{value!r} is no name for a task, an arm or a block")
    return name


def as_arm_list(arms: object) -> list[object]:
    """Return None, one arm or several as a list. One arm may be a name or a dict of settings."""
    if arms is None:
        return []
    is_scalar_array = isinstance(arms, np.ndarray) and arms.ndim == 0
    if isinstance(arms, str | Mapping) or is_scalar_array or not isinstance(arms, Iterable):
        return [arms]
    return list(arms)
