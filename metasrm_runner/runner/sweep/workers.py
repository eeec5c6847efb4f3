"""The loop that keeps workers busy. `local.py` and `cluster.py` each have a kind of worker."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Block, Failure, Outcome, UnsendableError, WorkItem


class Workers(ABC):
    """Runs the blocks of a schedule. A subclass says how to start a block and to wait for one."""

    count: int  # how many blocks can be simulated at once
    blocks_per_worker = 1  # how many may be in flight for each worker, running or queued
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
