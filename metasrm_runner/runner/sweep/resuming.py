"""What a folder already holds of a plan, and why anything in it cannot be used.

Stored rows are matched to a configuration by its `config_id` and by a hash of its code. No hash
sees all that a plug-in depends on, so a few seeds of each of its sources are also simulated again.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from metasrm_runner.core.console import report
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.atomic import writable
from metasrm_runner.results.store.blocks import BlockFile, block_files
from metasrm_runner.results.store.columns import REAL, WHOLE, as_numpy, differing_column
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.parquet_file import StoredFile
from metasrm_runner.results.store.paths import EARLIER, PRIORS, RESULTS
from metasrm_runner.results.store.reading import Run, Series, Source
from metasrm_runner.results.store.record import overlap
from metasrm_runner.results.store.writing import REPLACED, descriptions
from metasrm_runner.runner.sweep.runner import Runner
from metasrm_runner.runner.sweep.stock import Stock

Offer = tuple[int, Source]  # with the place of its configuration in the plan
_CHECKED_SEEDS = 4


def resume(stock: Stock, folder: Folder, runner: Runner) -> None:
    """Take all that can be used from the folder's results and blocks, and then from earlier/."""
    blocks, places = block_files(folder.path), range(len(stock.records))
    offers = [*_offers(stock, stock.held), *_offered_blocks(stock, blocks, mend=True)]
    stale = _admit(stock, offers, runner)
    if files := [each.file for _, each in stale if isinstance(each.file, Path)]:
        folder.write({}, [str(file.relative_to(folder.path)) for file in files], REPLACED)
    for earlier in sorted(folder.path.glob(f"{EARLIER}/*"), reverse=True):
        if any(map(stock.missing, places)):
            _admit(stock, list(_earlier(stock, earlier)), runner)

    stock.doubts_held = any(isinstance(each.file, StoredFile) for _, each in stale)
    if stock.moves_held_aside():
        folder.hold(descriptions(folder))  # they go with the old rows, when those are replaced
    versions = {*(stock.held.sources if stock.held else ()), *(each.key for each in blocks)}
    _tell(stock, folder, {index for index, _ in stale}, versions)


def _offers(stock: Stock, run: Run | None) -> Iterator[Offer]:
    """Yield a run's sources of seeds that are lacking, unless their file has been edited."""
    for index, record in enumerate(stock.records):
        for source in run.sources.get(record.key, ()) if run else ():
            if _fills_a_gap(stock, index, source) and source.open().has_checksum:
                yield index, source


def _offered_blocks(stock: Stock, blocks: list[BlockFile], mend: bool = False) -> Iterator[Offer]:
    """Yield the blocks with seeds that are lacking. With `mend`, remove those that are damaged."""
    places = {record.key: index for index, record in enumerate(stock.records)}
    for block in blocks:
        if block.key not in places or not _fills_a_gap(stock, places[block.key], block.source):
            continue
        if block.is_whole:
            yield places[block.key], block.source
        elif mend:
            report(f"{block.path} is damaged, and is removed.")
            with writable(block.path):
                block.path.unlink()


def _earlier(stock: Stock, folder: Path) -> Iterator[Offer]:
    """Yield what a folder under earlier/ has. Its results are opened only if they could serve."""
    with suppress(ConfigError):
        records = StoredFile(folder / RESULTS, verify=False).metadata.records
        if {each.key for each in records} & {each.key for each in stock.records}:
            yield from _offers(stock, Run.open(folder))
    yield from _offered_blocks(stock, block_files(folder))


def _fills_a_gap(stock: Stock, index: int, source: Source) -> bool:
    return any(overlap(gap, source.seeds) for gap in stock.lacking(index, source.name))


def _admit(stock: Stock, offers: list[Offer], runner: Runner) -> list[Offer]:
    """Add the offers to the stock, but for a plug-in's that it no longer gives: return those."""
    origins: dict[tuple[int, Hashable], list[Source]] = defaultdict(list)
    for index, source in offers:
        if stock.plan.configurations[index].experiment.has_plugins:
            wanted = replace(source, seeds=overlap(source.seeds, stock.wanted(source.name)))
            origins[index, source.origin].append(wanted)
    unproven: list[dict[range, list[tuple[Hashable, str]]]] = [{} for _ in stock.records]
    for (index, origin), sources in origins.items():
        for name in {each.name for each in sources}:
            seeds = Series(stock.records[index], sources).spans(name)[0][:_CHECKED_SEEDS]
            unproven[index].setdefault(seeds, []).append((origin, name))

    for outcome in runner.simulate_again(stock.plan, [list(each) for each in unproven]):
        index, seeds = outcome.block
        for origin, name in list(unproven[index][seeds]) if outcome.arrays else ():
            fresh = stock.plan.configurations[index].tables(outcome.arrays or {}, seeds)[name]
            sources = [replace(s, seeds=overlap(s.seeds, seeds)) for s in origins[index, origin]]
            stored = pa.concat_tables(Series(stock.records[index], sources).parts(name))
            if not differing_column(_numbers(fresh), _numbers(stored)):
                unproven[index][seeds].remove((origin, name))
    stale = [{origin for left in each.values() for origin, _ in left} for each in unproven]
    for index, source in offers:
        stock.sources[index] += [] if source.origin in stale[index] else [source]
    return [(index, source) for index, source in offers if source.origin in stale[index]]


def _numbers(table: Any) -> dict[str, Any]:
    """Return those columns of an Arrow table that hold numbers."""
    columns = zip(table.column_names, table.columns, strict=True)
    return {n: as_numpy(c) for n, c in columns if c.type in (REAL, WHOLE) and not c.null_count}


def _tell(stock: Stock, folder: Folder, stale: set[int], versions: set[tuple[str, str]]) -> None:
    """Say what is used again, and why anything is not."""
    missing = [stock.missing(index) for index in range(len(stock.records))]
    outdated = {config_id for config_id, _ in versions - {each.key for each in stock.records}}
    due = [(index, stock.records[index]) for index, gaps in enumerate(missing) if gaps]
    if count := sum(index in stale or record.config_id in outdated for index, record in due):
        report(f"The code has changed since {count} of these configurations ran here: recomputing.")
    if due and (folder.path / RESULTS).exists() and not _is_intact(stock.held):
        report(
            f"The results in {folder.path} are damaged, edited or without their priors, so what "
            "they lack is recomputed."
        )
    total = stock.plan.options.seeds * len(missing)
    if found := total - sum(len(gap) for gaps in missing for gap in gaps):
        report(f"Resuming: {found:,} of {total:,} seeds are already stored.")


def _is_intact(run: Run | None) -> bool:
    with suppress(ConfigError):
        return bool(run and run.rows.has_checksum and (p := run.file(PRIORS)) and p.has_checksum)
    return False
