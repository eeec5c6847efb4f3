"""The frequentist setting of Appendix F: one fixed prior, with a full covariance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.beliefs import Gaussian, GaussianMetaPrior, Prior
from metasrm_runner.core.beliefs.gaussian import centred, fault_of
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.keys import Count, Real, Scale
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.envs.linear import tasks_on_the_sphere


@dataclass(frozen=True)
class CorrelatedBandits(Environment):
    """Draws μ_s ~ N(mean, covariance) for every seed. Bayesian learners start from N(0, σ_q² I)."""

    mean: list[Real]
    covariance: list[list[Real]]
    noise_sd: Scale
    meta_sd: Scale

    def __post_init__(self) -> None:
        size = len(self.mean)
        if len(self.covariance) != size or any(len(row) != size for row in self.covariance):
            raise ConfigError(f"env.covariance must be {size} × {size}, to match env.mean")
        prior = Gaussian(np.array(self.mean), covariance=self.covariance)
        if fault_of(prior, seeds=1, dim=size) or np.diagonal(self.covariance).min() < 0:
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

    def floats_per_seed(self) -> int:
        return 10 * len(self.mean) ** 2


@dataclass(frozen=True)
class CorrelatedLinearBandits(CorrelatedBandits):
    """Linear bandits whose parameters come from a fixed Gaussian with a full covariance."""

    arms: Count
    redraw_arms: bool

    def problem(self) -> Problem:
        return Problem(self.arms, self.noise_sd, features=len(self.mean))

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        return tasks_on_the_sphere(prior, self.problem(), self.redraw_arms, rng)
