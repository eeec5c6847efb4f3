"""The threads and processes that run blocks of seeds on this machine."""

from __future__ import annotations

import gc
import os
import queue
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from metasrm_runner.core.console import protect_streams
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.numerics.threads import ONE_THREAD_VARIABLES, one_thread
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.plugins.importing import importing_from
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import (
    Block,
    Failure,
    Outcome,
    WorkItem,
    run_block,
    run_work_item,
)
from metasrm_runner.runner.sweep.workers import Workers

if TYPE_CHECKING:
    from joblib.externals.loky import ProcessPoolExecutor

# A worker process takes about a second to start. Threads start at once, and the kernels release
# the GIL, but the loop over tasks and a plug-in's Python do not.
_WORTH_PROCESSES_SECONDS = 3.0
# Otherwise glibc returns each bandit task's arrays to the system, only to fetch them again.
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
_DIED = "its worker process died twice; it may have run out of memory"


def worker_count(jobs: int | None) -> int:
    """Return the number of workers that the key `jobs` stands for."""
    if jobs is not None and jobs != -1:
        return jobs
    from joblib import cpu_count

    return cpu_count()


class _ProcessRun(NamedTuple):
    """A block that was given to a worker process, with all that is needed to try it again."""

    future: Future[Outcome]
    process: ProcessPoolExecutor
    block: Block
    item: WorkItem
    is_retry: bool


class LocalWorkers(Workers):
    """Runs blocks on this machine.

    A single worker is the caller's own thread. Several workers are threads if the run is short,
    and otherwise processes. Each process is a pool of its own, so its death costs just one block.
    """

    def __init__(self, jobs: int | None, always_in_processes: bool = False) -> None:
        self.count = worker_count(jobs)
        self._uses_processes = always_in_processes
        self._processes: list[ProcessPoolExecutor] = []
        self._idle_processes: list[ProcessPoolExecutor] = []
        self._finished: queue.SimpleQueue[Outcome | _ProcessRun] = queue.SimpleQueue()
        self._for_this_thread: tuple[Block, Configuration] | None = None

    def run(self, schedule: Schedule) -> Iterator[Outcome]:
        with one_thread():
            yield from super().run(schedule)

    def submit(self, block: Block, schedule: Schedule) -> None:
        configuration = schedule.configurations[block.configuration]
        experiment = configuration.experiment
        if self.count > 1 and not self._uses_processes:  # once started, processes are kept
            is_long = schedule.seconds_left() > _WORTH_PROCESSES_SECONDS
            self._uses_processes = is_long or experiment.has_plugins

        if self._uses_processes:
            self._start_in_process(block, self.work_item(configuration), is_retry=False)
        elif self.count > 1:
            self._start_in_thread(block, experiment)
        else:  # `wait` runs it in the caller's thread, where Ctrl-C and breakpoint() work
            self._for_this_thread = block, configuration

    def wait(self) -> Outcome:
        """Return the next outcome. A block whose process has died is tried once more."""
        if self._for_this_thread is not None:
            block, configuration = self._for_this_thread
            self._for_this_thread = None
            with importing_from(configuration.plugin_folders):
                return run_block(block, configuration.experiment)

        while True:
            finished = self._finished.get()
            if isinstance(finished, Outcome):  # from a thread
                return finished
            error = finished.future.exception()
            if error is None:
                self._idle_processes.append(finished.process)
                return finished.future.result()
            self._processes.remove(finished.process)
            finished.process.shutdown(wait=False)
            if finished.is_retry:
                return Outcome(finished.block, failure=Failure(_DIED, error))
            self._start_in_process(finished.block, finished.item, is_retry=True)

    def close(self) -> None:
        """End the worker processes, whether or not they are busy."""
        for process in self._processes:
            with suppress(Exception):
                process.shutdown(kill_workers=True)

    def _start_in_thread(self, block: Block, experiment: Experiment) -> None:
        def run() -> None:
            try:
                outcome = run_block(block, experiment)
            except BaseException as error:  # or `wait` would never hear of this block again
                outcome = Outcome(block, failure=Failure(repr(error), error))
            self._finished.put(outcome)

        threading.Thread(target=run, daemon=True).start()

    def _start_in_process(self, block: Block, item: WorkItem, is_retry: bool) -> None:
        """Give a block to an idle process, or to a new one."""
        from joblib.externals.loky import BrokenProcessPool

        process = self._idle_processes.pop() if self._idle_processes else self._new_process()
        try:
            future = process.submit(run_work_item, block, item)
        except BrokenProcessPool:  # it died while idle
            self._start_in_process(block, item, is_retry)
        else:
            process_run = _ProcessRun(future, process, block, item, is_retry)
            future.add_done_callback(lambda _: self._finished.put(process_run))

    def _new_process(self) -> ProcessPoolExecutor:
        from joblib.externals.loky import ProcessPoolExecutor

        malloc_settings = {
            name: os.environ.get(name, default) for name, default in _KEEP_FREED_MEMORY.items()
        }
        process = ProcessPoolExecutor(
            max_workers=1,
            initializer=partial(_set_up_worker_process, os.getpid()),
            env=malloc_settings | ONE_THREAD_VARIABLES,
        )
        self._processes.append(process)
        return process


def _set_up_worker_process(parent_pid: int) -> None:
    """Leave Ctrl-C to the parent process, and do not outlive the parent."""

    def exit_with_parent() -> None:
        while os.getppid() == parent_pid:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    protect_streams()
    gc.set_threshold(50_000)  # Numba makes many lasting objects, which are slow to scan for garbage
    if os.name == "posix":
        threading.Thread(target=exit_with_parent, daemon=True).start()
