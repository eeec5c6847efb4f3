"""Joining stored blocks into results.parquet and priors.parquet, one block in memory at a time."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from metasrm_runner.results.atomic import atomic
from metasrm_runner.results.blocks import Arrays, BlockStore
from metasrm_runner.results.folder import make_room
from metasrm_runner.results.metadata import PRIORS, RESULTS, encode_metadata
from metasrm_runner.results.record import Record

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
_RESULT_COLUMNS = {
    **dict.fromkeys(("config_id", "label", "env", "alg", "base"), _TEXT),
    **dict.fromkeys(("arms", "dim", "rounds"), _WHOLE),
    "recommend": _TEXT,
    **dict.fromkeys(("seed", "task", "best_arm", "recommended_arm"), _WHOLE),
    **dict.fromkeys(("simple_regret", "regret_proportional", "regret_most_pulled"), _REAL),
    "regret_posterior_mean": _REAL,
}
_NAME_COLUMNS = dict.fromkeys(("task_name", "best_arm_name", "recommended_arm_name"), _TEXT)
_PRIOR_COLUMNS = {
    **{"config_id": _TEXT, "label": _TEXT, "seed": _WHOLE, "index": _WHOLE, "arm_name": _TEXT},
    **{"mean": _REAL, "sd": _REAL, "covariance": pa.list_(_REAL)},
}


@dataclass(frozen=True)
class Finished:
    """A configuration's stored blocks, and what is needed to turn them into rows."""

    record: Record
    store: BlockStore
    parts: list[tuple[range, range]]  # seeds, and the block that holds them
    task_names: Sequence[str]
    negated: bool

    def read(self) -> Iterator[tuple[range, Arrays]]:
        for seeds, block in self.parts:
            rows = slice(seeds.start - block.start, seeds.stop - block.start)
            yield seeds, {name: array[rows] for name, array in self.store.load(block).items()}


def write_results(
    folder: Path, finished: Sequence[Finished], view: dict[str, Any], report: Callable[[str], None]
) -> None:
    records = [each.record for each in finished]
    swept = _swept_columns(records)
    columns = _RESULT_COLUMNS | swept | (_NAME_COLUMNS if any(r.arm_names for r in records) else {})
    metadata = encode_metadata(records, view)
    schemas = pa.schema(columns, metadata), pa.schema(_PRIOR_COLUMNS, metadata)
    labels = [name for name, kind in columns.items() if not name.startswith(("regret", "simple"))]
    with atomic(folder / RESULTS) as results_file, atomic(folder / PRIORS) as priors_file:
        with (
            pq.ParquetWriter(results_file, schemas[0], use_dictionary=labels) as results,
            pq.ParquetWriter(priors_file, schemas[1]) as priors,
        ):
            for each in finished:
                constants = {key: _plain(each.record.swept.get(key), swept[key]) for key in swept}
                constants |= each.record.columns()
                for seeds, arrays in each.read():
                    results.write_table(_table(results, constants, _rows(each, seeds, arrays)))
                    if "prior_mean" in arrays:
                        priors.write_table(_table(priors, constants, _priors(each, seeds, arrays)))
        make_room(folder, records, report)  # last, so that a full disk leaves the old files alone


def _rows(each: Finished, seeds: range, arrays: Arrays) -> Arrays:
    tasks = each.record.tasks
    rows = {name: array.ravel() for name, array in arrays.items() if name in _RESULT_COLUMNS}
    rows["seed"] = np.repeat(np.arange(seeds.start, seeds.stop), tasks)
    rows["task"] = np.tile(np.arange(1, tasks + 1), len(seeds))
    if each.record.arm_names:
        rows["task_name"] = pa.array(each.task_names).take(arrays["task_index"].ravel())
        for arm in ("best_arm", "recommended_arm"):
            rows[f"{arm}_name"] = pa.array(each.record.arm_names).take(rows[arm])
    return rows


def _priors(each: Finished, seeds: range, arrays: Arrays) -> Arrays:
    dim = each.record.dim
    rows = {
        "seed": np.repeat(np.arange(seeds.start, seeds.stop), dim),
        "index": np.tile(np.arange(dim), len(seeds)),
        "mean": arrays["prior_mean"].ravel() * (-1 if each.negated else 1),
        "sd": arrays["prior_sd"].ravel(),
    }
    if each.record.arm_names:
        rows["arm_name"] = pa.array(each.record.arm_names).take(rows["index"])
    if "prior_covariance" in arrays:
        entries = arrays["prior_covariance"].ravel()
        rows["covariance"] = pa.ListArray.from_arrays(np.arange(0, len(entries) + 1, dim), entries)
    return rows


def _table(writer: Any, constants: dict[str, Any], varying: Arrays) -> Any:
    schema, length = writer.schema, len(varying["seed"])
    columns = [
        varying[field.name]
        if field.name in varying
        else pa.repeat(pa.scalar(constants.get(field.name), field.type), length)
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def _swept_columns(records: Sequence[Record]) -> dict[str, Any]:
    columns = {}
    for key in dict.fromkeys(key for record in records for key in record.swept):
        kinds = {type(r.swept[key]) for r in records if r.swept.get(key) is not None}
        if key not in _RESULT_COLUMNS:
            exact = {bool: pa.bool_(), int: _WHOLE}.get(*kinds) if len(kinds) == 1 else None
            columns[key] = exact or (_REAL if kinds and kinds <= {int, float} else _TEXT)
    return columns


def _plain(value: Any, kind: Any) -> Any:
    is_structured = kind == _TEXT and value is not None and not isinstance(value, str)
    return json.dumps(value) if is_structured else value
