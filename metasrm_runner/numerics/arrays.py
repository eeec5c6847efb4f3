"""NumPy, imported on first use, and the array conventions of the simulation.

Checking a configuration imports the algorithms, and must not pay for NumPy. So they take `np` from
here. Arrays are batched over a block of S seeds along their first axis.
"""

from __future__ import annotations

import importlib
import math
from typing import TYPE_CHECKING, Any

__all__ = ["Floats", "Ints", "aligned", "apply", "batch", "for_kernel", "np", "outer", "pick"]


class _LazyNumPy:
    def __getattr__(self, name: str) -> Any:
        value = getattr(importlib.import_module("numpy"), name)
        setattr(self, name, value)
        return value


if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Floats = NDArray[np.floating[Any]]
    Ints = NDArray[np.int64]
else:
    np = _LazyNumPy()
    Floats = Ints = Any


def batch(values: Any, *shape: int) -> Floats:
    """A fresh, contiguous copy of `values`, broadcast to `shape`: what a kernel may write to."""
    copy = np.empty(shape)
    copy[...] = values
    return copy


def for_kernel(values: Floats) -> Floats:
    """As the one type of array that kernels are compiled for; a copy only if it must be."""
    return np.require(values, float, ["C", "W"])


def aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line, which saves the inner loops about a fifth."""
    size = math.prod(shape)
    room = np.empty(size + 8)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + size].reshape(shape)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each seed's matrix times its vector.

    One product for the whole block would round differently for each block size.
    """
    return (matrices @ vectors[..., None])[..., 0]


def outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None, :]


def pick(values: NDArray[Any], indices: Ints) -> NDArray[Any]:
    """values[s, indices[s]] for each seed s."""
    seeds, count, *rest = values.shape
    starts = np.arange(0, seeds * count, count)
    rows = indices + (starts if indices.ndim == 1 else starts[:, None])
    return values.reshape(seeds * count, *rest).take(rows, axis=0)  # faster than fancy indexing
