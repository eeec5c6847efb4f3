"""The columns of each parquet file, and how a simulation's arrays become rows of them.

A change here is a change of format.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from metasrm_runner.core.interface.environment import Provenance
from metasrm_runner.results.store.arrow import REAL, TEXT, WHOLE, as_arrow, as_numpy, take
from metasrm_runner.results.store.paths import LEARNING, PRIORS, PULLS, RESULTS
from metasrm_runner.results.store.record import Record

Columns = dict[str, pa.DataType]  # the type of each column, by name and in the file's order
Arrays = Mapping[str, NDArray[Any]]  # what a simulation returns; the first axis is the seeds
Tables = dict[str, pa.Table]  # a block's rows, by the name of the file that they belong in

_CONFIGURATION_COLUMNS: Columns = {
    "config_id": TEXT,
    "label": TEXT,
    "env": TEXT,
    "alg": TEXT,
    "base": TEXT,
    "arms": WHOLE,
    "dim": WHOLE,
    "rounds": WHOLE,
    "recommend": TEXT,
}
OUTCOMES: Columns = {
    "best_arm": WHOLE,
    "recommended_arm": WHOLE,
    "simple_regret": REAL,
    "regret_proportional": REAL,
    "regret_most_pulled": REAL,
    "regret_posterior_mean": REAL,
    "relative_regret": REAL,
    "rank_regret": REAL,
    "cumulative_regret": REAL,
}
_SEED_AND_TASK: Columns = {"seed": WHOLE, "task": WHOLE}
_NAME_COLUMNS: Columns = {"task_name": TEXT, "best_arm_name": TEXT, "recommended_arm_name": TEXT}

# For each file, the columns that vary between the rows of one configuration.
VARYING_COLUMNS: dict[str, Columns] = {
    RESULTS: _SEED_AND_TASK | OUTCOMES | _NAME_COLUMNS,
    PRIORS: {
        "seed": WHOLE,
        "index": WHOLE,
        "arm_name": TEXT,
        "mean": REAL,
        "sd": REAL,
        "covariance": pa.list_(REAL),
    },
    PULLS: {
        "seed": WHOLE,
        "task": WHOLE,
        "round": WHOLE,
        "arm": WHOLE,
        "reward": REAL,
        "true_mean": REAL,
        "true_rank": WHOLE,
        "best_mean": REAL,
        "regret_proportional": REAL,
        "regret_most_pulled": REAL,
        "regret_posterior_mean": REAL,
    },
    LEARNING: {
        "seed": WHOLE,
        "task": WHOLE,
        "index": WHOLE,
        "mean": REAL,
        "sd": REAL,
        "true_mean": REAL,
        "posterior_mean": REAL,
    },
}

# The name of a simulation's array is its file's prefix, followed by the name of its column.
_ARRAY_PREFIXES = {RESULTS: "", PRIORS: "prior_", PULLS: "pulls_", LEARNING: "learning_"}
# What the axes of a file's arrays count. Each axis becomes a column.
_AXES = {
    RESULTS: ("seed", "task"),
    PRIORS: ("seed", "index"),
    PULLS: ("seed", "task", "round"),
    LEARNING: ("seed", "task", "index"),
}
# Losses are simulated as negative rewards. These columns are turned back into losses.
_REWARD_COLUMNS = ("reward", "mean", "true_mean", "best_mean")


def columns_of(file_name: str, records: Sequence[Record]) -> Columns:
    """Return the columns of a file that holds these configurations."""
    if file_name == PRIORS:
        return {"config_id": TEXT, "label": TEXT} | VARYING_COLUMNS[PRIORS]

    if file_name == RESULTS:
        columns = _CONFIGURATION_COLUMNS | _SEED_AND_TASK | OUTCOMES
    else:
        columns = _CONFIGURATION_COLUMNS | VARYING_COLUMNS[file_name]
    if file_name == LEARNING and not any(record.image_side for record in records):
        del columns["posterior_mean"]
    for record in records:
        for key in record.swept:
            if key not in columns:
                columns[key] = _type_of_swept_key(key, records)
    if file_name == RESULTS and any(record.arm_names for record in records):
        columns |= _NAME_COLUMNS
    return columns


def _type_of_swept_key(key: str, records: Sequence[Record]) -> pa.DataType:
    """Return the narrowest type that holds every value which a swept key takes."""
    values = []
    for record in records:
        values += record.tuned.get(key, [record.swept.get(key)])
    types = {type(value) for value in values if value is not None}
    if types == {bool}:
        return pa.bool_()
    if types == {int}:
        return WHOLE
    if types in ({float}, {int, float}):
        return REAL
    return TEXT


def tables_of(arrays: Arrays, seeds: range, provenance: Provenance, has_features: bool) -> Tables:
    """Return the varying columns of each file for which a block's simulation gave arrays."""
    tables = {}
    for file_name in VARYING_COLUMNS:
        columns = _columns_from_arrays(file_name, arrays, seeds, provenance.negated)
        if not columns:
            continue
        if file_name == RESULTS and provenance.arm_names:
            columns["task_name"] = take(provenance.task_names, arrays["task_index"].ravel(), TEXT)
            for name in ("best_arm", "recommended_arm"):
                columns[f"{name}_name"] = take(provenance.arm_names, arrays[name].ravel(), TEXT)
        if file_name == PRIORS and provenance.arm_names and not has_features:
            columns["arm_name"] = take(provenance.arm_names, as_numpy(columns["index"]), TEXT)
        tables[file_name] = pa.Table.from_arrays(list(columns.values()), list(columns))
    return tables


def _columns_from_arrays(
    file_name: str, arrays: Arrays, seeds: range, are_losses: bool
) -> dict[str, pa.Array]:
    """Flatten a file's arrays into columns, and add a column for each of their axes."""
    axes = _AXES[file_name]
    columns = {}
    shape = None
    for name, arrow_type in VARYING_COLUMNS[file_name].items():
        values = arrays.get(_ARRAY_PREFIXES[file_name] + name)
        if values is None:
            continue
        shape = values.shape[: len(axes)]
        if name == "covariance":
            columns[name] = _rows_of_matrices(values)
        elif are_losses and name in _REWARD_COLUMNS:
            columns[name] = as_arrow(-values.ravel(), arrow_type)
        else:
            columns[name] = as_arrow(values.ravel(), arrow_type)
    if shape is None:
        return {}

    first_value = {"seed": seeds.start, "task": 1, "round": 1, "index": 0}
    for axis, positions in zip(axes, np.indices(shape), strict=True):
        columns[axis] = as_arrow(positions.ravel() + first_value[axis], WHOLE)
    return columns


def _rows_of_matrices(matrices: NDArray[Any]) -> pa.ListArray:
    """Return matrices of the shape (seeds, d, d) as a column of lists, one for each matrix row."""
    row_starts = np.arange(0, matrices.size + 1, matrices.shape[-1])
    entries = as_arrow(matrices.ravel(), REAL)
    return pa.ListArray.from_arrays(as_arrow(row_starts, pa.int32()), entries)


def differing_column(expected: Arrays, actual: Arrays) -> str | None:
    """Return the name of an array in which two simulations differ by more than rounding, if any."""
    for name in sorted(expected.keys() | actual.keys()):
        if name not in expected or name not in actual:
            return name
        if expected[name].shape != actual[name].shape:
            return name
        magnitudes = np.abs(expected[name])
        tolerance = 1e-12 * magnitudes.max(initial=0, where=np.isfinite(magnitudes))
        if not np.allclose(actual[name], expected[name], rtol=1e-9, atol=tolerance, equal_nan=True):
            return name
    return None
