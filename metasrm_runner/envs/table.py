"""env=table: replaying a user's measurements. A pull draws one of those of its task and arm."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Gaussian, GaussianMetaPrior, Prior
from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.errors import ConfigError, Note
from metasrm_runner.core.interface.environment import DataSource, HistoryEnvironment, Provenance
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import RecordedTask, Task
from metasrm_runner.core.keys import Scale
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.measurements import Measurements

if TYPE_CHECKING:
    from metasrm_runner.tables.arranging import Arranged


@dataclass(frozen=True, kw_only=True)
class Table(ReadingKeys, DataSource):
    """Reads a table, and makes the environment that replays it.

    Keys that are newer than the first release have defaults, for users' copies of table.yaml.
    """

    missing: Literal["drop", "worst", "error"] = "drop"
    history: bool = False
    noise_sd: Scale | None
    task_sd: Scale | None
    meta_sd: Scale | None
    add_noise: bool

    reading_keys = (*(field.name for field in fields(ReadingKeys)), "missing")

    def identifying(self, settings: dict[str, Any]) -> dict[str, Any]:
        kept = super().identifying(settings) | {"minimize": self.minimize}
        return {key: value for key, value in kept.items() if key != "history" or value}

    def read(self, frame: Any) -> Arranged:
        from metasrm_runner.tables.arranging import arrange, completed
        from metasrm_runner.tables.sources import read_entries

        table = arrange(read_entries(self, frame), self.minimize, self.missing != "drop")
        return completed(table, self.missing, self.path, self.history)

    def open(self, table: Arranged) -> ReplayedBandits:
        measurements, notes, unknown_noise = table.measurements, table.notes, ""
        pooled_sd = measurements.pooled_sd
        noise_sd = pooled_sd if self.noise_sd is None else self.noise_sd
        if noise_sd is None:
            noise_sd = 0.0
            unknown_noise = (
                f"{self.path} has one row per task and arm, which does not show how noisy a "
                "measurement is. Give its standard deviation as env.noise_sd"
            )
            if self.add_noise:
                raise ConfigError(f"env.add_noise: {unknown_noise}.")
        if pooled_sd is None and not self.add_noise:
            exact = "With one row per task and arm, a pull returns that value exactly."
            notes += (Note(f"{exact} env.add_noise=true adds noise of size env.noise_sd."),)
        if self.history and len(table.tasks) < 2:
            raise ConfigError(f"env.history needs at least 2 tasks, but {self.path} has 1")
        # Unless they are given, σ₀ and σ_q each explain half of the variance of the means.
        half = float(measurements.means.std()) / math.sqrt(2)
        if noise_sd < 1e-9 * half:  # repeats that are all alike; take the scale from the table
            noise_sd = 1e-6 * half
        task_sd, meta_sd = (half if sd is None else sd for sd in (self.task_sd, self.meta_sd))
        names = table.arms, table.tasks
        provenance = Provenance(table.digest, notes, *names, None, self.minimize, unknown_noise)
        features = None
        if table.settings:
            from metasrm_runner.tables.encoding import linear_features

            features = linear_features([table.settings[arm] for arm in table.arms])
        scales = noise_sd, task_sd, meta_sd
        return ReplayedBandits(
            measurements, *scales, self.add_noise, self.history, provenance, features
        )


@dataclass(frozen=True)
class ReplayedBandits(HistoryEnvironment):
    """Each seed meets the tasks in an order of its own. Learners know only the overall scale."""

    measurements: Measurements
    noise_sd: float
    task_sd: float
    meta_sd: float
    add_noise: bool
    history: bool
    provenance: Provenance
    features: Floats | None = None  # (K, d): a 1, and then centred columns of mean square length 1

    def problem(self) -> Problem:
        tasks, arms = self.measurements.counts.shape
        binary = self.measurements.trials is not None and not self.add_noise
        exact = not (self.add_noise or binary) and bool(self.measurements.counts.max() == 1)
        dim = None if self.features is None else self.features.shape[1]
        kind = {"exact": exact, "history": self.history, "binary": binary}
        return Problem(arms, self.noise_sd, dim, tasks=tasks, **kind)

    def meta_prior(self) -> GaussianMetaPrior:
        """Return a meta-prior that expects every arm at the table's average."""
        means, dim = self.measurements.means, self.problem().dim
        level = np.ones(dim) if self.features is None else np.eye(dim)[0]
        theta = Gaussian(means.mean() * level, variance=self.meta_sd**2)
        return GaussianMetaPrior(theta, centred(dim, self.task_sd))

    def true_prior(self, rng: Random) -> Gaussian:
        """Return the mean and covariance of the table's own tasks, or of their linear fits."""
        means = self.measurements.means
        if self.features is not None:
            means = means @ np.linalg.pinv(self.features, 1e-9).T
        deviations = means - means.mean(axis=0)
        return Gaussian(means.mean(axis=0), covariance=deviations.T @ deviations / len(means))

    def evidence(self, task: int, seeds: int, noise_sd: float) -> Evidence:
        """Return every row of one task, as if each seed had pulled it."""
        return self.measurements.evidence(task, seeds, noise_sd, self.features)

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        return map(self.task, rng.permutation(len(self.measurements.counts)).T)

    def task(self, index: Ints) -> Task:
        """Return the task that each seed plays, given its place in the table."""
        table, noise_sd = self.measurements, self.noise_sd if self.add_noise else 0.0
        return RecordedTask(
            table.means[index],
            noise_sd,
            None if self.features is None else np.tile(self.features, (len(index), 1, 1)),
            binary=table.trials is not None,
            index=index,
            records=table.rewards,
            spans=table.spans[index],
        )

    def floats_per_seed(self) -> int:
        tasks, arms = self.measurements.counts.shape
        return 16 * tasks + 4 * arms if self.history else tasks + 2 * arms**2
