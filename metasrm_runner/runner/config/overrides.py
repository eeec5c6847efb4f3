"""An override: one key=value argument, which chooses a group's options or sets a key."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from metasrm_runner.core.console import readable
from metasrm_runner.core.errors import ConfigError, warning
from metasrm_runner.core.schema import holds_text, parameters
from metasrm_runner.runner.config.search_path import SearchPath
from metasrm_runner.runner.config.values import (
    as_text,
    read_option_names,
    read_values,
    respelled_numbers,
)


@dataclass(frozen=True)
class Override:
    """One key=value argument, parsed."""

    key: str
    values: tuple[Any, ...]  # several in a sweep
    is_group: bool = False  # if so, the values are options' names, or a caller's `Instance`s
    prefix: str = ""  # the + that Hydra wants before a group outside the defaults list
    note: str = ""  # a warning on how it was read

    @property
    def is_sweep(self) -> bool:
        return len(self.values) > 1

    @property
    def text(self) -> str:
        """The values, as they could be typed after the =."""
        if self.is_group:
            return ",".join(map(str, self.values))
        return ",".join(map(as_text, self.values))


class Assignment(NamedTuple):
    """The three parts of an argument such as +experiment=grid, before its value is read."""

    prefix: str
    key: str
    text: str


def split_argument(argument: str) -> Assignment:
    match = re.fullmatch(r"(\+{0,2})([^\W\d][\w./-]*)=(.*)", argument, re.DOTALL)
    if not match:
        raise ConfigError(f"expected key=value, as in env=linear or seeds=10, got {argument!r}")
    prefix, key, text = match.groups()
    if not text.strip() or "\0" in text:
        raise ConfigError(f"{key}= needs a value")
    return Assignment(prefix, key, text)


def parse_group(assignment: Assignment, search_path: SearchPath) -> Override:
    """Parse an argument such as alg=bmeta,sh, and refuse a name that is not an option."""
    prefix, group, text = assignment
    names = read_option_names(group, readable(text), list(search_path.options(group)))
    options = tuple(search_path.find(group, name).stem for name in names)
    return Override(group, options, is_group=True, prefix=prefix)


def parse_key(assignment: Assignment, annotation: Any) -> Override:
    """Parse an argument such as env.arms=4,8, for a key with this annotation."""
    _, key, text = assignment
    values = read_values(key, text, annotation)
    respelled = respelled_numbers(text, values) if holds_text(annotation) else []
    if not respelled:
        return Override(key, values)
    note = warning(
        f"{key}={text} is read as a number, and gives the text {respelled[0]!r}. To keep a value "
        f"as typed, quote it for Hydra too, as in \"{key}='1.10'\"."
    )
    return Override(key, values, note=note)


def parse_table_key(argument: str) -> Override:
    """Parse an argument of metasrm-suggest that says how a table is read: env.arm_column=drug."""
    from metasrm_runner.tables.keys import ReadingKeys

    assignment = split_argument(argument)
    parameter = parameters(ReadingKeys).get(assignment.key.removeprefix("env."))
    return parse_key(assignment, parameter.annotation if parameter else Any)


def is_for_hydra(argument: str) -> bool:
    """Return whether an argument sets one of Hydra's own keys, such as hydra.run.dir."""
    return re.match(r"[+~]*hydra[./]", argument) is not None


def last_of_each_key(overrides: Iterable[Override]) -> list[Override]:
    """Return one override for each key. If a key is given twice, its last value counts."""
    return list({override.key: override for override in overrides}.values())


def swept_keys(overrides: Iterable[Override]) -> list[str]:
    return [override.key for override in overrides if override.is_sweep]


def warnings_of_repeats(overrides: Sequence[Override]) -> list[str]:
    """Return a warning for each key that is given twice, as happens with a shell's {a,b}."""
    last_values = {override.key: override.values for override in overrides}
    repeated = [
        override.key for override in overrides if override.values != last_values[override.key]
    ]
    return [
        warning(f"{key} is given more than once, and the last wins. To sweep, type {key}=a,b.")
        for key in dict.fromkeys(repeated)
    ]
