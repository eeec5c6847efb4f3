"""Methods that only one thread at a time may be in."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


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
