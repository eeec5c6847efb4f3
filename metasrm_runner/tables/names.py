"""The names of tasks and arms: one rule for files, DataFrames and the values of a program.

A name is text. Text keeps its spelling, so 007 and 1.10 stay as they are, but a run of spaces
becomes one space. Any other value is written in one way: 4.0 as 4, and midnight as the date alone.
A number that a program passes finds the name that spells it, so 4 finds "4.0" and 7 finds "007".
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal, InvalidOperation

import numpy as np

from metasrm_runner.core.errors import ConfigError, Note, warning

Cell = str | int | float  # text is stripped, and an empty cell is ""
JOINT = " / "  # stands between the parts of a name that is made of several columns
NOT_APPLICABLE = "-"  # stands for an empty part of such a name

# A cell that cannot be used is stored as this character and then the reason. It becomes an error
# only if its column turns out to be needed.
UNUSABLE = "\0"
NESTED = f"{UNUSABLE}a cell holds a whole list or array, where one name or number is needed."
_LONGEST_LIST = 100  # a shorter list, such as the sizes of a network's layers, can name an arm

# A leading apostrophe keeps a spreadsheet from running a cell as a formula. It is not part of the
# name.
_ESCAPED_FORMULAS = ("'=", "'+", "'-", "'@")


def as_cell(value: object) -> Cell:
    """Return any value that a table can hold as text or as a number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.datetime64):
        if np.isnat(value):
            return ""
        return _without_padding(np.datetime_as_string(value, "ns").replace("T", " "))
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        return NESTED if value.size > _LONGEST_LIST else str(value.tolist())
    if isinstance(value, list | tuple | dict):
        return NESTED if len(value) > _LONGEST_LIST else str(value)
    # NaN and NaT differ from themselves, and pandas' NA gives NA when it is compared.
    if value is None or (value != value) is not False:
        return ""
    if isinstance(value, datetime):
        return _without_padding(str(value))
    if isinstance(value, int | float):
        return value
    return str(value).strip()


def as_name(cell: Cell) -> str:
    """Return a cell as a name: whole numbers lose their ".0", and runs of spaces become one."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    words = unicodedata.normalize("NFC", str(cell)).split()
    name = " ".join(words)
    return name[1:] if name.startswith(_ESCAPED_FORMULAS) else name


def folded(title: Cell) -> str:
    """Return a title in the form in which titles are compared: without case, spaces or "_"."""
    return re.sub(r"[\s_\u200b]+", "", as_name(title).casefold())


def joined(parts: Sequence[str]) -> str:
    """Return the name that is made of these parts, or "" if they are all empty."""
    if not any(parts):
        return ""
    return JOINT.join(part or NOT_APPLICABLE for part in parts)


def find_name(value: object, names: Collection[str]) -> str:
    """Return the one of `names` that a program means by `value`, or else `value` as a new name.

    A tuple or a list stands for a name that is made of several columns.
    """
    parts = value if isinstance(value, tuple | list) else [value]
    name = joined([as_name(as_cell(part)) for part in parts])
    if name in names or all(isinstance(part, str) for part in parts):
        return name
    return spelling_of(name, names) or name


def spelling_of(name: str, names: Collection[str]) -> str | None:
    """Return the one of `names` that spells the same number, truth value or time as `name`."""
    meaning = _meaning(name)
    matches = sorted(other for other in names if _meaning(other) == meaning)
    if len(matches) > 1:
        raise ConfigError(f"{name} could mean {' or '.join(matches)}. Give the name as text.")
    return matches[0] if matches else None


def listed(names: Sequence[str], most: int = 4) -> str:
    """Return the first few names for a message, and how many more there are."""
    shown = ", ".join(names[:most])
    if len(names) <= most:
        return shown
    return f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun for a message, as in "1 task" or "1,200 tasks"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def look_alikes(what: str, names: Sequence[str]) -> Iterator[Note]:
    """Yield a warning if some names differ only in case, in the width of letters or by a full stop.

    `what` says what they name, such as "arms".
    """
    groups = defaultdict(list)
    for name in names:
        simplified = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        groups[simplified].append(name)
    alike = [name for group in groups.values() if len(group) > 1 for name in group]
    if alike:
        yield warning(f"these look alike, but count as different {what}: {listed(alike)}")


def _meaning(name: str) -> list[object]:
    """Return a value that is equal for all spellings of one name."""
    return [_meaning_of_part(part) for part in name.split(JOINT)]


def _meaning_of_part(text: str) -> object:
    """Return the number, time or truth value that a text spells, or else the text."""
    with suppress(InvalidOperation):
        number = Decimal(text)
        if number.is_finite() and "_" not in text:  # Decimal would read 1_2 as 12
            return number
    with suppress(ValueError):
        nanoseconds = re.findall(r"\.\d{6}(\d*[1-9])", text)  # which a datetime drops
        return datetime.fromisoformat(text), nanoseconds
    if text.lower() in ("true", "false"):
        return text.lower()
    return text


def _without_padding(time: str) -> str:
    """Return a date and time without its nanoseconds, microseconds or time of day, if zero."""
    time = re.sub(r"(\.\d{6})000$", r"\1", time)
    return time.removesuffix(".000000").removesuffix(" 00:00:00")
