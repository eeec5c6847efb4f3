"""Each parameter as an axis from 0 to 1, along which its distribution is uniform.

Candidates are drawn as *positions* on these axes. The model sees a value as a *feature*, which
differs from its position in two ways: it may lie outside the range from 0 to 1, and choices that
are numbers stand in the order of their size.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, TypeGuard

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from metasrm_runner.core.numerics.arrays import Floats


class Axis(ABC):
    """Converts between a parameter's values and positions from 0 to 1.

    A value may come from an earlier study, in which the parameter had another range or type.
    """

    @abstractmethod
    def feature(self, value: object) -> float | str:
        """Return a value as the model sees it: a number if it has an order, and otherwise text."""

    @abstractmethod
    def position(self, value: object) -> float:
        """Return the position nearest to a value, or NaN if the value has none on this axis."""

    @abstractmethod
    def values(self, positions: Floats) -> list[Any]:
        """Return the value at each position."""


def axis_of(distribution: BaseDistribution) -> Axis:
    if isinstance(distribution, CategoricalDistribution):
        return CategoryAxis(distribution)
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    return NumberAxis(distribution)


class CategoryAxis(Axis):
    """Gives each choice an equal stretch of the axis."""

    def __init__(self, distribution: CategoricalDistribution) -> None:
        self._choices = distribution.choices
        self._numbers = sorted({choice for choice in self._choices if _is_finite_number(choice)})

    def feature(self, value: object) -> float | str:
        if len(self._numbers) < 2 or not _is_finite_number(value):
            return _as_category(value)
        smallest, largest = self._numbers[0], self._numbers[-1]
        if smallest <= value <= largest:
            evenly_spaced = np.linspace(0, 1, len(self._numbers))
            return float(np.interp(value, self._numbers, evenly_spaced))
        return float((value - smallest) / (largest - smallest))  # a choice of a later study

    def position(self, value: object) -> float:
        for index, choice in enumerate(self._choices):
            if is_same(value, choice):
                return (index + 0.5) / len(self._choices)
        return math.nan

    def values(self, positions: Floats) -> list[Any]:
        count = len(self._choices)
        return [self._choices[min(int(position * count), count - 1)] for position in positions]


class NumberAxis(Axis):
    """Maps a range of floats or integers, or of their logarithms, linearly onto the axis."""

    def __init__(self, distribution: FloatDistribution | IntDistribution) -> None:
        self._distribution = distribution
        half_step = (distribution.step or 0) / 2  # so that the end values are as likely as others
        self._start = self._scaled(distribution.low - half_step)
        self._length = self._scaled(distribution.high + half_step) - self._start

    def feature(self, value: object) -> float | str:
        if not _is_finite_number(value):
            return _as_category(value)
        if self._distribution.log and value <= 0:
            return -1.0  # it has no logarithm, and lies far below the range
        return round((self._scaled(value) - self._start) / (self._length or 1), 12)

    def position(self, value: object) -> float:
        feature = self.feature(value)
        if isinstance(feature, str):
            return math.nan
        return min(max(feature, 0.0), 1.0)

    def values(self, positions: Floats) -> list[Any]:
        low, high, step = self._distribution.low, self._distribution.high, self._distribution.step
        values = self._start + positions * self._length
        if self._distribution.log:
            values = np.exp(values)
        if isinstance(self._distribution, IntDistribution):
            # Python's integers do not overflow, however wide the range is.
            stride = self._distribution.step
            last = (high - low) // stride
            indices = [round((value - low) / stride) for value in values.tolist()]
            return [low + stride * min(max(index, 0), last) for index in indices]
        if step:
            values = low + step * np.round((values - low) / step)
        return np.clip(values, low, high).tolist()

    def _scaled(self, value: float) -> float:
        return math.log(value) if self._distribution.log else float(value)


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, (float, int, np.number)) and not isinstance(value, bool)


def is_same(left: object, right: object) -> bool:
    """Return whether two values are the same choice. Unlike ==, this holds for two NaNs."""
    return bool(left is right or left == right or (left != left and right != right))


def _is_finite_number(value: object) -> TypeGuard[float]:
    return is_number(value) and math.isfinite(value)


def _as_category(value: object) -> str:
    """Return a value as text. The prefix keeps None and NaN from reading as "does not apply"."""
    return f"={value}"
