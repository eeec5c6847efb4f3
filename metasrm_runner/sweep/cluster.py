"""Running blocks on a Dask cluster, through joblib."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Container, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import Client, KilledWorker, LocalCluster
from joblib import ParallelBackendBase

from metasrm_runner.config.configuration import Configuration
from metasrm_runner.config.options import Options
from metasrm_runner.errors import RunError
from metasrm_runner.sweep.executor import in_parallel, worker_count
from metasrm_runner.sweep.work import Block, Outcome

_CONNECT_SECONDS = 10


@contextmanager
def dask_executor(options: Options) -> Iterator[DaskExecutor]:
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
        yield DaskExecutor(stack.enter_context(client), options.worker_timeout)


class DaskExecutor:
    def __init__(self, client: Any, worker_timeout: float) -> None:
        self.client, self.worker_timeout = client, worker_timeout
        self.workers = max(1, sum(client.nthreads().values()))

    def run(
        self, configurations: Sequence[Configuration], blocks: list[Block], failed: Container[int]
    ) -> Iterator[Outcome]:
        backend, done = _Backend(self.client), threading.Event()
        threading.Thread(target=self._watch, args=(backend, done), daemon=True).start()
        # Queue plenty, for workers that join later. One job would make joblib run them here.
        queued = max(64, 4 * self.workers)
        try:
            yield from in_parallel(configurations, blocks, failed, backend=backend, n_jobs=queued)
        except (CancelledError, OSError):
            raise RunError(
                "lost the Dask scheduler, or it has had no worker for "
                f"worker_timeout={self.worker_timeout:g} seconds"
            ) from None
        finally:
            done.set()

    def _watch(self, backend: _Backend, done: threading.Event) -> None:
        last_seen = time.monotonic()
        while not done.wait(0.5):
            with suppress(Exception):  # a scheduler that does not answer has no workers either
                ask = self.client.scheduler.ncores
                if self.client.sync(ask, callback_timeout=self.worker_timeout):
                    last_seen = time.monotonic()
            if time.monotonic() - last_seen > self.worker_timeout:
                backend.give_up()


class _Backend(ParallelBackendBase):  # type: ignore[misc]
    """joblib's own Dask backend never hears of a task that Dask gave up on, and hangs.

    It also scatters large arguments, which are then lost with the worker that held them.
    """

    supports_retrieve_callback = True
    supports_return_generator = True

    def __init__(self, client: Any) -> None:
        super().__init__(nesting_level=0)
        self.client = client
        self.pending: dict[Any, Callable[[Any], None]] = {}

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def submit(self, func: Any, callback: Callable[[Any], None]) -> Any:
        block = func.items[0][1][0]

        def finish(future: Any) -> None:
            if self.pending.pop(future, None) is not None:
                callback((block, future))

        future = self.client.submit(func, pure=False)
        self.pending[future] = callback
        future.add_done_callback(finish)
        return future.key

    def retrieve_result_callback(self, out: Any) -> list[Outcome]:
        if out is None:
            raise CancelledError
        block, future = out
        try:
            return future.result()
        except KilledWorker:
            reason = "it keeps killing its Dask worker; it may have run out of memory"
        except (CancelledError, OSError):
            raise
        except Exception as error:
            reason = f"a Dask worker could not start it ({error!r}); is metasrm-runner installed?"
        return [Outcome(block, failure=reason)]

    def give_up(self) -> None:
        with suppress(KeyError):
            self.pending.popitem()[1](None)

    def abort_everything(self, ensure_ready: bool = True) -> None:
        self.pending.clear()
