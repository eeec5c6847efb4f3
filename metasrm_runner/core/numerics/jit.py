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
from concurrent.futures import ThreadPoolExecutor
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
            compiled.setdefault(kinds, _undisturbed(lambda: _dispatcher(function, kinds)))
        return compiled[kinds](*args, **kwargs)

    return call


def seconds_compiling() -> float:
    """Return how long this thread has waited for kernels, which says nothing of their speed."""
    return getattr(_waiting, "seconds", 0.0)


def _undisturbed(work: Callable[[], T]) -> T:
    """Do some of Numba's work in a thread of its own, one piece at a time, and wait for it.

    Ctrl-C then ends only the waiting. In the middle of the work it would leave Numba broken.
    """

    def in_turn() -> T:
        with _lock:
            return work()

    started, threads = time.perf_counter(), ThreadPoolExecutor(1)
    try:
        return threads.submit(in_turn).result()
    finally:
        threads.shutdown(wait=False)
        _waiting.seconds = seconds_compiling() + time.perf_counter() - started


def _dispatcher(function: Callable[..., Any], kinds: tuple[type, ...]) -> Any:
    """Return the function as one that Numba compiles, or loads, for each new kind of array."""
    import numba

    # The machine code's symbol is made of this name, and two loaded kernels must not share one.
    named = types.FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{function.__name__}_{digest(repr(kinds))}"
    dispatcher: Any = numba.njit(named, nogil=True, **_known(_OPTIONS))
    compile_for, held = dispatcher.compile, contextlib.ExitStack()
    # No folder to cache in may be writable, or Numba may have renamed what the cache rests on.
    with contextlib.suppress(RuntimeError, ImportError, AttributeError):
        from metasrm_runner.core.numerics.cache import KernelCache

        dispatcher._cache = KernelCache(function, kinds, held)

    def compile_in_turn(signature: Any) -> Any:
        _declare_callees()
        with held:  # which ends with the release of any lock that the cache has taken
            return compile_for(signature)

    dispatcher.compile = lambda signature: _undisturbed(lambda: compile_in_turn(signature))
    return dispatcher


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """Return those of its private options that this Numba has. They only make kernels faster."""
    with contextlib.suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {"error_model": options["error_model"]}


def _inlined() -> dict[str, Any]:
    """Return Numba's options for a helper or a method."""
    options = _known(_OPTIONS | {"no_cpython_wrapper": True, "forceinline": True})
    with contextlib.suppress(ImportError, AttributeError):  # without it, compiling is slower
        from metasrm_runner.core.numerics.inlining import HelperCompiler

        options["pipeline_class"] = HelperCompiler
    return options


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
    import numba
    from numba.extending import overload_method

    @functools.wraps(next(iter(_methods[name].values())))  # Numba reads the signature from it
    def select(self: Any, *args: Any) -> Callable[..., Any] | None:
        return _methods[name].get(self.instance_class)

    overload_method(numba.types.BaseNamedTuple, name, strict=False, jit_options=_inlined())(select)
