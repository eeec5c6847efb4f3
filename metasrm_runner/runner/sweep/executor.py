"""What runs blocks: this machine, a Dask cluster, or a Hydra launcher."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol

from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.sweep.failure import Failure
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Block, Outcome, Parcel, UnsendableError


class Executor(Protocol):
    """Runs the blocks of a schedule somewhere."""

    def run(self, schedule: Schedule) -> Iterator[Outcome]:
        """Yield outcomes as they arrive. A configuration stops once one of its blocks fails."""
        ...


class Workers(ABC):
    """An executor that is handed one block at a time."""

    count: int  # how many blocks may run at once
    _packed: tuple[Configuration, Parcel] | None = None

    @abstractmethod
    def submit(self, block: Block, schedule: Schedule) -> None:
        """Start a block. Raises UnsendableError if its configuration cannot be sent to a worker."""

    @abstractmethod
    def wait(self) -> Outcome:
        """Return the outcome of whichever running block ends next."""

    def run(self, schedule: Schedule) -> Iterator[Outcome]:
        """Keep every worker busy until the schedule is empty, and yield each outcome."""
        running = 0
        arrived: list[Outcome] = []
        while True:
            while running < self.count and (block := schedule.take(self.count)):
                try:
                    self.submit(block, schedule)
                    running += 1
                except UnsendableError as error:
                    arrived.append(Outcome(block, failure=Failure(str(error))))
                    schedule.learn(arrived[-1])
            yield from arrived  # only now, so that no worker waits while they are stored
            if not running:
                return
            arrived, running = [self.wait()], running - 1
            schedule.learn(arrived[0])

    def parcel(self, configuration: Configuration) -> Parcel:
        """Return the configuration packed for a worker. The latest is kept for its next block."""
        if self._packed is None or self._packed[0] is not configuration:
            self._packed = configuration, Parcel.of(configuration.experiment, [configuration])
        return self._packed[1]
