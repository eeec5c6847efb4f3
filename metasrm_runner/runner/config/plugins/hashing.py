"""A hash of a plug-in as it is in memory: its values, its code, and the user's code that it names.

The hash is the same in any process of one Python version. It keeps two versions of a plug-in apart
when folders are pooled. `config_id` rests on it for an argument such as an array or a function, so
what is fed into it, and in which order, must never change.

A hash cannot see all that a plug-in depends on, such as a file that it opens. So before stored rows
are reused, a few of their seeds are also simulated again and compared.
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
from metasrm_runner.runner.config.plugins.user_code import is_users_module

_PLAIN_TYPES = (types.NoneType, types.EllipsisType, bool, int, float, complex, str, bytes)
# Each decorator of a method, and the attributes in which it keeps the decorated functions.
_DECORATORS = {
    property: ("fget", "fset"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    functools.cached_property: ("func",),
}


def object_hash(value: object) -> str:
    """Return a short hash of a value, which is the same in every process."""
    return _Walk(value).hash.hexdigest()[:12]


def modules_used(value: object) -> frozenset[str]:
    """Return the names of our modules that a value's classes come from, or that its code names."""
    names = _Walk(value).names
    if "metasrm_runner" in names:  # the code may reach a public name through it: ms.Advisor
        package = sys.modules["metasrm_runner"]
        for name in names & set(package.__all__):
            names.add(getattr(getattr(package, name), "__module__", ""))
    return frozenset(name for name in names if name.startswith("metasrm_runner."))


def user_modules_used(value: object) -> set[str]:
    """Return the names of the user's modules that a value's classes and functions come from."""
    return _Walk(value).user_modules


class _Walk:
    """Feeds a value, and everything that it refers to, into one hash."""

    def __init__(self, value: object) -> None:
        self.hash = hashlib.sha256()
        self.names: set[str] = set()  # of the modules met, and every name in the user's code
        self.user_modules: set[str] = set()
        self._ancestors: list[object] = []  # the values being visited, to find cycles
        self._definitions_seen: set[object] = set()
        self._visit(value)

    def _visit(self, value: Any) -> None:
        if type(value) in _PLAIN_TYPES:
            self.hash.update(ascii(value).encode() + b",")
        elif isinstance(value, np.ndarray) and value.dtype != object:
            self.hash.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif any(value is ancestor for ancestor in self._ancestors):
            self.hash.update(b"itself,")
        else:
            self._ancestors.append(value)
            self.hash.update(f"{type(value).__name__}(".encode())
            with suppress(Exception):  # what cannot be taken apart, like a lock, counts by its type
                for part in self._parts(value):
                    self._visit(part)
            self.hash.update(b")")
            self._ancestors.pop()

    def _parts(self, value: Any) -> Iterator[Any]:
        """Yield what a value is made of."""
        if isinstance(value, types.ModuleType | type | types.FunctionType):
            yield from self._parts_of_definition(value)
        elif isinstance(value, types.CodeType):
            self.names.update(value.co_names)
            # Not its file and lines, which change when a notebook's cell is run again.
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif type(value) in (list, tuple):
            yield from value
        elif type(value) in (set, frozenset):
            yield from sorted(object_hash(item) for item in value)
        elif type(value) in (dict, types.MappingProxyType):
            yield from value.items()
        elif type(value) in _DECORATORS:
            yield from (getattr(value, name) for name in _DECORATORS[type(value)])
        elif _only_wraps_a_function(value):
            yield value.__wrapped__
        else:
            yield from _parts_by_pickle(value)

    def _parts_of_definition(self, value: Any) -> Iterator[Any]:
        """Yield the name of a module, class or function, and its content if it is the user's."""
        module = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
        self.names.add(str(module))
        self.names.update(base.__module__ for base in getattr(value, "__mro__", ()))
        released_name = module and hashed_module(module)  # as it was before any move of ours
        yield from (released_name, getattr(value, "__qualname__", ""))
        if value in self._definitions_seen or not is_users_module(module):
            return
        self._definitions_seen.add(value)
        self.user_modules.add(str(module))
        if isinstance(value, types.FunctionType):
            globals_used = sorted(_names_in(value.__code__) & value.__globals__.keys())
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
            yield [cell.cell_contents for cell in value.__closure__ or ()]
            yield {name: value.__globals__[name] for name in globals_used}
            yield from _written_by_user(vars(value)).items()
        else:
            yield from (getattr(value, "__bases__", ()), _written_by_user(vars(value)))


def _parts_by_pickle(value: Any) -> Iterator[Any]:
    """Yield the parts into which pickle would take a value."""
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):  # the name of a global
        yield reduced
        return
    for part in reduced:
        yield list(part) if isinstance(part, Iterator) else part


def _only_wraps_a_function(value: Any) -> bool:
    """Return whether a value is a cached or compiled function, which binds no arguments."""
    binds_arguments = isinstance(value, types.MethodType | functools.partial)
    return callable(value) and hasattr(value, "__wrapped__") and not binds_arguments


def _names_in(code: types.CodeType) -> set[str]:
    """Return the global names and attributes that some code uses, in inner functions too."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names |= _names_in(constant)
    return names


def _written_by_user(members: Mapping[str, Any]) -> dict[str, Any]:
    """Return a class's or a module's members without Python's own bookkeeping.

    Some of that appears only once a class has been copied, and would change the hash.
    """
    written = {}
    for name, member in members.items():
        is_function = isinstance(member, types.FunctionType) and name != "__wrapped__"
        if is_function or not name.startswith(("__", "_abc_")):
            written[name] = member
    return written
