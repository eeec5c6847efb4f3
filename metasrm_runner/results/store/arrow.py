"""Converting between NumPy's arrays and Arrow's, by way of their buffers.

pyarrow's own conversions import pandas, which makes `metasrm-run plot=false` a sixth slower.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

TEXT = pa.string()
WHOLE = pa.int64()
REAL = pa.float64()
_NUMPY_TYPES = {REAL: np.float64, WHOLE: np.int64, pa.int32(): np.int32}


def as_arrow(values: NDArray[Any], arrow_type: pa.DataType) -> pa.Array:
    """Return a vector of numbers as an Arrow array of this type."""
    numbers = np.ascontiguousarray(values, _NUMPY_TYPES[arrow_type])
    return pa.Array.from_buffers(arrow_type, len(numbers), [None, pa.py_buffer(numbers)])


def as_numpy(column: pa.Array | pa.ChunkedArray) -> NDArray[Any]:
    """Return an Arrow column as a NumPy array. A null among numbers becomes NaN."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if array.type in _NUMPY_TYPES and len(array) > 0:
        if array.null_count == len(array):
            return np.full(len(array), np.nan)
        if array.null_count == 0:
            _, data = array.buffers()
            numbers = np.frombuffer(data, _NUMPY_TYPES[array.type])
            return numbers[array.offset : array.offset + len(array)]
    return array.to_numpy(zero_copy_only=False)


def take(values: Sequence[Any], indices: NDArray[Any], arrow_type: pa.DataType) -> pa.Array:
    """Return `[values[i] for i in indices]` as an Arrow array of this type. None becomes null.

    The values go to Arrow as text, which Arrow parses. That serves for every type alike.
    """
    encoded = [b"" if value is None else str(value).encode() for value in values]
    is_valid = np.packbits([value is not None for value in values], bitorder="little")
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [pa.py_buffer(is_valid), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    texts = pa.Array.from_buffers(TEXT, len(values), buffers)
    return texts.cast(arrow_type).take(as_arrow(indices, WHOLE))


def rows_of_seeds(table: pa.Table, seeds: range) -> pa.Table:
    """Return those rows of a table whose column `seed` lies in a span."""
    seed_column = as_numpy(table["seed"])
    is_wanted = (seeds.start <= seed_column) & (seed_column < seeds.stop)
    if is_wanted.all():
        return table
    return table.take(as_arrow(np.flatnonzero(is_wanted), WHOLE))
