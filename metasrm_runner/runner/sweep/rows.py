"""A configuration's blocks as the rows that are stored, and back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from metasrm_runner.results.store.arrow import as_arrow, repeated
from metasrm_runner.results.store.blocks import Arrays, Blocks
from metasrm_runner.results.store.columns import OUTCOMES, REAL, TEXT, Columns
from metasrm_runner.results.store.reading import Series
from metasrm_runner.results.store.record import join_spans
from metasrm_runner.runner.config.check import Configuration


class Finished:
    """The rows and priors of those wanted seeds that a configuration's blocks hold."""

    def __init__(self, configuration: Configuration, blocks: Blocks, wanted: range) -> None:
        self._parts = [(part, block) for part, block in blocks.cover(wanted) if block is not None]
        spans = join_spans([(part.start, part.stop) for part, _ in self._parts])
        asked = [[wanted.start, wanted.stop]]
        self.record = replace(configuration.record, asked=asked, finished=spans)
        self._blocks, self._provenance = blocks, configuration.experiment.env.data_provenance()

    def row_parts(self) -> Iterator[Columns]:
        """Yield the columns of results.parquet, one block at a time."""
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

    def prior_parts(self) -> Iterator[Columns]:
        """Yield the columns of priors.parquet, one block at a time. A baseline has none."""
        dim = self.record.dim
        for seeds, arrays in self._read() if self.record.base else ():
            rows = {
                "seed": np.repeat(np.arange(seeds.start, seeds.stop), dim),
                "index": np.tile(np.arange(dim), len(seeds)),
                "mean": arrays["prior_mean"].ravel() * (-1 if self._provenance.negated else 1),
                "sd": arrays["prior_sd"].ravel(),
            }
            if self.record.arm_names and not self.record.features:
                rows["arm_name"] = repeated(self.record.arm_names, rows["index"], TEXT)
            if "prior_covariance" in arrays:
                entries = arrays["prior_covariance"].ravel()
                starts = as_arrow(np.arange(0, len(entries) + 1, dim), pa.int32())
                rows["covariance"] = pa.ListArray.from_arrays(starts, as_arrow(entries, REAL))
            yield rows

    def _read(self) -> Iterator[tuple[range, Arrays]]:
        return ((seeds, self._blocks.load_part(block, seeds)) for seeds, block in self._parts)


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
        arrays |= {"prior_mean": prior[1] * (-1 if provenance.negated else 1), "prior_sd": prior[2]}
        if (covariance := series.learned_covariance()) is not None:
            arrays["prior_covariance"] = covariance
    for first, stop in series.record.finished:
        for part in blocks.missing(range(max(first, wanted.start), min(stop, wanted.stop))):
            rows = slice(*np.searchsorted(seeds, [part.start, part.stop]))
            blocks.save(part, {name: values[rows] for name, values in arrays.items()})
    return True
