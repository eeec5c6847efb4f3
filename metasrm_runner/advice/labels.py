"""An arm's settings as text that a user can read and paste back, such as lr=0.0213,depth=6."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from metasrm_runner.tables.names import as_cell, as_name
from metasrm_runner.tables.settings import Settings, name_of

_FEWEST_DIGITS = 3
_ALL_DIGITS = 12  # numbers that agree in so many significant digits are the same setting


def format_settings(features: Sequence[str], settings: Settings, digits: int = _ALL_DIGITS) -> str:
    """Return the settings that apply. No space separates them, so a shell sees one word.

    With three digits, the settings (0.021346, 6.0, None) give "lr=0.0213,depth=6".
    """
    parts = []
    for feature, value in zip(_without_shared_prefix(features), settings, strict=True):
        if value is None:
            continue
        if isinstance(value, float) and not value.is_integer():
            value = float(f"{value:.{digits}g}")
        parts.append(f"{feature}={as_name(as_cell(value))}")
    return ",".join(parts)


def parse_settings(text: str, features: Sequence[str]) -> dict[str, str] | None:
    """Return the text of each feature's value, or None if `text` is not a list of feature=value."""
    feature_called = dict(zip(_without_shared_prefix(features), features, strict=True))
    feature_called |= {feature: feature for feature in features}
    # A value may hold commas, so split only where a feature's name and "=" follow.
    any_name = "|".join(map(re.escape, feature_called))
    before_first, *pieces = re.split(rf"(?:^|, ?)({any_name})=", text)
    if before_first or not pieces:
        return None
    names, values = pieces[::2], pieces[1::2]
    return {feature_called[name]: value for name, value in zip(names, values, strict=True)}


def short_labels(features: Sequence[str], arms: Mapping[str, Settings]) -> dict[str, str]:
    """Return a label for each arm that has no name but its settings, by the arm's name.

    A label has the fewest digits that tell its arm from the others.
    """
    unnamed = [arm for arm, settings in arms.items() if settings and arm == name_of(settings)]
    labels: dict[str, str] = {}
    for digits in range(_FEWEST_DIGITS, _ALL_DIGITS + 1):
        texts = {arm: format_settings(features, arms[arm], digits) for arm in unnamed}
        counts = Counter(texts.values())
        for arm, text in texts.items():
            if arm not in labels and text and counts[text] == 1:
                labels[arm] = text
        if len(labels) == len(unnamed):
            break
    return labels


def _without_shared_prefix(features: Sequence[str]) -> list[str]:
    """Return the features without a first word that all of them share, such as "params_"."""
    if len(features) < 2:
        return list(features)
    prefixes = set()
    for feature in features:
        match = re.fullmatch(r"([^\W_]+[_.]+).+", feature)
        prefixes.add(match[1] if match else "")
    if len(prefixes) > 1:
        return list(features)
    prefix = prefixes.pop()
    return [feature.removeprefix(prefix) for feature in features]
