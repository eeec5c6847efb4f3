"""One job of a Hydra launcher. It reports to the command through files in a shared folder."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metasrm_runner.results.store.atomic import replace
from metasrm_runner.results.store.blocks import Attempt
from metasrm_runner.results.store.paths import RESULTS
from metasrm_runner.results.store.spans import without
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.sweep.failure import Failure
from metasrm_runner.runner.sweep.local import LocalWorkers
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Parcel

# By its place in the plan, a configuration and the seeds that it lacks.
Share = dict[int, tuple[Configuration, Sequence[range]]]


@dataclass(frozen=True)
class Jobs:
    """All that the launcher sends with every job. Each one's share of the work lies in `logs`."""

    attempt: Attempt
    logs: Path
    workers: int  # inside each job
    block_size: int | None

    def hand_out(self, job: int, share: Share) -> None:
        """Leave a job its share of the work."""
        self._tell(f"{job}.share", Parcel.of(share, [each for each, _ in share.values()]))

    def __call__(self, config: Any) -> None:
        """Run one job. This is the task function that the launcher calls."""
        job = config.job
        self._tell(f"{job}.started", None)
        try:
            self._work(self._read(f"{job}.share").open())
            self._tell(f"{job}.ended", None)
        except Exception as error:
            self._tell(f"{job}.ended", Failure(f"its job failed: {error}", error))

    def has_started(self, job: int) -> bool:
        return (self.logs / f"{job}.started").exists()

    def has_ended(self, job: int) -> bool:
        return (self.logs / f"{job}.ended").exists()

    def failure(self, job: int, configuration: int) -> Failure | None:
        """Return why a configuration or its whole job failed, if either has."""
        names = (f"{configuration}.failed", f"{job}.ended")
        return next((self._read(name) for name in names if (self.logs / name).exists()), None)

    def warning(self, configuration: int) -> str:
        return (
            self._read(name) if (self.logs / (name := f"{configuration}.warned")).exists() else ""
        )

    def _work(self, share: Share) -> None:
        """Simulate and store the seeds of a share. If the job was requeued, it has some already."""
        places, configurations = list(share), [each for each, _ in share.values()]
        done = [file for file in self.attempt.files() if file.name == RESULTS]
        missing = [
            without(seeds, (file.seeds for file in done if file.key == each.record.key))
            for each, seeds in share.values()
        ]
        # In processes even with one worker, so that a configuration that dies spares the others.
        with closing(LocalWorkers(self.workers, always_in_processes=True)) as workers:
            for outcome in workers.run(Schedule(configurations, missing, self.block_size)):
                index, seeds = outcome.block
                if outcome.warning:
                    self._tell(f"{places[index]}.warned", outcome.warning)
                if outcome.arrays is None:
                    self._tell(f"{places[index]}.failed", outcome.failure)
                else:
                    tables = configurations[index].tables(outcome.arrays, seeds)
                    self.attempt.save(configurations[index].record, seeds, tables)

    def _tell(self, name: str, content: Any) -> None:
        replace(self.logs / name, lambda file: pickle.dump(content, file))

    def _read(self, name: str) -> Any:
        return pickle.loads((self.logs / name).read_bytes())
