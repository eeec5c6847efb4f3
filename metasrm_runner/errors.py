"""The errors that reach a user as a message instead of a traceback."""

import difflib
from collections.abc import Iterable
from typing import Any


class ConfigError(ValueError):
    """A setting or an input file cannot be used. Commands exit with status 2."""


class MissingDataError(ConfigError):
    """An optional data set is not installed. Figures that do not need it are still made."""


class RunError(RuntimeError):
    """A valid run could not finish; what did finish is kept. Commands exit with status 1.

    If a plug-in raised, its exception is the `__cause__`, with its traceback. Where some
    configurations finished, `results` is their `Results`; otherwise it is None.
    """

    results: Any = None


def suggest(typed: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else lists them."""
    options = sorted(known)
    near = difflib.get_close_matches(typed.lower(), options, n=1)
    if near:
        return f"Did you mean {near[0]}?"
    return f"Choose from: {', '.join(options)}." if options else ""
