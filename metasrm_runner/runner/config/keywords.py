"""Turning the keywords of `compare`, whose values are Python's, into overrides and a plan."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from metasrm_runner.core.coercion import leaves, plain
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.schema import depth_of
from metasrm_runner.runner.config.components import KINDS
from metasrm_runner.runner.config.expand import Sweeper
from metasrm_runner.runner.config.overrides import Override, is_for_hydra
from metasrm_runner.runner.config.plan import Plan, plan_sweep
from metasrm_runner.runner.config.plugins.instances import Instance
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.values import as_text


class PlannedCall(NamedTuple):
    """The plan for a call of `compare`, and the command that would make the same plan."""

    plan: Plan
    request: Request
    is_typable: bool  # False if a value is an object, so that `request` lacks the overrides


def plan_keywords(settings: Mapping[str, Any] | None, keys: Mapping[str, Any]) -> PlannedCall:
    """Return the plan for the mapping and the keywords that `compare` was called with."""
    values = _merged(settings, keys)
    config_dirs = values.pop("config_dir", [])
    if not isinstance(config_dirs, list):
        config_dirs = [config_dirs]
    hydra_keys = [key for key in values if is_for_hydra(key)]
    hydra_arguments = [f"{key}={as_text(values.pop(key))}" for key in hydra_keys]
    request = Request(hydra_arguments, [os.fspath(folder) for folder in config_dirs])

    sweeper = Sweeper(request)
    sweeper.overrides = _as_overrides(values, sweeper)
    plan = plan_sweep(sweeper, sweeper.overrides)
    if not all(_is_typable(override) for override in sweeper.overrides):
        return PlannedCall(plan, request, is_typable=False)
    arguments = [
        f"{override.prefix}{override.key}={override.text}" for override in sweeper.overrides
    ]
    request = replace(request, arguments=[*hydra_arguments, *arguments])
    return PlannedCall(plan, request, is_typable=True)


def _merged(settings: Mapping[str, Any] | None, keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return the mapping and the keywords as one dict of plain values."""
    if settings is None:
        settings = {}
    if not isinstance(settings, Mapping):
        raise ConfigError("compare takes a mapping of keys to values. run takes command-line text.")
    for key in keys:
        if key in settings:
            raise ConfigError(f"{key} is given twice")
    return {str(key): plain(value) for key, value in {**settings, **keys}.items()}


def _as_overrides(values: dict[str, Any], sweeper: Sweeper) -> list[Override]:
    """Return an override for each keyword.

    A list is a sweep if it is deeper than one value of its key. So [1, 2] sweeps env.arms, but is
    one value of env.mean. That depth depends on the options, so the groups are read first.
    """
    groups = {}
    for key, value in values.items():
        if sweeper.search_path.is_group(key.lstrip("+")):
            groups[key] = _group_override(key, value, sweeper)

    depths: dict[str, int] = {}
    if any(isinstance(value, list) for key, value in values.items() if key not in groups):
        for point in sweeper.expand(list(groups.values())):
            depths |= {key: key_type.depth for key, key_type in point.keys.items()}

    overrides = []
    for key, value in values.items():
        name = key.lstrip("+")
        if key in groups:
            overrides.append(groups[key])
        elif isinstance(value, list) and depth_of(value) > depths.get(name, 0):
            _check_not_empty(name, value)
            overrides.append(Override(name, tuple(value)))
        else:
            overrides.append(Override(name, (value,)))
    return overrides


def _group_override(key: str, value: Any, sweeper: Sweeper) -> Override:
    """Return the override for a group's value: an option's name, an object, or a list of them."""
    group = key.lstrip("+")
    items = value if isinstance(value, list) else [value]
    _check_not_empty(group, items)
    options: list[str | Instance] = []
    for item in items:
        if isinstance(item, str):
            options += sweeper.parse([f"{group}={item}"])[0].values
        elif group in KINDS:
            options.append(Instance(item))
        else:
            raise ConfigError(f"{group} takes an option's name, got {item!r}")
    return Override(group, tuple(options), is_group=True, prefix=key.removesuffix(group))


def _check_not_empty(key: str, values: list[Any]) -> None:
    if not values:
        raise ConfigError(f"{key} is an empty list: give it at least one value")


def _is_typable(override: Override) -> bool:
    """Return whether an override's values could be written on a command line."""
    values = leaves(list(override.values))
    return all(isinstance(value, str | int | float | None) for value in values)
