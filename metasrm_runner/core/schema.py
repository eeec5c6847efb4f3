"""Checking settings against the annotated constructor of the class that takes them."""

import inspect
import math
import types
import typing
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.core.keys import Between, Scale

MISSING = "???"
_TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "off", "0"), False)


@lru_cache(256)
def parameters(cls: Any) -> dict[str, inspect.Parameter]:
    """Return the named arguments of a class's constructor, which are the keys that it takes."""
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    try:
        signature = inspect.signature(cls, eval_str=True)
    except NameError:  # a plug-in's annotations may name what only a type checker imports
        signature = inspect.signature(cls)
    return {name: each for name, each in signature.parameters.items() if each.kind in named}


def checked(cls: type, settings: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Return all of the constructor's arguments, as values of the types that it asks for."""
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
            arguments[name] = converted(value, parameter.annotation, prefix + name)
    return arguments


def list_depth(kind: Any, value: Any = None) -> int:
    """Return how many lists deep a key's own value is, by its annotation or its present value."""
    inner = max(map(list_depth, typing.get_args(kind)), default=0)
    by_kind = inner + ((typing.get_origin(kind) or kind) in (list, tuple, Sequence))
    return max(by_kind, depth_of(value))


def depth_of(value: Any) -> int:
    """Return how many lists deep a value is: 0 for a number, and 2 for a matrix."""
    if isinstance(value, list | tuple):
        return 1 + max(map(depth_of, value), default=0)
    return getattr(value, "ndim", 0)


def _from_text(text: str, kind: Any) -> Any:
    """Return text as a number or truth value, since ${oc.env:...} gives text whatever it holds."""
    if kind is bool:
        return _TRUTHS.get(text.strip().lower(), text)
    for number in (int, float) if kind in (int, float) else ():
        with suppress(ValueError):
            return number(text)
    return text


def converted(value: Any, kind: Any, key: str) -> Any:
    """Return the value as the annotated type `kind`, or raise a ConfigError that names `key`."""
    refuse = partial(_refusal, key, value)
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        kinds = [each for each in arguments if each is not types.NoneType]
        if value is None and len(kinds) < len(arguments):
            return None
        if kinds in ([str, list[str]], [Scale, list[Scale]]):  # one, or several
            kinds = kinds[1:] if isinstance(value, list) else kinds[:1]
        return converted(value, kinds[0] if len(kinds) == 1 else Any, key)
    if origin is Annotated:
        number = converted(value, arguments[0], key)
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
    if origin is dict and not isinstance(value, dict):
        raise refuse("a mapping such as '{metric:acc}'", "Quote it, or the shell splits it.")
    if origin is list:
        items = [value] if isinstance(value, str) and arguments[0] is str else value
        if not isinstance(items, list) or not items:
            raise refuse("a list such as [1,2]")
        return [converted(item, arguments[0], f"{key}[{i}]") for i, item in enumerate(items)]
    return _scalar(_from_text(value, kind) if isinstance(value, str) else value, kind, key)


def _scalar(value: Any, kind: Any, key: str) -> Any:
    """Return a single value as a truth value, number, text or path. Any other `kind` takes all."""
    refuse = partial(_refusal, key, value)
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
        return readable(str(value)) if kind is str else user_path(str(value))
    return value


def _refusal(key: str, value: Any, wanted: str, hint: str = "") -> ConfigError:
    shown = "null" if value is None else repr(value)
    return ConfigError(f"{key} must be {wanted}, got {shown[:60]}{hint and '. '}{hint}")
