"""What the name of a task or an arm is: one rule for files, DataFrames and a program's values.

A name is text. Text keeps its spelling, so 007 and 1.10 stay as they are, but runs of spaces become
one. Any other value is written in one way: 4.0 as 4, and midnight as the date alone. A value that
is not itself among the names finds the one name that spells it, so 4 finds 4.0 and 7 finds 007.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from metasrm_runner.core.errors import ConfigError, Note, warning

Cell = str | int | float  # text is stripped, and an empty cell is ""
JOINT = " / "  # between the parts of a name that is made of several columns
NOT_APPLICABLE = "-"  # stands for an empty part of such a name
UNUSABLE = "\0"  # starts a cell that cannot be used, and is followed by the reason
NESTED = f"{UNUSABLE}a cell holds a whole list or array, where one name or number is needed."
_KEPT_FROM_RUNNING = "'=", "'+", "'-", "'@"  # as formulas, by an apostrophe that is no part of them
_LONGEST_LIST = 100  # a shorter one, such as the sizes of a network's layers, can name an arm


def as_cell(value: Any) -> Cell:
    """Return any value that a table can hold as text or a number."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, np.datetime64):
        value = np.datetime_as_string(value, "ns").replace("T", " ").replace("NaT", "")
        return _without_zeros(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list | tuple | dict | np.ndarray):
        if getattr(value, "size", len(value)) > _LONGEST_LIST:
            return NESTED
        return str(value.tolist() if isinstance(value, np.ndarray) else value)
    if value is None or (value != value) is not False:  # as NaN, NaT and NA are
        return ""
    if isinstance(value, datetime):
        return _without_zeros(str(value))
    return value if isinstance(value, int | float) else str(value).strip()


def as_name(cell: Cell) -> str:
    """Return a cell as a name: whole numbers lose their ".0", and runs of spaces become one."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    name = " ".join(unicodedata.normalize("NFC", str(cell)).split())  # any kind of space is one
    return name[1:] if name.startswith(_KEPT_FROM_RUNNING) else name


def as_key(cell: Cell) -> str:
    """Return a header's name in a form that ignores its case and spacing."""
    return re.sub(r"[\s_\u200b]+", "", as_name(cell).casefold())


def joined(parts: Sequence[str]) -> str:
    """Return the name that is made of these parts, which is empty if they all are."""
    return JOINT.join(part or NOT_APPLICABLE for part in parts) if any(parts) else ""


def find_name(value: Any, names: Collection[str]) -> str:
    """Return the one of `names` that a program means by `value`, or else the value's own name.

    A tuple stands for a name that is made of several columns.
    """
    parts = value if isinstance(value, tuple | list) else [value]
    name = joined([as_name(as_cell(part)) for part in parts])
    if name in names or all(isinstance(part, str) for part in parts):
        return name
    return spelling_of(name, names) or name


def spelling_of(name: str, names: Collection[str]) -> str | None:
    """Return the one of `names` that spells the same number, truth value or time as `name`."""
    meaning = _meaning(name)
    found = sorted(each for each in names if _meaning(each) == meaning)
    if len(found) > 1:
        raise ConfigError(f"{name} could mean {' or '.join(found)}. Give the name as text.")
    return found[0] if found else None


def listed(names: Sequence[str], most: int = 4) -> str:
    """Return the first few names for a message, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def look_alikes(what: str, names: Sequence[str]) -> Iterator[Note]:
    """Yield a warning if some names differ only in case, in width or by a full stop."""
    alike = defaultdict(list)
    for name in names:
        alike[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    if twins := [name for group in alike.values() if len(group) > 1 for name in group]:
        yield warning(f"these look alike, but count as different {what}: {listed(twins)}")


def _meaning(name: str) -> list[Any]:
    """Return the numbers, times or truth values that the parts of a name spell."""

    def of_part(text: str) -> Any:
        with suppress(InvalidOperation):
            if (number := Decimal(text)).is_finite() and "_" not in text:
                return number
        with suppress(ValueError):
            return datetime.fromisoformat(text), re.findall(r"\.\d{6}(\d*[1-9])", text)
        return text.lower() if text.lower() in ("true", "false") else text

    return [of_part(part) for part in name.split(JOINT)]


def _without_zeros(time: str) -> str:
    """Return a date and time without the milliseconds' zeros, or midnight, that pad it."""
    time = re.sub(r"(\.\d{6})000$", r"\1", time).removesuffix(".000000")
    return time.removesuffix(" 00:00:00")
