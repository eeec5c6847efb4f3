"""The errors, warnings and notes that reach a user as a message instead of a traceback."""

import difflib
import re
from collections.abc import Iterable
from typing import Any, Literal, Self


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


class AdviceWarning(UserWarning):
    """A table or a measurement may not mean what it seems to, so the advice may mislead."""


def near_miss(name: str, known: Iterable[str], likeness: float = 0.8) -> str | None:
    """Return the one of `known` that `name` may be a slip for, whatever its case or punctuation."""

    def letters(text: str) -> str:
        return re.sub(r"[\W_]+", "", text.casefold())

    options = {letters(each): each for each in known}
    near = difflib.get_close_matches(letters(name), options, n=1, cutoff=likeness)
    return options[near[0]] if near else None


def suggest(typed: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `known`, or else lists them."""
    options = sorted(known)
    if near := near_miss(typed, options, likeness=0.6):
        return f"Did you mean {near}?"
    return f"Choose from: {', '.join(options)}." if options else ""


class Note(str):
    """A sentence for the user, as a command prints it. `message` is that without its `level`."""

    level: Literal["info", "warning"]
    message: str

    def __new__(cls, message: str, level: Literal["info", "warning"] = "info") -> Self:
        note = super().__new__(cls, f"Warning: {message}" if level == "warning" else message)
        note.level, note.message = level, message
        return note


def warning(message: str) -> Note:
    return Note(message, "warning")
