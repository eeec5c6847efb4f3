"""An object that a caller passes as `env`, `alg` or `base`, in place of an option's name."""

import json
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from metasrm_runner.core.coercion import is_frame
from metasrm_runner.core.schema import parameters
from metasrm_runner.runner.config.plugins.hashing import object_hash


@dataclass(frozen=True, eq=False)
class Instance:
    """The value of an override that is an object, and not the name of an option."""

    value: object

    @property
    def is_frame(self) -> bool:
        return is_frame(self.value)

    @property
    def name(self) -> str:
        """What the rows call it, in place of an option's name."""
        return "table" if self.is_frame else type(self.value).__name__


def label_of(instance: object) -> str | None:
    """Return an object's attribute `label`, if it has one that is text."""
    label = getattr(instance, "label", None)
    return label if isinstance(label, str) else None


def arguments_of(instance: Any) -> dict[str, Any]:
    """Return those arguments of an object's constructor that it keeps under the same name."""
    names = parameters(instance.__class__)
    return {name: getattr(instance, name) for name in names if hasattr(instance, name)}


def is_rebuildable(instance: Any) -> bool:
    """Return whether calling an object's class with `arguments_of` it makes an equal object."""
    arguments = arguments_of(instance)
    if arguments.keys() != parameters(instance.__class__).keys():
        return False
    try:
        return object_hash(type(instance)(**arguments)) == object_hash(instance)
    except Exception:
        return False


def hidden_state(instance: Any) -> dict[str, Any]:
    """Return the attributes of an object that its arguments do not determine, as settings.

    Numbers and texts keep their names. All other attributes are hashed together, as "state".
    """
    simple, others = {}, {}
    for name, value in getattr(instance, "__dict__", {}).items():
        if name in parameters(instance.__class__) or name == "label":
            continue
        if isinstance(value, str | int | float | np.number):
            simple[name] = value
        else:
            others[name] = value
    if not (simple or others) or is_rebuildable(instance):
        return {}
    if others:
        simple["state"] = object_hash(others)[:6]
    return simple


def as_settings(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return an object's arguments as JSON values."""
    return {name: _as_json_value(value) for name, value in arguments.items()}


def _as_json_value(value: Any) -> Any:
    try:
        return json.loads(json.dumps(value, default=stand_in, allow_nan=False))
    except (TypeError, ValueError):  # keys that are not text, a cycle, or an infinity
        return repr(value) if isinstance(value, float) else stand_in(value)


def stand_in(value: Any) -> Any:
    """Return what stands for a value that JSON cannot hold: for most, a name and a short hash."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, PurePath):
        return str(value)
    name = getattr(value, "__name__", type(value).__name__)
    return f"{name} {object_hash(value)[:6]}"
