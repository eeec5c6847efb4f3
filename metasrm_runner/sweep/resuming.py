"""What a folder already holds of a plan, and why anything in it cannot be used."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from metasrm_runner.config.configuration import Configuration
from metasrm_runner.console import report
from metasrm_runner.errors import ConfigError
from metasrm_runner.results.blocks import Blocks, BlocksOnDisk
from metasrm_runner.results.folder import Folder
from metasrm_runner.results.places import BLOCKS, RESULTS
from metasrm_runner.results.reading import Series, pool
from metasrm_runner.results.writing import held_run
from metasrm_runner.sweep.rows import restore


def open_blocks(
    configurations: Sequence[Configuration], seeds: range, folder: Folder
) -> list[Blocks]:
    """Raises ConfigError, before any work, if the folder's results have a newer format."""
    run = held_run(folder)
    held = {(each.record.config_id, each.record.code): each for each in pool([run] if run else [])}
    versions = defaultdict(set)
    stored = (each.name.partition("-")[::2] for each in folder.path.glob(f"{BLOCKS}/*"))
    for config_id, code in (*held, *stored):
        versions[config_id].add(code)

    stores: list[Blocks] = []
    stale = unusable = left = 0
    for each in configurations:
        stores.append(blocks := BlocksOnDisk(folder.path, each.record))
        blocks.drop_damaged(seeds)
        series = held.get((each.record.config_id, each.record.code))
        if series and series.record.seeds and blocks.missing(seeds):
            unusable += not _reuse(series, each, blocks, seeds)
        left += (missing := sum(map(len, blocks.missing(seeds))))
        stale += bool(missing and versions[each.record.config_id] - {each.record.code})

    if stale:
        report(f"The code has changed since {stale} of these configurations ran here: recomputing.")
    if unusable or (left and not run and (folder.path / RESULTS).exists()):
        report(
            f"The results in {folder.path} are damaged, edited or without their priors, so what "
            f"{BLOCKS}/ lacks is recomputed."
        )
    if left < (total := len(seeds) * len(stores)):
        report(f"Resuming: {total - left:,} of {total:,} seeds are already stored.")
    return stores


def _reuse(series: Series, configuration: Configuration, blocks: Blocks, seeds: range) -> bool:
    """A sealed file is just as we wrote it."""
    (run,) = series.runs
    with suppress(ConfigError):
        if run.rows.is_sealed and run.priors and run.priors.is_sealed:
            is_one_run = run.priors.metadata == run.rows.metadata
            return is_one_run and restore(series, configuration, blocks, seeds)
    return False
