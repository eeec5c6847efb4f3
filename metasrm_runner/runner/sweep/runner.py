"""Running a plan: compute what is missing, and keep each block."""

from __future__ import annotations

import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from metasrm_runner.core.console import report
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.progress import progress
from metasrm_runner.results.store.blocks import Blocks
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.plan import Plan
from metasrm_runner.runner.sweep.executor import Executor
from metasrm_runner.runner.sweep.failure import Failure
from metasrm_runner.runner.sweep.local import LocalWorkers
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Outcome


class Runner(ExitStack):
    """Keeps its workers from one plan to the next, and starts none until there is work.

    `in_this_process` is for a debugger, and `full_errors` prints each failure's traceback.
    """

    def __init__(self, in_this_process: bool = False, full_errors: bool = False) -> None:
        super().__init__()
        self._in_this_process, self._full_errors = in_this_process, full_errors
        self._executor: Executor | None = None
        self._earlier: dict[tuple[str, str], Blocks] = {}  # by config_id and code

    def simulate(
        self, plan: Plan, stores: Sequence[Blocks], folder: Path | None
    ) -> dict[str, Failure]:
        """Simulate and save every missing block, and return the failures by configuration."""
        self._copy_from_earlier_plans(plan, stores)
        missing = [store.missing(plan.options.seed_range) for store in stores]
        if not any(missing):
            return {}
        schedule = Schedule(plan.configurations, missing, plan.options.block_size)
        total = sum(len(seeds) for parts in missing for seeds in parts)
        failures: dict[int, Failure] = {}
        warned = set()
        with progress(str(folder or ""), total, self._in_this_process) as advance:
            for outcome in self._start(plan, folder).run(schedule):
                index, seeds = outcome.block
                if outcome.failure is None:
                    if outcome.arrays is not None:
                        stores[index].save(seeds, outcome.arrays)
                    advance(len(seeds))
                elif index not in failures:
                    failures[index] = outcome.failure
                    self._tell(plan.configurations[index], outcome.failure)
                if outcome.warning and index not in warned:
                    warned.add(index)
                    report(f"Warning: {plan.configurations[index]}: {outcome.warning}")
        return {str(plan.configurations[index]): each for index, each in failures.items()}

    def simulate_again(self, plan: Plan, seeds: Sequence[Sequence[range]]) -> Iterator[Outcome]:
        """Simulate a few seeds of each configuration, one block each, and store nothing."""
        if not any(seeds):
            return
        schedule = Schedule(plan.configurations, seeds, max(len(s) for each in seeds for s in each))
        if plan.launcher:  # its jobs would store them, and may first wait in a queue
            with closing(LocalWorkers(1, always_in_processes=not self._in_this_process)) as workers:
                yield from workers.run(schedule)
        else:
            yield from self._start(plan, None).run(schedule)

    def _copy_from_earlier_plans(self, plan: Plan, stores: Sequence[Blocks]) -> None:
        """Copy the blocks of configurations that have run already, as some do in two figures."""
        for each, store in zip(plan.configurations, stores, strict=True):
            earlier = self._earlier.setdefault((each.record.config_id, each.record.code), store)
            if earlier is store:
                continue
            for missing in store.missing(plan.options.seed_range):
                for seeds in earlier.stored(missing):
                    store.save(seeds, earlier.load(seeds))

    def _tell(self, configuration: Configuration, failure: Failure) -> None:
        """Report a failure at once, while the other configurations run on."""
        if self._full_errors and failure.error:
            report("".join(traceback.format_exception(failure.error)).rstrip("\n"))
        settings = (f"{key}={value}" for key, value in configuration.record.settings.items())
        report(f"Failed: {configuration}: {failure.message}\n  its settings: {' '.join(settings)}")

    def _start(self, plan: Plan, folder: Path | None) -> Executor:
        """Return the executor that the plan asks for. Local and Dask workers are started once."""
        if self._in_this_process:
            return LocalWorkers(1)
        if plan.launcher:
            from metasrm_runner.runner.sweep.launcher import LauncherExecutor

            if folder is None:
                raise ConfigError("hydra/launcher needs an output_dir, which its jobs write to")
            return LauncherExecutor(plan.launcher, folder, plan.options)
        if self._executor is None:
            if plan.options.backend == "dask":
                from metasrm_runner.runner.sweep.cluster import dask_workers

                self._executor = self.enter_context(dask_workers(plan.options))
            else:
                self._executor = self.enter_context(closing(LocalWorkers(plan.options.jobs)))
        return self._executor
