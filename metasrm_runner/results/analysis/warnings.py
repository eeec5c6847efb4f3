"""Warnings of what would make the summary of a replayed table mislead."""

from collections.abc import Iterator, Sequence

import numpy as np

from metasrm_runner.results.analysis.comparison import panels_of
from metasrm_runner.results.store.reading import Series

_LEAST_TASKS = 3  # of two, one always carries most


def dominant_tasks(series: Sequence[Series]) -> Iterator[str]:
    """Yield a warning for each problem in which one task carries most of an algorithm's regret."""
    replays = [each for each in series if each.record.arm_names and each.record.seeds]
    for panel in panels_of(replays):
        share, task, name = max((*_largest_share(c.members[0]), c.name) for c in panel.curves)
        if share > 0.5:
            yield (
                f"Warning: in {panel.title}, one task, {task}, carries {share:.0%} of the simple "
                f"regret of {name}. Judge by relative or rank regret, where all tasks count alike."
            )


def _largest_share(series: Series) -> tuple[float, str]:
    """Return the largest share of the simple regret that one task has, and that task's name."""
    names, played = series.tasks_played
    totals = np.bincount(played.ravel(), series.regret()[1].ravel())
    if len(totals) < _LEAST_TASKS or not totals.any():
        return 0.0, ""
    return totals.max() / totals.sum(), names[totals.argmax()]
