"""A run's settings as one top-level YAML file, which --cfg prints and a snapshot keeps.

The file has one of two forms. Where it can, it *spells out* the settings: a group that keeps one
option is written in full, and whatever varies goes to hydra.sweeper.params. That fails if a key's
value depends on a combination of options, as with a sweep over experiment files. The file is then
the run's own top-level file, with the command's overrides in hydra.sweeper.params.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from metasrm_runner.core.coercion import map_leaves
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.expand import TOP_LEVEL_KEYS, Point
from metasrm_runner.runner.config.hydra_adapter.compose import Tree
from metasrm_runner.runner.config.hydra_adapter.yaml_source import load_yaml
from metasrm_runner.runner.config.plan import Plan
from metasrm_runner.runner.config.request import key_of
from metasrm_runner.runner.config.search_path import GROUPS
from metasrm_runner.runner.config.values import as_text

Params = dict[str, str]  # for hydra.sweeper.params: each key, with its values as they are typed
_ABSENT = object()


class _CannotSpellOutError(Exception):
    """The points of a sweep differ in a way that its swept keys and options do not explain."""


def settings_of(plan: Plan) -> Tree:
    """Return the content of a top-level file that makes the same plan again."""
    try:
        content, params = _spelled_out(plan)
    except _CannotSpellOutError:
        content, params = _as_commanded(plan)

    hydra = content.pop("hydra", {})
    if params:
        # The order of the swept keys is the order of the configurations, so it is kept.
        by_key = {key_of(name): name for name in params}  # a name may start with +
        swept = [by_key[key] for key in plan.points[0].swept if key in by_key]
        in_order = swept + [name for name in params if name not in swept]
        hydra["mode"] = "MULTIRUN"
        hydra["sweeper"] = {"params": {name: params[name] for name in in_order}}
    entries = [f"file://{name}" for name in search_folders(plan)]
    entries += [
        entry for entry in plan.sweeper.locations.searchpath_entries if entry.startswith("pkg://")
    ]
    hydra.pop("searchpath", None)
    if entries:
        hydra["searchpath"] = [_escaped(entry) for entry in entries]
    if hydra:
        content["hydra"] = hydra
    return content


def search_folders(plan: Plan) -> dict[str, Path]:
    """Return the user's folders of options and plug-ins, by their names in hydra.searchpath.

    A folder inside the working folder is named relative to it. A snapshot that the run repeats is
    left out, because the new snapshot has its own copies of the options.
    """
    repeated = plan.sweeper.manifest
    left_out = (repeated.folder, repeated.options_folder) if repeated else ()
    working_folder = Path.cwd().resolve()
    folders = {}
    for folder in plan.sweeper.search_path.user_folders:
        if folder in left_out:
            continue
        is_inside = folder.is_relative_to(working_folder)
        name = folder.relative_to(working_folder) if is_inside else folder
        folders[name.as_posix()] = folder
    return folders


def to_yaml(content: Any) -> str:
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, default_flow_style=False)


def _as_commanded(plan: Plan) -> tuple[Tree, Params]:
    """Return the run's top-level file, and its sweep with the command's overrides added."""
    content: Any = OmegaConf.to_container(load_yaml(plan.sweeper.composer.top_level))
    params = content.get("hydra", {}).get("sweeper", {}).get("params") or {}
    for override in plan.sweeper.overrides:
        params.pop(override.key, None)
        params[override.prefix + override.key] = override.text
    return content, params


def _spelled_out(plan: Plan) -> tuple[Tree, Params]:
    """Return the settings that all points share, and the sweep that makes the points from them."""
    points, first = plan.points, plan.points[0]
    sweep = {override.key: override for override in first.overrides if override.is_sweep}
    if any(point.overrides != first.overrides for point in points):
        raise _CannotSpellOutError  # an option's file has a sweep of its own
    if any(override.is_group and key not in GROUPS for key, override in sweep.items()):
        raise _CannotSpellOutError

    params = {key: override.text for key, override in sweep.items()}
    content = {key: _shared_value(points, key) for key in TOP_LEVEL_KEYS if key in first.tree}
    for group in GROUPS:
        names = {point.choices.get(group) for point in points}
        is_default_horizon = all(group not in point.composed.choices for point in points)
        if len(names) == 1:
            content[group] = _group_in_full(points, group)
        elif group in sweep or is_default_horizon:
            params = _changes_to_options(plan, group) | params
        else:
            raise _CannotSpellOutError  # another group's option chooses this group's
    return content, params


def _group_in_full(points: Sequence[Point], group: str) -> Tree:
    """Return all the settings of a group that keeps one option throughout the sweep."""
    settings = {}
    name = points[0].choices.get(group)
    if name and group != "horizon":
        settings["alias"] = name  # the option's name enters the rows and the config_id
    for key in dict.fromkeys(key for point in points for key in point.tree[group]):
        settings[key] = _shared_value(points, f"{group}.{key}")
    return settings


def _changes_to_options(plan: Plan, group: str) -> Params:
    """Return the keys of a swept group that an override or another file has changed."""
    changed_keys = []
    for point in plan.points:
        try:
            unchanged = plan.sweeper.composer.option(group, point.choices[group]).settings
        except ConfigError:  # it overrides another group's choice, and cannot stand alone
            raise _CannotSpellOutError from None
        for name, value in point.unresolved[group].items():
            if _is_same(value, unchanged.get(name, _ABSENT)):
                continue
            if f"{group}.{name}" not in point.keys:  # no override can set _target_, say
                raise _CannotSpellOutError
            changed_keys.append(f"{group}.{name}")

    changes = {}
    for key in dict.fromkeys(changed_keys):
        points_with_key = [point for point in plan.points if key in point.keys]
        changes[key] = as_text(_shared_value(points_with_key, key))
    return changes


def _shared_value(points: Sequence[Point], key: str) -> Any:
    """Return what to write for a key so that each of the points gets its value again.

    That is the value itself if all have the same. Otherwise it may be a reference to a swept key,
    such as ${env.meta_sd}. If the key is itself swept, any of its values will do.
    """
    values = [_lookup(point.tree, key) for point in points]
    if all(_is_same(value, values[0]) for value in values):
        return map_leaves(_escaped, values[0])
    written = [_lookup(point.unresolved, key) for point in points]
    if key in points[0].swept or all(_is_same(value, written[0]) for value in written):
        return written[0]
    raise _CannotSpellOutError


def _is_same(one: Any, other: Any) -> bool:
    return repr(one) == repr(other)  # since 1 == 1.0 == True, which a plug-in may tell apart


def _lookup(tree: Tree, key: str) -> Any:
    group, _, name = key.partition(".")
    return tree[group].get(name, _ABSENT) if name else tree.get(key, _ABSENT)


def _escaped(value: Any) -> Any:
    """Escape any ${ in a text, with the backslashes before it, so that it is not filled in."""
    if not isinstance(value, str):
        return value
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value)


class _Dumper(yaml.SafeDumper):
    """Writes YAML that OmegaConf reads back as the same values."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.Node:
        """Quote a text such as 1e3, which PyYAML takes for text but OmegaConf for a number."""
        looks_numeric = re.fullmatch(r"[-+]?[\d_.]+[eE][-+]?\d+", text)
        return self.represent_scalar("tag:yaml.org,2002:str", text, "'" if looks_numeric else None)

    def represent_row(self, items: list[Any]) -> yaml.Node:
        """Write a list of numbers on one line."""
        is_numbers = all(isinstance(item, int | float) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=is_numbers)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_row)
