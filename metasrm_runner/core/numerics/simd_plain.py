"""`simd.py` for Numba, as eight plain numbers. This is the fallback for `simd_llvm.py`.

It uses only Numba's public interface, and rounds exactly as the vector instructions do.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.extending import overload, register_jitable

from metasrm_runner.core.numerics import simd
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.simd import LANES


class PlainLanes(NamedTuple):
    """The eight lanes. Numba would concatenate ordinary tuples, but leaves + on this one to us."""

    lane0: float
    lane1: float
    lane2: float
    lane3: float
    lane4: float
    lane5: float
    lane6: float
    lane7: float


def register(options: dict[str, Any]) -> None:
    """Tell Numba to compile the operations on lanes from this module, with these `options`."""
    for function in (_entry, _larger_number, _root_if_above):
        register_jitable(**options)(function)

    def implement(function: Callable[..., Any], implementation: Callable[..., Any]) -> None:
        overload(function, jit_options=options, strict=False)(lambda *_: implementation)

    implement(simd.repeat, _repeat)
    implement(simd.load, _load)
    implement(simd.store, _store)
    implement(simd.larger, _lane_by_lane(_larger_number))
    implement(simd.root_if_above, _lane_by_lane(_root_if_above))
    implement(simd.largest, _by_halves(_larger_number))
    implement(simd.total_of, _by_halves(operator.add))
    implement(simd.reaches, _reaches)
    for operation in (operator.add, operator.sub, operator.mul, operator.truediv):
        overload(operation, jit_options=options, strict=False)(_arithmetic(operation))


def _repeat(value: float) -> PlainLanes:
    return PlainLanes(value, value, value, value, value, value, value, value)


def _entry(values: Floats, index: int, stop: int, filler: float) -> float:
    return values[index] if index < stop else filler


def _load(values: Floats, start: int, stop: int, filler: float) -> PlainLanes:
    return PlainLanes(
        _entry(values, start, stop, filler),
        _entry(values, start + 1, stop, filler),
        _entry(values, start + 2, stop, filler),
        _entry(values, start + 3, stop, filler),
        _entry(values, start + 4, stop, filler),
        _entry(values, start + 5, stop, filler),
        _entry(values, start + 6, stop, filler),
        _entry(values, start + 7, stop, filler),
    )


def _store(values: Floats, start: int, stop: int, lanes: PlainLanes) -> None:
    for lane in range(min(LANES, stop - start)):
        values[start + lane] = lanes[lane]


def _larger_number(left: float, right: float) -> float:
    return right if right > left else left


def _root_if_above(value: float, floor: float) -> float:
    return math.sqrt(value) if value > floor else 0.0


def _reaches(lanes: PlainLanes, value: float) -> int:
    bits = 0
    for lane in range(LANES):
        if lanes[lane] >= value:
            bits |= 1 << lane
    return bits


def _lane_by_lane(operation: Callable[[float, float], float]) -> Callable[..., PlainLanes]:
    """Return a function that applies the operation to each lane of its two arguments."""

    def apply(left: PlainLanes, right: PlainLanes) -> PlainLanes:
        return PlainLanes(
            operation(left[0], right[0]),
            operation(left[1], right[1]),
            operation(left[2], right[2]),
            operation(left[3], right[3]),
            operation(left[4], right[4]),
            operation(left[5], right[5]),
            operation(left[6], right[6]),
            operation(left[7], right[7]),
        )

    return apply


def _by_halves(operation: Callable[[float, float], float]) -> Callable[[PlainLanes], float]:
    """Return a function that combines all lanes into one number, in the order of `total_of`."""

    def reduce(lanes: PlainLanes) -> float:
        even = operation(operation(lanes[0], lanes[4]), operation(lanes[2], lanes[6]))
        odd = operation(operation(lanes[1], lanes[5]), operation(lanes[3], lanes[7]))
        return operation(even, odd)

    return reduce


def _arithmetic(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """Return Numba's overload of an operator, for lanes with lanes or with a number."""

    def implementation_for(left: Any, right: Any) -> Callable[..., Any] | None:
        if _is_lanes(left) and _is_lanes(right):
            return _lane_by_lane(operation)
        if _is_lanes(left) and isinstance(right, types.Float):
            return lambda left, right: operation(left, simd.repeat(right))
        if isinstance(left, types.Float) and _is_lanes(right):
            return lambda left, right: operation(simd.repeat(left), right)
        return None

    return implementation_for


def _is_lanes(numba_type: Any) -> bool:
    return isinstance(numba_type, types.BaseNamedTuple) and numba_type.instance_class is PlainLanes
