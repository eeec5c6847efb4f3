"""Types and small tools for arrays. A first axis of length S runs over the seeds of a block."""

import ctypes
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]

_CACHE_LINE_BYTES = 64
_FLOAT_BYTES = 8
_LARGEST_FOR_LU = 64  # larger matrices are inverted faster by their Cholesky factors


def batch(values: ArrayLike, *shape: int) -> Floats:
    """Return a fresh, contiguous copy of `values` with this shape, which a kernel may write to."""
    copy = np.empty(shape)
    copy[...] = values
    return copy


def for_kernel(values: Floats) -> Floats:
    """Return the values as the one type of array that kernels are compiled for.

    They are copied only if they must be.
    """
    values = np.ascontiguousarray(values, float)
    return values if values.flags.writeable else values.copy()


def aligned(*shape: int) -> Floats:
    """Return an empty array that starts on a cache line, which saves inner loops about a fifth."""
    size = math.prod(shape)
    room = np.empty(size + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    # This is quicker than room.ctypes.data.
    address = ctypes.addressof(ctypes.c_char.from_buffer(room))  # type: ignore[arg-type]
    bytes_to_next_line = -address % _CACHE_LINE_BYTES
    start = bytes_to_next_line // _FLOAT_BYTES
    return room[start : start + size].reshape(shape)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Return each seed's matrix times its vector.

    Do not merge these into one large product: its rounding would depend on the block's size.
    """
    return (matrices @ vectors[..., None])[..., 0]


def outer(left: Floats, right: Floats) -> Floats:
    """Return the outer product of each pair of vectors along the last axis."""
    return left[..., :, None] * right[..., None, :]


def pick(values: NDArray[Any], indices: Ints) -> NDArray[Any]:
    """Return values[s, indices[s]] for each seed s. `indices` is (S,) or (S, count)."""
    seeds, count, *rest = values.shape
    all_rows = values.reshape(seeds * count, *rest)
    first_rows = np.arange(0, seeds * count, count)  # of each seed
    if indices.ndim > 1:
        first_rows = first_rows[:, None]
    return all_rows.take(first_rows + indices, axis=0)  # faster than fancy indexing


def inverse(matrices: Floats) -> Floats:
    """Return the inverses of symmetric matrices, (..., K, K).

    Large positive definite ones go through their Cholesky factors, which takes a third of the time.
    """
    if matrices.shape[-1] <= _LARGEST_FOR_LU:
        return np.linalg.inv(matrices)
    from scipy.linalg.lapack import dpotrf, dpotri

    inverses = np.empty(matrices.shape)
    for index in np.ndindex(matrices.shape[:-2]):
        root, has_failed = dpotrf(matrices[index].T, lower=True)
        if has_failed:
            inverses[index] = np.linalg.inv(matrices[index])
        else:
            lower_triangle, _ = dpotri(root, lower=True, overwrite_c=True)
            np.add(lower_triangle, lower_triangle.T, out=inverses[index])
            np.fill_diagonal(inverses[index], lower_triangle.diagonal())
    return inverses


class Unchanging:
    """A base class for objects with large, constant arrays. `copy.deepcopy` does not copy them."""

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self
