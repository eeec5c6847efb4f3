"""The rule for ties: numbers that differ only by rounding are equal, and chance chooses among them.

Symmetry makes ties common: think of unit vectors, of arms with the same prior, or of two copies of
one image. Their last digits depend on the processor, so those digits must never choose an arm.
"""

import math
from typing import Any

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.jit import helper
from metasrm_runner.core.numerics.linalg import maximum
from metasrm_runner.core.numerics.simd import LANES, load, reaches
from metasrm_runner.core.numerics.stream import Stream

# Two numbers tie if they differ by less than this share of their size. Rewards may lie close
# together at a high level, so they get little room. A score, such as an expected improvement, has
# no such level, but is made of differences that have lost digits.
OF_REWARDS = 1e-13
OF_SCORES = 1e-8

_BITS_SET = np.array([bits.bit_count() for bits in range(2**LANES)], np.uint8)
_FIRST_BIT = np.array([(bits ^ (bits - 1)).bit_length() - 1 for bits in range(2**LANES)], np.uint8)


@helper
def lowest_tie(top: Any, tolerance: float) -> Any:
    """Return the lowest number that still ties with `top`, or with each entry of an array."""
    return top * (1 - np.copysign(tolerance, top))


@helper
def argmax(values: Floats, tolerance: float, stream: Stream) -> int:
    """Return the index of the highest value, or a random one of those that tie with it."""
    floor, ties, best = lowest_tie(maximum(values), tolerance), 0, 0
    for start in range(0, len(values), LANES):
        found = reaches(load(values, start, len(values), math.nan), floor)
        ties += _BITS_SET[found]
        best = start + _FIRST_BIT[found] if found else best
    if ties > 1:
        skip = stream.below(ties)
        for i in range(len(values)):
            skip -= values[i] >= floor
            if skip < 0:
                return i
    return best


def highest(values: Floats, tolerance: float) -> Floats:
    """Return, for each row of (S, K), a mask of the values that tie for the highest."""
    top = values.max(axis=-1, keepdims=True)
    return values >= lowest_tie(top, tolerance)


def descending(values: Floats) -> Ints:
    """Return the order of each row of (S, K), highest first. Values that tie keep their order."""
    order = np.argsort(-values, axis=1, kind="stable")
    ranked = np.take_along_axis(values, order, axis=1)
    higher, lower = ranked[:, :-1], ranked[:, 1:]
    drops = lower < lowest_tie(higher, OF_REWARDS)
    if (drops | (lower == higher)).all():
        return order
    places = np.pad(drops.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.sort(places * values.shape[1] + order, axis=1) % values.shape[1]
