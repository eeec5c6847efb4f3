"""Running blocks of seeds on the workers of a Dask cluster, which may come and go.

Any call to a cluster can wait for ever if a part of the cluster has died. So background threads
make those calls, and the run itself only waits on a queue, with a time limit.
"""

from __future__ import annotations

import asyncio
import logging
import queue
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import NamedTuple

from distributed import Client, Future, KilledWorker, LocalCluster

from metasrm_runner.core.errors import RunError
from metasrm_runner.runner.config.top_level_keys import RunSettings
from metasrm_runner.runner.sweep.local import worker_count
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Block, Failure, Outcome, WorkItem, run_work_item
from metasrm_runner.runner.sweep.workers import Workers

_POLL_SECONDS = 0.5
_CONNECT_SECONDS = 10
_DISCONNECT_SECONDS = 1
_SIGNS_OF_A_LOST_CLUSTER = CancelledError, asyncio.CancelledError, OSError
_KILLS_WORKERS = "it keeps killing its Dask worker; it may have run out of memory"


@contextmanager
def dask_workers(options: RunSettings) -> Iterator[DaskWorkers]:
    """Connect to the Dask scheduler, or start a local cluster if none is named."""
    with ExitStack() as stack:
        log = logging.getLogger("distributed")  # its tracebacks only repeat our own messages
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        address = options.scheduler
        if address is None:
            address = stack.enter_context(_local_cluster(options.jobs)).scheduler_address
        patience = min(_CONNECT_SECONDS, options.worker_timeout)
        try:
            client = Client(address, timeout=patience, set_as_default=False)
        except (OSError, ValueError, TimeoutError) as error:
            raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from None
        yield stack.enter_context(closing(DaskWorkers(client, options.worker_timeout)))


def _local_cluster(jobs: int | None) -> LocalCluster:
    return LocalCluster(
        n_workers=worker_count(jobs),
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    )


class _Submission(NamedTuple):
    """A block with the work item that a worker needs for it."""

    block: Block
    item: WorkItem
    is_suspect: bool = False  # it was assigned to workers that died, and must now run alone


class DaskWorkers(Workers):
    """Hands blocks to a Dask scheduler, and notices if the scheduler or all its workers are lost.

    When a worker dies, Dask blames every block that was assigned to it, running or not. So a block
    that Dask gives up on is only a suspect. We run it again while no other block of ours is on the
    cluster, and it fails only if the workers die then too.
    """

    blocks_per_worker = 2  # so that no worker waits for the network, and a cluster sees the demand

    def __init__(self, client: Client, worker_timeout: float) -> None:
        self.count = 1
        self._client = client
        self._worker_timeout = worker_timeout
        self._waiting: deque[_Submission] = deque()  # not yet on the cluster; suspects first
        self._on_cluster: dict[Block, _Submission] = {}
        self._finished: queue.SimpleQueue[tuple[Block, Outcome | BaseException]]
        self._finished = queue.SimpleQueue()
        self._deadly_configurations: set[int] = set()  # by their places in the current plan
        self._heartbeats: dict[str, float] = {}  # the time of each worker's latest, by its address
        self._sign_of_life = threading.Event()
        self._closed = threading.Event()
        threading.Thread(target=self._watch_workers, daemon=True).start()

    def run(self, schedule: Schedule) -> Iterator[Outcome]:
        self._deadly_configurations.clear()
        self._sign_of_life.wait(_POLL_SECONDS)  # so that the first blocks are cut for all workers
        return super().run(schedule)

    def submit(self, block: Block, schedule: Schedule) -> None:
        item = self.work_item(schedule.configurations[block.configuration])
        self._waiting.append(_Submission(block, item))
        self._send_waiting_blocks()

    def wait(self) -> Outcome:
        """Return the next outcome, or raise a RunError if the cluster is lost."""
        while True:
            self._send_waiting_blocks()
            block, result = self._next_finished()
            submission = self._on_cluster.pop(block)
            if isinstance(result, Outcome):
                return result
            if isinstance(result, _SIGNS_OF_A_LOST_CLUSTER):
                raise self._lost()
            if not isinstance(result, KilledWorker):
                return Outcome(block, failure=_failure_to_start(result))
            if submission.is_suspect:
                self._deadly_configurations.add(block.configuration)
            if block.configuration in self._deadly_configurations:
                return Outcome(block, failure=Failure(_KILLS_WORKERS))
            self._waiting.appendleft(submission._replace(is_suspect=True))

    def close(self) -> None:
        """Disconnect, without waiting long for a scheduler that no longer answers."""
        self._closed.set()
        with suppress(Exception):
            self._client.close(timeout=_DISCONNECT_SECONDS)

    def _send_waiting_blocks(self) -> None:
        """Send blocks to the cluster, as long as no suspect would have company there."""
        while self._waiting:
            if self._on_cluster:
                # A suspect is always alone there, so looking at any one block is enough.
                running = next(iter(self._on_cluster.values()))
                if running.is_suspect or self._waiting[0].is_suspect:
                    return
            self._send(self._waiting.popleft())

    def _send(self, submission: _Submission) -> None:
        block = submission.block
        self._on_cluster[block] = submission
        if block.configuration in self._deadly_configurations:  # spare the workers
            self._finished.put((block, Outcome(block, failure=Failure(_KILLS_WORKERS))))
            return
        try:
            future = self._client.submit(
                run_work_item, block, submission.item, shares_process=True, pure=False
            )
        except Exception:  # a closed client has several ways to say so
            self._finished.put((block, CancelledError()))
        else:
            threading.Thread(target=self._fetch, args=(block, future), daemon=True).start()

    def _fetch(self, block: Block, future: Future[Outcome]) -> None:
        """Wait for a block's outcome, and copy it here at once, before its worker can die."""
        try:
            result: Outcome | BaseException = future.result()
        except BaseException as error:
            result = error
        future.release()  # or Dask would compute it again when that worker dies
        self._finished.put((block, result))

    def _next_finished(self) -> tuple[Block, Outcome | BaseException]:
        """Wait for a block to finish, but give up once no worker has been heard from for too long.

        Polls are counted instead of reading a clock, since this process may have been suspended.
        """
        silent_seconds = 0.0
        while silent_seconds < self._worker_timeout:
            with suppress(queue.Empty):
                return self._finished.get(timeout=_POLL_SECONDS)
            if self._sign_of_life.is_set():
                self._sign_of_life.clear()
                silent_seconds = 0.0
            else:
                silent_seconds += _POLL_SECONDS
        raise self._lost()

    def _watch_workers(self) -> None:
        """Keep asking the scheduler for its workers, and note any new heartbeat.

        Being listed is no sign of life: Dask lists a frozen or unreachable worker for minutes.
        """
        while not self._closed.is_set():
            with suppress(Exception):  # no answer is no sign of life
                self._ask_for_workers()
            self._closed.wait(_POLL_SECONDS)

    def _ask_for_workers(self) -> None:
        scheduler = self._client.scheduler
        if scheduler is None:  # the client has lost its connection
            return
        answer = self._client.sync(scheduler.identity, callback_timeout=self._worker_timeout)
        workers = answer["workers"]
        self.count = max(1, sum(worker["nthreads"] for worker in workers.values()))
        heartbeats = {address: worker["last_seen"] for address, worker in workers.items()}
        new_heartbeats = heartbeats.items() - self._heartbeats.items()
        if new_heartbeats:
            self._sign_of_life.set()
        self._heartbeats = heartbeats

    def _lost(self) -> RunError:
        return RunError(
            "lost the Dask scheduler, or it has had no worker that answers for "
            f"worker_timeout={self._worker_timeout:g} seconds"
        )


def _failure_to_start(error: BaseException) -> Failure:
    """Describe an error that came from Dask itself. Our own errors arrive inside an `Outcome`."""
    return Failure(
        f"a Dask worker could not start it ({error!r}); does the cluster have this version of "
        "metasrm-runner?"
    )
