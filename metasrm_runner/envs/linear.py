"""env=linear: the linear Gaussian bandit of the paper's Section 7.2."""

from collections.abc import Iterator
from dataclasses import dataclass

from metasrm_runner.core.beliefs import GaussianMetaPrior, Prior
from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.keys import Count, Scale
from metasrm_runner.core.numerics.arrays import Floats, apply
from metasrm_runner.core.numerics.linalg import normalise_rows
from metasrm_runner.core.numerics.random import Random


@dataclass(frozen=True)
class LinearBandits(Environment):
    """Draws θ* ~ N(0, σ_q² I), μ_s ~ N(θ*, σ₀² I), and the unit vector a pays N(aᵀμ_s, σ²)."""

    dim: Count
    arms: Count | None
    arms_per_dim: Count
    redraw_arms: bool
    noise_sd: Scale
    task_sd: Scale
    meta_sd: Scale

    def problem(self) -> Problem:
        arms = self.arms or self.arms_per_dim * self.dim
        return Problem(arms, self.noise_sd, features=self.dim)

    def meta_prior(self) -> GaussianMetaPrior:
        return GaussianMetaPrior(centred(self.dim, self.meta_sd), centred(self.dim, self.task_sd))

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        return tasks_on_the_sphere(prior, self.problem(), self.redraw_arms, rng)


def tasks_on_the_sphere(
    prior: Prior, problem: Problem, redraw_arms: bool, rng: Random
) -> Iterator[Task]:
    """Yield linear tasks whose arms are uniform on the unit sphere."""
    features = None
    while True:
        if features is None or redraw_arms:
            features = unit_vectors(problem.arms, problem.dim, rng)
        means = apply(features, prior.sample(rng))
        yield Task(means, problem.noise_sd or 0.0, features)


def unit_vectors(count: int, dim: int, rng: Random) -> Floats:
    """Return vectors that are uniform on the unit sphere, (S, count, dim)."""
    vectors = rng.normal(count, dim)
    normalise_rows(vectors.reshape(-1, dim))
    return vectors
