"""Running a plan as the jobs of a Hydra launcher. `launcher_jobs.py` has the jobs' side of it."""

from __future__ import annotations

import sys
import threading
import traceback
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hydra._internal.callbacks import Callbacks
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig, read_write

from metasrm_runner.core.console import report
from metasrm_runner.results.store.blocks import BlockFolder
from metasrm_runner.results.store.paths import RESULTS, new_folder
from metasrm_runner.results.store.run_folder import RunFolder
from metasrm_runner.results.store.spans import count_seeds
from metasrm_runner.runner.config.hydra_adapter.compose import Launcher
from metasrm_runner.runner.config.top_level_keys import RunSettings
from metasrm_runner.runner.sweep.launcher_jobs import Assignment, Jobs
from metasrm_runner.runner.sweep.local import worker_count
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Block, Failure, Outcome, UnsendableError

if TYPE_CHECKING:
    import submitit

MOST_JOBS = 100  # well below the 1,001 that Slurm allows in an array by default
_POLL_SECONDS = 0.5
_NO_HYDRA_OUTPUT = [
    "hydra/hydra_logging=none",
    "hydra/job_logging=none",
    "hydra.output_subdir=null",
    "hydra.job.chdir=false",
]


class LauncherExecutor:
    """Shares a schedule among a launcher's jobs, and watches the files that they write."""

    def __init__(self, launcher: Launcher, folder: RunFolder, options: RunSettings) -> None:
        self._launcher = launcher
        self._jobs = Jobs(
            blocks=BlockFolder(folder.blocks.path.resolve()),
            messages=new_folder(folder.path.resolve() / "launcher", "%Y-%m-%d_%H-%M-%S"),
            workers_per_job=worker_count(options.jobs or 1),
            block_size=options.block_size,
        )
        self._config = self._hydra_config()
        self._errors: dict[int, BaseException] = {}  # of the jobs that did not end by themselves

    def run(self, schedule: Schedule) -> Iterator[Outcome]:
        """Launch the jobs, and yield an outcome for each block or failure that appears on disk."""
        seeds_left = {i: count_seeds(spans) for i, spans in enumerate(schedule.missing) if spans}
        job_of = {index: place % MOST_JOBS for place, index in enumerate(seeds_left)}
        index_of = {schedule.configurations[index].record.key: index for index in seeds_left}
        seen_files = set(self._jobs.blocks.files())

        jobs = self._assign_work(schedule, job_of)
        launching = threading.Thread(target=self._launch_and_wait, args=(jobs,), daemon=True)
        launching.start()
        is_running = True
        while is_running:
            launching.join(_POLL_SECONDS)
            # Look for the end and for failures first, so that no job's last block is overlooked.
            is_running = launching.is_alive()
            failures = {index: self._jobs.failure(job_of[index], index) for index in seeds_left}

            for file in self._jobs.blocks.files():
                index = index_of.get(file.key)
                if file.file_name == RESULTS and index in seeds_left and file not in seen_files:
                    seen_files.add(file)
                    seeds_left[index] -= len(file.seeds)
                    yield Outcome(Block(index, file.seeds), warning=self._jobs.warning(index))

            for index, failure in failures.items():
                if seeds_left[index] <= 0:
                    del seeds_left[index]
                elif failure or not is_running:
                    del seeds_left[index]
                    failure = failure or self._failure_of_silent_job(job_of[index])
                    no_seeds = range(0)  # we do not know in which block it failed
                    yield Outcome(Block(index, no_seeds), failure=failure)

    def _assign_work(self, schedule: Schedule, job_of: dict[int, int]) -> list[int]:
        """Leave each job its configurations, and return the jobs that are ready to be launched."""
        shares: dict[int, list[Assignment]] = {}
        for index, job in job_of.items():
            assignment = Assignment(index, schedule.configurations[index], schedule.missing[index])
            shares.setdefault(job, []).append(assignment)
        ready = []
        for job, share in shares.items():
            try:
                self._jobs.assign(job, share)
                ready.append(job)
            except UnsendableError as error:
                self._errors[job] = error
        return ready

    def _launch_and_wait(self, jobs: list[int]) -> None:
        """Launch some jobs and wait for them all, although a launcher raises when one dies."""
        while jobs:
            try:
                self._launch(jobs)
                return
            except Exception as error:
                if self._uses_joblib():
                    jobs = self._retry_interrupted_jobs(jobs, error)
                else:
                    self._wait_for_surviving_jobs(jobs, error)
                    return

    def _retry_interrupted_jobs(self, jobs: list[int], error: Exception) -> list[int]:
        """Recover from a death under joblib, and return the jobs that are still to be launched.

        When one job dies, joblib kills all that are running. Each of those is launched again by
        itself, so that only the guilty one dies.
        """
        unfinished = [job for job in jobs if not self._jobs.has_ended(job)]
        interrupted = [job for job in unfinished if self._jobs.has_started(job)]
        if len(jobs) == 1 or not interrupted:
            self._errors |= dict.fromkeys(unfinished, error)
            return []
        for job in interrupted:
            self._launch_and_wait([job])
        return [job for job in unfinished if job not in interrupted]

    def _wait_for_surviving_jobs(self, jobs: list[int], error: Exception) -> None:
        """Wait for the jobs that run on after their launcher has raised, as submitit's do.

        If we cannot, they are reported as unfinished, and are not submitted a second time. The next
        run in the folder reuses whatever they go on to store.
        """
        handles = _submitit_handles(error)
        if len(handles) != len(jobs):
            self._errors |= dict.fromkeys(jobs, error)
            if any(self._jobs.has_started(job) for job in jobs):
                report("The launcher has stopped waiting for its jobs. Some may still be running.")
            return
        for job, handle in zip(jobs, handles, strict=True):
            try:
                handle.results()
            except Exception as job_error:
                self._errors[job] = job_error

    def _launch(self, jobs: list[int]) -> None:
        """Hand some jobs to Hydra's launcher, which returns when they have all ended."""
        composer, groups = self._launcher
        context = HydraContext(composer.loader, Callbacks(self._config))
        launcher = Plugins.instance().instantiate_launcher(context, self._jobs, self._config)
        launcher.launch([[*groups, f"+job={job}"] for job in jobs], initial_job_idx=jobs[0])

    def _hydra_config(self) -> DictConfig:
        """Return the settings that Hydra's launcher is made from."""
        composer, groups = self._launcher
        log_folder = QuotedString(str(self._jobs.messages), Quote.single).with_quotes()
        config = composer.config([*groups, *_NO_HYDRA_OUTPUT, f"hydra.sweep.dir={log_folder}"])
        if config.hydra.job.name == "UNKNOWN_NAME":  # Hydra would take the name from its own main()
            with read_write(config.hydra.job):
                config.hydra.job.name = "metasrm-run"
        return config

    def _uses_joblib(self) -> bool:
        return "hydra_joblib_launcher" in self._config.hydra.launcher["_target_"]

    def _failure_of_silent_job(self, job: int) -> Failure:
        """Return the failure of a job that left no message, quoting the launcher's error."""
        error = self._errors.get(job)
        if error is None:
            cause = "it stored nothing"
        else:
            lines = str(error).strip().splitlines() or [repr(error)]
            if len(lines) > 3:
                lines = [*lines[:2], "…", lines[-1]]
            cause = " ".join(lines)
        return Failure(f"its job did not finish: {cause} (see {self._jobs.messages})", error)


def _submitit_handles(error: Exception) -> list[submitit.Job[object]]:
    """Return submitit's handles on the jobs of a launch that raised, or [] if none can be found.

    Hydra's interface offers no way to them, so we look for a list of them among the variables in
    the error's traceback.
    """
    module = sys.modules.get("submitit")
    if module is None:
        return []
    for frame, _ in traceback.walk_tb(error.__traceback__):
        for value in frame.f_locals.values():
            if isinstance(value, list) and value and isinstance(value[0], module.Job):
                return value
    return []
