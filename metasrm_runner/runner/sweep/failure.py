"""Why a block failed, in a form that crosses between processes with its traceback."""

from __future__ import annotations

import pickle
import traceback
from dataclasses import dataclass
from typing import Any

import tblib

from metasrm_runner.core.interface.referee import RuleError, role_of
from metasrm_runner.runner.config.plugins.pickling import dumps, place_of


@dataclass(frozen=True)
class Failure:
    """A message for the user, and the exception behind it if there is one."""

    message: str
    error: BaseException | None = None

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        """Describe an error by the part that was running, and by the user's last line in it."""
        if isinstance(error, RuleError):
            return cls(str(error), error)
        frames = traceback.walk_tb(error.__traceback__)
        roles = (role_of(frame.f_locals.get("self")) for frame, _ in frames)
        who = next((f"{role} raised " for role in roles if role), "")
        return cls(f"{who}{type(error).__name__}: {error} ({place_of(error)})", error)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.error is None:
            return Failure, (self.message,)
        trail = (
            tblib.Traceback(self.error.__traceback__).to_dict()
            if self.error.__traceback__
            else None
        )
        try:
            pickled = dumps(self.error)
        except Exception:  # it holds something that cannot travel
            pickled = b""
        return _rebuild, (self.message, pickled, trail)


def _rebuild(message: str, pickled: bytes, trail: dict[str, Any] | None) -> Failure:
    """Return the failure in the receiving process, with the traceback that `trail` describes."""
    try:
        error = pickle.loads(pickled)
    except Exception:  # as for a class whose constructor takes other arguments than it keeps
        error = RuntimeError(message)
    frames = tblib.Traceback.from_dict(trail).as_traceback() if trail else None
    return Failure(message, error.with_traceback(frames))
