"""An environment: the Gaussian bandit, but with Student's t for noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasrm_runner import Environment, Gaussian, GaussianMetaPrior, Problem, Random, Task

FREEDOM = 3


class StudentTask(Task):
    def noise(self, rounds: int, rng: Random) -> np.ndarray:
        draws = np.array([generator.standard_t(FREEDOM, rounds) for generator in rng.generators])
        return self.noise_sd * np.sqrt((FREEDOM - 2) / FREEDOM) * draws


@dataclass
class HeavyTails(Environment):
    arms: int
    noise_sd: float

    def problem(self) -> Problem:
        return Problem(arms=self.arms, noise_sd=self.noise_sd)

    def meta_prior(self) -> GaussianMetaPrior:
        zero = np.zeros(self.arms)
        return GaussianMetaPrior(Gaussian(zero, variance=1.0), Gaussian(zero, variance=0.01))

    def tasks(self, prior: Gaussian, rounds: int, rng: Random) -> Iterator[Task]:
        while True:
            yield StudentTask(prior.sample(rng), self.noise_sd)
