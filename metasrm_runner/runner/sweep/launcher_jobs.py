"""The jobs that a Hydra launcher runs for us, and the files through which they talk to the command.

A launcher passes nothing back until every job has ended. So the command and its jobs exchange small
pickles in a folder that they share, output_dir/launcher/<name>/:

    <job>.share               from the command: the configurations and seeds of this job
    <job>.started             the job has begun
    <job>.ended               the job is over; holds its Failure, or None
    <plan index>.failed       the Failure of the configuration with this index in the plan
    <plan index>.warned       a warning about that configuration
"""

import pickle
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from omegaconf import DictConfig

from metasrm_runner.results.store.atomic import write_atomically
from metasrm_runner.results.store.blocks import BlockFolder
from metasrm_runner.results.store.paths import RESULTS
from metasrm_runner.results.store.spans import without
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.sweep.local import LocalWorkers
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Failure, WorkItem


class Assignment(NamedTuple):
    """One configuration that a job is to simulate."""

    plan_index: int
    configuration: Configuration
    spans: Sequence[range]


@dataclass(frozen=True)
class Jobs:
    """All the jobs of one launch. The launcher sends this object to each job, and calls it."""

    blocks: BlockFolder
    messages: Path  # the shared folder, which also gets the launcher's logs
    workers_per_job: int
    block_size: int | None

    # What the command calls

    def assign(self, job: int, share: Sequence[Assignment]) -> None:
        """Leave a job its share of the work. Raises UnsendableError if that cannot be pickled."""
        configurations = [assignment.configuration for assignment in share]
        self._send(f"{job}.share", WorkItem.pack(share, configurations))

    def has_started(self, job: int) -> bool:
        return (self.messages / f"{job}.started").exists()

    def has_ended(self, job: int) -> bool:
        return (self.messages / f"{job}.ended").exists()

    def failure(self, job: int, plan_index: int) -> Failure | None:
        """Return why a configuration or its whole job has failed, if either has."""
        return self._receive(f"{plan_index}.failed") or self._receive(f"{job}.ended")

    def warning(self, plan_index: int) -> str:
        return self._receive(f"{plan_index}.warned") or ""

    # What runs in a job

    def __call__(self, config: DictConfig) -> None:
        """Run the job whose number is `config.job`. This is the launcher's task function."""
        job = config.job
        self._send(f"{job}.started", None)
        failure = None
        try:
            share = self._receive(f"{job}.share").unpack()
            with self.blocks.marked_in_use():
                self._simulate(share)
        except Exception as error:
            failure = Failure(f"its job failed: {error}", error)
        self._send(f"{job}.ended", failure)

    def _simulate(self, share: Sequence[Assignment]) -> None:
        """Simulate and store the seeds of a job's share."""
        configurations = [assignment.configuration for assignment in share]
        schedule = Schedule(configurations, self._unfinished_spans(share), self.block_size)
        # Even a single worker is a process, so that a configuration which dies spares the others.
        with closing(LocalWorkers(self.workers_per_job, always_in_processes=True)) as workers:
            for outcome in workers.run(schedule):
                index_in_share, seeds = outcome.block
                plan_index, configuration, _ = share[index_in_share]
                if outcome.warning:
                    self._send(f"{plan_index}.warned", outcome.warning)
                if outcome.arrays is None:
                    self._send(f"{plan_index}.failed", outcome.failure)
                else:
                    tables = configuration.tables(outcome.arrays, seeds)
                    self.blocks.add(configuration.record, seeds, tables)

    def _unfinished_spans(self, share: Sequence[Assignment]) -> list[list[range]]:
        """Return the seeds that have no block yet. A job that was requeued has stored some."""
        finished = [file for file in self.blocks.files() if file.file_name == RESULTS]
        unfinished = []
        for assignment in share:
            key = assignment.configuration.record.key
            stored = [file.seeds for file in finished if file.key == key]
            unfinished.append(without(assignment.spans, stored))
        return unfinished

    def _send(self, name: str, content: object) -> None:
        write_atomically(self.messages / name, lambda file: pickle.dump(content, file))

    def _receive(self, name: str) -> Any:
        """Return the content of a message, or None if it has not been sent."""
        try:
            return pickle.loads((self.messages / name).read_bytes())
        except FileNotFoundError:
            return None
