"""Paths, tables and other values as a caller gives them."""

import os
import sys
from pathlib import Path
from typing import Any


def user_path(text: str | Path) -> Path:
    """Return a path that the user typed, with the ~ that a shell leaves in key=~/x expanded."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:  # the locale is ASCII, but names on disk are UTF-8 all the same
        text = os.fsdecode(str(text).encode(errors="surrogateescape"))
    try:
        return Path(text).expanduser()
    except RuntimeError:  # ~name of no user: an ordinary file name
        return Path(text)


def plain(value: Any) -> Any:
    """Return the value with NumPy's types, tuples, ranges and paths as YAML would give them."""
    numpy = sys.modules.get("numpy")  # --help must not wait for it, and no array exists without it
    if numpy and isinstance(value, numpy.ndarray | numpy.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def is_frame(value: object) -> bool:
    """Return whether it is a DataFrame of pandas, or a table of polars or another Arrow library."""
    return hasattr(type(value), "__arrow_c_stream__") and hasattr(type(value), "columns")
