"""A hash of an object as it is in memory, with all the user's code that it can reach.

A class typed into a notebook has no file to hash, and a script's file does not show which of two
definitions is meant. The hash is the same in another process, so such a run can resume.
"""

from __future__ import annotations

import functools
import hashlib
import sys
import types
import uuid
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.config.by_value import is_users_file

_PLAIN = (types.NoneType, types.EllipsisType, bool, int, float, complex, str, bytes)
_WRAPPED = {
    property: ("fget", "fset"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    functools.cached_property: ("func",),
}


class LiveCode(NamedTuple):
    digest: str
    modules: frozenset[str]  # the user's, which it reaches


def live_code(value: object) -> LiveCode:
    walk = _Walk()
    try:
        walk.visit(value)
    except Exception:  # it holds a lock, say. Results that cannot be matched are never reused
        return LiveCode(uuid.uuid4().hex[:12], frozenset(walk.modules))
    return LiveCode(walk.total.hexdigest()[:12], frozenset(walk.modules))


def is_users_module(name: str | None) -> bool:
    module = sys.modules.get(name or "")
    if file := getattr(module, "__file__", None):
        return name == "__main__" or (file.endswith(".py") and is_users_file(file))
    return name == "__main__" or getattr(module, "__spec__", None) is None


class _Walk:
    def __init__(self) -> None:
        self.total = hashlib.sha256()
        self.modules: set[str] = set()
        self._open: list[object] = []
        self._definitions: set[object] = set()

    def visit(self, value: Any) -> None:
        if type(value) in _PLAIN:
            self.total.update(ascii(value).encode() + b",")
        elif isinstance(value, np.ndarray) and value.dtype != object:
            self.total.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif any(value is each for each in self._open):
            self.total.update(b"itself,")
        else:
            self._open.append(value)
            self.total.update(f"{type(value).__name__}(".encode())
            for part in self._parts(value):
                self.visit(part)
            self.total.update(b")")
            self._open.pop()

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, types.ModuleType | type | types.FunctionType):
            yield from self._definition(value)
        elif isinstance(value, types.CodeType):  # without its file and lines, which a cell changes
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif type(value) in (list, tuple):
            yield from value
        elif type(value) in (set, frozenset):
            yield from sorted(live_code(each).digest for each in value)
        elif type(value) in (dict, types.MappingProxyType):
            yield from value.items()
        elif type(value) in _WRAPPED:
            yield from (getattr(value, name) for name in _WRAPPED[type(value)])
        elif callable(value) and hasattr(value, "__wrapped__"):  # cached, or compiled by Numba
            yield value.__wrapped__
        elif isinstance(reduced := value.__reduce_ex__(4), str):
            yield reduced
        else:
            yield from (list(part) if isinstance(part, Iterator) else part for part in reduced)

    def _definition(self, value: Any) -> Iterator[Any]:
        is_module = isinstance(value, types.ModuleType)
        module = value.__name__ if is_module else value.__module__
        yield from (module, getattr(value, "__qualname__", ""))
        if value in self._definitions or not is_users_module(module):
            return
        self._definitions.add(value)
        self.modules.add(module)
        if isinstance(value, types.FunctionType):
            names = sorted(_names(value.__code__) & value.__globals__.keys())
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
            yield [cell.cell_contents for cell in value.__closure__ or ()]
            yield {name: value.__globals__[name] for name in names}
        else:
            yield from (getattr(value, "__bases__", ()), _written(vars(value)))


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*inner)


def _written(members: Mapping[str, Any]) -> dict[str, Any]:
    """Without Python's own bookkeeping, some of which appears only once a class has been copied."""
    return {
        name: member
        for name, member in members.items()
        if isinstance(member, types.FunctionType) or not name.startswith(("__", "_abc_"))
    }
