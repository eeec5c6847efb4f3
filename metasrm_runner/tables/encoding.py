"""Arms' settings as points: numbers on any scale, text, and parameters that do not apply."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.tables.settings import Settings, name_of

_APART = 0.5**0.5  # two indicators of this size put two kinds of value a distance of 1 apart


@dataclass(frozen=True)
class Encoding:
    """Each feature gets a column for its numbers, and one for each other value that it takes.

    A number stands as its rank among the feature's values, from 0 to 1, so a learning rate needs
    no logarithm. One that falls between two of them is interpolated.
    """

    numbers: list[Floats]  # each feature's distinct ones, in order
    others: list[list[str]]  # its other values by name, where "-" means "does not apply"

    @classmethod
    def of(cls, arms: Sequence[Settings]) -> Encoding:
        """Return the encoding for the values that these arms have."""
        columns = list(zip(*arms, strict=True))
        numbers = [[float(each) for each in column if _is_number(each)] for column in columns]
        others = [{name_of((x,)) for x in column if not _is_number(x)} for column in columns]
        return cls(list(map(np.unique, numbers)), list(map(sorted, others)))

    @property
    def owners(self) -> Ints:
        """The feature that each column belongs to."""
        return np.repeat(np.arange(len(self.others)), [1 + len(each) for each in self.others])

    def points(self, arms: Sequence[Settings]) -> Floats:
        """Return a row for each arm."""
        columns = []
        for feature, (numbers, others) in enumerate(zip(self.numbers, self.others, strict=True)):
            values = [arm[feature] for arm in arms]
            plain = np.array([each if _is_number(each) else np.nan for each in values], float)
            ranks = np.full(len(plain), np.nan)
            if len(numbers) > 1:
                ranks = np.interp(plain, numbers, np.linspace(0, 1, len(numbers)))
            names = np.array(["" if _is_number(each) else name_of((each,)) for each in values])
            columns.append(np.nan_to_num(ranks, nan=0.5))
            columns += [_APART * (names == each) for each in others]
        return np.stack(columns, axis=1).reshape(len(arms), len(columns))


def linear_features(arms: Sequence[Settings]) -> Floats:
    """Return the arms as vectors of a linear bandit: a 1 for the level, and then their points.

    The points are centred, and scaled to a mean square length of 1, as on the paper's sphere.
    """
    points = Encoding.of(arms).points(arms)
    points = points[:, np.ptp(points, axis=0) > 0]
    points = points - points.mean(axis=0)
    size = np.sqrt((points**2).sum(axis=1).mean()) or 1.0
    return np.hstack([np.ones((len(arms), 1)), points / size])


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
