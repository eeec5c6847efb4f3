"""env=table: replaying a user's measurements. A pull draws one of the rows of its task and arm."""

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
    from pandas import DataFrame

    from metasrm_runner.tables.arranging import Arranged


@dataclass(frozen=True, kw_only=True)
class Table(ReadingKeys, DataSource):
    """Reads a table, and makes the environment that replays it.

    conf/env/table.yaml explains the keys. Some have defaults here too, since a user's copy of that
    file may lack them.
    """

    missing: Literal["drop", "worst", "error"] = "drop"
    history: bool = False
    noise_sd: Scale | None
    task_sd: Scale | None
    meta_sd: Scale | None
    add_noise: bool

    reading_keys = (*(field.name for field in fields(ReadingKeys)), "missing")

    def identifying(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Return the keys that enter `config_id`, with their values.

        The table's content stands in for the reading keys, but does not show whether its sign was
        turned, so `minimize` enters too. `history` enters only when it is set.
        """
        identifying = super().identifying(settings) | {"minimize": self.minimize}
        if not self.history:
            identifying.pop("history", None)
        return identifying

    def read(self, frame: DataFrame | None) -> Arranged:
        """Return the table in the file, or in `frame`, with every arm measured in every task."""
        # These imports load pyarrow, which a command that only checks its keys does not need.
        from metasrm_runner.tables.arranging import arrange
        from metasrm_runner.tables.holes import without_holes
        from metasrm_runner.tables.sources import read_entries

        entries = read_entries(self, frame, expects_tasks=True)
        # A pair whose every run failed is a hole to fill or to refuse. It is never one to drop,
        # since that would hide the arms that fail.
        failures_leave_holes = self.missing in ("worst", "error")
        as_read = arrange(entries, self.minimize, failures_leave_holes)
        table = without_holes(as_read, self.missing, str(self.path), self.history)
        if len(table.arms) < 2:
            raise self._one_arm_error(as_read)
        return table

    def open(self, table: Arranged) -> ReplayedBandits:
        """Return the environment, with each scale that is not given estimated from the table."""
        measurements = table.measurements
        notes = table.notes
        if measurements.pooled_sd is None and not self.add_noise:
            notes += (
                Note(
                    "With one row per task and arm, a pull returns that value exactly. "
                    "env.add_noise=true adds noise of size env.noise_sd."
                ),
            )

        noise_sd = measurements.pooled_sd if self.noise_sd is None else self.noise_sd
        unknown_noise = ""
        if noise_sd is None:
            noise_sd = 0.0
            unknown_noise = (
                f"{self.path} has one row per task and arm, which does not show how noisy a "
                "measurement is. Give its standard deviation as env.noise_sd"
            )
            if self.add_noise:
                raise ConfigError(f"env.add_noise: {unknown_noise}.")
        if self.history and len(table.tasks) < 2:
            raise ConfigError(f"env.history needs at least 2 tasks, but {self.path} has 1")

        # By default, task_sd and meta_sd each explain half of the variance of the means.
        default_sd = float(measurements.means.std()) / math.sqrt(2)
        if noise_sd < 1e-9 * default_sd:  # all repeats agree, but learners need some noise
            noise_sd = 1e-6 * default_sd

        return ReplayedBandits(
            measurements=measurements,
            noise_sd=noise_sd,
            task_sd=default_sd if self.task_sd is None else self.task_sd,
            meta_sd=default_sd if self.meta_sd is None else self.meta_sd,
            add_noise=self.add_noise,
            history=self.history,
            provenance=Provenance(
                digest=table.digest,
                notes=notes,
                arm_names=table.arms,
                task_names=table.tasks,
                negated=self.minimize,
                unknown_noise=unknown_noise,
            ),
            features=_arm_vectors(table),
        )

    def _one_arm_error(self, as_read: Arranged) -> ConfigError:
        """Return the refusal of a table with one arm, on which every method has a regret of 0."""
        from metasrm_runner.tables.folders import if_one_experiment

        if len(as_read.arms) == 1:
            reason = f"{self.path} has only the arm {as_read.arms[0]!r}."
        else:
            reason = (
                f"of the {len(as_read.arms):,} arms in {self.path}, only one is left once the "
                "pairs without a measurement are dropped (see env.missing). Are the tasks spelled "
                "alike for all arms?"
            )
            if self.file_is == "arm":
                reason += f" {if_one_experiment()}"
        return ConfigError(f"a replay needs at least 2 arms to choose between, but {reason}")


def _arm_vectors(table: Arranged) -> Floats | None:
    """Return the arms as the vectors of a linear bandit, if the table has features."""
    from metasrm_runner.tables.encoding import linear_features

    if not table.settings:
        return None
    return linear_features([table.settings[arm] for arm in table.arms])


@dataclass(frozen=True)
class ReplayedBandits(HistoryEnvironment):
    """Each seed meets the tasks in a random order. Learners know only the table's overall scale."""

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
        has_rates = self.measurements.trials is not None
        has_repeats = bool(self.measurements.counts.max() > 1)
        return Problem(
            arms,
            self.noise_sd,
            features=None if self.features is None else self.features.shape[1],
            tasks=tasks,
            exact=not (self.add_noise or has_rates or has_repeats),
            history=self.history,
            binary=has_rates and not self.add_noise,
        )

    def meta_prior(self) -> GaussianMetaPrior:
        """Return a meta-prior that expects every arm at the table's average."""
        dim = self.problem().dim
        # This parameter gives every arm a mean of 1. With features, only the intercept is needed.
        unit_level = np.ones(dim) if self.features is None else np.eye(dim)[0]
        theta = Gaussian(self.measurements.means.mean() * unit_level, variance=self.meta_sd**2)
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
        orders = rng.permutation(len(self.measurements.counts))  # (seeds, tasks)
        return map(self.task, orders.T)

    def task(self, index: Ints) -> Task:
        """Return the task that each seed plays, given the task's index in the table, (seeds,)."""
        table = self.measurements
        features = None if self.features is None else np.tile(self.features, (len(index), 1, 1))
        return RecordedTask(
            table.means[index],
            self.noise_sd if self.add_noise else 0.0,
            features,
            binary=table.trials is not None,
            index=index,
            records=table.rewards,
            spans=table.spans[index],
        )

    def floats_per_seed(self) -> int:
        """Return a rough count of the numbers that each seed keeps, to size a block of seeds."""
        tasks, arms = self.measurements.counts.shape
        if self.history:
            return 16 * tasks + 4 * arms
        return tasks + 2 * arms**2  # the order of the tasks, and the oracle's covariance matrices
