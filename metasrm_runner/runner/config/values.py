"""Reading the text after the = of an override, and writing values back as such text.

Each reader returns a tuple of values, which has more than one in a sweep. The grammar is Hydra's,
with two exceptions for text. What a command means enters its `config_id`, so these cannot change.

Keys that are named like a path, a label or a column are taken as typed, unless they are annotated
as numbers. Only a comma then needs a decision:

| Typed | Values | Why |
|---|---|---|
| env.sheet=1.10 | "1.10" | It is not read as a number |
| env.arm_column=drug,dose | "drug", "dose" | A comma between columns or sheets sweeps |
| env.arm_column='drug,dose' | "drug,dose" | Unless it is in quotes |
| alg.label=Mine, tuned | "Mine, tuned" | Labels and paths keep their commas |
| env.path=a.csv,b.csv | "a.csv", "b.csv" | Unless one of the parts is a file on the disk |
| env.trials=100,200 | 100, 200 | Or all are numbers, where a number can be meant |

Any other key that is annotated as text is taken as typed where Hydra would make something else of
it that the key refuses, as with true or [kg]. A number is accepted, so 1.10 becomes "1.1", and the
user is warned.
"""

import json
import math
import re
from decimal import Decimal
from functools import lru_cache
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Quote, QuotedString
from hydra.core.override_parser.types import Override as HydraOverride

from metasrm_runner.core.coercion import leaves, user_path
from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.schema import holds_numbers, holds_text, list_depth
from metasrm_runner.runner.config.limits import MOST_CONFIGURATIONS

_NAMED_LIKE_TEXT = re.compile(
    r"output_dir|scheduler|.*\.(dir|path|labels?|sheet|trials|\w+_(column|path|file|dir))"
)
# Of those keys, the ones whose value is text even if it looks like a sweep of numbers.
_NEVER_NUMBERS = re.compile(r"output_dir|hydra\..*|.*\.label|env\.(path|sheet|\w+_column)")

_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""  # 'a' or "a", with backslash escapes
_RANGE = re.compile(r"(?<![\w'\"])range\s*\([^()]*\)")
_NUMBERS = re.compile(r"(?=.*\d)(range)?[-+\d\s.,e()\[\]]+")  # as in 2,3 or [1e-3] or range(2,4)
_ITEM = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]*))(?:,|$)""")  # 'a' or "a" or a, to a comma


def read_values(key: str, text: str, annotation: Any) -> tuple[Any, ...]:
    """Return the values that `key=text` gives a key with this annotation."""
    if not _NAMED_LIKE_TEXT.fullmatch(key):
        text = readable(text)
    elif not holds_numbers(annotation) and not _means_numbers(key, text):
        return _read_as_typed(key, text)
    if holds_text(annotation):
        return _read_names(key, text, takes_a_list=list_depth(annotation) > 0)
    return _read_with_hydra(key, text)


def respelled_numbers(text: str, values: tuple[Any, ...]) -> list[str]:
    """Return the numbers among the values that, as text, are no longer what was typed: "1.1"."""
    if "(" in text:  # range(1,3) makes numbers that nobody typed
        return []
    typed_words = re.split(r"[\s,\[\]]+", text)
    numbers = [str(value) for value in leaves(list(values)) if isinstance(value, int | float)]
    return [number for number in numbers if number not in typed_words]


def read_option_names(group: str, text: str, options: list[str]) -> list[str]:
    """Return the names that `group=text` lists, or those of its `options` that match a glob()."""
    if "(" not in text:
        return list(_split_at_commas(text))
    parsed = _parse(text)
    if parsed is not None and isinstance(parsed._value, Glob):
        matches = parsed._value.filter(options)
        if not matches:
            raise ConfigError(f"{group}={text} matches no option")
        return matches
    return [str(name) for name in _read_with_hydra(group, text)]


def as_text(value: Any) -> str:
    """Return a value as it would be typed on a command line."""
    if value is None:
        return "null"
    if isinstance(value, str):
        return str(QuotedString(value, Quote.single).with_quotes())
    if isinstance(value, list):
        return "[" + ",".join(as_text(item) for item in value) + "]"
    if isinstance(value, dict):
        pairs = [f"{_escaped_key(key)}:{as_text(item)}" for key, item in value.items()]
        return "{" + ",".join(pairs) + "}"
    return str(value).lower()


def _escaped_key(key: object) -> str:
    """Return a mapping's key with a backslash before each character of Hydra's grammar."""
    return re.sub(r"[\\()\[\]{}:=, '\"]", r"\\\g<0>", str(key))


def _means_numbers(key: str, text: str) -> bool:
    """Return whether a key that is named like text is given numbers, as in alg.first_column=2,3."""
    if not _NUMBERS.fullmatch(text) or _NEVER_NUMBERS.fullmatch(key) or _is_on_disk(text):
        return False
    is_several = bool(re.search(r"[,(\[]", text))  # a single number may be a name, such as 2024
    return is_several or key.endswith(".trials")


def _read_as_typed(key: str, text: str) -> tuple[Any, ...]:
    """Return the values of a path, a label or a column, as in the module's table."""
    if re.fullmatch(r"'[^']*'|\"[^\"]*\"", text):
        return (text[1:-1],)
    if re.fullmatch(rf"({_QUOTED}|null)(,({_QUOTED}|null))*", text):
        return _read_with_hydra(key, text)
    takes_a_list = key.endswith(("task_column", "arm_column", "block_column"))
    if takes_a_list and re.fullmatch(r"\[.*\]", text):
        lists = re.split(r"\]\s*,\s*\[", text[1:-1])  # [a,b],[c] is a sweep of two lists
        return tuple(list(_split_at_commas(items)) for items in lists)

    parts = _split_at_commas(text)
    if key.endswith(("_column", ".sheet")):
        return parts
    can_be_swept = key.startswith(("env.", "alg.", "base."))
    if can_be_swept and not _is_on_disk(text) and any(_is_on_disk(part) for part in parts):
        return parts
    return (text,)


def _read_names(key: str, text: str, takes_a_list: bool) -> tuple[Any, ...]:
    """Return Hydra's values for a text key, but the typed text for any that it would refuse."""
    items = _split_at_commas(text)
    try:
        values = _read_with_hydra(key, text)
    except ConfigError:  # a name such as range(km)
        return items
    if len(items) != len(values):
        return values
    names = []
    for item, value in zip(items, values, strict=True):
        is_refused = isinstance(value, bool | dict) or (
            isinstance(value, list) and not takes_a_list
        )
        names.append(item if is_refused else value)
    return tuple(names)


def _is_on_disk(text: str) -> bool:
    try:
        return user_path(text).exists()
    except OSError:
        return False


def _read_with_hydra(key: str, text: str) -> tuple[Any, ...]:
    """Return the values that Hydra's grammar gives, or plain text where it refuses the text."""
    if _RANGE.fullmatch(text):
        return tuple(_read_range(key, text))
    parsed = _parse(_with_ranges_listed(key, text))
    # Hydra refuses a mapping's keys if they have spaces or accents. It would also turn
    # env.where={version:1.10}, a filter on a table's cells, into a filter for 1.1.
    if parsed is None or key == "env.where":
        mappings = _read_mappings(text)
        if mappings:
            return mappings
    if parsed is None:  # it has an é or a bracket, say. The key's annotation will judge it
        if re.fullmatch(r"\[.*\]", text):
            return (list(_split_at_commas(text[1:-1])),)
        return _split_at_commas(text)
    if not parsed.is_sweep_override():
        return (parsed.value(),)
    if not parsed.is_choice_sweep() or isinstance(parsed._value, Glob):
        raise ConfigError(f"{key}={text}: sweep over a list (1,2,4) or a range(start,stop,step)")
    return tuple(parsed._convert_value(value) for value in parsed.sweep_iterator())


def _read_mappings(text: str) -> tuple[Any, ...]:
    """Read {key:value,...}, or a sweep of such mappings, with every value but null as text.

    Each word is put in double quotes, which makes the text JSON. The result is empty if the text
    is anything but mappings.
    """

    def as_json(match: re.Match[str]) -> str:
        if match["quoted"]:
            word = re.sub(r"\\(['\"])", r"\1", match[0][1:-1])
            return json.dumps(word, ensure_ascii=False)
        word = re.sub(r"\\(.)", r"\1", match[0].strip())
        return word if word == "null" else json.dumps(word, ensure_ascii=False)

    # A word has none of , : { } [ ] but behind a backslash, and does not start with a space.
    unquoted = r"(?:\\.|[^\s,:{}\[\]])(?:\\.|[^,:{}\[\]])*"
    items = re.sub(f"(?P<quoted>{_QUOTED})|{unquoted}", as_json, text)
    try:
        values = json.loads(f"[{items}]")
    except ValueError:
        return ()
    if not all(isinstance(value, dict | None) for value in values):
        return ()
    return tuple(values)


def _with_ranges_listed(key: str, text: str) -> str:
    """Return the text with each range(...) replaced by a choice(...) of our values for it."""

    def as_choice(match: re.Match[str]) -> str:
        values = _read_range(key, match[0])
        return f"choice({','.join(map(repr, values))})"

    if text.startswith(("'", '"')):
        return text
    return _RANGE.sub(as_choice, text)


def _read_range(key: str, text: str) -> list[int | float]:
    """Return the values of range(start,stop,step), worked out in decimal arithmetic.

    Hydra's own range drifts to 0.30000000000000004, and its sort() gets ranges wrong.
    """
    parsed: Any = _parse(text)
    if parsed is None:
        raise ConfigError(f"{key}={text}: expected range(start,stop,step)")
    arguments = parsed._value.start, parsed._value.stop, parsed._value.step
    start, stop, step = (Decimal(repr(number)) for number in arguments)
    count = 0
    if step != 0 and all(math.isfinite(number) for number in arguments):
        count = math.ceil((stop - start) / step)
    if not 0 < count <= MOST_CONFIGURATIONS:
        raise ConfigError(f"{key}={text} must give from 1 to {MOST_CONFIGURATIONS:,} values")
    number_type = int if all(isinstance(number, int) for number in arguments) else float
    return [number_type(start + index * step) for index in range(count)]


@lru_cache
def _parse(text: str) -> HydraOverride | None:
    """Return the text as Hydra parses it, or None if Hydra cannot."""
    try:
        return OverridesParser.create().parse_override(f"key={text}")
    except Exception:  # Hydra's lexer, parser and functions each raise their own kinds
        return None


def _split_at_commas(text: str) -> tuple[str, ...]:
    """Return the items between the commas that are not in quotes, without their quotes."""
    items = ["".join(match.groups("")) for match in _ITEM.finditer(text)]
    return tuple(item for item in items if item) or (text,)
