"""Checking settings against the class that takes them.

A class's constructor is its schema: each named argument is a key, and its annotation says which
values the key takes. keys.py has annotations for numbers in a range.
"""

import inspect
import math
import types
import typing
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError, near_miss, suggest
from metasrm_runner.core.keys import Between, Scale

MISSING = "???"  # Hydra's mark for a key that must be given
_TRUE_WORDS = ("true", "yes", "on", "1")
_FALSE_WORDS = ("false", "no", "off", "0")
_ONE_OR_A_LIST = ([str, list[str]], [Scale, list[Scale]])  # the only unions that are checked
_LARGEST_FLOAT = 1e308


@lru_cache(256)
def parameters(cls: Any) -> dict[str, inspect.Parameter]:
    """Return the named arguments of a class's constructor, which are the keys that it takes."""
    try:
        signature = inspect.signature(cls, eval_str=True)
    except NameError:  # a plug-in's annotations may name what only a type checker imports
        signature = inspect.signature(cls)
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return {
        name: parameter
        for name, parameter in signature.parameters.items()
        if parameter.kind in named
    }


def checked(cls: type, settings: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Return all of a constructor's arguments, from the settings or else from its defaults.

    Raises a ConfigError if a key is unknown, missing or of the wrong type. The message puts
    `prefix`, such as "env.", before the key.
    """
    known = parameters(cls)
    for name in settings:
        if name not in known:
            hint = suggest(f"{prefix}{name}", [prefix + other for other in known])
            raise ConfigError(f"{prefix}{name} is not a key. {hint}")
    arguments = {}
    for name, parameter in known.items():
        if name not in settings and parameter.default is not parameter.empty:
            arguments[name] = parameter.default
            continue
        value = settings.get(name, MISSING)
        if isinstance(value, str) and value == MISSING:
            raise ConfigError(f"{prefix}{name} must be given")
        arguments[name] = converted(value, parameter.annotation, prefix + name)
    return arguments


def converted(value: Any, annotation: Any, key: str) -> Any:
    """Return a value as the annotated type, or raise a ConfigError that names `key`.

    An annotation that is not known here accepts any value but an infinity or NaN.
    """
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if _is_union(annotation):
        return _as_union(value, arguments, key)
    if origin is Annotated:
        return _as_bounded(value, arguments[0], arguments[1:], key)
    if origin is Literal:
        return _as_literal(value, arguments, key)
    if origin is list and arguments:
        return _as_list(value, arguments[0], key)
    if origin is dict and not isinstance(value, dict):
        wanted = "a mapping such as '{metric:acc}'"
        raise _refusal(key, value, wanted, hint="Quote it, or the shell splits it.")
    if isinstance(value, str):
        value = _parse_text(value, annotation)
    return _as_scalar(value, annotation, key)


def holds_text(annotation: Any) -> bool:
    """Return whether an annotation allows only names or paths, lists of them, or None."""
    return _holds_only((str, Path), annotation)


def holds_numbers(annotation: Any) -> bool:
    """Return whether an annotation allows only numbers or truth values, lists of them, or None."""
    return _holds_only((int, float, bool), annotation)


def _holds_only(classes: tuple[type, ...], annotation: Any) -> bool:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if _is_union(annotation):
        members = [member for member in arguments if member is not types.NoneType]
        is_checked = len(members) == 1 or members in _ONE_OR_A_LIST
        return is_checked and _holds_only(classes, members[0])
    if origin in (Annotated, list) and arguments:
        return _holds_only(classes, arguments[0])
    return annotation in classes


def list_depth(annotation: Any) -> int:
    """Return how many lists deep an annotation goes: 0 for int, and 2 for list[list[float]]."""
    depth = max(map(list_depth, typing.get_args(annotation)), default=0)
    container = typing.get_origin(annotation) or annotation
    if container in (list, tuple, Sequence):
        return depth + 1
    return depth


def depth_of(value: Any) -> int:
    """Return how many lists deep a value is: 0 for a number, and 2 for a matrix."""
    if isinstance(value, list | tuple):
        return 1 + max(map(depth_of, value), default=0)
    return getattr(value, "ndim", 0)


def _is_union(annotation: Any) -> bool:
    return typing.get_origin(annotation) in (typing.Union, types.UnionType)


def _as_union(value: Any, members: tuple[Any, ...], key: str) -> Any:
    if value is None and types.NoneType in members:
        return None
    annotations = [member for member in members if member is not types.NoneType]
    if len(annotations) == 1:
        return converted(value, annotations[0], key)
    if annotations in _ONE_OR_A_LIST:
        one, several = annotations
        return converted(value, several if isinstance(value, list) else one, key)
    return converted(value, Any, key)


def _as_bounded(value: Any, annotation: Any, metadata: tuple[Any, ...], key: str) -> Any:
    number = converted(value, annotation, key)
    for bounds in metadata:
        if isinstance(bounds, Between) and not bounds.low <= number <= bounds.high:
            raise _refusal(key, value, bounds.wording)
    return number


def _as_literal(value: Any, allowed: tuple[Any, ...], key: str) -> Any:
    if value in allowed:
        return value
    names = [str(name) for name in allowed]
    nearest = near_miss(str(value), names, likeness=0.6)
    hint = f"Did you mean {nearest}?" if nearest else ""
    raise _refusal(key, value, f"one of {', '.join(names)}", hint)


def _as_list(value: Any, item_annotation: Any, key: str) -> list[Any]:
    if isinstance(value, str) and item_annotation is str:  # env.features=lr means [lr]
        value = [value]
    if not isinstance(value, list) or not value:
        raise _refusal(key, value, "a list such as [1,2]")
    return [converted(item, item_annotation, f"{key}[{index}]") for index, item in enumerate(value)]


def _parse_text(text: str, annotation: Any) -> Any:
    """Return text as the number or truth value that is wanted, if it spells one.

    ${oc.env:...} gives text, whatever the variable holds.
    """
    if annotation is bool:
        word = text.strip().lower()
        if word in _TRUE_WORDS or word in _FALSE_WORDS:
            return word in _TRUE_WORDS
    if annotation in (int, float):
        with suppress(ValueError):
            return int(text)
        with suppress(ValueError):
            return float(text)
    return text


def _as_scalar(value: Any, annotation: Any, key: str) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if isinstance(value, float) and not math.isfinite(value):
        raise _refusal(key, value, "finite")
    if annotation is bool and not isinstance(value, bool):
        raise _refusal(key, value, "true or false")
    if annotation is int:
        if not is_number or value != int(value):
            raise _refusal(key, value, "a whole number")
        return int(value)
    if annotation is float:
        if not is_number or abs(value) > _LARGEST_FLOAT:
            raise _refusal(key, value, "a number")
        return float(value) + 0.0  # adding 0 turns -0.0 into 0.0, so both have one config_id
    if annotation in (str, Path):
        if not (is_number or isinstance(value, str)):
            raise _refusal(key, value, "text")
        return readable(str(value)) if annotation is str else user_path(str(value))
    return value


def _refusal(key: str, value: Any, wanted: str, hint: str = "") -> ConfigError:
    shown = "null" if value is None else repr(value)[:60]
    message = f"{key} must be {wanted}, got {shown}"
    return ConfigError(f"{message}. {hint}" if hint else message)
