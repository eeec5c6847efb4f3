"""Arms' settings as points: numbers on any scale, text, and parameters that do not apply."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.tables.settings import Settings, name_of

_APART = 0.5**0.5  # two indicators of this size put two kinds of value a distance of 1 apart


@dataclass(frozen=True)
class Encoding:
    """Each feature gets a column for its numbers, and one for each other value that it takes.

    A number stands as its rank among the feature's values, from 0 to 1, so a learning rate needs
    no logarithm. One that falls between two of them is interpolated, and one beyond them all
    lies beyond 0 or 1.
    """

    numbers: list[Floats]  # each feature's distinct ones, in order
    others: list[list[str]]  # its other values by name, where "-" means "does not apply"

    @classmethod
    def of(cls, arms: Sequence[Settings], are_scaled: bool = False) -> Self:
        """Return the encoding for these arms. Numbers that `are_scaled` to 0–1 stay as they are."""
        columns = list(zip(*arms, strict=True))
        numbers = [
            [0.0, 1.0] if are_scaled else [float(each) for each in column if _is_number(each)]
            for column in columns
        ]
        others = [{name_of((x,)) for x in column if not _is_number(x)} for column in columns]
        return cls(list(map(np.unique, numbers)), list(map(sorted, others)))

    @property
    def owners(self) -> Ints:
        """The feature that each column belongs to."""
        return np.repeat(np.arange(len(self.others)), [1 + len(each) for each in self.others])

    def widened(self, arms: Sequence[Settings], points: Floats) -> tuple[Self, Floats]:
        """Return an encoding that also tells these new arms apart, and the old `points` in it."""
        if not arms:
            return self, points
        new, numbers, others, columns = Encoding.of(arms), [], [], []
        for feature, (known, names) in enumerate(zip(self.numbers, self.others, strict=True)):
            own = points[:, self.owners == feature]
            if len(known) < 2:  # the old arms gave no scale, so the new ones do
                numbers.append(np.union1d(known, new.numbers[feature]))
                if len(known) and len(numbers[-1]) > 1:
                    is_number = own[:, 1:].sum(axis=1) < _APART / 2
                    own[is_number, 0] = _ranks(known, numbers[-1])[0]
            else:
                numbers.append(known)
            added = sorted(set(new.others[feature]) - set(names))
            others.append(names + added)
            columns += [own, np.zeros((len(points), len(added)))]
        return type(self)(numbers, others), np.hstack(columns)

    def points(self, arms: Sequence[Settings]) -> Floats:
        """Return a row for each arm."""
        columns = []
        for feature, (numbers, others) in enumerate(zip(self.numbers, self.others, strict=True)):
            values = [arm[feature] for arm in arms]
            plain = np.array([each if _is_number(each) else np.nan for each in values], float)
            ranks = np.full(len(plain), np.nan)
            if len(numbers) > 1:
                ranks = _ranks(plain, numbers)
            columns.append(np.nan_to_num(ranks, nan=0.5))
            if others:
                names = np.array(["" if _is_number(each) else name_of((each,)) for each in values])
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


def _ranks(values: Floats, known: Floats) -> Floats:
    """Return each value's place among two or more `known` ones, which run from 0 to 1.

    A value outside them goes further by the logarithm of 1 + its distance in their spans. Those are
    measured in logarithms too, if that spreads the known values more evenly.
    """
    even = np.linspace(0, 1, len(known))
    scales = [(values, known)]
    if known[0] > 0 and not (values <= 0).any():
        scales.append((np.log(values), np.log(known)))

    def unevenness(scale: tuple[Floats, Floats]) -> float:
        return round(np.abs((scale[1] - scale[1][0]) / np.ptp(scale[1]) - even).sum(), 9)

    scaled, ends = min(scales, key=unevenness)
    beyond = (scaled - np.clip(scaled, ends[0], ends[-1])) / np.ptp(ends)
    return np.interp(values, known, even) + np.sign(beyond) * np.log1p(np.abs(beyond))


def _is_number(value: Any) -> bool:
    return isinstance(value, (int, float)) and not isinstance(value, bool)
