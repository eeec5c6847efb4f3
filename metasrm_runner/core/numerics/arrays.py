"""Arrays are batched over a block of S seeds along their first axis."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]


def batch(values: Any, *shape: int) -> Floats:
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
    room = np.empty(size + 8)
    start = -room.__array_interface__["data"][0] % 64 // 8
    return room[start : start + size].reshape(shape)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Return each seed's matrix times its vector.

    One product for the whole block would round differently for each block size.
    """
    return (matrices @ vectors[..., None])[..., 0]


def outer(left: Floats, right: Floats) -> Floats:
    return left[..., :, None] * right[..., None, :]


def pick(values: NDArray[Any], indices: Ints) -> NDArray[Any]:
    """Return values[s, indices[s]] for each seed s."""
    seeds, count, *rest = values.shape
    starts = np.arange(0, seeds * count, count)
    rows = indices + (starts if indices.ndim == 1 else starts[:, None])
    return values.reshape(seeds * count, *rest).take(rows, axis=0)  # faster than fancy indexing


def inverse(matrices: Floats) -> Floats:
    """Return the inverses of symmetric matrices, (..., K, K).

    Large ones that are positive definite go by Cholesky's factors, in a third of the time.
    """
    size = matrices.shape[-1]
    if size <= 64:
        return np.linalg.inv(matrices)
    from scipy.linalg.lapack import dpotrf, dpotri

    inverses = np.empty(matrices.shape)
    for index in np.ndindex(matrices.shape[:-2]):
        root, has_failed = dpotrf(matrices[index].T, lower=True)
        if has_failed:
            inverses[index] = np.linalg.inv(matrices[index])
        else:
            half = dpotri(root, lower=True, overwrite_c=True)[0]  # 0 above the diagonal
            np.add(half, half.T, out=inverses[index])
            np.fill_diagonal(inverses[index], half.diagonal())
    return inverses


class Unchanging:
    """A value with large arrays that never change, so that deep copies of its holder share it."""

    def __deepcopy__(self, memo: Any) -> Self:
        return self
