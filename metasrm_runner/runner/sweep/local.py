"""The interface of all workers, and the threads and processes that run blocks on this machine."""

from __future__ import annotations

import gc
import os
import queue
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from metasrm_runner.core.console import protect_streams
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.numerics.threads import FROM_THE_START, one_thread
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.plugins.importing import importing_from
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import (
    Block,
    Failure,
    Outcome,
    UnsendableError,
    WorkItem,
    run_block,
    run_work_item,
)

if TYPE_CHECKING:
    from joblib.externals.loky import ProcessPoolExecutor

# A worker process takes about a second to start. Threads start at once, and the kernels release
# the GIL, but the loop over tasks and a plug-in's Python do not.
_WORTH_PROCESSES_SECONDS = 3.0
# Otherwise glibc returns a task's arrays to the system, only to fetch them again for the next.
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
_DIED = "its worker process died twice; it may have run out of memory"


class Workers(ABC):
    """Runs the blocks of a schedule. A subclass says how to start a block and to wait for one."""

    count: int  # how many blocks can be simulated at once
    blocks_per_worker = 1  # how many are submitted ahead, including the running one
    _last_packed: tuple[Configuration, WorkItem] | None = None

    @abstractmethod
    def submit(self, block: Block, schedule: Schedule) -> None:
        """Start a block. Raises UnsendableError if its configuration cannot be sent to a worker."""

    @abstractmethod
    def wait(self) -> Outcome:
        """Return the outcome of whichever submitted block ends next."""

    def run(self, schedule: Schedule) -> Iterator[Outcome]:
        """Keep every worker busy until the schedule is empty, and yield each outcome."""
        submitted = 0
        outcomes: list[Outcome] = []
        while True:
            while submitted < self.count * self.blocks_per_worker:
                block = schedule.take(self.count)
                if block is None:
                    break
                try:
                    self.submit(block, schedule)
                    submitted += 1
                except UnsendableError as error:
                    refusal = Outcome(block, failure=Failure(str(error)))
                    schedule.learn(refusal)
                    outcomes.append(refusal)
            yield from outcomes  # only now, so that no worker is idle while the caller stores them
            if submitted == 0:
                return
            outcomes = [self.wait()]
            submitted -= 1
            schedule.learn(outcomes[0])

    def work_item(self, configuration: Configuration) -> WorkItem:
        """Return the configuration packed for a worker. The last one is kept for its next block."""
        if self._last_packed is None or self._last_packed[0] is not configuration:
            item = WorkItem.pack(configuration.experiment, [configuration])
            self._last_packed = configuration, item
        return self._last_packed[1]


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
        if self.count > 1 and not self._uses_processes:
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
            self._finished.put(run_block(block, experiment))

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
            env=malloc_settings | FROM_THE_START,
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
