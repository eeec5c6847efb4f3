"""Python's values as overrides: what `compare` is given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from metasrm_runner.core.coercion import plain
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.schema import depth_of
from metasrm_runner.runner.config.components import KINDS
from metasrm_runner.runner.config.expand import Sweeper
from metasrm_runner.runner.config.overrides import Override
from metasrm_runner.runner.config.plugins.instances import Instance


def overrides_of(settings: Mapping[str, Any], sweeper: Sweeper) -> list[Override]:
    """Return Python's keyword values as overrides.

    A list sweeps, unless the key's own value is a list, which depends on the chosen options.
    """
    values = {key: plain(value) for key, value in settings.items()}
    groups = {
        key: _group(key, value, sweeper)
        for key, value in values.items()
        if sweeper.search_path.is_group(key.lstrip("+"))
    }
    depths: dict[str, int] = {}
    if any(isinstance(value, list) for key, value in values.items() if key not in groups):
        for point in sweeper.expand(list(groups.values())):
            depths |= point.keys
    return [
        groups.get(key) or _key(key.lstrip("+"), value, depths) for key, value in values.items()
    ]


def is_typable(value: Any) -> bool:
    """Return whether the value could be written on a command line."""
    if isinstance(value, list | tuple | dict):
        return all(map(is_typable, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, str | int | float)


def _group(key: str, value: Any, sweeper: Sweeper) -> Override:
    """Return a group's value as an override: options' names, objects, or a list of either."""
    group = key.lstrip("+")
    options: list[Any] = []
    for each in _sweep(group, value) if isinstance(value, list) else [value]:
        if isinstance(each, str):
            options += sweeper.parse([f"{group}={each}"])[0].values
        elif group in KINDS:
            options.append(Instance(each))
        else:
            raise ConfigError(f"{group} takes an option's name, got {each!r}")
    return Override(group, tuple(options), True, key.removesuffix(group))


def _key(key: str, value: Any, depths: dict[str, int]) -> Override:
    """Return a key's value as an override. A list that is deeper than the key's own is a sweep."""
    is_sweep = isinstance(value, list) and depth_of(value) > depths.get(key, 0)
    return Override(key, tuple(_sweep(key, value)) if is_sweep else (value,))


def _sweep(key: str, values: list[Any]) -> list[Any]:
    if not values:
        raise ConfigError(f"{key} is an empty list: give it at least one value")
    return values
