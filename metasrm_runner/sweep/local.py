"""Running blocks on this machine's cores."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Container, Iterator, Sequence

from joblib.externals.loky.process_executor import BrokenProcessPool
from threadpoolctl import threadpool_limits

from metasrm_runner.config.configuration import Configuration
from metasrm_runner.sweep.executor import in_parallel, worker_count
from metasrm_runner.sweep.sizing import seconds_per_seed
from metasrm_runner.sweep.work import Block, Outcome

# A worker process takes about a second to start. Threads start at once, and the kernels release
# the GIL, but the loop over tasks and a plug-in's Python do not.
_WORTH_PROCESSES_SECONDS = 3.0


class LocalExecutor:
    def __init__(self, jobs: int | None) -> None:
        self.workers = worker_count(jobs)
        self._has_processes = False

    def run(
        self, configurations: Sequence[Configuration], blocks: list[Block], failed: Container[int]
    ) -> Iterator[Outcome]:
        chosen = [configurations[block.configuration] for block in blocks]
        work = sum(seconds_per_seed(c) * len(b.seeds) for c, b in zip(chosen, blocks, strict=True))
        if work > _WORTH_PROCESSES_SECONDS or any(each.plugin_folders for each in chosen):
            self._has_processes = self.workers > 1
        if self._has_processes:
            yield from self._in_processes(configurations, blocks, failed)
        else:
            threads = min(self.workers, len(blocks))
            with threadpool_limits(1):  # or one thread would lift the limit for the others
                yield from in_parallel(
                    configurations, blocks, failed, n_jobs=threads, backend="threading"
                )

    def _in_processes(
        self,
        configurations: Sequence[Configuration],
        blocks: list[Block],
        failed: Container[int],
        is_retry: bool = False,
    ) -> Iterator[Outcome]:
        """A dying worker takes the pool with it. Retrying each configuration alone finds whose."""
        left = dict.fromkeys(blocks)
        options = {"initializer": _prepare_worker, "initargs": (os.getpid(),), "max_nbytes": None}
        try:
            for outcome in in_parallel(
                configurations, blocks, failed, n_jobs=self.workers, backend="loky", **options
            ):
                del left[outcome.block]
                yield outcome
        except BrokenProcessPool:
            if is_retry and left:
                reason = "its worker process died; it may have run out of memory"
                yield Outcome(next(iter(left)), failure=reason)
                return
            for index in dict.fromkeys(block.configuration for block in left):
                own = [block for block in left if block.configuration == index]
                yield from self._in_processes(configurations, own, failed, is_retry=True)


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
