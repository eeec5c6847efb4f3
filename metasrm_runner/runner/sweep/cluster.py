"""Running blocks of seeds on the workers of a Dask cluster, which may come and go."""

from __future__ import annotations

import logging
import queue
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import Client, KilledWorker, LocalCluster

from metasrm_runner.core.errors import RunError
from metasrm_runner.runner.config.top_level_keys import Options
from metasrm_runner.runner.sweep.local import Workers, worker_count
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Block, Failure, Outcome, run_parcel

_POLL_SECONDS = 0.5
_CONNECT_SECONDS = 10


@contextmanager
def dask_workers(options: Options) -> Iterator[DaskWorkers]:
    """Connect to the Dask scheduler, or start a local cluster if none is named."""
    with ExitStack() as stack:
        log = logging.getLogger("distributed")  # its tracebacks only repeat our own messages
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        address: Any = options.scheduler
        if address is None:
            cluster = LocalCluster(
                n_workers=worker_count(options.jobs),
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster)
        patience = min(_CONNECT_SECONDS, options.worker_timeout)
        try:
            client = Client(address, timeout=patience, set_as_default=False)
        except (OSError, ValueError, TimeoutError) as error:
            raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from None
        yield DaskWorkers(stack.enter_context(client), options.worker_timeout)


class DaskWorkers(Workers):
    """Hands blocks to a Dask scheduler, and notices if it or all of its workers are lost."""

    def __init__(self, client: Any, worker_timeout: float) -> None:
        self._client, self._worker_timeout = client, worker_timeout
        self._ended: queue.SimpleQueue[tuple[Block, Any]] = queue.SimpleQueue()
        self._futures: set[Any] = set()  # Dask forgets a task that nobody refers to
        self._last_asked = self._last_seen = time.monotonic()
        self.count = 1
        self._count_workers()

    def submit(self, block: Block, schedule: Schedule) -> None:
        parcel = self.parcel(schedule.configurations[block.configuration])
        try:
            future = self._client.submit(run_parcel, block, parcel, pure=False)
        except Exception:  # a closed client has several ways to say so
            raise self._lost() from None
        self._futures.add(future)
        future.add_done_callback(lambda _: self._ended.put((block, future)))

    def wait(self) -> Outcome:
        """Wait for a block, but give up once no worker has been seen for too long."""
        while True:
            if time.monotonic() - self._last_asked > _POLL_SECONDS:
                self._count_workers()
            with suppress(queue.Empty):
                return self._outcome(*self._ended.get(timeout=_POLL_SECONDS))
            if time.monotonic() - self._last_seen > self._worker_timeout + 2 * _POLL_SECONDS:
                raise self._lost()

    def _count_workers(self) -> None:
        """Count the workers, and allow two blocks for each, so that a cluster sees the demand."""
        with suppress(Exception):  # a scheduler that does not answer has no workers either
            ask = self._client.scheduler.ncores
            if threads := self._client.sync(ask, callback_timeout=self._worker_timeout):
                self.count, self._last_seen = 2 * sum(threads.values()), time.monotonic()
        self._last_asked = time.monotonic()

    def _outcome(self, block: Block, future: Any) -> Outcome:
        """Return what a finished future holds, with Dask's own failures put in words."""
        self._futures.remove(future)
        try:
            return future.result()
        except KilledWorker:
            reason = "it keeps killing its Dask worker; it may have run out of memory"
        except (CancelledError, OSError):
            raise self._lost() from None
        except Exception as error:
            reason = f"a Dask worker could not start it ({error!r}); is metasrm-runner installed?"
        return Outcome(block, failure=Failure(reason))

    def _lost(self) -> RunError:
        return RunError(
            "lost the Dask scheduler, or it has had no worker for "
            f"worker_timeout={self._worker_timeout:g} seconds"
        )
