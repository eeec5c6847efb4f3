"""Spelling the keys of `env` in a message as its reader would type them.

The user of a command types `env.block_column=day`, and the user of `Advisor` types
`block_column='day'`. A message gets the right form by calling `key` or `setting` while it is being
built. Nothing rewrites it afterwards, so names from the user's table stay as they are.

    >>> f"Set {setting(block_column='day')}, or see {key('where')}."
    'Set env.block_column=day, or see env.where.'
    >>> with keys_as_keywords():
    ...     f"Set {setting(block_column='day')}, or see {key('where')}."
    "Set block_column='day', or see where."
"""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

Scalar = str | float | bool | None

# A context variable, so that an advisor in one thread does not affect a run in another.
_are_keywords = ContextVar("are_keywords", default=False)


@contextmanager
def keys_as_keywords() -> Iterator[None]:
    """Spell keys as keyword arguments of `Advisor` in all messages built inside this block."""
    token = _are_keywords.set(True)
    try:
        yield
    finally:
        _are_keywords.reset(token)


def key_prefix() -> str:
    """Return what stands before the name of a key: "env." for a command, and nothing in Python."""
    return "" if _are_keywords.get() else "env."


def key(name: str) -> str:
    """Return a key without a value, such as `env.noise_sd` or `noise_sd`."""
    if name == "path" and _are_keywords.get():
        return "history"  # the argument in which an advisor gets its table
    return key_prefix() + name


def setting(**values: Scalar | Sequence[Scalar]) -> str:
    """Return keys with their values, ready to be pasted into a shell or into a call."""
    if _are_keywords.get():
        return ", ".join(f"{key(name)}={value!r}" for name, value in values.items())
    return " ".join(shlex.quote(f"{key(name)}={_typed(value)}") for name, value in values.items())


def _typed(value: Scalar | Sequence[Scalar]) -> str:
    """Return a value as it is typed on the command line."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return str(value)
    if isinstance(value, str):
        if value != "null" and not re.search(r"""[,\[\]]|^['"]""", value):
            return value
        # Without quotes, a comma would start a sweep, and a bracket a list.
        return f"'{value}'" if '"' in value else f'"{value}"'
    return f"[{','.join(map(_typed, value))}]"
