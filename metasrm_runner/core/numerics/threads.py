"""Keeping BLAS to one thread.

With more, its rounding depends on their number, and on a busy machine they wait for each other.
"""

import importlib
from contextlib import AbstractContextManager
from typing import Any

from threadpoolctl import ThreadpoolController


def thread_pools() -> Any:
    """Return a controller of NumPy's and SciPy's pools, and of any others that are loaded."""
    importlib.import_module("scipy.linalg")  # its BLAS would escape a limit if it were loaded later
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Return a context in which those pools have one thread each."""
    return thread_pools().limit(limits=1)
