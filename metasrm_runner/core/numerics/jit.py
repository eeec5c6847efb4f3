"""Decorators that turn plain Python into cached Numba code, on its first call.

`kernel` marks an entry from Python, `helper` a function that kernels call, and `methods` a
NamedTuple whose methods they call. A kernel is compiled once for each mix of NamedTuples, which is
how one loop serves every policy and belief. Compiled code allocates nothing: the caller brings
every array. That lets Numba drop reference counting, which would cost more than the arithmetic.
"""

import contextlib
import functools
import importlib
import inspect
import threading
import time
import types
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from metasrm_runner.core.fingerprint import digest

P = ParamSpec("P")
T = TypeVar("T")

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_lock = threading.Lock()
_waiting = threading.local()
_new_helpers: list[Callable[..., Any]] = []
_methods: dict[str, dict[type, Callable[..., Any]]] = {}
_declared_methods: set[str] = set()


def helper(function: Callable[P, T]) -> Callable[P, T]:
    """Let kernels call this function, which is compiled into each of them."""
    _new_helpers.append(function)
    return function


def methods(cls: type[T]) -> type[T]:
    """Let kernels call the methods of a NamedTuple.

    Numba looks attributes up by name, so no method may share one with another class's field.
    """
    for name, member in vars(cls).items():
        if inspect.isfunction(member) and not name.startswith("_"):
            _methods.setdefault(name, {})[cls] = member
    return cls


def kernel(function: Callable[P, T]) -> Callable[P, T]:
    """Compile this function, or load it from the cache, when Python first calls it."""
    compiled: dict[tuple[type, ...], Callable[P, T]] = {}

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        kinds = tuple(map(type, args))
        if kinds not in compiled:
            started = time.perf_counter()
            with _lock:
                if kinds not in compiled:
                    compiled[kinds] = _compile(function, args)
            _waiting.seconds = seconds_compiling() + time.perf_counter() - started
        return compiled[kinds](*args, **kwargs)

    return call


def seconds_compiling() -> float:
    """Return how long this thread has waited for kernels, which says nothing of their speed."""
    return getattr(_waiting, "seconds", 0.0)


def _compile(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """Return the function compiled for the types of these arguments, or loaded from the cache."""
    import numba

    from metasrm_runner.core.numerics.cache import KernelCache

    _declare_callees()
    kinds = tuple(map(type, args))
    # The machine code's symbol is made of this name, and two loaded kernels must not share one.
    named = types.FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{function.__name__}_{digest(repr(kinds))}"
    dispatcher: Any = numba.njit(named, nogil=True, **_OPTIONS)
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(RuntimeError):  # no folder to cache in is writable
            dispatcher._cache = KernelCache(function, kinds)
            stack.callback(dispatcher._cache.lock.close)  # in case compiling is stopped
        dispatcher.compile(tuple(map(numba.typeof, args)))
    return dispatcher


def _inlined() -> dict[str, Any]:
    """Return Numba's options for a helper or a method."""
    from metasrm_runner.core.numerics.inlining import HelperCompiler

    return _OPTIONS | {
        "no_cpython_wrapper": True,
        "forceinline": True,
        "pipeline_class": HelperCompiler,
    }


def _declare_callees() -> None:
    """Tell Numba of the helpers and methods that have been defined since the last kernel."""
    from numba.extending import register_jitable

    importlib.import_module("metasrm_runner.core.numerics.simd_llvm")
    while _new_helpers:
        register_jitable(**_inlined())(_new_helpers.pop())
    for name in _methods.keys() - _declared_methods:
        _declare_method(name)
        _declared_methods.add(name)


def _declare_method(name: str) -> None:
    """Tell Numba to look a method up on the class of whichever NamedTuple it is called on."""
    from numba.core.types.containers import BaseNamedTuple
    from numba.extending import overload_method

    @functools.wraps(next(iter(_methods[name].values())))  # Numba reads the signature from it
    def select(self: Any, *args: Any) -> Callable[..., Any] | None:
        return _methods[name].get(self.instance_class)

    overload_method(BaseNamedTuple, name, strict=False, jit_options=_inlined())(select)
