"""Arithmetic on eight numbers at a time (SIMD). Each of the eight places is called a lane.

The compiler vectorises a loop only from 32 elements on, and most of ours are shorter. With plain
loops, a run on linear arms with d = 8 takes 1.4 to 1.5 times as long.

`Lanes` take +, −, * and /, with each other or with a number, and round as the plain loop would.
The functions below define the other operations, and serve where Python calls a helper. In a kernel
they become vector instructions (`simd_llvm.py`), or if Numba cannot compile those, operations on
eight plain numbers (`simd_plain.py`).
"""

from typing import Any

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats

LANES = 8
Lanes = Any  # an array in Python, and a type of Numba's in a kernel


def repeat(value: float) -> Lanes:
    """Return the value in every lane."""
    return np.full(LANES, value)


def load(values: Floats, start: int, stop: int, filler: float) -> Lanes:
    """Return values[start:stop], cut or filled to eight. The array must be contiguous."""
    part = values[start : min(stop, start + LANES)]
    return np.append(part, np.full(LANES - len(part), filler))


def store(values: Floats, start: int, stop: int, lanes: Lanes) -> None:
    """Write the lanes to values[start:stop], or as many of them as fit there."""
    values[start : min(stop, start + LANES)] = lanes[: stop - start]


def larger(left: Lanes, right: Lanes) -> Lanes:
    """Return the larger number in each lane."""
    return np.where(right > left, right, left)


def root_if_above(lanes: Lanes, floors: Lanes) -> Lanes:
    """Return the square root of each lane that is above its floor, and 0 for the others."""
    return np.sqrt(np.where(lanes > floors, lanes, 0.0))


def largest(lanes: Lanes) -> float:
    """Return the largest of the eight numbers."""
    return lanes.max()


def total_of(lanes: Lanes) -> float:
    """Return the sum of the eight numbers. One half is added to the other, three times over."""
    four = lanes[:4] + lanes[4:]
    two = four[:2] + four[2:]
    return two[0] + two[1]


def reaches(lanes: Lanes, value: float) -> int:
    """Return a number whose bit i is set if lane i is at least the value."""
    return sum(1 << int(i) for i in np.flatnonzero(lanes >= value))


def use_every_operation(values: Floats) -> int:
    """Compute something of no interest, as a trial of whether Numba can compile this module."""
    size = len(values)
    lanes = load(values, 0, size, 0.0)
    lanes = (lanes + 1.0) * (2.0 - lanes) / lanes
    store(values, 0, size, root_if_above(larger(lanes, repeat(0.0)), lanes))
    return reaches(lanes, largest(lanes) + total_of(lanes))
