"""Replaying real measurements: a pull draws one of those made for that task and arm."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Gaussian, GaussianMetaPrior, Prior
from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.interface.environment import Environment, Provenance
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import RecordedTask, Task
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.tables.measurements import Measurements


@dataclass(frozen=True)
class ReplayedBandits(Environment):
    """Each seed meets the tasks in an order of its own. Learners know only the overall scale."""

    measurements: Measurements
    noise_sd: float
    task_sd: float
    meta_sd: float
    add_noise: bool
    history: bool
    provenance: Provenance
    features: Floats | None = None  # (K, d): a 1, and then centred columns of mean square length 1

    def data_provenance(self) -> Provenance:
        return self.provenance

    def problem(self) -> Problem:
        tasks, arms = self.measurements.counts.shape
        binary = self.measurements.trials is not None and not self.add_noise
        exact = not (self.add_noise or binary) and bool(self.measurements.counts.max() == 1)
        dim = None if self.features is None else self.features.shape[1]
        return Problem(
            arms, self.noise_sd, dim, tasks=tasks, exact=exact, history=self.history, binary=binary
        )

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
