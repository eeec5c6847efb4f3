"""What runs blocks of seeds, and the threads or processes that do so on this machine."""

import gc
import os
import queue
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from metasrm_runner.core.console import protect_streams
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.numerics.threads import FROM_THE_START, one_thread
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.plugins.importing import importing_from
from metasrm_runner.runner.sweep import work
from metasrm_runner.runner.sweep.schedule import Schedule

# A worker process takes about a second to start. Threads start at once, and the kernels release
# the GIL, but the loop over tasks and a plug-in's Python do not.
_WORTH_PROCESSES_SECONDS = 3.0
# Otherwise glibc returns a task's arrays to the system, only to fetch them again for the next.
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
_DIED = "its worker process died twice; it may have run out of memory"


class Workers(ABC):
    """Runs the blocks of a schedule, which it is handed one at a time."""

    count: int  # how many blocks may run at once
    _packed: tuple[Configuration, work.Parcel] | None = None

    @abstractmethod
    def submit(self, block: work.Block, schedule: Schedule) -> None:
        """Start a block. Raises UnsendableError if its configuration cannot be sent to a worker."""

    @abstractmethod
    def wait(self) -> work.Outcome:
        """Return the outcome of whichever running block ends next."""

    def run(self, schedule: Schedule) -> Iterator[work.Outcome]:
        """Keep every worker busy until the schedule is empty, and yield each outcome."""
        running = 0
        arrived: list[work.Outcome] = []
        while True:
            while running < self.count and (block := schedule.take(self.count)):
                try:
                    self.submit(block, schedule)
                    running += 1
                except work.UnsendableError as error:
                    arrived.append(work.Outcome(block, failure=work.Failure(str(error))))
                    schedule.learn(arrived[-1])
            yield from arrived  # only now, so that no worker waits while they are stored
            if not running:
                return
            arrived, running = [self.wait()], running - 1
            schedule.learn(arrived[0])

    def parcel(self, configuration: Configuration) -> work.Parcel:
        """Return the configuration packed for a worker. The latest is kept for its next block."""
        if self._packed is None or self._packed[0] is not configuration:
            self._packed = configuration, work.Parcel.of(configuration.experiment, [configuration])
        return self._packed[1]


def worker_count(jobs: int | None) -> int:
    """Return the number of workers that the key `jobs` stands for."""
    if jobs is not None and jobs != -1:
        return jobs
    from joblib import cpu_count

    return cpu_count()


class _Ended(NamedTuple):
    """A block that has come back from a process, with all that is needed to try it again."""

    future: Any
    process: Any
    block: work.Block
    parcel: work.Parcel
    is_retry: bool


class LocalWorkers(Workers):
    """Runs blocks here. Each process is a pool of its own, so its death costs just one block."""

    def __init__(self, jobs: int | None, always_in_processes: bool = False) -> None:
        self.count = worker_count(jobs)
        self._uses_processes = always_in_processes
        self._processes: list[Any] = []
        self._idle: list[Any] = []
        self._ended: queue.SimpleQueue[work.Outcome | _Ended] = queue.SimpleQueue()
        self._here: tuple[work.Block, Configuration] | None = None

    def run(self, schedule: Schedule) -> Iterator[work.Outcome]:
        with one_thread():
            yield from super().run(schedule)

    def submit(self, block: work.Block, schedule: Schedule) -> None:
        """Start a block in a process, in a thread if the run is short, or else in `wait`."""
        configuration = schedule.configurations[block.configuration]
        experiment = configuration.experiment
        is_long = schedule.seconds_left() > _WORTH_PROCESSES_SECONDS
        self._uses_processes |= self.count > 1 and (is_long or experiment.has_plugins)
        if self._uses_processes:
            self._to_process(block, self.parcel(configuration), is_retry=False)
        elif self.count > 1:
            threading.Thread(target=self._in_thread, args=(block, experiment), daemon=True).start()
        else:
            self._here = block, configuration

    def wait(self) -> work.Outcome:
        """Return the next outcome. A block whose process has died is tried once more."""
        if self._here:  # in the caller's own thread, where Ctrl-C and breakpoint() work
            (block, configuration), self._here = self._here, None
            with importing_from(configuration.plugin_folders):
                return work.run_block(block, configuration.experiment)
        while not isinstance(ended := self._ended.get(), work.Outcome):
            if (error := ended.future.exception()) is None:
                self._idle.append(ended.process)
                return ended.future.result()
            self._processes.remove(ended.process)
            ended.process.shutdown(wait=False)
            if ended.is_retry:
                return work.Outcome(ended.block, failure=work.Failure(_DIED, error))
            self._to_process(ended.block, ended.parcel, is_retry=True)
        return ended

    def close(self) -> None:
        for process in self._processes:
            with suppress(Exception):
                process.shutdown(kill_workers=True)

    def _in_thread(self, block: work.Block, experiment: Experiment) -> None:
        self._ended.put(work.run_block(block, experiment))

    def _to_process(self, block: work.Block, parcel: work.Parcel, is_retry: bool) -> None:
        """Give a block to an idle process, or to a new one."""
        from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

        if not self._idle:
            variables = {n: os.environ.get(n, each) for n, each in _KEEP_FREED_MEMORY.items()}
            prepare = partial(_prepare, os.getpid())
            new = ProcessPoolExecutor(1, initializer=prepare, env=variables | FROM_THE_START)
            self._idle.append(new)
            self._processes.append(new)
        process = self._idle.pop()
        try:
            future = process.submit(work.run_parcel, block, parcel)
        except BrokenProcessPool:  # it died while idle
            self._to_process(block, parcel, is_retry)
        else:
            ended = _Ended(future, process, block, parcel, is_retry)
            future.add_done_callback(lambda _: self._ended.put(ended))


def _prepare(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    protect_streams()
    gc.set_threshold(50_000)  # Numba makes many objects that last, and they are slow to go through
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
