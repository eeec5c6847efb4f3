"""Between NumPy's arrays and Arrow's, by their buffers.

pyarrow's own conversions import pandas, which makes `metasrm-run plot=false` a sixth slower.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

_NUMBERS = {pa.float64(): np.float64, pa.int64(): np.int64, pa.int32(): np.int32}


def as_arrow(values: Any, kind: Any) -> Any:
    """Return a NumPy array as an Arrow array of this kind. An Arrow array stays as it is."""
    if not isinstance(values, np.ndarray):
        return values
    numbers = np.ascontiguousarray(values, _NUMBERS[kind])
    return pa.Array.from_buffers(kind, len(numbers), [None, pa.py_buffer(numbers)])


def repeated(values: Sequence[Any], places: Any, kind: Any) -> Any:
    """Return values[places] as an Arrow array of this kind, in which None is null."""
    encoded = [b"" if value is None else str(value).encode() for value in values]
    is_valid = np.packbits([value is not None for value in values], bitorder="little")
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [pa.py_buffer(each) for each in (is_valid, offsets, b"".join(encoded))]
    texts = pa.Array.from_buffers(pa.string(), len(values), buffers)
    return texts.cast(kind).take(as_arrow(places, pa.int64()))


def as_numpy(column: Any) -> Any:
    """Return an Arrow column as a NumPy array, in which a null among floats is NaN."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if array.type not in _NUMBERS or not len(array) or 0 < array.null_count < len(array):
        return array.to_numpy(zero_copy_only=False)
    if array.null_count:
        return np.full(len(array), np.nan)
    return np.frombuffer(array.buffers()[1], _NUMBERS[array.type])[array.offset :][: len(array)]
