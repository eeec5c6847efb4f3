"""Eight numbers at a time. In a kernel these are vector instructions; see numerics/simd_llvm.py.

The compiler vectorises a loop only from 32 elements on, and most of ours are shorter. With plain
loops, a run on linear arms with d = 8 takes 1.4 to 1.5 times as long.

`Lanes` take +, −, * and /, with each other or with a number, and round as the plain loop would.
The functions below define the rest, and serve where a helper is called from Python.
"""

from typing import Any

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats

LANES = 8
Lanes = Any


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
    return lanes.max()


def total_of(lanes: Lanes) -> float:
    return lanes.sum()


def reaches(lanes: Lanes, value: float) -> int:
    """Return a number whose bit i is set if lane i is at least the value."""
    return sum(1 << int(i) for i in np.flatnonzero(lanes >= value))
