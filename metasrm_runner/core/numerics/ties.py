"""The rule for ties: numbers that differ only by rounding are equal, and chance chooses among them.

Symmetry makes ties common: think of unit vectors, of arms with the same prior, or of two copies of
one image. Their last digits depend on the processor, so those digits must never choose an arm.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.jit import helper
from metasrm_runner.core.numerics.linalg import maximum
from metasrm_runner.core.numerics.simd import LANES, load, reaches
from metasrm_runner.core.numerics.stream import Stream

# The tolerances: two numbers tie if they differ by less than this share of their size. Rewards may
# be large and still differ only slightly, so their tolerance is small. A score, such as an expected
# improvement, is computed from differences that have lost digits, so its tolerance is larger.
OF_REWARDS = 1e-13
OF_SCORES = 1e-8


def _lowest_bit(bits: int) -> int:
    """Return the position of the lowest bit that is set, or 0 if none is."""
    return (bits ^ (bits - 1)).bit_length() - 1


# Tables for the masks that `reaches` returns: how many bits are set, and which is the lowest.
_BITS_SET = np.array([bits.bit_count() for bits in range(2**LANES)], np.uint8)
_LOWEST_BIT = np.array([_lowest_bit(bits) for bits in range(2**LANES)], np.uint8)


@helper
def lowest_tie(top: Any, tolerance: float) -> Any:
    """Return the lowest number that still ties with `top`, or with each entry of an array."""
    return top * (1 - np.copysign(tolerance, top))


@helper
def argmax(values: Floats, tolerance: float, stream: Stream) -> int:
    """Return the index of the highest value, or a random one of those that tie with it."""
    floor = lowest_tie(maximum(values), tolerance)
    tie_count = 0
    best = 0  # the answer, unless there is a tie
    for start in range(0, len(values), LANES):
        # The lanes past the end hold NaN, which never ties.
        tied_lanes = reaches(load(values, start, len(values), math.nan), floor)
        tie_count += _BITS_SET[tied_lanes]
        if tied_lanes:
            best = start + _LOWEST_BIT[tied_lanes]
    if tie_count > 1:
        ties_to_skip = stream.below(tie_count)
        for i in range(len(values)):
            if values[i] >= floor:
                if ties_to_skip == 0:
                    return i
                ties_to_skip -= 1
    return best


def highest(values: Floats, tolerance: float) -> NDArray[np.bool_]:
    """Return, for each row of (S, K), a mask of the values that tie for the highest."""
    top = values.max(axis=-1, keepdims=True)
    return values >= lowest_tie(top, tolerance)


def descending(values: Floats) -> Ints:
    """Return the order of each row of (S, K), highest first. Values that tie keep their order."""
    order = np.argsort(-values, axis=1, kind="stable")
    ranked = np.take_along_axis(values, order, axis=1)
    higher, lower = ranked[:, :-1], ranked[:, 1:]
    is_clearly_lower = lower < lowest_tie(higher, OF_REWARDS)
    if (is_clearly_lower | (lower == higher)).all():
        return order  # all ties are exact, and the stable sort has kept their order

    # Number the groups of tied values from the top, and sort by group and then by index.
    count = values.shape[1]
    groups = np.pad(is_clearly_lower.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.sort(groups * count + order, axis=1) % count
