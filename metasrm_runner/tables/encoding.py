"""Encoding arms' settings as points: numbers on any scale, text, and values that do not apply.

This is the encoding of features for a model. The encoding of text files is in files.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.tables.settings import Settings, is_numeric_setting, name_of

_INDICATOR = 0.5**0.5  # with indicators of this size, two categories are a distance of 1 apart


@dataclass(frozen=True)
class Encoding:
    """Each feature gets one column for its numbers, and an indicator for each of its categories.

    A number is encoded as its rank among the feature's known numbers, from 0 to 1, so a learning
    rate needs no logarithm. A number between two known ones is interpolated, and a number outside
    them all lies below 0 or above 1. Any other value is a category, and has the rank 0.5.
    """

    numbers: list[Floats]  # for each feature, its distinct numbers in order
    categories: list[list[str]]  # for each feature, their names; "-" means "does not apply"

    @classmethod
    def of(cls, arms: Sequence[Settings], are_scaled: bool = False) -> Self:
        """Return the encoding for these arms. Numbers that `are_scaled` to 0–1 stay as they are."""
        numbers = []
        categories = []
        for values in zip(*arms, strict=True):
            known = [float(value) for value in values if is_numeric_setting(value)]
            numbers.append(np.unique([0.0, 1.0] if are_scaled else known))
            names = {name_of((value,)) for value in values if not is_numeric_setting(value)}
            categories.append(sorted(names))
        return cls(numbers, categories)

    @property
    def owners(self) -> Ints:
        """For each column of the points, the index of the feature that it belongs to."""
        widths = [1 + len(names) for names in self.categories]
        return np.repeat(np.arange(len(widths)), widths)

    def points(self, arms: Sequence[Settings]) -> Floats:
        """Return the arms as points, (arms, columns)."""
        columns = []
        for feature, known in enumerate(self.numbers):
            values = [arm[feature] for arm in arms]
            columns.append(_rank_column(values, known))
            if self.categories[feature]:
                names = np.array([_category_of(value) for value in values])
                columns += [_INDICATOR * (names == name) for name in self.categories[feature]]
        return np.stack(columns, axis=1).reshape(len(arms), len(columns))

    def widened(self, arms: Sequence[Settings], points: Floats) -> tuple[Self, Floats]:
        """Return an encoding that also tells some new arms apart, and the old `points` in it."""
        if not arms:
            return self, points
        of_new_arms = Encoding.of(arms)
        numbers = []
        categories = []
        columns = []
        for feature, known in enumerate(self.numbers):
            old_columns = points[:, self.owners == feature]  # the rank, then the indicators
            # Fewer than two numbers give no scale, so the new arms' numbers must give one.
            scale = known if len(known) > 1 else np.union1d(known, of_new_arms.numbers[feature])
            if len(known) == 1 and len(scale) > 1:
                has_the_number = ~old_columns[:, 1:].any(axis=1)
                old_columns[has_the_number, 0] = _ranks(known, scale)[0]
            added = sorted(set(of_new_arms.categories[feature]) - set(self.categories[feature]))
            numbers.append(scale)
            categories.append(self.categories[feature] + added)
            columns += [old_columns, np.zeros((len(points), len(added)))]
        return type(self)(numbers, categories), np.hstack(columns)


def linear_features(arms: Sequence[Settings]) -> Floats:
    """Return the arms as the vectors of a linear bandit: a 1 for the intercept, then their points.

    The points are centred, and scaled to a mean square length of 1, as on the paper's sphere.
    """
    points = Encoding.of(arms).points(arms)
    points = points[:, np.ptp(points, axis=0) > 0]
    points = points - points.mean(axis=0)
    length = np.sqrt((points**2).sum(axis=1).mean()) or 1.0
    return np.hstack([np.ones((len(arms), 1)), points / length])


def _category_of(value: object) -> str:
    return "" if is_numeric_setting(value) else name_of((value,))


def _rank_column(values: Sequence[object], known: Floats) -> Floats:
    """Return the ranks of one feature's values, with 0.5 for a value that has no rank."""
    if len(known) < 2:
        return np.full(len(values), 0.5)
    numbers = np.array([value if is_numeric_setting(value) else np.nan for value in values], float)
    return np.nan_to_num(_ranks(numbers, known), nan=0.5)


def _ranks(values: Floats, known: Floats) -> Floats:
    """Return each value's rank among two or more `known` numbers, whose ranks run from 0 to 1.

    A value outside them lies log(1 + d) beyond 0 or 1, where d is its distance in units of their
    range. The distance is taken between logarithms if those spread the known numbers more evenly.
    """
    ranks = np.interp(values, known, np.linspace(0, 1, len(known)))
    has_logarithms = known[0] > 0 and not (values <= 0).any()
    if has_logarithms and _unevenness(np.log(known)) < _unevenness(known):
        values, known = np.log(values), np.log(known)
    beyond = (values - np.clip(values, known[0], known[-1])) / np.ptp(known)
    return ranks + np.sign(beyond) * np.log1p(np.abs(beyond))


def _unevenness(known: Floats) -> float:
    """Return how far sorted numbers are from being equally spaced. Rounding breaks no tie."""
    scaled = (known - known[0]) / np.ptp(known)
    return round(np.abs(scaled - np.linspace(0, 1, len(known))).sum(), 9)
