"""numerics/simd.py for Numba, as LLVM's vectors. Each processor gets the widest that it has."""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from metasrm_runner.core.numerics import simd
from metasrm_runner.core.numerics.simd import LANES

_WORD, _LANE = ir.IntType(64), ir.IntType(32)
_MASKED = f"llvm.masked.{{}}.v{LANES}f64.p0v{LANES}f64"
_HALF, _ALIGNMENT = LANES // 2, 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = LanesType("Lanes")
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(function: Any, result: Any, *kinds: Any) -> Callable[[Any], None]:
    """Declare `function` to Numba. An array among `kinds` stands for any contiguous vector."""

    def fits(given: Any, kind: Any) -> bool:
        if kind is types.Array:
            return isinstance(given, kind) and (given.ndim, given.layout) == (1, "C")
        return isinstance(given, kind)

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: Any, keywords: Any) -> Any:
            is_ours = len(given) == len(kinds) and all(map(fits, given, kinds))
            return result(*given) if is_ours else None

    def register(emit: Any) -> None:
        infer_global(function)(Template)

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            plain = partial(_plain, context, builder)
            return emit(builder, *map(plain, signature.args, arguments))

        lower_builtin(function, *kinds)(lower)

    return register


def _plain(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return an array as its address, an index as 64 bits, and a number repeated in every lane."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.int64)
    return _spread(builder, value) if isinstance(kind, types.Float) else value


def _spread(builder: Any, value: Any) -> Any:
    """Return a vector with the value in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, LANES)(None))


def _by_count(builder: Any, data: Any, start: Any, stop: Any) -> Iterator[tuple[int, Any, Any]]:
    """Yield the width, address and mask of a branch for eight lanes, for four, and for any other.

    A processor hands a plain store straight to the next load, which must wait for a masked one.
    Without the branch for four, the kernels take about a seventh longer with d = 4.
    """
    count, first = builder.sub(stop, start), builder.gep(data, [start])

    def address(width: int) -> Any:
        return builder.bitcast(first, ir.VectorType(_VECTOR.element, width).as_pointer())

    is_full = builder.icmp_signed(">=", count, _WORD(LANES))
    with builder.if_else(is_full, likely=True) as (full, rest):
        with full:
            yield LANES, address(LANES), None
        with rest, builder.if_else(builder.icmp_signed("==", count, _WORD(_HALF))) as (half, odd):
            with half:
                yield _HALF, address(_HALF), None
            with odd:
                steps = ir.VectorType(_WORD, LANES)(list(range(LANES)))
                mask = builder.icmp_signed("<", steps, _spread(builder, count))
                yield LANES, address(LANES), mask


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _first(builder: Any, count: int, left: Any, right: Any) -> Any:
    """Return the first `count` lanes of two vectors that are laid end to end."""
    return builder.shuffle_vector(left, right, ir.VectorType(_LANE, count)(list(range(count))))


@_define(simd.load, _LANES, types.Array, types.Integer, types.Integer, types.Float)
def _load(builder: Any, data: Any, start: Any, stop: Any, filler: Any) -> Any:
    result = cgutils.alloca_once(builder, _VECTOR)
    for width, address, mask in _by_count(builder, data, start, stop):
        if mask is not None:
            place = address, _LANE(_ALIGNMENT), mask
            vector = _call(builder, _MASKED.format("load"), _VECTOR, *place, filler)
        else:
            vector = builder.load(address, align=_ALIGNMENT)
        if width == _HALF:
            vector = _first(builder, LANES, vector, _first(builder, _HALF, filler, filler))
        builder.store(vector, result)
    return builder.load(result)


@_define(simd.store, types.none, types.Array, types.Integer, types.Integer, LanesType)
def _store(builder: Any, data: Any, start: Any, stop: Any, vector: Any) -> Any:
    for width, address, mask in _by_count(builder, data, start, stop):
        if mask is not None:
            place = address, _LANE(_ALIGNMENT), mask
            _call(builder, _MASKED.format("store"), ir.VoidType(), vector, *place)
        else:
            builder.store(_first(builder, width, vector, vector), address, align=_ALIGNMENT)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", right, left), right, left)


def _reduced(combine: Any, builder: Any, vector: Any) -> Any:
    """Combine all the lanes into one number, by halves."""
    for distance in (4, 2, 1):
        partners = ir.VectorType(_LANE, LANES)([lane ^ distance for lane in range(LANES)])
        vector = combine(builder, vector, builder.shuffle_vector(vector, vector, partners))
    return builder.extract_element(vector, _LANE(0))


@_define(simd.root_if_above, _LANES, LanesType, LanesType)
def _root_if_above(builder: Any, vector: Any, floors: Any) -> Any:
    kept = builder.select(builder.fcmp_ordered(">", vector, floors), vector, _VECTOR(None))
    return _call(builder, f"llvm.sqrt.v{LANES}f64", _VECTOR, kept)


@_define(simd.reaches, types.int64, LanesType, types.Float)
def _reaches(builder: Any, vector: Any, value: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">=", vector, value), ir.IntType(LANES))
    return builder.zext(bits, _WORD)


_define(simd.largest, types.float64, LanesType)(partial(_reduced, _larger))
_define(simd.total_of, types.float64, LanesType)(partial(_reduced, ir.IRBuilder.fadd))
_define(simd.larger, _LANES, LanesType, LanesType)(_larger)
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _kinds in ((LanesType, LanesType), (types.Float, LanesType), (LanesType, types.Float)):
        _define(getattr(operator, _name), _LANES, *_kinds)(getattr(ir.IRBuilder, _instruction))
