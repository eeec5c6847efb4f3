"""Warnings of what would make the summary of a replayed table mislead."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from metasrm_runner.analysis.comparison import panels_of
from metasrm_runner.store.arrow import as_numpy
from metasrm_runner.store.reading import Series

_LEAST_TASKS = 3  # of two, one always carries most


def dominant_tasks(series: Sequence[Series]) -> Iterator[str]:
    """Yield a warning for each problem in which one task carries most of an algorithm's regret."""
    for panel in panels_of(
        [each for each in series if each.record.arm_names and each.record.seeds]
    ):
        share, task, name = max((*_largest_share(c.members[0]), c.name) for c in panel.curves)
        if share > 0.5:
            yield (
                f"Warning: in {panel.title}, one task, {task}, carries {share:.0%} of the simple "
                f"regret of {name}. Judge by relative or rank regret, where all tasks count alike."
            )


def _largest_share(series: Series) -> tuple[float, str]:
    table = pa.concat_tables(series.tables("task_name", "simple_regret"))
    names = table["task_name"].combine_chunks().dictionary_encode()
    totals = np.bincount(as_numpy(names.indices), as_numpy(table["simple_regret"]))
    if len(totals) < _LEAST_TASKS or not totals.any():
        return 0.0, ""
    return totals.max() / totals.sum(), names.dictionary[totals.argmax()].as_py()
