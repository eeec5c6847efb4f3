"""key=value arguments, in Hydra's grammar, but with paths and names taken as they are typed."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import islice
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Transformer

from metasrm_runner.config.library import Library, user_path
from metasrm_runner.config.limits import MOST_CONFIGURATIONS
from metasrm_runner.errors import ConfigError

_TEXT_KEY = re.compile(r"output_dir|scheduler|.*\.(path|labels?|sheet|\w+_(column|path|file|dir))")
_ITEM = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]*))(?:,|$)""")


@dataclass(frozen=True)
class Override:
    key: str
    values: tuple[Any, ...]  # several in a sweep
    is_group: bool = False
    prefix: str = ""  # the + that Hydra wants before a group outside the defaults list


def is_for_hydra(argument: str) -> bool:
    return re.match(r"[+~]*hydra[./]", argument) is not None


def parse_override(argument: str, library: Library) -> Override:
    match = re.fullmatch(r"(\+{0,2})([^\W\d][\w./-]*)=(.*)", argument, re.DOTALL)
    if not match:
        raise ConfigError(f"expected key=value, as in env=linear or seeds=10, got {argument!r}")
    prefix, key, text = match.groups()
    if not text.strip() or "\0" in text:
        raise ConfigError(f"{key}= needs a value")
    if library.is_group(key):
        return Override(key, _options(key, text, library), True, prefix)
    return Override(key, _texts(key, text) if _TEXT_KEY.fullmatch(key) else _values(key, text))


def _options(group: str, text: str, library: Library) -> tuple[str, ...]:
    if text.startswith("glob(") and (parsed := _parse(text)) and isinstance(parsed._value, Glob):
        if not (options := parsed._value.filter(list(library.options(group)))):
            raise ConfigError(f"{group}={text} matches no option")
    else:
        options = list(map(str, _values(group, text)) if "(" in text else _split(text))
    return tuple(library.find(group, option).stem for option in options)


def _texts(key: str, text: str) -> tuple[str | None, ...]:
    """A comma starts a sweep only between paths, and not if a file has that whole name."""
    if text == "null":
        return (None,)
    if quoted := re.fullmatch(r"'([^']*)'|\"([^\"]*)\"", text):
        return (quoted[quoted.lastindex or 1],)
    parts = _split(text)
    if key.endswith("_column") or key.endswith(".sheet"):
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
    parsed = _parse(text)
    if parsed is None:  # é, or brackets: text, which the key's type will accept or refuse
        return (list(_split(text[1:-1])),) if re.fullmatch(r"\[.*\]", text) else _split(text)
    if not parsed.is_sweep_override():
        return (parsed.value(),)
    if not parsed.is_discrete_sweep() or isinstance(parsed._value, Glob):
        raise ConfigError(f"{key}={text}: sweep over a list (1,2,4) or a range(start,stop,step)")
    try:
        values = tuple(islice(parsed.sweep_iterator(Transformer.encode), MOST_CONFIGURATIONS + 1))
    except (ArithmeticError, ValueError) as error:
        raise ConfigError(f"{key}={text}: {error}") from None
    if not 0 < len(values) <= MOST_CONFIGURATIONS:
        raise ConfigError(f"{key}={text} must give from 1 to {MOST_CONFIGURATIONS:,} values")
    if parsed.is_range_sweep():
        return values
    return tuple(parsed._convert_value(value) for value in parsed.sweep_iterator())


def _parse(text: str) -> Any:
    try:
        return OverridesParser.create().parse_override(f"key={text}")
    except Exception:  # its lexer, parser and functions each raise their own
        return None


def _split(text: str) -> tuple[str, ...]:
    items = ("".join(match.groups("")) for match in _ITEM.finditer(text))
    return tuple(item for item in items if item) or (text,)
