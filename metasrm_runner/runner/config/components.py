"""Building an environment or an algorithm from its group's settings."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.fingerprint import digest, file_digest
from metasrm_runner.core.interface.algorithm import BaseAlgorithm, Baseline
from metasrm_runner.core.interface.environment import DataSource, Environment, provenance_of
from metasrm_runner.core.interface.learner import MetaLearner
from metasrm_runner.core.moved import first_target
from metasrm_runner.core.schema import checked, converted, list_depth, parameters
from metasrm_runner.runner.config.plugins import instances
from metasrm_runner.runner.config.plugins.hashing import modules_used, object_hash
from metasrm_runner.runner.config.plugins.importing import Importer, importing_from, is_built_in
from metasrm_runner.runner.config.plugins.pickling import place_of
from metasrm_runner.runner.config.search_path import SearchPath

# Keys that describe a component and are not passed to its constructor.
_DESCRIPTIVE = ("_target_", "label", "alias", "default_horizon", instances.KEY)
KINDS: dict[str, tuple[type, ...]] = {
    "env": (Environment,),
    "alg": (MetaLearner, Baseline),
    "base": (BaseAlgorithm,),
}


@dataclass(frozen=True)
class Component:
    """An environment or an algorithm, with the settings and hashes that identify it."""

    instance: Any
    name: str
    label: str
    settings: dict[str, Any]  # as JSON values
    identity: str  # a hash of all that affects results, but for the code
    code: str  # a hash of a plug-in's code and of the files that it names; empty if built in
    modules: frozenset[str]  # of ours, that it uses


class Components:
    """Builds the environments and algorithms of one command.

    Each is built once, and a data file is read once for each way of reading it.
    """

    def __init__(self, search_path: SearchPath) -> None:
        self.importer = Importer(search_path)
        self.given: list[Any] = []
        self._built: dict[str, Component] = {}
        self._contents: dict[str, Any] = {}
        self._owners: dict[str, tuple[int, str]] = {}  # by identity, the given object and its hash

    def node(self, group: str, passed: instances.Instance) -> dict[str, Any]:
        """Return the settings that stand for an object which the caller passed."""
        if not (passed.is_frame and group == "env") and not isinstance(passed.value, KINDS[group]):
            raise ConfigError(_not_a_part(group, passed.value))
        if not any(each is passed.value for each in self.given):
            self.given.append(passed.value)
        place = next(i for i, each in enumerate(self.given) if each is passed.value)
        return {instances.KEY: place} | ({"path": "DataFrame"} if passed.is_frame else {})

    def keys(self, group: str, name: str, node: Any) -> dict[str, int]:
        """Return the keys that an option takes, each with how many lists deep its own value is."""
        if (instance := self._instance(node)) is None:
            cls, values = self._target(group, name, node), node
        else:
            cls, values = type(instance), instances.arguments_of(instance)
        depths = {k: list_depth(p.annotation, values.get(k)) for k, p in parameters(cls).items()}
        return {"label": 0} | depths

    def build(self, group: str, name: str, node: Any) -> Component:
        """Return the component that a group's settings, `node`, describe."""
        key = repr((group, name, node))
        if key not in self._built:
            make = self._from_target if self._instance(node) is None else self._from_instance
            self._built[key] = make(group, name, node)
        return self._built[key]

    def _instance(self, node: Any) -> Any:
        """Return the object that the caller passed for these settings, if there is one."""
        is_given = isinstance(node, dict) and instances.KEY in node and "_target_" not in node
        return self.given[node[instances.KEY]] if is_given else None

    def _target(self, group: str, name: str, node: Any) -> type:
        """Return the class that an option's `_target_` names, which must suit its group."""
        if node is None:
            raise ConfigError(
                f"no {group} is chosen. Start the top-level file with 'defaults: [config, _self_]'."
            )
        if not isinstance(node, dict) or "_target_" not in node:
            raise ConfigError(
                f"{group}={name} needs '_target_: module.Class' in its YAML file, or to build on "
                "another option with 'defaults: [option, _self_]'"
            )
        target = self.importer.load(str(node["_target_"]), group)
        if not issubclass(target, (Environment, DataSource) if group == "env" else KINDS[group]):
            raise ConfigError(
                f"{group}._target_: {node['_target_']} must be a subclass of {_kinds(group)}"
            )
        return target

    def _from_target(self, group: str, name: str, node: Any) -> Component:
        """Return the component for an option from a YAML file."""
        cls, is_plugin = self._target(group, name, node), not is_built_in(str(node["_target_"]))
        arguments = checked(cls, _arguments(node), f"{group}.")
        code = object_hash(cls) if is_plugin else ""
        instance = self._construct(cls, arguments, f"{group}={name}") if code else cls(**arguments)
        settings = json.loads(json.dumps(arguments, default=lambda value: readable(str(value))))
        relevant, data = _without_later_defaults(cls, settings), []
        if isinstance(instance, DataSource):
            relevant = instance.identifying(settings)
            instance = self._open(instance, settings, node.get(instances.KEY))
            data = [provenance_of(instance).digest]
        elif is_plugin:
            data = _data_digests(json.loads(json.dumps(arguments, default=str)))
        name, written = readable(str(node.get("alias", name))), str(node["_target_"])
        described = first_target(written), json.dumps(relevant, sort_keys=True)
        code = digest(code, *data) if is_plugin else ""
        identity, label = digest(name, *described, *data), readable(str(node.get("label") or name))
        return Component(instance, name, label, settings, identity, code, modules_used(cls))

    def _open(self, source: DataSource, settings: dict[str, Any], frame: int | None) -> Environment:
        """Return the environment of a table or of images, whose file is read only once."""
        reading = [settings.get(name) for name in (*source.reading_keys, "history")]
        key = repr((type(source), frame, reading))
        if key not in self._contents:
            self._contents[key] = source.read(None if frame is None else self.given[frame])
        return source.open(self._contents[key])

    def _from_instance(self, group: str, name: str, node: Any) -> Component:
        """Return the component for an object that the caller passed, with any keys set on it."""
        instance = self._instance(node)
        arguments = instances.arguments_of(instance)
        if changes := _arguments(node):
            if not instances.is_rebuildable(instance):
                raise ConfigError(
                    f"{group}.{next(iter(changes))} cannot be set on this {name}: calling {name} "
                    "with the values that it keeps under its arguments' names would not make the "
                    f"same object. Pass instances instead, as in {group}=[{name}(...), ...]."
                )
            cls = instance.__class__
            for key, value in changes.items():
                arguments[key] = converted(value, parameters(cls)[key].annotation, f"{group}.{key}")
            instance = self._construct(cls, arguments, f"{group}={name}")
        if group == "env":  # rows are ranked together if these agree, so they must be whole
            arguments |= instances.hidden_state(instance)
        settings = instances.as_settings(arguments)
        data, state = _data_digests(settings), object_hash(instance)
        own = getattr(instance, "label", None)
        label = str(node.get("label") or (own if isinstance(own, str) else "") or name)
        relevant = _without_later_defaults(type(instance), settings)
        identity = digest(name, json.dumps(relevant, sort_keys=True), *data)
        identity, copies = self._claim(identity, node[instances.KEY], state)
        if copies > 1:
            label, state = f"{label} #{copies}", digest(state, identity)
        code = digest(state, *data)
        return Component(instance, name, label, settings, identity, code, modules_used(instance))

    def _claim(self, identity: str, place: int, state: str) -> tuple[str, int]:
        """Return an identity that no other object has, and how many objects so far hash alike.

        Two objects are never merged, since they may differ where no hash can see.
        """
        copies = 1
        while (owner := self._owners.setdefault(identity, (place, state)))[0] != place:
            identity, copies = digest(identity, state), copies + (owner[1] == state)
        return identity, copies

    def _construct(self, cls: type, arguments: dict[str, Any], option: str) -> Any:
        """Call a plug-in's constructor, and turn what it raises into a ConfigError."""
        try:
            with importing_from(self.importer.folders):
                return cls(**arguments)
        except ConfigError:
            raise
        except Exception as error:
            raise plugin_error(option, error) from error


def _without_later_defaults(cls: type, settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out the keys that came after a class was released, while they have their defaults."""
    known, later = parameters(cls), getattr(cls, "later_keys", ())
    unset = [key for key in later if key in known and settings.get(key) == known[key].default]
    return {key: value for key, value in settings.items() if key not in unset}


def _arguments(node: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in node.items() if key not in _DESCRIPTIVE}


def plugin_error(option: str, error: Exception) -> ConfigError:
    """Return the error to show when a plug-in raises before any seed has run."""
    return ConfigError(f"{option}: {type(error).__name__}: {error} ({place_of(error)})")


def _kinds(group: str) -> str:
    return " or ".join(f"metasrm_runner.{kind.__name__}" for kind in KINDS[group])


def _not_a_part(group: str, value: Any) -> str:
    if isinstance(value, type):
        return f"{group} takes an instance, not a class: write {value.__name__}()"
    name = type(value).__name__
    hint = "".join(f". Pass it as {g}" for g, kinds in KINDS.items() if isinstance(value, kinds))
    return f"{group} must be an option's name or an instance of {_kinds(group)}, got {name}{hint}"


def _data_digests(value: Any) -> list[str]:
    """Return a hash of each file that a plug-in's setting names, to be part of its identity."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [each for item in items for each in _data_digests(item)]
    try:
        return [file_digest(Path(value))] if isinstance(value, str) else []
    except (OSError, ValueError):
        return []
