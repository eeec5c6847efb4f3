"""One job of a Hydra launcher. It reports to the command through files in a shared folder."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metasrm_runner.core.console import report
from metasrm_runner.results.store.atomic import replace
from metasrm_runner.results.store.blocks import BlocksOnDisk
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.sweep.failure import Failure
from metasrm_runner.runner.sweep.local import LocalWorkers
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Parcel


@dataclass(frozen=True)
class Jobs:
    """All that the launcher sends with every job. Each one's share of the work lies in `logs`."""

    output_dir: Path
    logs: Path
    seeds: range
    workers: int  # inside each job
    block_size: int | None

    def hand_out(self, job: int, share: dict[int, Configuration]) -> None:
        """Leave a job its configurations, by their places in the plan."""
        self._tell(f"{job}.share", Parcel.of(share, list(share.values())))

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

    def _work(self, share: dict[int, Configuration]) -> None:
        """Simulate and store the seeds that these configurations still lack."""
        places: Sequence[int] = list(share)
        stores = [
            BlocksOnDisk(self.output_dir, each.record, each.experiment.traced)
            for each in share.values()
        ]
        missing = [store.missing(self.seeds) for store in stores]  # less, if it was requeued
        schedule = Schedule(list(share.values()), missing, self.block_size)
        warnings = set()
        # In processes even with one worker, so that a configuration that dies spares the others.
        with closing(LocalWorkers(self.workers, always_in_processes=True)) as workers:
            for outcome in workers.run(schedule):
                index, seeds = outcome.block
                if outcome.arrays is None:
                    self._tell(f"{places[index]}.failed", outcome.failure)
                else:
                    stores[index].save(seeds, outcome.arrays)
                if outcome.warning:
                    warnings.add(f"Warning: {schedule.configurations[index]}: {outcome.warning}")
        for warning in sorted(warnings):
            report(warning)

    def _tell(self, name: str, content: Any) -> None:
        replace(self.logs / name, lambda file: pickle.dump(content, file))

    def _read(self, name: str) -> Any:
        return pickle.loads((self.logs / name).read_bytes())
