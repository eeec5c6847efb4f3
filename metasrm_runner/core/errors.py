"""The errors, warnings and notes that reach a user as a message instead of a traceback."""

import difflib
import re
from collections.abc import Iterable
from typing import Any, Literal, Self

Level = Literal["info", "warning"]


class ConfigError(ValueError):
    """A setting or an input file cannot be used. Commands exit with status 2."""


class MissingDataError(ConfigError):
    """An optional data set is not installed. Figures that do not need it are still made."""


class RunError(RuntimeError):
    """A valid run could not finish; what did finish is kept. Commands exit with status 1.

    If a plug-in raised, its exception is the `__cause__`, with its traceback. Where some
    configurations finished, `results` is their `Results`; otherwise it is None.
    """

    results: Any = None  # `Results | None`, but core/ does not import results/


class AdviceWarning(UserWarning):
    """A table or a measurement may not mean what it seems to, so the advice may mislead."""


class Note(str):
    """A sentence for the user, as a command prints it. `message` lacks any "Warning: "."""

    level: Level
    message: str

    def __new__(cls, message: str, level: Level = "info") -> Self:
        printed = f"Warning: {message}" if level == "warning" else message
        note = super().__new__(cls, printed)
        note.level = level
        note.message = message
        return note


def warning(message: str) -> Note:
    """Return a note that is printed with "Warning: " before it."""
    return Note(message, "warning")


def near_miss(name: str, known: Iterable[str], likeness: float = 0.8) -> str | None:
    """Return the known name of which `name` may be a misspelling, or None if there is none.

    Case and punctuation are ignored. `likeness` is the lowest similarity that counts, from 0 to 1.
    """
    by_letters = {_letters_of(option): option for option in known}
    matches = difflib.get_close_matches(_letters_of(name), by_letters, n=1, cutoff=likeness)
    return by_letters[matches[0]] if matches else None


def suggest(typed: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `typed`, or else lists them all."""
    options = sorted(known)
    if not options:
        return ""
    if nearest := near_miss(typed, options, likeness=0.6):
        return f"Did you mean {nearest}?"
    return f"Choose from: {', '.join(options)}."


def _letters_of(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.casefold())
