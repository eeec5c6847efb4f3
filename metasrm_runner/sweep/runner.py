"""Running a plan in a folder: compute what is missing, keep each block, and join them."""

from __future__ import annotations

import warnings
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from metasrm_runner.config.plan import Plan
from metasrm_runner.results.blocks import BlockStore
from metasrm_runner.results.folder import held_records
from metasrm_runner.results.reading import join_spans
from metasrm_runner.results.writing import Finished, write_results
from metasrm_runner.sweep.executor import Executor
from metasrm_runner.sweep.local import LocalExecutor
from metasrm_runner.sweep.progress import progress, report
from metasrm_runner.sweep.sizing import cut


class Runner(ExitStack):
    """Keeps its workers from one plan to the next, and starts none until there is work."""

    _executor: Executor | None = None

    def simulate(self, plan: Plan, folder: Path) -> list[str]:
        """Store every missing block. Returns the configurations that failed."""
        held_records(folder)  # refuses a folder of a newer format, before any work
        stores = [BlockStore(folder, each.record) for each in plan.configurations]
        missing = _missing(stores, plan.options.seed_range)
        if not any(missing):
            return []
        executor = self._start(plan, folder)
        blocks = cut(plan.configurations, missing, executor.workers, plan.options.block_size)
        failed: dict[int, str] = {}
        outcomes: Any = executor.run(plan.configurations, blocks, failed)
        total = sum(len(block.seeds) for block in blocks)
        with warnings.catch_warnings(), progress(str(folder), total) as advance, closing(outcomes):
            warnings.filterwarnings("ignore", module="joblib")  # of the tasks that a stop cancels
            for outcome in outcomes:
                index, seeds = outcome.block
                if outcome.failure is None:
                    if outcome.arrays is not None:
                        stores[index].save(seeds, outcome.arrays)
                    advance(len(seeds))
                elif index not in failed:
                    failed[index] = str(plan.configurations[index])
                    settings = plan.configurations[index].record.settings.items()
                    report(f"Failed: {failed[index]}: {outcome.failure}")
                    report("  its settings: " + " ".join(f"{k}={v}" for k, v in settings))
        return list(failed.values())

    def _start(self, plan: Plan, folder: Path) -> Executor:
        if plan.composer.launcher_groups is not None:
            from metasrm_runner.sweep.launcher import LauncherExecutor

            return LauncherExecutor(plan.composer, folder, plan.options.jobs)
        if self._executor is None:
            if plan.options.backend == "dask":
                from metasrm_runner.sweep.cluster import dask_executor

                self._executor = self.enter_context(dask_executor(plan.options))
            else:
                self._executor = LocalExecutor(plan.options.jobs)
        return self._executor


def _missing(stores: list[BlockStore], seeds: range) -> list[list[range]]:
    for store in stores:
        store.drop_damaged(seeds, report)
    missing = [store.missing(seeds) for store in stores]
    total, left = len(seeds) * len(stores), sum(len(part) for parts in missing for part in parts)
    if stale := sum(bool(m) and s.has_stale_blocks() for s, m in zip(stores, missing, strict=True)):
        report(f"The code has changed since {stale} of these configurations ran here: recomputing.")
    if left < total:
        report(f"Resuming: {total - left:,} of {total:,} seeds are already stored.")
    return missing


def collect(plan: Plan, folder: Path, view: dict[str, Any]) -> bool:
    """Write whatever has finished to results.parquet. False if nothing has."""
    seeds, finished = plan.options.seed_range, []
    for each in plan.configurations:
        store, provenance = BlockStore(folder, each.record), each.experiment.env.data_provenance()
        parts = [(part, block) for part, block in store.cover(seeds) if block is not None]
        spans = join_spans([(part.start, part.stop) for part, _ in parts])
        record = replace(each.record, asked=[[seeds.start, seeds.stop]], finished=spans)
        finished.append(Finished(record, store, parts, provenance.task_names, provenance.negated))
    if not any(each.parts for each in finished):
        return False
    write_results(folder, finished, view, report)
    return True
