"""Decorators that turn plain Python into cached Numba code, on its first call.

| Decorator | Marks |
|---|---|
| `kernel` | A function that Python calls |
| `helper` | A function that kernels call |
| `methods` | A NamedTuple whose methods kernels call |

A kernel is compiled once for each combination of its arguments' classes, which is how one loop
serves every policy and posterior. Compiled code allocates nothing: the caller brings every array.
That lets Numba drop reference counting, which would cost more than the arithmetic.

Numba is imported only when the first kernel is called. We use some of its private names, but only
to make kernels faster or to cache them, and we do without any that a new Numba lacks.
"""

import functools
import inspect
import os
import threading
import time
import types
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any, ParamSpec, TypeVar

import numpy as np

from metasrm_runner.core.console import report
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.fingerprint import digest
from metasrm_runner.core.numerics import simd

P = ParamSpec("P")
T = TypeVar("T")

_PUBLIC_OPTIONS = {"error_model": "numpy"}
_PRIVATE_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}  # _nrt is reference counting
_PRIVATE_HELPER_OPTIONS = _PRIVATE_OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}

# Kernels rely on machine arithmetic, such as integers that wrap round. As plain Python they could
# give other rows.
_JIT_IS_DISABLED = (
    "NUMBA_DISABLE_JIT is set, but metasrm-runner's kernels only work when they are compiled. "
    "Unset it. A plug-in is plain Python, which you can step through with --debug."
)

_numba_lock = threading.Lock()
_this_thread = threading.local()  # has `seconds_compiling`
_unregistered_helpers: list[Callable[..., Any]] = []
_methods: dict[str, dict[type, Callable[..., Any]]] = {}  # by their name, and then by their class
_registered_methods: set[str] = set()


def helper(function: Callable[P, T]) -> Callable[P, T]:
    """Let kernels call this function, which is compiled into each of them."""
    _unregistered_helpers.append(function)
    return function


def methods(cls: type[T]) -> type[T]:
    """Let kernels call the methods of a NamedTuple.

    Numba looks attributes up by name, so no method may share its name with another class's field.
    """
    for name, member in vars(cls).items():
        if inspect.isfunction(member) and not name.startswith("_"):
            _methods.setdefault(name, {})[cls] = member
    return cls


def kernel(function: Callable[P, T]) -> Callable[P, T]:
    """Compile this function, or load it from the cache, when Python first calls it.

    The function must have no default arguments and no closure, and is called by position.
    """
    dispatchers: dict[tuple[type, ...], Callable[P, T]] = {}

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        classes = tuple(map(type, args))
        if classes not in dispatchers:
            dispatcher = _in_numbas_thread(_kernel_dispatcher, function, classes)
            dispatchers.setdefault(classes, dispatcher)  # another thread may have been quicker
        return dispatchers[classes](*args, **kwargs)

    return call


def check_jit_is_enabled() -> None:
    """Raise a ConfigError if NUMBA_DISABLE_JIT is set, without waiting for Numba's import."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        raise ConfigError(_JIT_IS_DISABLED)


def seconds_compiling() -> float:
    """Return how long this thread has waited for kernels to be compiled or loaded."""
    return getattr(_this_thread, "seconds_compiling", 0.0)


def _in_numbas_thread(function: Callable[..., T], *arguments: object) -> T:
    """Call a function that uses Numba in a separate thread, one at a time, and wait for it.

    Ctrl-C then ends only the waiting. In the middle of a compilation it would leave Numba broken.
    """

    def call_with_lock() -> T:
        with _numba_lock:
            return function(*arguments)

    started = time.perf_counter()
    executor = ThreadPoolExecutor(1)
    try:
        return executor.submit(call_with_lock).result()
    finally:
        executor.shutdown(wait=False)
        _this_thread.seconds_compiling = seconds_compiling() + time.perf_counter() - started


def _kernel_dispatcher(function: Callable[..., Any], classes: tuple[type, ...]) -> Any:
    """Return the function as one that Numba compiles, or loads, for each new type of array.

    Numba calls `dispatcher.compile` for each such type. We wrap that method, so that it switches to
    Numba's thread, registers new helpers, loads or compiles the kernel, and frees the cache's lock.
    """
    import numba

    if numba.config.DISABLE_JIT:
        raise ConfigError(_JIT_IS_DISABLED)
    has_simd = _register_simd()
    dispatcher = _cached_dispatcher(function, classes, has_simd)
    compile_now = dispatcher.compile

    def register_and_compile(signature: Any) -> Any:
        _register_helpers_and_methods()
        return compile_now(signature)

    dispatcher.compile = functools.partial(_in_numbas_thread, register_and_compile)
    return dispatcher


def _cached_dispatcher(
    function: Callable[..., Any], classes: tuple[type, ...], has_simd: bool
) -> Any:
    """Return Numba's dispatcher for a function, with our cache in place of Numba's own."""
    import numba

    # The machine code's symbol is made of this name, and two loaded kernels must not share one.
    renamed = types.FunctionType(function.__code__, function.__globals__)
    renamed.__qualname__ = f"{function.__name__}_{digest(repr(classes))}"
    options = _supported_options(_PRIVATE_OPTIONS)
    dispatcher: Any = numba.njit(renamed, nogil=True, **options)
    if "_nrt" not in options:  # our cache does not load the runtime that counts references
        return dispatcher

    cache_locks = ExitStack()
    # Perhaps no folder is writable, or Numba has renamed what our cache rests on.
    with suppress(RuntimeError, ImportError, AttributeError):
        from metasrm_runner.core.numerics.cache import KernelCache

        dispatcher._cache = KernelCache(function, repr((classes, has_simd)), cache_locks)
    compile_or_load = dispatcher.compile

    def compile_and_unlock(signature: Any) -> Any:
        with cache_locks:
            return compile_or_load(signature)

    dispatcher.compile = compile_and_unlock
    return dispatcher


def _supported_options(private_options: dict[str, bool]) -> dict[str, Any]:
    """Return our public options for Numba, and those of the private ones that this Numba has."""
    options: dict[str, Any] = dict(_PUBLIC_OPTIONS)
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        for name, value in private_options.items():
            if hasattr(CPUTargetOptions, name):
                options[name] = value
    return options


def _helper_options() -> dict[str, Any]:
    """Return Numba's options for a helper or a method."""
    options = _supported_options(_PRIVATE_HELPER_OPTIONS)
    with suppress(ImportError, AttributeError):  # without it, compiling is slower
        from metasrm_runner.core.numerics.inlining import HelperCompiler

        options["pipeline_class"] = HelperCompiler
    return options


@functools.cache
def _register_simd() -> bool:
    """Tell Numba how to compile `simd.py`: as LLVM's vectors, or failing that, as numbers.

    Returns whether the vectors work.
    """
    try:
        from metasrm_runner.core.numerics import simd_llvm

        with simd_llvm.enabled_unless_this_fails():
            trial = _cached_dispatcher(simd.use_every_operation, (np.ndarray,), has_simd=True)
            trial(np.ones(simd.LANES))
    except Exception as error:
        from metasrm_runner.core.numerics import simd_plain

        simd_plain.register(_helper_options())
        report(
            "This version of Numba cannot compile our vector instructions "
            f"({type(error).__name__}). The results are the same without them, but take longer."
        )
        return False
    return True


def _register_helpers_and_methods() -> None:
    """Tell Numba of the helpers and methods that have been defined since the last compilation."""
    from numba.extending import register_jitable

    while _unregistered_helpers:
        register_jitable(**_helper_options())(_unregistered_helpers.pop())
    for name in _methods.keys() - _registered_methods:
        _register_method(name)
        _registered_methods.add(name)


def _register_method(name: str) -> None:
    """Tell Numba to look a method up on the class of whichever NamedTuple it is called on."""
    import numba
    from numba.extending import overload_method

    any_implementation = next(iter(_methods[name].values()))

    @functools.wraps(any_implementation)  # Numba reads the signature from it
    def implementation_for(self: Any, *args: Any) -> Callable[..., Any] | None:
        return _methods[name].get(self.instance_class)

    register = overload_method(
        numba.types.BaseNamedTuple, name, strict=False, jit_options=_helper_options()
    )
    register(implementation_for)
