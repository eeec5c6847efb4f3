"""Turning paths, tables and other values that a caller gives into the forms that we work with."""

import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any


def user_path(text: str | Path) -> Path:
    """Return a path that the user typed, with ~ expanded. A shell leaves it in key=~/x."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:  # the locale is ASCII, but names on disk are UTF-8 all the same
        text = os.fsdecode(str(text).encode(errors="surrogateescape"))
    try:
        return Path(text).expanduser()
    except RuntimeError:  # ~name, where no user has that name, is an ordinary file name
        return Path(text)


def plain(value: Any) -> Any:
    """Return the value with NumPy's types, tuples, ranges and paths as YAML would give them."""
    numpy = sys.modules.get("numpy")  # not imported here, for --help's sake
    if numpy and isinstance(value, numpy.ndarray | numpy.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def is_frame(value: object) -> bool:
    """Return whether a value is a DataFrame of pandas, or a table of polars or of Arrow."""
    return hasattr(type(value), "__arrow_c_stream__") and hasattr(type(value), "columns")


def leaves(value: Any) -> Iterator[Any]:
    """Yield the single values inside nested lists and dicts."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from leaves(item)
    else:
        yield value


def map_leaves(function: Callable[[Any], Any], value: Any) -> Any:
    """Return a copy of nested lists and dicts, with a function applied to each single value."""
    if type(value) is dict:
        return {key: map_leaves(function, item) for key, item in value.items()}
    if type(value) is list:
        return [map_leaves(function, item) for item in value]
    return function(value)
