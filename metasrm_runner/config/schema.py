"""Checking settings against the annotated constructor of the class that takes them."""

from __future__ import annotations

import inspect
import math
import types
import typing
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from metasrm_runner.config.library import user_path
from metasrm_runner.errors import ConfigError, suggest
from metasrm_runner.keys import Between

MISSING = "???"


@cache
def parameters(cls: type) -> dict[str, inspect.Parameter]:
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    try:
        signature = inspect.signature(cls, eval_str=True)
    except NameError:  # a plug-in's annotations may name what only a type checker imports
        signature = inspect.signature(cls)
    return {name: each for name, each in signature.parameters.items() if each.kind in named}


def checked(cls: type, settings: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """All of the constructor's arguments, as values of the types that it asks for."""
    known = parameters(cls)
    for name in settings.keys() - known.keys():
        hint = suggest(f"{prefix}{name}", [prefix + each for each in known])
        raise ConfigError(f"{prefix}{name} is not a key. {hint}")
    arguments = {}
    for name, parameter in known.items():
        if name not in settings and parameter.default is not parameter.empty:
            arguments[name] = parameter.default
        elif (value := settings.get(name, MISSING)) == MISSING:
            raise ConfigError(f"{prefix}{name} must be given")
        else:
            arguments[name] = _convert(value, parameter.annotation, prefix + name)
    return arguments


def _convert(value: Any, kind: Any, key: str) -> Any:
    def refuse(wanted: str, hint: str = "") -> ConfigError:
        shown = "null" if value is None else repr(value)
        return ConfigError(f"{key} must be {wanted}, got {shown[:60]}{hint and '. '}{hint}")

    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        kinds = [each for each in arguments if each is not types.NoneType]
        if value is None and len(kinds) < len(arguments):
            return None
        return _convert(value, kinds[0] if len(kinds) == 1 else Any, key)
    if origin is Annotated:
        number = _convert(value, arguments[0], key)
        for bounds in arguments[1:]:
            if isinstance(bounds, Between) and not bounds.low <= number <= bounds.high:
                raise refuse(bounds.wording)
        return number
    if origin is Literal:
        if value not in arguments:
            options = list(map(str, arguments))
            near = suggest(str(value), options)
            raise refuse(f"one of {', '.join(options)}", near if near.endswith("?") else "")
        return value
    if origin is list:
        items = [value] if isinstance(value, str) and arguments[0] is str else value
        if not isinstance(items, list) or not items:
            raise refuse("a list such as [1,2]")
        return [_convert(item, arguments[0], f"{key}[{i}]") for i, item in enumerate(items)]
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if isinstance(value, float) and not math.isfinite(value):
        raise refuse("finite")
    if kind is bool and not isinstance(value, bool):
        raise refuse("true or false")
    if kind is int:
        if not is_number or value != int(value):
            raise refuse("a whole number")
        return int(value)
    if kind is float:
        if not is_number or abs(value) > 1e308:
            raise refuse("a number")
        return float(value) + 0.0
    if kind in (str, Path):
        if not (is_number or isinstance(value, str)):
            raise refuse("text")
        return str(value) if kind is str else user_path(str(value))
    return value
