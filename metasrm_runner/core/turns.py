"""Letting threads take turns at an object."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


class Turns:
    """A lock that its holder may take again. A copy or a pickle of it is a new and free one."""

    def __init__(self) -> None:
        self.lock = threading.RLock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Turns, ()


def in_turn(method: Method) -> Method:
    """Make a method wait for the `_turns` of its object."""

    @functools.wraps(method)
    def locked(self: Any, *arguments: Any, **keywords: Any) -> Any:
        with vars(self)["_turns"].lock:
            return method(self, *arguments, **keywords)

    return cast(Method, locked)
