"""A configuration's blocks as the rows that are stored, and back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from metasrm_runner.core.interface.environment import Provenance
from metasrm_runner.core.numerics.arrays import Ints
from metasrm_runner.core.trace import PREFIX
from metasrm_runner.results.store.arrow import as_arrow, repeated
from metasrm_runner.results.store.blocks import Arrays, Blocks
from metasrm_runner.results.store.columns import OUTCOMES, REAL, TEXT, Columns
from metasrm_runner.results.store.paths import LEARNING, PRIORS, PULLS, TRACE
from metasrm_runner.results.store.reading import Series
from metasrm_runner.results.store.record import join_spans
from metasrm_runner.runner.config.check import Configuration

# For each file of a trace, its columns and the arrays that they come from.
_TRACE_ARRAYS = {
    PULLS: {
        name: PREFIX + name for name in ("arm", "reward", "true_mean", "true_rank", "best_mean")
    },
    LEARNING: {"mean": "trace_mean", "sd": "trace_sd", "true_mean": "trace_prior_truth"},
}
_SIGNED = "reward", "mean", "true_mean", "best_mean"  # which a table of losses has in its own sign


class Finished:
    """The rows of those wanted seeds that a configuration's blocks hold."""

    def __init__(self, configuration: Configuration, blocks: Blocks, wanted: range) -> None:
        self._parts = [(part, block) for part, block in blocks.cover(wanted) if block is not None]
        spans = [(part.start, part.stop) for part, _ in self._parts]
        asked = [[wanted.start, wanted.stop]]
        self.record = replace(configuration.record, asked=asked, finished=join_spans(spans))
        self.traced = join_spans([span for span in spans if span[0] in blocks.traced])
        self._blocks, self._provenance = blocks, configuration.experiment.env.data_provenance()

    def parts(self, file: str) -> Iterator[Columns]:
        """Yield the columns of one of the files, a block at a time. A baseline has no priors."""
        if file in (PRIORS, LEARNING) and not self.record.base:
            return iter(())
        return (
            self._trace(file)
            if file in TRACE
            else self._priors()
            if file == PRIORS
            else self._rows()
        )

    def _rows(self) -> Iterator[Columns]:
        tasks, names = self.record.tasks, self._provenance
        for seeds, arrays in self._read():
            rows = {name: array.ravel() for name, array in arrays.items() if name in OUTCOMES}
            rows["seed"] = np.repeat(np.arange(seeds.start, seeds.stop), tasks)
            rows["task"] = np.tile(np.arange(1, tasks + 1), len(seeds))
            if names.arm_names:
                rows["task_name"] = repeated(names.task_names, arrays["task_index"].ravel(), TEXT)
                for arm in ("best_arm", "recommended_arm"):
                    rows[f"{arm}_name"] = repeated(names.arm_names, rows[arm], TEXT)
            yield rows

    def _priors(self) -> Iterator[Columns]:
        dim = self.record.dim
        for seeds, arrays in self._read():
            rows = {
                "seed": np.repeat(np.arange(seeds.start, seeds.stop), dim),
                "index": np.tile(np.arange(dim), len(seeds)),
                "mean": _signed("mean", arrays["prior_mean"].ravel(), self._provenance),
                "sd": arrays["prior_sd"].ravel(),
            }
            if self.record.arm_names and not self.record.features:
                rows["arm_name"] = repeated(self.record.arm_names, rows["index"], TEXT)
            if "prior_covariance" in arrays:
                entries = arrays["prior_covariance"].ravel()
                starts = as_arrow(np.arange(0, len(entries) + 1, dim), pa.int32())
                rows["covariance"] = pa.ListArray.from_arrays(starts, as_arrow(entries, REAL))
            yield rows

    def _trace(self, file: str) -> Iterator[Columns]:
        for seeds, block in self._parts:
            if seeds.start in self._blocks.traced:
                arrays = self._blocks.load_part(block, seeds)
                own = {name: arrays[each] for name, each in _TRACE_ARRAYS[file].items()}
                seed, task, step = np.indices(own["true_mean"].shape).reshape(3, -1)
                rows = {"seed": seed + seeds.start, "task": task + 1}
                rows |= {"round": step + 1} if file == PULLS else {"index": step}
                yield rows | {
                    n: _signed(n, each, self._provenance).ravel() for n, each in own.items()
                }

    def _read(self) -> Iterator[tuple[range, Arrays]]:
        return ((seeds, self._blocks.load_part(block, seeds)) for seeds, block in self._parts)


def _signed(column: str, values: Any, provenance: Provenance) -> Any:
    """Return the values with their sign turned if they are losses, from block to file or back."""
    return -values if provenance.negated and column in _SIGNED else values


def restore(series: Series, configuration: Configuration, blocks: Blocks, wanted: range) -> bool:
    """Make the missing blocks again from stored rows. Return False if their priors are gone."""
    provenance, prior = configuration.experiment.env.data_provenance(), series.learned_prior()
    seeds, matrices = series.matrices(*OUTCOMES)
    if series.record.base and (prior is None or not np.array_equal(prior[0], seeds)):
        return False
    columns = zip(OUTCOMES, matrices, strict=True)
    arrays = {name: values for name, values in columns if not np.isnan(values).any()}
    if provenance.task_names:
        index = {name: i for i, name in enumerate(provenance.task_names)}
        arrays["task_index"] = np.vectorize(index.get)(series.regret("task_name")[1])
    if prior:
        arrays |= {"prior_mean": _signed("mean", prior[1], provenance), "prior_sd": prior[2]}
        if (covariance := series.learned_covariance()) is not None:
            arrays["prior_covariance"] = covariance
    traced, trace = _stored_trace(series, provenance) if blocks.traced else (seeds[:0], {})
    for first, stop in (*series.traced, *series.record.finished):
        for part in blocks.missing(range(max(first, wanted.start), min(stop, wanted.stop))):
            block = _rows_of(part, seeds, arrays)
            if part.start not in blocks.traced:
                blocks.save(part, block)
            elif np.isin(part, traced).all():
                blocks.save(part, block | _rows_of(part, traced, trace))
    return True


def _stored_trace(series: Series, provenance: Provenance) -> tuple[Ints, Arrays]:
    """Return the seeds that have a trace, and its arrays."""
    arrays: Arrays = {}
    for file in TRACE if series.record.base else [PULLS]:
        seeds, values = series.trace(file, *(names := _TRACE_ARRAYS[file]))
        arrays |= {
            names[n]: _signed(n, each, provenance) for n, each in zip(names, values, strict=True)
        }
    return seeds, arrays


def _rows_of(part: range, seeds: Ints, arrays: Arrays) -> Arrays:
    rows = slice(*np.searchsorted(seeds, [part.start, part.stop]))
    return {name: values[rows] for name, values in arrays.items()}
