"""After a snapshot has been run again, comparing the new rows with those stored beside it.

The snapshot's manifest tells before the run whether a plug-in or its data have changed. But no hash
sees a file that a plug-in opens by itself, or a new version of a library. The rows show those.
"""

from collections.abc import Sequence

from metasrm_runner.core.errors import ConfigError, warning
from metasrm_runner.results.store.reading import Run
from metasrm_runner.results.store.series import Series
from metasrm_runner.runner.config.plan import Plan
from metasrm_runner.runner.config.snapshot.differences import listed


def warnings_of_different_rows(plan: Plan, new_series: Sequence[Series]) -> list[str]:
    """Return a warning if the plan repeats a snapshot, and some rows differ from its run's."""
    manifest = plan.sweeper.manifest
    if manifest is None:
        return []
    folder = manifest.folder.parent
    try:
        stored = {key.config_id: rows for key, rows in Run.open(folder).segments.items()}
        differing = set()
        for series in new_series:
            config_id = series.record.config_id
            # Pooled, the two runs have some seeds twice. A seed is disputed if its regrets differ.
            both = Series(series.record, [*series.segments, *stored.get(config_id, [])])
            if both.disputed_seed() is not None:
                differing.add(config_id)
    except ConfigError:  # the snapshot was sent without its results, say
        return []

    names = [entry.name for entry in plan.entries() if entry.config_id in differing]
    if not names:
        return []
    return [
        warning(
            f"the same settings and seeds gave other rows in {folder}. A plug-in, a file that it "
            f"reads or a library has changed since:{listed(names)}"
        )
    ]
