"""Building an environment or an algorithm from its group's settings.

A group's settings are called its *node*, as in Hydra. A node either names a class in `_target_`,
or stands for an object that the caller passed to `compare`.
"""

import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from metasrm_runner.core.coercion import leaves, map_leaves
from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.fingerprint import digest, file_digest
from metasrm_runner.core.interface.algorithm import Algorithm, BaseAlgorithm, Baseline
from metasrm_runner.core.interface.environment import DataSource, Environment, provenance_of
from metasrm_runner.core.interface.learner import MetaLearner
from metasrm_runner.core.moved import first_target
from metasrm_runner.core.schema import checked, converted, depth_of, list_depth, parameters
from metasrm_runner.runner.config.plugins import instances
from metasrm_runner.runner.config.plugins.hashing import modules_used, object_hash
from metasrm_runner.runner.config.plugins.importing import (
    Importer,
    importing_from,
    is_built_in,
    source_digests,
)
from metasrm_runner.runner.config.plugins.user_code import place_of
from metasrm_runner.runner.config.search_path import SearchPath
from metasrm_runner.runner.config.snapshot.manifest import Manifest

Node = dict[str, Any]
# The classes that each group takes.
KINDS: dict[str, tuple[type, ...]] = {
    "env": (Environment,),
    "alg": (MetaLearner, Baseline),
    "base": (BaseAlgorithm,),
}
_OBJECT_INDEX = "_given_"  # in the node of a caller's object: its index in `Components.objects`
# The keys of a node that are not passed to the constructor.
_NOT_ARGUMENTS = ("_target_", "label", "alias", "default_horizon", _OBJECT_INDEX)


@dataclass(frozen=True)
class KeyType:
    """What a key takes."""

    annotation: Any
    depth: int = 0  # how many lists deep one value is: 0 for a number, and 2 for a matrix


@dataclass(frozen=True)
class Component:
    """An environment or an algorithm, with the settings and hashes that identify it."""

    instance: Any  # one of `KINDS`
    name: str
    label: str
    settings: dict[str, Any]  # its arguments, as JSON values
    identity: str  # a hash of all that affects its results but the code. It enters the config_id
    code: str  # a hash of a plug-in's code and of the files that it names; empty if built in
    modules: frozenset[str]  # our modules that it uses, an edit to which outdates its rows
    # The rest is for the snapshot, which a run with a caller's objects does not have.
    class_hash: str = ""  # of a plug-in's class
    data_hashes: tuple[str, ...] = ()  # of the data that it reads
    paths: dict[tuple[str, str], Path] = field(default_factory=dict)  # by key and path as typed


class Components:
    """Builds the environments and algorithms of one command.

    Each is built once, and a data file is read once for each way of reading it.
    """

    def __init__(self, search_path: SearchPath, manifest: Manifest | None = None) -> None:
        """`manifest` is that of the snapshot which the command repeats, if it repeats one."""
        self.importer = Importer(search_path, manifest.working_folder if manifest else None)
        self.objects: list[Any] = []  # that the caller passed
        self.source_hashes: dict[str, str] = {}  # of the plug-ins' Python files, by module
        self._manifest = manifest
        self._built: dict[str, Component] = {}
        self._data: dict[str, Any] = {}
        self._owners: dict[str, tuple[int, str]] = {}  # by identity, an object's index and hash

    def node_for(self, group: str, passed: instances.Instance) -> Node:
        """Return the node that stands for an object which the caller passed."""
        is_table = passed.is_frame and group == "env"
        if not is_table and not isinstance(passed.value, KINDS[group]):
            raise _wrong_kind_of_object(group, passed.value)
        if not any(known is passed.value for known in self.objects):
            self.objects.append(passed.value)
        index = next(index for index, known in enumerate(self.objects) if known is passed.value)
        if is_table:
            return {_OBJECT_INDEX: index, "path": "DataFrame"}
        return {_OBJECT_INDEX: index}

    def class_of(self, group: str, name: str, node: Any) -> type:
        """Return the class that a node names, or that of the caller's object."""
        if _stands_for_object(node):
            return type(self.objects[node[_OBJECT_INDEX]])
        if node is None:
            raise ConfigError(
                f"no {group} is chosen. Start the top-level file with 'defaults: [config, _self_]',"
                f" and leave no '{group}:' empty in a YAML file."
            )
        if not isinstance(node, dict) or "_target_" not in node:
            raise ConfigError(
                f"{group}={name} needs '_target_: module.Class' in its YAML file, or to build on "
                "another option with 'defaults: [option, _self_]'"
            )
        cls = self.importer.load(str(node["_target_"]), group)
        is_data_source = group == "env" and issubclass(cls, DataSource)
        if not is_data_source and not issubclass(cls, KINDS[group]):
            kinds = _kinds_in_words(group)
            raise ConfigError(f"{group}._target_: {node['_target_']} must be a subclass of {kinds}")
        return cls

    def keys(self, group: str, name: str, node: Any) -> dict[str, KeyType]:
        """Return the keys that an option or an object takes."""
        cls = self.class_of(group, name, node)
        values = node
        if _stands_for_object(node):
            values = instances.arguments_of(self.objects[node[_OBJECT_INDEX]])
        keys = {"label": KeyType(str)}
        for key, parameter in parameters(cls).items():
            # The present value tells the depth of a key that has no annotation.
            depth = max(list_depth(parameter.annotation), depth_of(values.get(key)))
            keys[key] = KeyType(parameter.annotation, depth)
        return keys

    def build(self, group: str, name: str, node: Any) -> Component:
        """Return the component that a node describes."""
        key = repr((group, name, node))
        if key not in self._built:
            if _stands_for_object(node):
                self._built[key] = self._from_object(group, name, node)
            else:
                self._built[key] = self._from_target(group, name, node)
        return self._built[key]

    def _from_target(self, group: str, name: str, node: Node) -> Component:
        """Return the component for an option from a YAML file."""
        cls = self.class_of(group, name, node)
        target = str(node["_target_"])
        is_plugin = not is_built_in(target)

        # The constructor gets paths that lead to the files. The settings keep them as typed.
        as_typed = checked(cls, _arguments_in(node), f"{group}.")
        arguments = {key: self._relocated(f"{group}.{key}", as_typed[key]) for key in as_typed}
        settings = json.loads(json.dumps(as_typed, default=_as_setting))

        class_hash = ""
        if is_plugin:
            class_hash = object_hash(cls)  # before the constructor can change the class
            instance = self._construct(cls, arguments, f"{group}={name}")
            self.source_hashes |= source_digests(cls)
        else:
            instance = cls(**arguments)

        if isinstance(instance, DataSource):
            identifying = instance.identifying(settings)
            instance = self._open(instance, settings, node.get(_OBJECT_INDEX))
            data = [provenance_of(instance).digest]
        else:
            identifying = _without_new_keys_at_default(cls, settings)
            as_json = json.loads(json.dumps(arguments, default=str))
            data = _digests_of_named_files(as_json) if is_plugin else []

        name = readable(str(node.get("alias", name)))
        described = json.dumps(identifying, sort_keys=True)
        released_target = first_target(target)  # the class's name before it was moved, if it was
        return Component(
            instance,
            name,
            label=readable(str(node.get("label") or name)),
            settings=settings,
            identity=digest(name, released_target, described, *data),
            code=digest(class_hash, *data) if is_plugin else "",
            modules=modules_used(cls),
            class_hash=class_hash,
            data_hashes=tuple(data),
            paths=_paths_among(group, as_typed, arguments, is_plugin),
        )

    def _relocated(self, key: str, value: Any) -> Any:
        """Return an argument with each of a snapshot's paths leading to where its file is now."""
        manifest = self._manifest
        if manifest is None or key not in manifest.paths:
            return value

        def relocate(leaf: Any) -> Any:
            if isinstance(leaf, Path):
                return Path(manifest.relocate(key, leaf.as_posix()))
            return manifest.relocate(key, leaf) if isinstance(leaf, str) else leaf

        return map_leaves(relocate, value)

    def _open(self, source: DataSource, settings: Node, frame_index: int | None) -> Environment:
        """Return the environment of a table or of images, whose file is read only once."""
        # `history` enters the config_id, so it is no reading key, but it changes what is read.
        way_of_reading = [settings.get(key) for key in (*source.reading_keys, "history")]
        key = repr((type(source), frame_index, way_of_reading))
        if key not in self._data:
            frame = None if frame_index is None else self.objects[frame_index]
            self._data[key] = source.read(frame)
        return source.open(self._data[key])

    def _from_object(self, group: str, name: str, node: Node) -> Component:
        """Return the component for an object that the caller passed, with any keys set on it."""
        index = node[_OBJECT_INDEX]
        instance = self.objects[index]
        arguments = instances.arguments_of(instance)
        changes = _arguments_in(node)
        if changes:
            if not instances.is_rebuildable(instance):
                raise _cannot_rebuild(group, name, key=next(iter(changes)))
            cls = instance.__class__
            for key, value in changes.items():
                arguments[key] = converted(value, parameters(cls)[key].annotation, f"{group}.{key}")
            instance = self._construct(cls, arguments, f"{group}={name}")
        if group == "env":  # results with equal settings count as one problem, so all must show
            arguments |= instances.hidden_state(instance)

        settings = instances.as_settings(arguments)
        data = _digests_of_named_files(settings)
        instance_hash = object_hash(instance)
        described = json.dumps(
            _without_new_keys_at_default(type(instance), settings), sort_keys=True
        )
        identity, copy_number = self._unique_identity(
            digest(name, described, *data), index, instance_hash
        )
        label = str(node.get("label") or instances.label_of(instance) or name)
        if copy_number > 1:
            label = f"{label} #{copy_number}"
            instance_hash = digest(instance_hash, identity)
        code = digest(instance_hash, *data)
        return Component(instance, name, label, settings, identity, code, modules_used(instance))

    def _unique_identity(self, identity: str, index: int, instance_hash: str) -> tuple[str, int]:
        """Return an identity that none of the caller's other objects has, and a copy's number.

        Two objects are never merged, since they may differ where no hash can see. So an identity
        that is taken is hashed again until it is free. In alg=[Mine(1), Mine(1)], the second object
        is also copy number 2, which its label will show.
        """
        copy_number = 1
        while True:
            owner_index, owner_hash = self._owners.setdefault(identity, (index, instance_hash))
            if owner_index == index:
                return identity, copy_number
            identity = digest(identity, instance_hash)
            if owner_hash == instance_hash:
                copy_number += 1

    def _construct(self, cls: type, arguments: dict[str, Any], option: str) -> Any:
        """Call a plug-in's constructor, and turn what it raises into a ConfigError."""
        try:
            with importing_from(self.importer.folders):
                return cls(**arguments)
        except ConfigError:
            raise
        except Exception as error:
            raise plugin_error(option, error) from error


def plugin_error(option: str, error: Exception) -> ConfigError:
    """Return the error to show when a plug-in raises before any seed has run."""
    return ConfigError(f"{option}: {type(error).__name__}: {error} ({place_of(error)})")


def _stands_for_object(node: Any) -> bool:
    """Return whether a node stands for a caller's object. A DataFrame is only env=table's data."""
    return isinstance(node, dict) and _OBJECT_INDEX in node and "_target_" not in node


def _as_setting(value: object) -> str:
    """Return the text for an argument that JSON cannot hold, such as a path."""
    text = readable(str(value))
    if re.search(" at 0x[0-9a-fA-F]+>", text):  # a function, say, whose address is new each time
        return instances.stand_in(value)
    return text


def _arguments_in(node: Node) -> dict[str, Any]:
    return {key: value for key, value in node.items() if key not in _NOT_ARGUMENTS}


def _without_new_keys_at_default(cls: type, settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out the keys that a class gained after its release, while they have their defaults.

    A class lists such keys in `later_keys`, so that its released config_ids stay as they are.
    """
    kept = dict(settings)
    later_keys = cls.later_keys if issubclass(cls, Algorithm) else ()
    for key in later_keys:
        if key in parameters(cls) and settings.get(key) == parameters(cls)[key].default:
            kept.pop(key, None)
    return kept


def _digests_of_named_files(settings: dict[str, Any]) -> list[str]:
    """Return a hash of each file that a plug-in's settings name, to be part of its identity."""
    digests = []
    for value in leaves(settings):
        if isinstance(value, str):
            with suppress(OSError, ValueError):  # most texts are not the names of files
                digests.append(file_digest(Path(value)))
    return digests


def _paths_among(
    group: str, as_typed: dict[str, Any], arguments: dict[str, Any], is_plugin: bool
) -> dict[tuple[str, str], Path]:
    """Return the paths among a component's arguments, by their key and their text as typed."""
    paths = {}
    for key in arguments:
        for typed, value in zip(leaves(as_typed[key]), leaves(arguments[key]), strict=True):
            if isinstance(typed, Path):
                paths[f"{group}.{key}", typed.as_posix()] = value
            elif is_plugin and isinstance(value, str) and _names_a_file_or_folder(value):
                paths[f"{group}.{key}", typed] = Path(value)
    return paths


def _names_a_file_or_folder(text: str) -> bool:
    """Guess whether a plug-in's text is a path. A folder counts only with a slash in it."""
    has_separator = "/" in text or os.sep in text
    return os.path.isfile(text) or (has_separator and os.path.isdir(text))  # noqa: PTH112, PTH113


def _kinds_in_words(group: str) -> str:
    return " or ".join(f"metasrm_runner.{kind.__name__}" for kind in KINDS[group])


def _wrong_kind_of_object(group: str, value: object) -> ConfigError:
    if isinstance(value, type):
        return ConfigError(f"{group} takes an instance, not a class: write {value.__name__}()")
    wanted = f"an option's name or an instance of {_kinds_in_words(group)}"
    message = f"{group} must be {wanted}, got {type(value).__name__}"
    for other_group, kinds in KINDS.items():
        if isinstance(value, kinds):
            message += f". Pass it as {other_group}"
    return ConfigError(message)


def _cannot_rebuild(group: str, name: str, key: str) -> ConfigError:
    return ConfigError(
        f"{group}.{key} cannot be set on this {name}: calling {name} with the values that it keeps "
        "under its arguments' names would not make the same object. Pass instances instead, as in "
        f"{group}=[{name}(...), ...]."
    )
