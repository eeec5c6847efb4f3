"""Simulating the seeds that a run lacks, and handing each finished block to the run's store."""

import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing

from metasrm_runner.core.console import progress, report
from metasrm_runner.core.errors import ConfigError, warning
from metasrm_runner.results.store.columns import Tables
from metasrm_runner.results.store.run_folder import RunFolder
from metasrm_runner.results.store.run_in_memory import RunInMemory
from metasrm_runner.results.store.spans import count_seeds
from metasrm_runner.results.store.stale import SpotCheck
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.plan import Plan
from metasrm_runner.runner.sweep.local import LocalWorkers
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Failure, Outcome
from metasrm_runner.runner.sweep.workers import Workers

RunStore = RunFolder | RunInMemory
Failures = dict[int, Failure]  # by the index of the configuration in the plan


class Runner:
    """Runs blocks on workers, which it starts when first needed and keeps until `close`.

    With `in_this_process` there are no workers, so that a debugger can be used. With `full_errors`,
    the traceback of each failure is printed.
    """

    def __init__(self, in_this_process: bool = False, full_errors: bool = False) -> None:
        self._in_this_process = in_this_process
        self._full_errors = full_errors
        self._workers: Workers | None = None
        self._on_close = ExitStack()

    def close(self) -> None:
        self._on_close.close()

    def simulate(self, plan: Plan, store: RunStore) -> Failures:
        """Simulate and store every missing seed. A failure stops no other configuration."""
        failures: Failures = {}
        # A user, or a command on another machine, may delete blocks while the run goes on. The
        # second pass simulates those again.
        for _ in range(2):
            missing = store.missing()
            for index in failures:
                missing[index] = []
            if not any(missing):
                break
            failures |= self._simulate_spans(plan, store, missing)
        return failures

    def resimulate(
        self, plan: Plan, spot_checks: Sequence[SpotCheck]
    ) -> Iterator[tuple[SpotCheck, Tables]]:
        """Simulate each spot check as one block, and yield its tables unless it fails."""
        keys = [configuration.record.key for configuration in plan.configurations]
        spans = [[check.seeds for check in spot_checks if check.key == key] for key in keys]
        block_size = max(len(check.seeds) for check in spot_checks)
        schedule = Schedule(plan.configurations, spans, block_size)
        with ExitStack() as stack:
            if plan.launcher and not self._in_this_process:
                # Check here, since a launcher's jobs would store the blocks, and wait in a queue.
                local = LocalWorkers(1, always_in_processes=True)
                workers: Workers = stack.enter_context(closing(local))
            else:
                workers = self._started_workers(plan)
            for outcome in workers.run(schedule):
                index, seeds = outcome.block
                if outcome.arrays is not None:
                    tables = plan.configurations[index].tables(outcome.arrays, seeds)
                    yield SpotCheck(keys[index], seeds), tables

    def _simulate_spans(self, plan: Plan, store: RunStore, spans: list[list[range]]) -> Failures:
        """Simulate and store some spans of seeds, which are given for each configuration."""
        failures: Failures = {}
        schedule = Schedule(plan.configurations, spans, plan.options.block_size)
        title = str(store.path) if isinstance(store, RunFolder) else ""
        total = sum(map(count_seeds, spans))
        with progress(title, total, self._in_this_process) as advance:
            for outcome in self._outcomes(plan, store, schedule):
                index, seeds = outcome.block
                configuration = plan.configurations[index]
                if outcome.arrays is not None:  # a launcher's jobs store their blocks themselves
                    store.add(index, seeds, configuration.tables(outcome.arrays, seeds))
                if outcome.failure is None:
                    advance(len(seeds))
                elif index not in failures:
                    failures[index] = outcome.failure
                    self._report_failure(configuration, outcome.failure)
                if outcome.warning:
                    caveat = f"{configuration.record.label}: {outcome.warning}"
                    if caveat not in store.wanted.records[index].caveats:
                        store.wanted.add_caveat(index, caveat)
                        report(warning(f"{configuration}: {outcome.warning}"))
        return failures

    def _outcomes(self, plan: Plan, store: RunStore, schedule: Schedule) -> Iterator[Outcome]:
        """Run the schedule's blocks where the plan asks for, and yield each outcome as it comes."""
        if plan.launcher is None or self._in_this_process:
            return self._started_workers(plan).run(schedule)
        if not isinstance(store, RunFolder):
            raise ConfigError("hydra/launcher needs an output_dir, which its jobs write to")
        from metasrm_runner.runner.sweep.launcher import LauncherExecutor

        return LauncherExecutor(plan.launcher, store, plan.options).run(schedule)

    def _started_workers(self, plan: Plan) -> Workers:
        if self._workers is not None:
            return self._workers
        if plan.options.backend == "dask" and not self._in_this_process:
            from metasrm_runner.runner.sweep.cluster import dask_workers

            self._workers = self._on_close.enter_context(dask_workers(plan.options))
        else:
            jobs = 1 if self._in_this_process else plan.options.jobs
            self._workers = self._on_close.enter_context(closing(LocalWorkers(jobs)))
        return self._workers

    def _report_failure(self, configuration: Configuration, failure: Failure) -> None:
        """Report a failure at once, while the other configurations run on."""
        if self._full_errors and failure.error:
            report("".join(traceback.format_exception(failure.error)).rstrip("\n"))
        settings = (f"{key}={value}" for key, value in configuration.record.settings.items())
        report(f"Failed: {configuration}: {failure.message}\n  its settings: {' '.join(settings)}")
