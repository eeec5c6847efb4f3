"""Threads: BLAS is kept to one, and so is a `synchronized` method.

With more, BLAS's rounding depends on their number, and on a busy machine they wait for each other.
"""

import functools
import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController

Method = TypeVar("Method", bound=Callable[..., Any])
# In a process with these variables, any BLAS has one thread from when it is loaded.
FROM_THE_START = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_lock = threading.Lock()
_limits: list[Any] = []  # one for each thread that is inside; the first knows the original numbers


def thread_pools() -> Any:
    """Return a controller of NumPy's and SciPy's pools, and of any others that are loaded."""
    if not FROM_THE_START.items() <= os.environ.items():
        importlib.import_module("scipy.linalg")  # or its BLAS, loaded later, would escape a limit
    return _pools_among(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _pools_among(modules: int) -> Any:
    """Search the loaded libraries, which is slow, and so is done again only after an import."""
    return ThreadpoolController()


@contextmanager
def one_thread(pools: Any = None) -> Iterator[None]:
    """Give some `thread_pools` one thread each, and then leave them as they were found.

    A limit may hold for the whole process, so that a second thread finds the first one's.
    """
    with _lock:
        _limits.append(own := (pools or thread_pools()).limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            last = _limits.pop()
            (own if _limits else last).restore_original_limits()


class CopyableLock:
    """A lock that its holder may take again. A copy or a pickle of it is a new and free one."""

    def __init__(self) -> None:
        self.lock = threading.RLock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return CopyableLock, ()


def synchronized(method: Method) -> Method:
    """Make a method wait for the `_lock` of its object."""

    @functools.wraps(method)
    def locked(self: Any, *arguments: Any, **keywords: Any) -> Any:
        with vars(self)["_lock"].lock:
            return method(self, *arguments, **keywords)

    return cast(Method, locked)
