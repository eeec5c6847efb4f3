"""Building an environment or an algorithm from its group's settings."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metasrm_runner.config.library import Library
from metasrm_runner.config.plugins import Importer, Target
from metasrm_runner.config.schema import checked, parameters
from metasrm_runner.data.source import Source
from metasrm_runner.errors import ConfigError
from metasrm_runner.fingerprint import digest, file_digest
from metasrm_runner.interface.algorithm import BaseAlgorithm, Baseline
from metasrm_runner.interface.environment import Environment
from metasrm_runner.interface.learner import MetaLearner

# Keys that describe a component and are not passed to its constructor.
_DESCRIPTIVE = ("_target_", "label", "alias", "default_horizon")
# A class that has moved keeps its first name in the hash, and so its configurations their ids.
_FIRST_NAMES = {
    f"metasrm_runner.baselines.{name}": f"metasrm_runner.base.{name}"
    for name in ("halving.SequentialHalving", "halving.LinearSequentialHalving", "lingape.LinGapE")
}
_KINDS: dict[str, tuple[type, ...]] = {
    "env": (Environment, Source),
    "alg": (MetaLearner, Baseline),
    "base": (BaseAlgorithm,),
}


@dataclass(frozen=True)
class Component:
    instance: Any
    name: str
    label: str
    settings: dict[str, Any]  # as JSON values
    identity: str  # a hash of all that affects results, but for the code
    code: str  # a hash of a plug-in's sources and of the files that it names


class Components:
    """Each is built once, so a data file is read again only for other settings of its env."""

    def __init__(self, library: Library) -> None:
        self.importer = Importer(library)
        self._built: dict[str, Component] = {}

    def keys(self, group: str, name: str, node: Any) -> set[str]:
        return {"label", *parameters(self._target(group, name, node).cls)}

    def build(self, group: str, name: str, node: Any) -> Component:
        key = repr((group, name, node))
        if key not in self._built:
            self._built[key] = self._build(group, name, node)
        return self._built[key]

    def _target(self, group: str, name: str, node: Any) -> Target:
        if not isinstance(node, dict) or "_target_" not in node:
            raise ConfigError(
                f"{group}={name} needs '_target_: module.Class' in its YAML file, or to build on "
                "another option with 'defaults: [option, _self_]'"
            )
        target = self.importer.load(str(node["_target_"]), group)
        if not issubclass(target.cls, _KINDS[group]):
            raise ConfigError(
                f"{group}._target_: {node['_target_']} must be a subclass of "
                f"metasrm_runner.{_KINDS[group][0].__name__}"
            )
        return target

    def _build(self, group: str, name: str, node: Any) -> Component:
        target = self._target(group, name, node)
        given = {key: value for key, value in node.items() if key not in _DESCRIPTIVE}
        arguments = checked(target.cls, given, f"{group}.")
        try:
            instance = target.cls(**arguments)
        except Exception as error:
            if not target.code or isinstance(error, ConfigError):
                raise
            raise ConfigError(f"{group}={name}: {type(error).__name__}: {error}") from None
        settings = json.loads(json.dumps(arguments, default=str))
        relevant, data = settings, []
        if isinstance(instance, Source):
            relevant = {k: v for k, v in settings.items() if k not in instance.reading_keys}
            instance = instance.open()
            data = [instance.data_provenance().digest]
        elif target.code:
            data = _data_digests(settings)
        name = str(node.get("alias", name))
        written = str(node["_target_"])
        identity = digest(
            name, _FIRST_NAMES.get(written, written), json.dumps(relevant, sort_keys=True), *data
        )
        label = str(node.get("label") or name)
        code = digest(target.code, *data) if target.code else ""
        return Component(instance, name, label, settings, identity, code)


def _data_digests(value: Any) -> list[str]:
    """Any setting of a plug-in that names a file makes that file's content part of its identity."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [each for item in items for each in _data_digests(item)]
    try:
        return [file_digest(Path(value))] if isinstance(value, str) else []
    except (OSError, ValueError):
        return []
