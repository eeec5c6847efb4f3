"""Finding the arm that a caller means: by a name, by a dict of settings, or as lr=0.01,depth=3."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from metasrm_runner.advice.arguments import checked_name
from metasrm_runner.advice.labels import format_settings, parse_settings, short_labels
from metasrm_runner.core.errors import ConfigError, near_miss, suggest
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.names import JOINT, NOT_APPLICABLE, find_name, listed
from metasrm_runner.tables.settings import Settings, name_of, plain_setting, value_of


class NamedArm(NamedTuple):
    name: str
    settings: Settings


class KnownArms:
    """The arms that the table or the caller has named so far.

    An arm with features may have a name of its own, from a column of arms. Otherwise its name is
    `name_of(settings)`, such as "0.01 / 3".
    """

    def __init__(self, features: Sequence[str], arms: Mapping[str, Settings]) -> None:
        self.features = features
        self.settings: dict[str, Settings] = {}  # by the arm's name
        self._names: dict[str, str] = {}  # of the arms with features, by `name_of(settings)`
        self.add(arms)

    def __contains__(self, name: str) -> bool:
        return name in self.settings

    def add(self, arms: Mapping[str, Settings]) -> None:
        for name, settings in arms.items():
            self.settings[name] = settings
            if settings:
                self._names[name_of(settings)] = name

    def find(self, arm: object) -> NamedArm:
        """Return the arm that a caller means. It may be a new one, which is not added here."""
        if isinstance(arm, str) and arm in self:
            return self._known(str(arm))  # it may be NumPy's subclass of str
        if isinstance(arm, Mapping):
            return self._find_by_settings(arm)
        name = checked_name(arm, self.settings)
        if name in self:
            return self._known(name)
        if isinstance(arm, list | tuple) and self._are_all_known(arm):
            raise ConfigError(f"{arm!r} is a list of arms, where one is needed. Give each in turn.")
        if self.features:
            return self._find_as_printed(name)
        return NamedArm(name, ())

    def find_all(self, arms: Iterable[object]) -> dict[str, Settings]:
        """Return the settings of some arms as a caller gave them, by their names."""
        return dict(map(self.find, arms))

    def find_candidates(self, candidates: Entries) -> dict[str, Settings]:
        """Return the arms in a table of candidates, under the history's names where it has them."""
        arms = {}
        for name in candidates.arms.names:
            settings = candidates.settings.get(name, ())
            if self.features and name not in self and _is_named_by(name, settings):
                name = self._names.get(name_of(settings), name)
            arms[name] = self.settings.get(name, settings)
        return arms

    def labels(self) -> dict[str, str]:
        """Return a label such as lr=0.0213,depth=6 for each arm that only its settings name."""
        return short_labels(self.features, self.settings)

    def hint(self, name: str) -> str:
        """Return a sentence that offers the known arm nearest to `name`, or else lists some."""
        nearest = near_miss(name, self.settings)
        if nearest:
            return f"Did you mean {nearest!r}?"
        return f"There are: {listed(list(self.settings))}."

    def _known(self, name: str) -> NamedArm:
        return NamedArm(name, self.settings[name])

    def _are_all_known(self, arms: Iterable[object]) -> bool:
        return all(find_name(arm, self.settings) in self for arm in arms)

    def _find_by_settings(self, values: Mapping[str, object]) -> NamedArm:
        for feature in values:
            if feature not in self.features:
                raise self._not_a_feature(feature)
        settings = tuple(_as_setting(values.get(feature)) for feature in self.features)
        name = name_of(settings)
        name = self._names.get(name, name)
        return NamedArm(name, self.settings.get(name, settings))

    def _find_as_printed(self, text: str) -> NamedArm:
        """Return the arm that the advice prints as "lr=0.01,depth=3" or "small (lr=0.01)"."""
        name_and_settings = re.fullmatch(r"(.*?) \(.*=.*\)", text)
        if name_and_settings and name_and_settings[1] in self:
            return self._known(name_and_settings[1])

        typed = parse_settings(text, self.features)
        if typed is None:
            raise ConfigError(
                f"there is no arm {text!r}. Give a new one as a dict of its settings, or as "
                f"name=value. {self.hint(text)}"
            )
        for name, label in self.labels().items():  # which may have fewer digits than the arm
            if parse_settings(label, self.features) == typed:
                return self._known(name)
        for name, settings in self.settings.items():
            in_full = format_settings(self.features, settings)
            if parse_settings(in_full, self.features) == typed:
                return self._known(name)
        values = {feature: value_of(value) for feature, value in typed.items()}
        for value in values.values():
            # In "lr=0.1,dept=3", the mistyped feature has become a part of the value before it.
            stray = re.search(r", ?([^\W\d][\w.]*)=", value) if isinstance(value, str) else None
            if stray:
                raise self._not_a_feature(stray[1])
        return self._find_by_settings(values)

    def _not_a_feature(self, name: object) -> ConfigError:
        return ConfigError(f"{name!r} is not a feature. {suggest(str(name), self.features)}")


def _is_named_by(name: str, settings: Settings) -> bool:
    """Return whether a name only spells out these settings, as "1e-2 / 3" does (0.01, 3)."""
    spelled_values = tuple(value_of(part) for part in name.split(JOINT))
    return name_of(settings) in (name, name_of(spelled_values))


def _as_setting(value: object) -> object:
    """Return a feature's value in Python's own types, or None if the feature does not apply."""
    if name_of((value,)) == NOT_APPLICABLE:  # as for None, NaN, "" and "NA"
        return None
    return plain_setting(value)
