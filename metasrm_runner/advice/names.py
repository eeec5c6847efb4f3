"""Noticing a name that is nearly another."""

import difflib
import re
from collections.abc import Collection

_NEAR = 0.8


def near_miss(name: str, known: Collection[str]) -> str | None:
    """One of `known` that `name` may be a slip for."""
    plain = {_plain(each): each for each in known}
    near = difflib.get_close_matches(_plain(name), plain, n=1, cutoff=_NEAR)
    return plain[near[0]] if near else None


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())
