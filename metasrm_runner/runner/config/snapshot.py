"""A run's settings as one YAML file that runs again: what --cfg prints, and .hydra/ keeps."""

import re
from collections.abc import Sequence
from typing import Any

import yaml
from omegaconf import OmegaConf

from metasrm_runner.core.schema import parameters
from metasrm_runner.runner.config.expand import BY_ENV, Point
from metasrm_runner.runner.config.hydra_adapter.compose import Tree
from metasrm_runner.runner.config.hydra_adapter.yaml_source import load_yaml
from metasrm_runner.runner.config.overrides import as_text
from metasrm_runner.runner.config.plan import Plan
from metasrm_runner.runner.config.search_path import GROUPS
from metasrm_runner.runner.config.top_level_keys import Options


def snapshot(plan: Plan) -> Tree:
    """Return the plan's settings as the content of one YAML file.

    A group that keeps one option is spelled out. What varies goes to hydra.sweeper.params.
    """
    first = plan.points[0]
    swept = [each for each in first.overrides if len(each.values) > 1]
    is_by_env = BY_ENV in first.composed.tree and any(each.is_group for each in swept)
    if is_by_env or any(each.is_group and each.key not in GROUPS for each in swept):
        # Experiment files can set anything, so this one only repeats the command.
        content: Any = OmegaConf.to_container(load_yaml(plan.sweeper.composer.top_level))
        typed = plan.sweeper.overrides
        params = content.get("hydra", {}).get("sweeper", {}).get("params") or {}
        params |= {each.prefix + each.key: each.text for each in typed}
    else:
        params = {each.key: each.text for each in swept}
        keys = [key for key in ("recommend", *parameters(Options)) if key in first.tree]
        content = {key: _settled(plan.points, key) for key in keys}
        for group in GROUPS:
            if len({point.choices.get(group) for point in plan.points}) == 1:
                content[group] = _spelled_out(plan.points, group)
            else:
                params = _departures(plan, group) | params
    hydra = content.pop("hydra", {})
    if params:
        in_order = {each.key: None for each in swept if each.key in params} | params
        hydra |= {"mode": "MULTIRUN", "sweeper": {"params": in_order}}
    if folders := plan.sweeper.search_path.user_folders:  # for plug-ins, and the options swept over
        hydra["searchpath"] = [f"file://{folder}" for folder in folders]
    return content | ({"hydra": hydra} if hydra else {})


def to_yaml(content: Any) -> str:
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, default_flow_style=False)


def _spelled_out(points: Sequence[Point], group: str) -> Tree:
    """Return all the settings of a group that keeps one option throughout the sweep."""
    name = points[0].choices.get(group)
    alias = {"alias": name} if name and group != "horizon" else {}
    return alias | {key: _settled(points, group, key) for key in points[0].tree[group]}


def _departures(plan: Plan, group: str) -> dict[str, str]:
    """Return the keys of a swept group that an override or another file has changed."""
    changed: dict[str, None] = {}
    for point in plan.points:
        plain = plan.sweeper.composer.option(group, point.choices[group])
        for key, value in point.written[group].items():
            if key not in plain or plain[key] != value:
                changed[key] = None
    having = {key: [p for p in plan.points if key in p.tree[group]] for key in changed}
    return {
        f"{group}.{key}": as_text(_settled(points, group, key)) for key, points in having.items()
    }


def _settled(points: Sequence[Point], *path: str) -> Any:
    """Return a key's value, with its references filled in unless they lead to a swept key."""

    def at(node: Any) -> Any:
        for key in path:
            node = node[key]
        return node

    value = at(points[0].tree)
    if any(at(point.tree) != value for point in points):
        return at(points[0].written)
    return value.replace("${", r"\${") if isinstance(value, str) else value


class _Dumper(yaml.SafeDumper):
    """Writes YAML that OmegaConf reads back as the same values."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> Any:
        is_numeric = re.fullmatch(r"[-+]?[\d_.]+[eE][-+]?\d+", text)  # to OmegaConf, not to PyYAML
        return self.represent_scalar("tag:yaml.org,2002:str", text, "'" if is_numeric else None)

    def represent_row(self, items: list[Any]) -> Any:
        is_flat = all(isinstance(each, int | float) for each in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=is_flat)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_row)
