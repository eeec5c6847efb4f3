"""Keeping BLAS to one thread.

With more, its rounding depends on their number, and on a busy machine they wait for each other.
"""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


def thread_pools() -> Any:
    """Return a controller of NumPy's and SciPy's pools, and of any others that are loaded."""
    importlib.import_module("scipy.linalg")  # its BLAS would escape a limit if it were loaded later
    return ThreadpoolController()


_lock = threading.Lock()
_limits: list[Any] = []  # one for each thread that is inside; the first knows the original numbers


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
