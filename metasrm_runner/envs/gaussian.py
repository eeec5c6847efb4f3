"""env=gaussian: the bandit with independent Gaussian arms, of the paper's Section 7.1."""

from collections.abc import Iterator
from dataclasses import dataclass

from metasrm_runner.core.beliefs import GaussianMetaPrior, Prior
from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.keys import Count, Scale
from metasrm_runner.core.numerics.random import Random


@dataclass(frozen=True)
class GaussianBandits(Environment):
    """Draws θ* ~ N(0, σ_q² I), μ_s ~ N(θ*, σ₀² I), and arm a pays N(μ_s(a), σ²)."""

    arms: Count
    noise_sd: Scale
    task_sd: Scale
    meta_sd: Scale

    def problem(self) -> Problem:
        return Problem(self.arms, self.noise_sd)

    def meta_prior(self) -> GaussianMetaPrior:
        return GaussianMetaPrior(centred(self.arms, self.meta_sd), centred(self.arms, self.task_sd))

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        while True:
            yield Task(prior.sample(rng), self.noise_sd)
