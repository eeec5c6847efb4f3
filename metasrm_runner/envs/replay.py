"""Replaying real measurements: a pull draws one of those made for that task and arm."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasrm_runner.beliefs import Gaussian, GaussianMetaPrior, Prior
from metasrm_runner.beliefs.gaussian import centred
from metasrm_runner.envs.measurements import Measurements
from metasrm_runner.interface.environment import Environment, Provenance
from metasrm_runner.interface.problem import Problem
from metasrm_runner.interface.task import RecordedTask, Task
from metasrm_runner.numerics.arrays import Ints
from metasrm_runner.numerics.random import Random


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

    def data_provenance(self) -> Provenance:
        return self.provenance

    def problem(self) -> Problem:
        tasks, arms = self.measurements.counts.shape
        exact = not self.add_noise and self.measurements.counts.max() == 1
        return Problem(arms, self.noise_sd, tasks=tasks, exact=bool(exact), history=self.history)

    def meta_prior(self) -> GaussianMetaPrior:
        means = self.measurements.means
        theta = Gaussian(np.full(means.shape[1], means.mean()), variance=self.meta_sd**2)
        return GaussianMetaPrior(theta, centred(means.shape[1], self.task_sd))

    def true_prior(self, rng: Random) -> Gaussian:
        """The mean and covariance of the table's own tasks."""
        means = self.measurements.means
        deviations = means - means.mean(axis=0)
        return Gaussian(means.mean(axis=0), covariance=deviations.T @ deviations / len(means))

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        return map(self.task, rng.permutation(len(self.measurements.counts)).T)

    def task(self, index: Ints) -> Task:
        """Each seed's, by its place in the table."""
        table, noise_sd = self.measurements, self.noise_sd if self.add_noise else 0.0
        return RecordedTask(
            table.means[index],
            noise_sd,
            index=index,
            records=table.rewards,
            spans=table.spans[index],
        )

    def floats_per_seed(self) -> int:
        tasks, arms = self.measurements.counts.shape
        return 16 * tasks + 4 * arms if self.history else tasks + 2 * arms**2
