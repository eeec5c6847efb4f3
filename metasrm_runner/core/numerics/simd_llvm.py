"""`simd.py` for Numba, as LLVM's vectors. Each processor gets the widest instructions that it has.

A function here does not compute anything. It is called while a kernel is compiled, and emits LLVM
instructions through llvmlite's `builder`. This rests on Numba's internals, so `jit.py` tries it out
first, and falls back on `simd_plain.py`.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from metasrm_runner.core.numerics import simd
from metasrm_runner.core.numerics.simd import LANES

_INT64 = ir.IntType(64)
_INT32 = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_HALF = LANES // 2
_ALIGNMENT = 8  # bytes
_MASKED_LOAD = f"llvm.masked.load.v{LANES}f64.p0v{LANES}f64"
_MASKED_STORE = f"llvm.masked.store.v{LANES}f64.p0v{LANES}f64"

_is_enabled = False


@contextmanager
def enabled_unless_this_fails() -> Iterator[None]:
    """Let Numba use this module from now on, unless the body of the `with` raises.

    Numba cannot forget a declaration, so each of ours declines to match while we are disabled.
    """
    global _is_enabled
    _is_enabled = True
    try:
        yield
    except Exception:
        _is_enabled = False
        raise


class LanesType(types.Type):  # type: ignore[misc]
    """Numba's type for eight numbers in one vector."""


_LANES = LanesType("Lanes")
register_model(LanesType)(lambda manager, lanes: models.PrimitiveModel(manager, lanes, _VECTOR))


def _implements(function: Any, result: Any, *parameters: type) -> Callable[[Any], None]:
    """Return a decorator that makes an emitting function Numba's implementation of `function`.

    `result` is the Numba type that `function` returns. `parameters` are the classes of its
    arguments' Numba types, where `types.Array` stands for a contiguous vector of floats.
    """

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            """Return the signature of a call, or None if the call is not one of ours."""
            if not _is_enabled or len(arguments) != len(parameters):
                return None
            return result(*arguments) if all(map(_fits, arguments, parameters)) else None

    def register(emit: Any) -> None:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [
                _as_operand(context, builder, numba_type, value)
                for numba_type, value in zip(signature.args, arguments, strict=True)
            ]
            return emit(builder, *operands)

        infer_global(function)(Template)
        lower_builtin(function, *parameters)(lower)

    return register


def _fits(argument: Any, parameter: type) -> bool:
    if parameter is types.Array and isinstance(argument, types.Array):
        return (argument.dtype, argument.ndim, argument.layout) == (types.float64, 1, "C")  # type: ignore[attr-defined]
    return isinstance(argument, parameter)


def _as_operand(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    """Return an array as its address, an index as 64 bits, and a number repeated in every lane."""
    if isinstance(numba_type, types.Array):
        return context.make_array(numba_type)(context, builder, value).data
    if isinstance(numba_type, types.Integer):
        return context.cast(builder, value, numba_type, types.int64)
    if isinstance(numba_type, types.Float):
        return _in_every_lane(builder, value)
    return value


def _in_every_lane(builder: Any, value: Any) -> Any:
    zeros = ir.VectorType(value.type, LANES)(None)
    in_lane_0 = builder.insert_element(zeros, value, _INT32(0))
    return _shuffle(builder, in_lane_0, in_lane_0, [0] * LANES)


def _shuffle(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    """Return a vector of these lanes, counting through `left` and then on through `right`."""
    return builder.shuffle_vector(left, right, ir.VectorType(_INT32, len(lanes))(lanes))


def _first_lanes(builder: Any, count: int, left: Any, right: Any) -> Any:
    return _shuffle(builder, left, right, list(range(count)))


def _call_intrinsic(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _branches(builder: Any, data: Any, start: Any, stop: Any) -> Iterator[tuple[int, Any, Any]]:
    """Emit three branches, for when stop − start is at least eight, exactly four, or neither.

    While the builder is inside a branch, this yields the width, address and mask with which the
    caller loads or stores there. Only the last branch has a mask.

    A processor hands a plain store straight to the next load, which must wait for a masked one.
    Without the branch for four, the kernels take about a seventh longer with d = 4.
    """
    count = builder.sub(stop, start)
    first_entry = builder.gep(data, [start])

    def address(width: int) -> Any:
        return builder.bitcast(first_entry, ir.VectorType(_VECTOR.element, width).as_pointer())

    is_full = builder.icmp_signed(">=", count, _INT64(LANES))
    with builder.if_else(is_full, likely=True) as (if_full, if_not_full):
        with if_full:
            yield LANES, address(LANES), None
        with if_not_full:
            is_half = builder.icmp_signed("==", count, _INT64(_HALF))
            with builder.if_else(is_half) as (if_half, if_not_half):
                with if_half:
                    yield _HALF, address(_HALF), None
                with if_not_half:
                    lane_numbers = ir.VectorType(_INT64, LANES)(list(range(LANES)))
                    mask = builder.icmp_signed("<", lane_numbers, _in_every_lane(builder, count))
                    yield LANES, address(LANES), mask


@_implements(simd.repeat, _LANES, types.Float)
def _repeat(builder: Any, value: Any) -> Any:
    return value  # `_as_operand` has repeated it


@_implements(simd.load, _LANES, types.Array, types.Integer, types.Integer, types.Float)
def _load(builder: Any, data: Any, start: Any, stop: Any, filler: Any) -> Any:
    result = cgutils.alloca_once(builder, _VECTOR)
    for width, address, mask in _branches(builder, data, start, stop):
        if mask is None:
            vector = builder.load(address, align=_ALIGNMENT)
        else:
            arguments = address, _INT32(_ALIGNMENT), mask, filler
            vector = _call_intrinsic(builder, _MASKED_LOAD, _VECTOR, *arguments)
        if width == _HALF:
            half_filler = _first_lanes(builder, _HALF, filler, filler)
            vector = _first_lanes(builder, LANES, vector, half_filler)
        builder.store(vector, result)
    return builder.load(result)


@_implements(simd.store, types.none, types.Array, types.Integer, types.Integer, LanesType)
def _store(builder: Any, data: Any, start: Any, stop: Any, vector: Any) -> None:
    for width, address, mask in _branches(builder, data, start, stop):
        if mask is None:
            builder.store(_first_lanes(builder, width, vector, vector), address, align=_ALIGNMENT)
        else:
            arguments = vector, address, _INT32(_ALIGNMENT), mask
            _call_intrinsic(builder, _MASKED_STORE, ir.VoidType(), *arguments)


@_implements(simd.root_if_above, _LANES, LanesType, LanesType)
def _root_if_above(builder: Any, vector: Any, floors: Any) -> Any:
    is_above = builder.fcmp_ordered(">", vector, floors)
    kept = builder.select(is_above, vector, _VECTOR(None))
    return _call_intrinsic(builder, f"llvm.sqrt.v{LANES}f64", _VECTOR, kept)


@_implements(simd.reaches, types.int64, LanesType, types.Float)
def _reaches(builder: Any, vector: Any, value: Any) -> Any:
    is_at_least = builder.fcmp_ordered(">=", vector, value)
    return builder.zext(builder.bitcast(is_at_least, ir.IntType(LANES)), _INT64)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", right, left), right, left)


def _by_halves(combine: Any, builder: Any, vector: Any) -> Any:
    """Combine all the lanes into one number, in the order of `simd.total_of`."""
    for distance in (4, 2, 1):
        partners = [lane ^ distance for lane in range(LANES)]
        vector = combine(builder, vector, _shuffle(builder, vector, vector, partners))
    return builder.extract_element(vector, _INT32(0))


def _implement_operator(operation: Any, emit: Any) -> None:
    _implements(operation, _LANES, LanesType, LanesType)(emit)
    _implements(operation, _LANES, LanesType, types.Float)(emit)
    _implements(operation, _LANES, types.Float, LanesType)(emit)


_implements(simd.larger, _LANES, LanesType, LanesType)(_larger)
_implements(simd.largest, types.float64, LanesType)(partial(_by_halves, _larger))
_implements(simd.total_of, types.float64, LanesType)(partial(_by_halves, ir.IRBuilder.fadd))
_implement_operator(operator.add, ir.IRBuilder.fadd)
_implement_operator(operator.sub, ir.IRBuilder.fsub)
_implement_operator(operator.mul, ir.IRBuilder.fmul)
_implement_operator(operator.truediv, ir.IRBuilder.fdiv)
