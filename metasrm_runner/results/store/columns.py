"""The columns of each parquet file, and a block's arrays as rows. A change here is one of format.

Arrays pass between NumPy and Arrow by their buffers. pyarrow's own conversions import pandas, which
makes `metasrm-run plot=false` a sixth slower.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from metasrm_runner.core.interface.environment import Provenance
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
    "cumulative_regret": REAL,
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

# For each file, what the axes of its arrays count after the seeds, and the prefix of their names.
_AXES = {
    RESULTS: ("task",),
    PRIORS: ("index",),
    PULLS: ("task", "round"),
    LEARNING: ("task", "index"),
}
_PREFIXES = {RESULTS: "", PRIORS: "prior_", PULLS: "pulls_", LEARNING: "learning_"}
_FIRST = {"task": 1, "round": 1, "index": 0}
_SIGNED = "reward", "mean", "true_mean", "best_mean"  # which a table of losses has in its own sign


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


def tables_of(
    arrays: Mapping[str, Any], seeds: range, data: Provenance, has_features: bool
) -> dict[str, Any]:
    """Return an Arrow table for each file that a block has rows for."""
    tables = {}
    for file, kinds in OWN_COLUMNS.items():
        own = {name: arrays[key] for name in kinds if (key := _PREFIXES[file] + name) in arrays}
        if not own:
            continue
        shape = next(iter(own.values())).shape
        seed, *places = np.indices(shape).reshape(len(shape), -1)
        rows = {name: values.ravel() for name, values in own.items()}
        rows |= {name: -rows[name] for name in _SIGNED if name in rows and data.negated}
        rows["seed"] = seed + seeds.start
        rows |= {axis: each + _FIRST[axis] for axis, each in zip(_AXES[file], places, strict=True)}
        if file == RESULTS and data.arm_names:
            rows["task_name"] = repeated(data.task_names, arrays["task_index"].ravel(), TEXT)
            for arm in ("best_arm", "recommended_arm"):
                rows[f"{arm}_name"] = repeated(data.arm_names, rows[arm], TEXT)
        if file == PRIORS and data.arm_names and not has_features:
            rows["arm_name"] = repeated(data.arm_names, rows["index"], TEXT)
        if "covariance" in rows:
            starts = as_arrow(np.arange(0, len(rows["covariance"]) + 1, shape[1]), pa.int32())
            entries = as_arrow(rows["covariance"], REAL)
            rows["covariance"] = pa.ListArray.from_arrays(starts, entries)
        columns = [as_arrow(values, kinds[name]) for name, values in rows.items()]
        tables[file] = pa.Table.from_arrays(columns, list(rows))
    return tables


def differing_column(expected: Mapping[str, Any], found: Mapping[str, Any]) -> str | None:
    """Return the first array in which two simulations of some seeds differ beyond rounding."""
    for name in sorted(expected.keys() | found.keys()):
        if name not in expected or name not in found or expected[name].shape != found[name].shape:
            return name
        slack = 1e-12 * np.abs(np.nan_to_num(expected[name])).max()
        if not np.allclose(found[name], expected[name], rtol=1e-9, atol=slack, equal_nan=True):
            return name
    return None
