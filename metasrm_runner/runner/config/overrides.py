"""key=value arguments, in Hydra's grammar, but with paths and names taken as they are typed."""

import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Quote, QuotedString

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.limits import MOST_CONFIGURATIONS
from metasrm_runner.runner.config.search_path import SearchPath

_TEXT_KEY = re.compile(
    r"output_dir|scheduler|.*\.(dir|path|labels?|sheet|trials|\w+_(column|path|file|dir))"
)
_ALWAYS_TEXT = re.compile(r"output_dir|hydra\..*|.*\.label|env\.(path|sheet|\w+_column)")
_RANGE = re.compile(r"(?<![\w'\"])range\s*\([^()]*\)")
_QUOTED = r"""('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_ITEM = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]*))(?:,|$)""")


@dataclass(frozen=True)
class Override:
    """One key=value argument, parsed."""

    key: str
    values: tuple[Any, ...]  # several in a sweep
    is_group: bool = False
    prefix: str = ""  # the + that Hydra wants before a group outside the defaults list

    @property
    def text(self) -> str:
        """The override's values, as they could be typed."""
        return ",".join(map(str if self.is_group else as_text, self.values))


def as_text(value: Any) -> str:
    """Return a value as it would be typed on a command line."""
    if isinstance(value, list):
        return f"[{','.join(map(as_text, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{_as_key(k)}:{as_text(v)}" for k, v in value.items()) + "}"
    if isinstance(value, str):
        return str(QuotedString(value, Quote.single).with_quotes())
    return "null" if value is None else str(value).lower()


def _as_key(key: Any) -> str:
    return re.sub(r"[\\()\[\]{}:=, '\"]", r"\\\g<0>", str(key))


def is_for_hydra(argument: str) -> bool:
    """Return whether an argument sets one of Hydra's own keys, such as hydra.run.dir."""
    return re.match(r"[+~]*hydra[./]", argument) is not None


def parse_override(argument: str, search_path: SearchPath) -> Override:
    """Parse one key=value argument. A key that names a group must be given its options."""
    match = re.fullmatch(r"(\+{0,2})([^\W\d][\w./-]*)=(.*)", argument, re.DOTALL)
    if not match:
        raise ConfigError(f"expected key=value, as in env=linear or seeds=10, got {argument!r}")
    prefix, key, text = match.groups()
    if not text.strip() or "\0" in text:
        raise ConfigError(f"{key}= needs a value")
    text = text if _TEXT_KEY.fullmatch(key) else readable(text)
    if search_path.is_group(key):
        return Override(key, _options(key, text, search_path), True, prefix)
    return Override(key, _texts(key, text) if _holds_text(key, text) else _values(key, text))


def _holds_text(key: str, text: str) -> bool:
    """Return whether a value is a name or a path. A plug-in's key of any name may hold numbers."""
    if not _TEXT_KEY.fullmatch(key):
        return False
    is_numeric = re.fullmatch(r"(range)?[-+\d\s.,e()\[\]]+", text) and re.search(r"\d", text)
    is_one_name = not re.search(r"[,(\[]", text) and not key.endswith(".trials")
    return bool(not is_numeric or is_one_name or _ALWAYS_TEXT.fullmatch(key) or _exists(text))


def _options(group: str, text: str, search_path: SearchPath) -> tuple[str, ...]:
    """Return the options that a group's text names: one, a list, or those that match a glob."""
    if text.startswith("glob(") and (parsed := _parse(text)) and isinstance(parsed._value, Glob):
        if not (options := parsed._value.filter(list(search_path.options(group)))):
            raise ConfigError(f"{group}={text} matches no option")
    else:
        options = list(map(str, _values(group, text)) if "(" in text else _split(text))
    return tuple(search_path.find(group, option).stem for option in options)


def _texts(key: str, text: str) -> tuple[Any, ...]:
    """Return the values of a key that holds a path or a name, just as they were typed.

    A comma starts a sweep only between paths, and not if a file has that whole name.
    """
    if text == "null":
        return (None,)
    if quoted := re.fullmatch(r"'([^']*)'|\"([^\"]*)\"", text):
        return (quoted[quoted.lastindex or 1],)
    if re.fullmatch(rf"({_QUOTED}|null)(,({_QUOTED}|null))*", text):
        return _values(key, text)
    takes_a_list = key.endswith(("task_column", "arm_column", "block_column"))
    if takes_a_list and re.fullmatch(r"\[.*\]", text):
        return tuple(list(_split(each)) for each in re.split(r"\]\s*,\s*\[", text[1:-1]))
    parts = _split(text)
    if key.endswith(("_column", ".sheet")):
        return parts
    if "." in key and not _exists(text) and any(_exists(part) for part in parts):
        return parts
    return (text,)


def _exists(text: str) -> bool:
    try:
        return user_path(text).exists()
    except OSError:
        return False


def _values(key: str, text: str) -> tuple[Any, ...]:
    """Return the values of an ordinary key, by Hydra's grammar where that accepts the text."""
    if _RANGE.fullmatch(text):
        return tuple(_range(key, text))
    spelled = _RANGE.sub(
        lambda found: f"choice({','.join(map(repr, _range(key, found[0])))})", text
    )
    parsed = _parse(text if text.startswith(("'", '"')) else spelled)
    # Hydra refuses keys with spaces or accents, and would turn a filter for 1.10 into one for 1.1.
    if (parsed is None or key == "env.where") and (mappings := _mappings(text)):
        return mappings
    if parsed is None:  # é, or brackets: text, which the key's type will accept or refuse
        return (list(_split(text[1:-1])),) if re.fullmatch(r"\[.*\]", text) else _split(text)
    if not parsed.is_sweep_override():
        return (parsed.value(),)
    if not parsed.is_choice_sweep() or isinstance(parsed._value, Glob):
        raise ConfigError(f"{key}={text}: sweep over a list (1,2,4) or a range(start,stop,step)")
    return tuple(parsed._convert_value(value) for value in parsed.sweep_iterator())


def _mappings(text: str) -> tuple[Any, ...]:
    """Read one {key:value,...}, or a sweep of them, with every value but null as text."""

    def as_json(found: re.Match[str]) -> str:
        if found["quoted"]:
            return json.dumps(re.sub(r"\\(['\"])", r"\1", found[0][1:-1]), ensure_ascii=False)
        word = re.sub(r"\\(.)", r"\1", found[0].strip())
        return word if word == "null" else json.dumps(word, ensure_ascii=False)

    word = r"(?:\\.|[^\s,:{}\[\]])(?:\\.|[^,:{}\[\]])*"
    with suppress(ValueError):
        values = json.loads(f"[{re.sub(rf'(?P<quoted>{_QUOTED})|{word}', as_json, text)}]")
        if all(isinstance(each, dict | None) for each in values):
            return tuple(values)
    return ()


def _range(key: str, text: str) -> list[Any]:
    """Return the values of range(start,stop,step), worked out in decimal arithmetic.

    Hydra's own drifts to 0.30000000000000004, and sorts ranges wrongly.
    """
    if (parsed := _parse(text)) is None:
        raise ConfigError(f"{key}={text}: expected range(start,stop,step)")
    ends = parsed._value.start, parsed._value.stop, parsed._value.step
    start, stop, step = (Decimal(repr(each)) for each in ends)
    count = math.ceil((stop - start) / step) if step and all(map(math.isfinite, ends)) else 0
    if not 0 < count <= MOST_CONFIGURATIONS:
        raise ConfigError(f"{key}={text} must give from 1 to {MOST_CONFIGURATIONS:,} values")
    kind = int if all(isinstance(each, int) for each in ends) else float
    return [kind(start + i * step) for i in range(count)]


@lru_cache
def _parse(text: str) -> Any:
    """Return the text as Hydra parses it, or None if Hydra cannot."""
    try:
        return OverridesParser.create().parse_override(f"key={text}")
    except Exception:  # its lexer, parser and functions each raise their own
        return None


def _split(text: str) -> tuple[str, ...]:
    """Return the items between commas, without their quotes."""
    items = ("".join(match.groups("")) for match in _ITEM.finditer(text))
    return tuple(item for item in items if item) or (text,)
