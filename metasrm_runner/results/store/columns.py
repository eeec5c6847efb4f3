"""The columns of each parquet file. A change to those is a change of format.

Arrays pass between NumPy and Arrow by their buffers. pyarrow's own conversions import pandas, which
makes `metasrm-run plot=false` a sixth slower.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from metasrm_runner.results.store.paths import LEARNING, PRIORS, PULLS, RESULTS
from metasrm_runner.results.store.record import Record

TEXT, WHOLE, REAL = pa.string(), pa.int64(), pa.float64()
_NUMBERS = {REAL: np.float64, WHOLE: np.int64, pa.int32(): np.int32}

_CONFIGURATION = {
    **dict.fromkeys(("config_id", "label", "env", "alg", "base"), TEXT),
    **dict.fromkeys(("arms", "dim", "rounds"), WHOLE),
    "recommend": TEXT,
}
OUTCOMES = {
    **dict.fromkeys(("best_arm", "recommended_arm"), WHOLE),
    **dict.fromkeys(("simple_regret", "regret_proportional", "regret_most_pulled"), REAL),
    **dict.fromkeys(("regret_posterior_mean", "relative_regret", "rank_regret"), REAL),
}
_PLACE = {"seed": WHOLE, "task": WHOLE}
_NAMES = dict.fromkeys(("task_name", "best_arm_name", "recommended_arm_name"), TEXT)

# Those that differ between the rows of one configuration, by file.
OWN_COLUMNS = {
    RESULTS: _PLACE | OUTCOMES | _NAMES,
    PRIORS: {
        **{"seed": WHOLE, "index": WHOLE, "arm_name": TEXT},
        **{"mean": REAL, "sd": REAL, "covariance": pa.list_(REAL)},
    },
    PULLS: {
        **_PLACE,
        **{"round": WHOLE, "arm": WHOLE, "reward": REAL},
        **{"true_mean": REAL, "true_rank": WHOLE, "best_mean": REAL},
        **{name: REAL for name in OUTCOMES if name.startswith("regret_")},
    },
    LEARNING: {
        **_PLACE,
        **{"index": WHOLE, "mean": REAL, "sd": REAL, "true_mean": REAL, "posterior_mean": REAL},
    },
}


def columns_of(file: str, records: Sequence[Record]) -> dict[str, Any]:
    """Return the names and Arrow types of a file's columns, with one for each swept key."""
    if file == PRIORS:
        return {"config_id": TEXT, "label": TEXT} | OWN_COLUMNS[PRIORS]
    columns = _CONFIGURATION | (_PLACE | OUTCOMES if file == RESULTS else OWN_COLUMNS[file])
    if not any(record.image_side for record in records):
        columns.pop("posterior_mean", None)
    for key in dict.fromkeys(key for record in records for key in record.swept):
        values = (value for r in records for value in r.tuned.get(key, [r.swept.get(key)]))
        kinds = {type(value) for value in values if value is not None}
        exact = {bool: pa.bool_(), int: WHOLE}.get(*kinds) if len(kinds) == 1 else None
        columns.setdefault(key, exact or (REAL if kinds and kinds <= {int, float} else TEXT))
    has_names = file == RESULTS and any(record.arm_names for record in records)
    return columns | (_NAMES if has_names else {})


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
