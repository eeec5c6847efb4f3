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
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController

Method = TypeVar("Method", bound=Callable[..., Any])
# In a process with these variables, any BLAS has one thread from when it is loaded.
ONE_THREAD_VARIABLES = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_limits_lock = threading.Lock()
_open_contexts = 0  # of `one_thread`, in all threads
_blas_limits = ExitStack()  # closing it gives BLAS its threads back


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

    OpenMP's limit belongs to the calling thread. BLAS's usually holds for the whole process, so it
    is only lifted when the last thread leaves.
    """
    global _open_contexts
    pools = pools or thread_pools()
    blas = pools.select(user_api="blas")
    with pools.select(user_api="openmp").limit(limits=1):
        with _limits_lock:
            if any(pool["num_threads"] != 1 for pool in blas.info()):
                _blas_limits.enter_context(blas.limit(limits=1))
            _open_contexts += 1
        try:
            yield
        finally:
            with _limits_lock:
                _open_contexts -= 1
                if _open_contexts == 0:
                    _blas_limits.close()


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
