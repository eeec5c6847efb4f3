"""The frequentist setting of Appendix F: one fixed prior, with a full covariance."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from metasrm_runner.beliefs import Gaussian, GaussianMetaPrior, Prior
from metasrm_runner.beliefs.gaussian import centred
from metasrm_runner.envs.environment import Environment
from metasrm_runner.envs.linear import tasks_on_the_sphere
from metasrm_runner.envs.problem import Problem
from metasrm_runner.envs.task import Task
from metasrm_runner.errors import ConfigError
from metasrm_runner.keys import Count, Real, Scale
from metasrm_runner.numerics.arrays import np
from metasrm_runner.numerics.random import Random


@dataclass(frozen=True)
class CorrelatedBandits(Environment):
    """μ_s ~ N(mean, covariance) for every seed. Bayesian learners start from N(0, σ_q² I)."""

    mean: list[Real]
    covariance: list[list[Real]]
    noise_sd: Scale
    meta_sd: Scale

    def __post_init__(self) -> None:
        size = len(self.mean)
        if len(self.covariance) != size or any(len(row) != size for row in self.covariance):
            raise ConfigError(f"env.covariance must be {size} × {size}, to match env.mean")
        if not _is_covariance(self.covariance):
            raise ConfigError("env.covariance must be symmetric and positive semi-definite")

    def problem(self) -> Problem:
        return Problem(len(self.mean), self.noise_sd)

    def meta_prior(self) -> GaussianMetaPrior:
        spread = Gaussian(np.zeros(len(self.mean)), covariance=self.covariance)
        return GaussianMetaPrior(centred(len(self.mean), self.meta_sd), spread)

    def true_prior(self, rng: Random) -> Gaussian:
        return Gaussian(np.array(self.mean), covariance=self.covariance)

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        while True:
            yield Task(prior.sample(rng), self.noise_sd)

    def _floats_per_seed(self) -> int:
        return 10 * len(self.mean) ** 2


@dataclass(frozen=True)
class CorrelatedLinearBandits(CorrelatedBandits):
    arms: Count
    redraw_arms: bool

    def problem(self) -> Problem:
        return Problem(self.arms, self.noise_sd, features=len(self.mean))

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        return tasks_on_the_sphere(prior, self.problem(), self.redraw_arms, rng)


def _is_covariance(matrix: list[list[float]]) -> bool:
    """Whether it has a Cholesky factor, give or take rounding. Plain Python starts sooner."""
    slack = 1e-9 * max(abs(entry) for row in matrix for entry in row) or 1e-300
    factor: list[list[float]] = []
    for i, row in enumerate(matrix):
        if any(abs(row[j] - matrix[j][i]) > slack for j in range(i)):
            return False
        new: list[float] = []
        for j, old in enumerate(factor):
            new.append((row[j] - sum(a * b for a, b in zip(new, old, strict=False))) / old[j])
        pivot = row[i] + slack - sum(entry * entry for entry in new)
        if row[i] < 0 or pivot <= 0:
            return False
        factor.append([*new, math.sqrt(pivot)])
    return True
