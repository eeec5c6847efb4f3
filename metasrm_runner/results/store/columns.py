"""The columns of results.parquet and priors.parquet. A change here is a change of format."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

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

# Those that differ between the rows of one configuration.
OWN_RESULT_COLUMNS = _PLACE | OUTCOMES | _NAMES
OWN_PRIOR_COLUMNS = {
    **{"seed": WHOLE, "index": WHOLE, "arm_name": TEXT},
    **{"mean": REAL, "sd": REAL, "covariance": pa.list_(REAL)},
}
PRIOR_COLUMNS = {"config_id": TEXT, "label": TEXT} | OWN_PRIOR_COLUMNS


def result_columns(records: Sequence[Record]) -> dict[str, Any]:
    """Return the names and Arrow types of the columns, with one for each swept key."""
    columns = _CONFIGURATION | _PLACE | OUTCOMES
    for key in dict.fromkeys(key for record in records for key in record.swept):
        kinds = {type(r.swept[key]) for r in records if r.swept.get(key) is not None}
        exact = {bool: pa.bool_(), int: WHOLE}.get(*kinds) if len(kinds) == 1 else None
        columns.setdefault(key, exact or (REAL if kinds and kinds <= {int, float} else TEXT))
    return columns | (_NAMES if any(record.arm_names for record in records) else {})
