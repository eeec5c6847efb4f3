"""The arrays that simulating a block gives, as the rows that are stored."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from metasrm_runner.core.interface.environment import Provenance
from metasrm_runner.results.store.columns import OWN_COLUMNS, REAL, TEXT, as_arrow, repeated
from metasrm_runner.results.store.paths import LEARNING, PRIORS, PULLS, RESULTS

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
            rows["covariance"] = pa.ListArray.from_arrays(
                starts, as_arrow(rows["covariance"], REAL)
            )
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
