"""Arms with features as people read and type them: lr=0.01,depth=3."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from metasrm_runner.tables.names import as_cell, as_name
from metasrm_runner.tables.settings import Settings, name_of

EXACT, _SHORTEST = 12, 3  # significant digits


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
    names = dict(zip(short_names(features), features, strict=True)) | {
        each: each for each in features
    }
    start, *parts = re.split(rf"(?:^|, ?)({'|'.join(map(re.escape, names))})=", text)
    if start or not parts:
        return None
    return {names[name]: value for name, value in zip(parts[::2], parts[1::2], strict=True)}
