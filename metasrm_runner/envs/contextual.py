"""env=contextual: a linear Gaussian bandit in which every round offers new arms."""

from collections.abc import Iterator
from dataclasses import dataclass

from metasrm_runner.core.beliefs import GaussianMetaPrior, Prior
from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.keys import Count, Scale
from metasrm_runner.core.numerics.arrays import apply
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.envs.linear import unit_vectors


@dataclass(frozen=True)
class ContextualBandits(Environment):
    """Draws θ* ~ N(0, σ_q² I) and μ_s ~ N(θ*, σ₀² I), as `env=linear` does.

    Each round offers K new unit vectors, and the vector a pays N(aᵀμ_s, σ²).
    """

    dim: Count
    arms: Count | None
    arms_per_dim: Count
    noise_sd: Scale
    task_sd: Scale
    meta_sd: Scale

    def problem(self) -> Problem:
        arms = self.arms or self.arms_per_dim * self.dim
        return Problem(arms, self.noise_sd, features=self.dim, fresh_arms=True)

    def meta_prior(self) -> GaussianMetaPrior:
        return GaussianMetaPrior(centred(self.dim, self.meta_sd), centred(self.dim, self.task_sd))

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        seeds, arms = len(rng), self.problem().arms
        while True:
            vectors = unit_vectors(rounds * arms, self.dim, rng)
            means = apply(vectors, prior.sample(rng)).reshape(seeds, rounds, arms)
            yield Task(means, self.noise_sd, vectors.reshape(seeds, rounds, arms, self.dim))
