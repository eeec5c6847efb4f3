"""Two tools for threads: keeping BLAS to one thread, and locking an object's methods.

With several threads, BLAS's rounding depends on their number, and on a busy machine they wait for
each other.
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
ONE_THREAD_VARIABLES = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_limits_lock = threading.Lock()
_open_limits: list[Any] = []  # as many as threads are inside `one_thread`, the oldest first


def thread_pools() -> ThreadpoolController:
    """Return a controller of NumPy's and SciPy's thread pools, and any others that are loaded."""
    if any(os.environ.get(name) != value for name, value in ONE_THREAD_VARIABLES.items()):
        importlib.import_module("scipy.linalg")  # or its BLAS, loaded later, would escape a limit
    return _find_thread_pools(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _find_thread_pools(module_count: int) -> ThreadpoolController:
    """Search the loaded libraries, which is slow. `module_count` is only the cache's key."""
    return ThreadpoolController()


@contextmanager
def one_thread(pools: ThreadpoolController | None = None) -> Iterator[None]:
    """Limit some `thread_pools`, by default all, to one thread each, and restore them afterwards.

    BLAS's limit holds for the whole process, so a second thread that enters finds the first one's
    limit and takes it for the original. The last thread to leave therefore restores what the first
    had found. The others restore what they found themselves, because recent versions of
    threadpoolctl let only the thread that set a limit lift it. So if the first thread leaves early,
    the rest go on without the limit.
    """
    with _limits_lock:
        limit = (pools or thread_pools()).limit(limits=1)
        _open_limits.append(limit)
    try:
        yield
    finally:
        with _limits_lock:
            if len(_open_limits) == 1:
                limit = _open_limits[0]
            _open_limits.pop()
            limit.restore_original_limits()


class CopyableLock:
    """A reentrant lock that can be copied and pickled. The copy is a new, unlocked lock."""

    def __init__(self) -> None:
        self.lock = threading.RLock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return CopyableLock, ()


def synchronized(method: Method) -> Method:
    """Make a method hold its object's `_lock`, a `CopyableLock`, while it runs."""

    @functools.wraps(method)
    def locked(self: Any, *arguments: Any, **keywords: Any) -> Any:
        with vars(self)["_lock"].lock:
            return method(self, *arguments, **keywords)

    return cast(Method, locked)
