"""An object that a caller passes as `env`, `alg` or `base`, in place of an option's name."""

from __future__ import annotations

import json
import sys
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from metasrm_runner.config.live_code import live_code
from metasrm_runner.config.schema import parameters

KEY = "_given_"  # in a group's settings: the object's place in `Components.given`


@dataclass(frozen=True, eq=False)
class Given:
    value: Any

    @property
    def is_frame(self) -> bool:
        return "pandas" in sys.modules and isinstance(self.value, sys.modules["pandas"].DataFrame)

    @property
    def name(self) -> str:
        return "table" if self.is_frame else type(self.value).__name__


def arguments_of(instance: Any) -> dict[str, Any]:
    """Those of its constructor's arguments that it keeps under the same name."""
    names = parameters(instance.__class__)
    return {name: getattr(instance, name) for name in names if hasattr(instance, name)}


def is_rebuildable(instance: Any) -> bool:
    return arguments_of(instance).keys() == parameters(instance.__class__).keys()


def as_settings(arguments: dict[str, Any]) -> dict[str, Any]:
    """As JSON values. What JSON cannot hold stands as its name and a hash."""

    def stand_in(value: Any) -> Any:
        if isinstance(value, np.generic | PurePath):
            return value.item() if isinstance(value, np.generic) else str(value)
        name = getattr(value, "__name__", type(value).__name__)
        return f"{name} {live_code(value).digest[:6]}"

    def setting(value: Any) -> Any:
        try:
            return json.loads(json.dumps(value, default=stand_in, allow_nan=False))
        except (TypeError, ValueError):  # keys that are not text, a cycle, or an infinity
            return repr(value) if isinstance(value, float) else stand_in(value)

    return {name: setting(value) for name, value in arguments.items()}
