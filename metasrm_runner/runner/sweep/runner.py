"""Running a plan: compute what is missing, and keep each block."""

import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

from metasrm_runner.core.console import progress, report
from metasrm_runner.core.errors import ConfigError, warning
from metasrm_runner.results.store.blocks import Attempt
from metasrm_runner.results.store.reading import Source
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.plan import Plan
from metasrm_runner.runner.sweep.local import LocalWorkers, Workers
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.stock import Stock
from metasrm_runner.runner.sweep.work import Failure, Outcome


class Runner(ExitStack):
    """Keeps its workers from one plan to the next, and starts none until there is work.

    `in_this_process` is for a debugger, and `full_errors` prints each failure's traceback.
    """

    def __init__(self, in_this_process: bool = False, full_errors: bool = False) -> None:
        super().__init__()
        self._in_this_process, self._full_errors = in_this_process, full_errors
        self._workers: Workers | None = None
        self._earlier: dict[tuple[str, str], list[Source]] = {}  # by the record's key

    def simulate(self, stock: Stock) -> dict[str, Failure]:
        """Simulate and save every missing block, and return the failures by configuration."""
        plan = stock.plan
        for record, sources in zip(stock.records, stock.sources, strict=True):
            sources += self._earlier.get(record.key, [])  # some run in two figures
            self._earlier[record.key] = sources
        missing = [stock.missing(index) for index in range(len(stock.records))]
        if not any(missing):
            return {}
        schedule = Schedule(plan.configurations, missing, plan.options.block_size)
        total = sum(len(seeds) for parts in missing for seeds in parts)
        failures: dict[int, Failure] = {}
        title = str(stock.folder.path) if stock.folder else ""
        with progress(title, total, self._in_this_process) as advance, ExitStack() as at_last:
            at_last.callback(stock.take_in_the_attempt)  # also after Ctrl-C
            for outcome in self._run(schedule, plan, stock.attempt):
                index, seeds = outcome.block
                record = stock.records[index]
                if outcome.failure is None:
                    if outcome.arrays is not None:
                        tables = plan.configurations[index].tables(outcome.arrays, seeds)
                        stock.attempt.save(record, seeds, tables)
                    advance(len(seeds))
                elif index not in failures:
                    failures[index] = outcome.failure
                    self._tell(plan.configurations[index], outcome.failure)
                caveat = f"{record.label}: {outcome.warning}"
                if outcome.warning and caveat not in record.caveats:
                    stock.records[index] = replace(record, caveats=(*record.caveats, caveat))
                    report(warning(f"{plan.configurations[index]}: {outcome.warning}"))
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
            yield from self._run(schedule, plan, Attempt(None))

    def _tell(self, configuration: Configuration, failure: Failure) -> None:
        """Report a failure at once, while the other configurations run on."""
        if self._full_errors and failure.error:
            report("".join(traceback.format_exception(failure.error)).rstrip("\n"))
        settings = (f"{key}={value}" for key, value in configuration.record.settings.items())
        report(f"Failed: {configuration}: {failure.message}\n  its settings: {' '.join(settings)}")

    def _run(self, schedule: Schedule, plan: Plan, attempt: Attempt) -> Iterator[Outcome]:
        """Run the blocks where the plan asks for. Local and Dask workers are started once."""
        if self._in_this_process:
            return LocalWorkers(1).run(schedule)
        if plan.launcher:
            from metasrm_runner.runner.sweep.launcher import LauncherExecutor

            if attempt.folder is None:
                raise ConfigError("hydra/launcher needs an output_dir, which its jobs write to")
            return LauncherExecutor(plan.launcher, attempt.folder, plan.options).run(schedule)
        if self._workers is None:
            if plan.options.backend == "dask":
                from metasrm_runner.runner.sweep.cluster import dask_workers

                self._workers = self.enter_context(dask_workers(plan.options))
            else:
                self._workers = self.enter_context(closing(LocalWorkers(plan.options.jobs)))
        return self._workers.run(schedule)
