"""The columns of each parquet file. A change here is a change of format."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from metasrm_runner.results.store.paths import LEARNING, PRIORS, PULLS, RESULTS
from metasrm_runner.results.store.record import Record

Columns = dict[str, Any]  # by name, NumPy or Arrow arrays of one length
TEXT, WHOLE, REAL = pa.string(), pa.int64(), pa.float64()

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
    },
    LEARNING: _PLACE | {"index": WHOLE, "mean": REAL, "sd": REAL, "true_mean": REAL},
}


def columns_of(file: str, records: Sequence[Record]) -> dict[str, Any]:
    """Return the names and Arrow types of a file's columns, with one for each swept key."""
    if file == PRIORS:
        return {"config_id": TEXT, "label": TEXT} | OWN_COLUMNS[PRIORS]
    columns = _CONFIGURATION | (_PLACE | OUTCOMES if file == RESULTS else OWN_COLUMNS[file])
    for key in dict.fromkeys(key for record in records for key in record.swept):
        values = (value for r in records for value in r.tuned.get(key, [r.swept.get(key)]))
        kinds = {type(value) for value in values if value is not None}
        exact = {bool: pa.bool_(), int: WHOLE}.get(*kinds) if len(kinds) == 1 else None
        columns.setdefault(key, exact or (REAL if kinds and kinds <= {int, float} else TEXT))
    has_names = file == RESULTS and any(record.arm_names for record in records)
    return columns | (_NAMES if has_names else {})
