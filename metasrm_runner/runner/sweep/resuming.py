"""What a folder already holds of a plan, and why anything in it cannot be used.

Stored rows are matched to a configuration by its `config_id` and by a hash of its code. No hash
sees all that a plug-in depends on, so a few of a plug-in's stored seeds are also simulated again.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from metasrm_runner.core.console import report
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.blocks import Blocks, BlocksOnDisk, differing_column
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.paths import BLOCKS, EARLIER, PRIORS, RESULTS, TRACE
from metasrm_runner.results.store.reading import Run, Series, pool
from metasrm_runner.results.store.writing import descriptions, held_run, keeps_every_row, retire
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.plan import Plan
from metasrm_runner.runner.sweep.rows import restore
from metasrm_runner.runner.sweep.runner import Runner

_CHECKED_SEEDS = 4
_EARLIER_RUNS = 10  # that are looked through for missing seeds


def open_blocks(plan: Plan, folder: Folder, runner: Runner) -> list[Blocks]:
    """Return each configuration's store, with the stored rows that can be used again.

    Raises ConfigError, before any work, if the folder's results have a newer format.
    """
    run, seeds, traced = held_run(folder), plan.options.seed_range, plan.options.traced
    held = {(each.record.config_id, each.record.code): each for each in pool([run] if run else [])}
    versions = defaultdict(set)
    stored = (each.name.partition("-")[::2] for each in folder.path.glob(f"{BLOCKS}/*"))
    for config_id, code in (*held, *stored):
        versions[config_id].add(code)

    stores = [BlocksOnDisk(folder.path, each.record, traced) for each in plan.configurations]
    outdated = unusable = 0
    for each, blocks in zip(plan.configurations, stores, strict=True):
        blocks.drop_damaged(seeds)
        series = held.get((each.record.config_id, each.record.code))
        if series and series.record.seeds and blocks.missing(seeds):
            unusable += not _reuse(series, each, blocks, seeds)
        others = versions[each.record.config_id] - {each.record.code}
        outdated += bool(others and blocks.missing(seeds))
    _reuse_earlier(plan, stores, folder)
    stale = _stale_stores(plan, stores, runner)

    if count := outdated + len(stale):
        report(f"The code has changed since {count} of these configurations ran here: recomputing.")
    is_unreadable = not run and (folder.path / RESULTS).exists()
    if unusable or (is_unreadable and any(each.missing(seeds) for each in stores)):
        report(
            f"The results in {folder.path} are damaged, edited or without their priors, so they "
            "are recomputed."
        )
    spans = ([[each.start, each.stop]] if each else [] for each in (seeds, traced))
    planned, traces = (
        [replace(c.record, finished=span) for c in plan.configurations] for span in spans
    )
    if stale or not keeps_every_row(folder, planned, traces):
        folder.hold(descriptions(folder))  # they go with the old rows, when those are replaced
    if stale:
        retire(folder, [f"{BLOCKS}/{each.folder.name}" for each in stale])
    left = sum(len(part) for each in stores for part in each.missing(seeds))
    if left < (total := len(seeds) * len(stores)):
        report(f"Resuming: {total - left:,} of {total:,} seeds are already stored.")
    return list(stores)


def _reuse_earlier(plan: Plan, stores: Sequence[Blocks], folder: Folder) -> None:
    """Take missing seeds from results in earlier/.

    A plug-in's may be there for being stale. So they never join others, and are checked in turn.
    """
    seeds = plan.options.seed_range
    for file in sorted(folder.path.glob(f"{EARLIER}/*/{RESULTS}"), reverse=True)[:_EARLIER_RUNS]:
        lacking = {
            (each.record.config_id, each.record.code): (each, blocks)
            for each, blocks in zip(plan.configurations, stores, strict=True)
            if blocks.missing(seeds) and not (each.experiment.has_plugins and blocks.listed())
        }
        with suppress(ConfigError):
            for series in pool([Run.open(file)]) if lacking else ():
                if found := lacking.get((series.record.config_id, series.record.code)):
                    _reuse(series, *found, seeds)


def _stale_stores(plan: Plan, stores: Sequence[BlocksOnDisk], runner: Runner) -> list[BlocksOnDisk]:
    """Return the stores of the plug-ins that no longer give the rows that are stored."""
    checked: list[list[range]] = []
    for each, blocks in zip(plan.configurations, stores, strict=True):
        checked.append([])
        # Blocks of other seeds count too, or a later run could join them with this run's.
        while each.experiment.has_plugins and (listed := list(blocks.listed())):
            blocks.drop_damaged(first := min(listed, key=lambda block: block.start))
            if first in blocks.listed():
                checked[-1].append(first)
                break
    stale = set()
    wanted = [[block[:_CHECKED_SEEDS] for block in blocks] for blocks in checked]
    for outcome in runner.simulate_again(plan, wanted):
        index, seeds = outcome.block
        stored = stores[index].load_part(checked[index][0], seeds)
        if outcome.arrays is None or differing_column(stored, outcome.arrays):
            stale.add(index)
    return [stores[index] for index in sorted(stale)]


def _reuse(series: Series, configuration: Configuration, blocks: Blocks, seeds: range) -> bool:
    """Rebuild missing blocks from stored rows, if checksums show that the files are unchanged."""
    (run,) = series.runs
    with suppress(ConfigError):
        priors = run.file(PRIORS)
        files = [
            run.rows,
            priors,
            *(map(run.file, TRACE) if series.traced and blocks.traced else ()),
        ]
        if priors and all(each and each.has_checksum for each in files):
            is_one_run = priors.metadata == run.rows.metadata
            return is_one_run and restore(series, configuration, blocks, seeds)
    return False
