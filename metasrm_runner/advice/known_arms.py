"""Telling which arm a caller means: by a name, by a dict of settings, or as lr=0.01,depth=3."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from metasrm_runner.core.errors import ConfigError, near_miss, suggest
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.names import JOINT, NOT_APPLICABLE, as_cell, as_name, find_name, listed
from metasrm_runner.tables.settings import Settings, as_meant, name_of, value_of

EXACT, _SHORTEST = 12, 3  # significant digits


class KnownArms:
    """The arms that the history or the caller has named so far."""

    def __init__(self, features: Sequence[str], arms: Mapping[str, Settings]) -> None:
        self.features = features
        self.settings: dict[str, Settings] = {}  # by name; () where arms have no features
        self._by_settings: dict[str, str] = {}
        self.add(arms)

    def __contains__(self, name: str) -> bool:
        return name in self.settings

    def add(self, arms: Mapping[str, Settings]) -> None:
        self.settings |= arms
        self._by_settings |= {name_of(each): name for name, each in arms.items() if each}

    def find(self, arm: object) -> tuple[str, Settings]:
        """Return the name and the settings of an arm as a caller gave it, which may be new."""
        if isinstance(arm, str) and arm in self.settings:
            return str(arm), self.settings[arm]
        if isinstance(arm, Mapping):
            return self._with_settings(arm)
        if (name := checked_name(arm, self.settings)) in self:
            return name, self.settings[name]
        if isinstance(arm, list | tuple) and all(find_name(a, self.settings) in self for a in arm):
            raise ConfigError(f"{arm!r} is a list of arms, where one is needed. Give each in turn.")
        if self.features and (found := self._as_printed(name)):
            return found
        if self.features:
            way_out = (
                f"Give a new one as a dict of its settings, or as name=value. {self.hint(name)}"
            )
            raise ConfigError(f"there is no arm {name!r}. {way_out}")
        return name, ()

    def in_table(self, candidates: Entries) -> dict[str, Settings]:
        """Return the arms of a table of candidates, under the history's names where it has them."""
        found = {}
        for name in candidates.arms.names:
            settings = candidates.settings.get(name, ())
            spells = name_of(tuple(map(value_of, name.split(JOINT))))
            if name not in self and self.features and name_of(settings) in (name, spells):
                name = self._by_settings.get(name_of(settings), name)
            found[name] = self.settings.get(name, settings)
        return found

    def hint(self, name: str) -> str:
        """Return a sentence that offers the known arm nearest to `name`, or else lists some."""
        near = near_miss(name, self.settings)
        return f"Did you mean {near!r}?" if near else f"There are: {listed(list(self.settings))}."

    def _as_printed(self, text: str) -> tuple[str, Settings] | None:
        """Return the arm that has this label, or these settings, or this name before them."""
        if (named := re.fullmatch(r"(.*?) \(.*=.*\)", text)) and named[1] in self:
            return named[1], self.settings[named[1]]
        if (parts := parts_of(text, self.features)) is None:
            return None
        in_full = {name: spelled(self.features, each) for name, each in self.settings.items()}
        for labels in (labels_of(self.features, self.settings), in_full):
            for name, label in labels.items():
                if parts_of(label, self.features) == parts:
                    return name, self.settings[name]
        return self._with_settings({feature: value_of(each) for feature, each in parts.items()})

    def _with_settings(self, arm: Mapping[str, Any]) -> tuple[str, Settings]:
        for key in arm.keys() - set(self.features):
            raise ConfigError(f"{key!r} is not a feature. {suggest(str(key), self.features)}")
        settings = tuple(_setting(arm.get(feature)) for feature in self.features)
        name = self._by_settings.get(name_of(settings), name_of(settings))
        return name, self.settings.get(name, settings)


def checked_name(value: object, known: Collection[str]) -> str:
    """Return the name of the task or arm that `value` stands for, which must not be empty."""
    if not (name := find_name(value, known)):
        raise ConfigError(f"{value!r} is no name for a task, an arm or a block")
    return name


def _setting(value: Any) -> Any:
    """Return a feature's value in Python's own types, or None if it does not apply."""
    return None if name_of((value,)) == NOT_APPLICABLE else as_meant(value)


def spelled(features: Sequence[str], settings: Settings, digits: int = EXACT) -> str:
    """Return the settings that apply. No space parts them, so a shell takes them as one word."""
    values = (
        float(f"{each:.{digits}g}") if isinstance(each, float) and not each.is_integer() else each
        for each in settings
    )
    pairs = zip(short_names(features), values, strict=True)
    return ",".join(
        f"{name}={as_name(as_cell(value))}" for name, value in pairs if value is not None
    )


def labels_of(features: Sequence[str], arms: Mapping[str, Settings]) -> dict[str, str]:
    """Return a label for each arm that only its settings name, with enough digits to tell it."""
    labels: dict[str, str] = {}
    unnamed = {name: each for name, each in arms.items() if each and name == name_of(each)}
    for digits in range(_SHORTEST, EXACT + 1):
        found = {name: spelled(features, each, digits) for name, each in unnamed.items()}
        counts = Counter(found.values())
        labels = {name: each for name, each in found.items() if each and counts[each] == 1} | labels
        if len(labels) == len(unnamed):
            break
    return labels


def short_names(features: Sequence[str]) -> list[str]:
    """Return the features without a first word that all of them share, such as params_."""
    parts = [re.fullmatch(r"([^\W_]+[_.]+)?(.+)", name) for name in features]
    firsts = {each and each[1] for each in parts}
    return [each[2] for each in parts if each] if len(firsts) == 1 < len(features) else [*features]


def parts_of(text: str, features: Sequence[str]) -> dict[str, str] | None:
    """Return each feature's value in a text that `spelled` could have made, or else None."""
    names = dict(zip([*short_names(features), *features], 2 * [*features], strict=True))
    start, *parts = re.split(rf"(?:^|, ?)({'|'.join(map(re.escape, names))})=", text)
    if start or not parts:
        return None
    return {names[name]: value for name, value in zip(parts[::2], parts[1::2], strict=True)}
