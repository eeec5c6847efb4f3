"""An object that a caller passes as `env`, `alg` or `base`, in place of an option's name."""

import json
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from metasrm_runner.core.coercion import is_frame
from metasrm_runner.core.schema import parameters
from metasrm_runner.runner.config.plugins.hashing import object_hash

KEY = "_given_"  # in a group's settings: the object's place in `Components.given`


@dataclass(frozen=True, eq=False)
class Instance:
    """The value of an override that is an object, and not the name of an option."""

    value: Any

    @property
    def is_frame(self) -> bool:
        return is_frame(self.value)

    @property
    def name(self) -> str:
        return "table" if self.is_frame else type(self.value).__name__


def arguments_of(instance: Any) -> dict[str, Any]:
    """Return those of its constructor's arguments that an object keeps under the same name."""
    names = parameters(instance.__class__)
    return {name: getattr(instance, name) for name in names if hasattr(instance, name)}


def is_rebuildable(instance: Any) -> bool:
    """Return whether its constructor, given the arguments that it keeps, makes the same object."""
    arguments = arguments_of(instance)
    if arguments.keys() != parameters(instance.__class__).keys():
        return False
    try:
        return object_hash(type(instance)(**arguments)) == object_hash(instance)
    except Exception:
        return False


def hidden_state(instance: Any) -> dict[str, Any]:
    """Return its simple attributes and a hash of the rest, unless its arguments determine them."""
    others = {
        name: value
        for name, value in getattr(instance, "__dict__", {}).items()
        if name not in parameters(instance.__class__) and name != "label"
    }
    if not others or is_rebuildable(instance):
        return {}
    simple = {k: v for k, v in others.items() if isinstance(v, str | int | float | np.number)}
    rest = {name: value for name, value in others.items() if name not in simple}
    return simple | ({"state": object_hash(rest)[:6]} if rest else {})


def as_settings(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments as JSON values. What JSON cannot hold stands as its name and a hash."""

    def stand_in(value: Any) -> Any:
        if isinstance(value, np.generic | PurePath):
            return value.item() if isinstance(value, np.generic) else str(value)
        name = getattr(value, "__name__", type(value).__name__)
        return f"{name} {object_hash(value)[:6]}"

    def setting(value: Any) -> Any:
        try:
            return json.loads(json.dumps(value, default=stand_in, allow_nan=False))
        except (TypeError, ValueError):  # keys that are not text, a cycle, or an infinity
            return repr(value) if isinstance(value, float) else stand_in(value)

    return {name: setting(value) for name, value in arguments.items()}
