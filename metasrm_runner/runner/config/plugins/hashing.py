"""A hash of a plug-in as it is in memory: its values, its code, and the user's code that it names.

The hash is the same in any process of one Python version. It keeps two versions of a plug-in apart
when folders are pooled, and `config_id` rests on it for an argument such as an array or a function.
It cannot see all that a plug-in depends on, so stored rows are also checked by sweep/resuming.py.
"""

import functools
import hashlib
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from metasrm_runner.core.moved import hashed_module
from metasrm_runner.runner.config.plugins.pickling import is_users_module

_PLAIN = (types.NoneType, types.EllipsisType, bool, int, float, complex, str, bytes)
_WRAPPED = {
    property: ("fget", "fset"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    functools.cached_property: ("func",),
}


def object_hash(value: object) -> str:
    """Return a short hash of a value, which is the same in every process."""
    (walk := _Walk()).visit(value)
    return walk.total.hexdigest()[:12]


def modules_used(value: object) -> frozenset[str]:
    """Return the names of the modules that a value's classes come from, or its code names."""
    (walk := _Walk()).visit(value)
    if "metasrm_runner" in walk.names:  # as in ms.Advisor
        package = sys.modules["metasrm_runner"]
        public = (getattr(package, name) for name in walk.names & {*package.__all__})
        walk.names |= {getattr(each, "__module__", "") for each in public}
    return frozenset(name for name in walk.names if name.startswith("metasrm_runner."))


class _Walk:
    """Feeds a value and everything that it refers to into one hash."""

    def __init__(self) -> None:
        self.total = hashlib.sha256()
        self.names: set[str] = set()  # of modules, and all that the user's code spells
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
            with suppress(Exception):  # a lock, say, counts by its type alone
                for part in self._parts(value):
                    self.visit(part)
            self.total.update(b")")
            self._open.pop()

    def _parts(self, value: Any) -> Iterator[Any]:
        """Yield what a value is made of: by its type, or else as pickle would take it apart."""
        if isinstance(value, types.ModuleType | type | types.FunctionType):
            yield from self._definition(value)
        elif isinstance(value, types.CodeType):  # without its file and lines, which a cell changes
            self.names.update(value.co_names)
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif type(value) in (list, tuple):
            yield from value
        elif type(value) in (set, frozenset):
            yield from sorted(object_hash(each) for each in value)
        elif type(value) in (dict, types.MappingProxyType):
            yield from value.items()
        elif type(value) in _WRAPPED:
            yield from (getattr(value, name) for name in _WRAPPED[type(value)])
        elif _only_wraps(value):
            yield value.__wrapped__
        elif isinstance(reduced := value.__reduce_ex__(4), str):
            yield reduced
        else:
            yield from (list(part) if isinstance(part, Iterator) else part for part in reduced)

    def _definition(self, value: Any) -> Iterator[Any]:
        """Yield the name of a module, class or function, and its content if it is the user's."""
        is_module = isinstance(value, types.ModuleType)
        module = value.__name__ if is_module else value.__module__
        self.names |= {str(module), *(each.__module__ for each in getattr(value, "__mro__", ()))}
        yield from (module and hashed_module(module), getattr(value, "__qualname__", ""))
        if value in self._definitions or not is_users_module(module):
            return
        self._definitions.add(value)
        if isinstance(value, types.FunctionType):
            names = sorted(_names(value.__code__) & value.__globals__.keys())
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
            yield [cell.cell_contents for cell in value.__closure__ or ()]
            yield {name: value.__globals__[name] for name in names}
            yield from _written(vars(value)).items()
        else:
            yield from (getattr(value, "__bases__", ()), _written(vars(value)))


def _only_wraps(value: Any) -> bool:
    """Return whether it is a cached or compiled function, which adds no arguments of its own."""
    is_bound = isinstance(value, types.MethodType | functools.partial)
    return callable(value) and hasattr(value, "__wrapped__") and not is_bound


def _names(code: types.CodeType) -> set[str]:
    """Return the global names that some code uses, its inner functions included."""
    inner = (_names(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*inner)


def _written(members: Mapping[str, Any]) -> dict[str, Any]:
    """Return the members that the user wrote, without Python's own bookkeeping.

    Some of that appears only once a class has been copied, and would change the hash.
    """
    return {
        name: member
        for name, member in members.items()
        if not name.startswith(("__", "_abc_"))
        or (isinstance(member, types.FunctionType) and name != "__wrapped__")
    }
