"""Running blocks as the jobs of a Hydra launcher, which report through a shared folder."""

import pickle
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import read_write

from metasrm_runner.results.store.atomic import replace
from metasrm_runner.results.store.blocks import Attempt
from metasrm_runner.results.store.paths import RESULTS
from metasrm_runner.results.store.record import without
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.hydra_adapter.compose import Launcher
from metasrm_runner.runner.config.top_level_keys import Options
from metasrm_runner.runner.sweep.local import LocalWorkers, worker_count
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Block, Failure, Outcome, UnsendableError, WorkItem

MOST_JOBS = 100  # well below the 1,001 that Slurm allows in an array by default
_POLL_SECONDS = 0.5
_QUIET = ["hydra/hydra_logging=none", "hydra/job_logging=none", "hydra.output_subdir=null"]

# By its place in the plan, a configuration and the seeds that it lacks.
Share = dict[int, tuple[Configuration, Sequence[range]]]


class LauncherExecutor:
    """Runs blocks as a launcher's jobs. It watches their folder, since a launcher says nothing."""

    def __init__(self, launcher: Launcher, attempt: Path, options: Options) -> None:
        self._launcher, attempt = launcher, attempt.resolve()
        logs = attempt.parents[1] / "launcher" / attempt.name
        workers = worker_count(options.jobs or 1)
        self._jobs = Jobs(Attempt(attempt), logs, workers, options.block_size)
        self._errors: dict[int, BaseException] = {}

    def run(self, schedule: Schedule) -> Iterator[Outcome]:
        """Launch the jobs, and yield an outcome whenever more seeds or a failure are on disk."""
        waiting = {i: sum(map(len, parts)) for i, parts in enumerate(schedule.missing) if parts}
        shares = [list(waiting)[first::MOST_JOBS] for first in range(min(len(waiting), MOST_JOBS))]
        job_of = {index: job for job, share in enumerate(shares) for index in share}
        for job, share in enumerate(shares):
            try:
                work = {i: (schedule.configurations[i], schedule.missing[i]) for i in share}
                self._jobs.hand_out(job, work)
            except UnsendableError as error:
                self._errors[job] = error
        sent = [job for job in range(len(shares)) if job not in self._errors]
        thread = threading.Thread(target=self._see_through, args=(sent,), daemon=True)
        thread.start()
        is_running, seen = True, set[Block]()
        while is_running:
            thread.join(_POLL_SECONDS)
            is_running = thread.is_alive()
            failures = {index: self._jobs.failure(job_of[index], index) for index in waiting}
            places = {schedule.configurations[index].record.key: index for index in waiting}
            for file in self._jobs.attempt.files():
                block = Block(places.get(file.key, -1), file.seeds)
                if file.name == RESULTS and file.key in places and block not in seen:
                    seen.add(block)
                    waiting[block.configuration] -= len(block.seeds)
                    yield Outcome(block, warning=self._jobs.warning(block.configuration))
            for index, failure in failures.items():
                if waiting[index] > 0 and (failure or not is_running):
                    failure = failure or self._unfinished(job_of[index])
                    yield Outcome(Block(index, range(0)), failure=failure)
                if failure or waiting[index] <= 0:
                    del waiting[index]

    def _see_through(self, jobs: list[int]) -> None:
        """Launch the jobs and wait for them all, though a launcher raises at the first to die."""
        while jobs:
            try:
                self._launch(jobs)
                return
            except Exception as error:
                if handles := _handles(error, len(jobs)):  # submitit: they run on
                    self._await(dict(zip(jobs, handles, strict=True)))
                    return
                left = [job for job in jobs if not self._jobs.has_ended(job)]
                in_flight = [job for job in left if self._jobs.has_started(job)]
                if len(jobs) == 1 or not in_flight:
                    self._errors |= dict.fromkeys(left, error)
                    return
            for job in in_flight:  # joblib: they died together. Alone, only the culprit does
                self._see_through([job])
            jobs = [job for job in left if job not in in_flight]

    def _await(self, handles: dict[int, Any]) -> None:
        for job, handle in handles.items():
            try:
                handle.results()
            except Exception as error:
                self._errors[job] = error

    def _launch(self, jobs: list[int]) -> None:
        """Hand some jobs to Hydra's launcher, which returns when they have all ended."""
        folder = QuotedString(str(self._jobs.logs), Quote.single).with_quotes()
        own = [*_QUIET, f"hydra.sweep.dir={folder}", "hydra.job.chdir=false"]
        composer, groups = self._launcher
        config = composer.config([*groups, *own])
        if config.hydra.job.name == "UNKNOWN_NAME":  # Hydra would take it from its own main()
            with read_write(config.hydra.job):
                config.hydra.job.name = "metasrm-run"
        context = HydraContext(composer.loader, Callbacks(config))
        launcher = Plugins.instance().instantiate_launcher(context, self._jobs, config)
        launcher.launch([[*groups, f"+job={job}"] for job in jobs], initial_job_idx=jobs[0])

    def _unfinished(self, job: int) -> Failure:
        """Return the failure of a job that ended without a word, from the launcher's error."""
        error = self._errors.get(job)
        lines = str(error or "it stored nothing").strip().splitlines() or [repr(error)]
        cause = " ".join(lines if len(lines) < 4 else [*lines[:2], "…", lines[-1]])
        return Failure(f"its job did not finish: {cause} (see {self._jobs.logs})", error)


def _handles(error: Exception, count: int) -> list[Any]:
    """Return submitit's handles on its jobs, from the frame in which its launcher raised.

    Hydra's interface gives no other way to them. Without them, one dead job would end the wait for
    all the others, or have them submitted twice.
    """
    for frame, _ in traceback.walk_tb(error.__traceback__):
        jobs = frame.f_locals.get("jobs")
        if isinstance(jobs, list) and len(jobs) == count and hasattr(jobs[0], "results"):
            return jobs
    return []


@dataclass(frozen=True)
class Jobs:
    """All that the launcher sends with every job. Each one's share of the work lies in `logs`."""

    attempt: Attempt
    logs: Path
    workers: int  # inside each job
    block_size: int | None

    def hand_out(self, job: int, share: Share) -> None:
        """Leave a job its share of the work."""
        self._tell(f"{job}.share", WorkItem.pack(share, [each for each, _ in share.values()]))

    def __call__(self, config: Any) -> None:
        """Run one job. This is the task function that the launcher calls."""
        job = config.job
        self._tell(f"{job}.started", None)
        try:
            self._work(self._read(f"{job}.share").unpack())
            self._tell(f"{job}.ended", None)
        except Exception as error:
            self._tell(f"{job}.ended", Failure(f"its job failed: {error}", error))

    def has_started(self, job: int) -> bool:
        return (self.logs / f"{job}.started").exists()

    def has_ended(self, job: int) -> bool:
        return (self.logs / f"{job}.ended").exists()

    def failure(self, job: int, configuration: int) -> Failure | None:
        """Return why a configuration or its whole job failed, if either has."""
        names = (f"{configuration}.failed", f"{job}.ended")
        return next((self._read(name) for name in names if (self.logs / name).exists()), None)

    def warning(self, configuration: int) -> str:
        name = f"{configuration}.warned"
        return self._read(name) if (self.logs / name).exists() else ""

    def _work(self, share: Share) -> None:
        """Simulate and store the seeds of a share. If the job was requeued, it has some already."""
        places, configurations = list(share), [each for each, _ in share.values()]
        done = [file for file in self.attempt.files() if file.name == RESULTS]
        missing = [
            without(seeds, (file.seeds for file in done if file.key == each.record.key))
            for each, seeds in share.values()
        ]
        # In processes even with one worker, so that a configuration that dies spares the others.
        with closing(LocalWorkers(self.workers, always_in_processes=True)) as workers:
            for outcome in workers.run(Schedule(configurations, missing, self.block_size)):
                index, seeds = outcome.block
                if outcome.warning:
                    self._tell(f"{places[index]}.warned", outcome.warning)
                if outcome.arrays is None:
                    self._tell(f"{places[index]}.failed", outcome.failure)
                else:
                    tables = configurations[index].tables(outcome.arrays, seeds)
                    self.attempt.save(configurations[index].record, seeds, tables)

    def _tell(self, name: str, content: Any) -> None:
        replace(self.logs / name, lambda file: pickle.dump(content, file))

    def _read(self, name: str) -> Any:
        return pickle.loads((self.logs / name).read_bytes())
