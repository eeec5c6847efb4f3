"""env=fixed: one instance, as papers on fixed-budget best-arm identification use them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.beliefs import (
    Beta,
    BetaMetaPrior,
    Gaussian,
    GaussianMetaPrior,
    MetaPrior,
    Prior,
)
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.keys import Real, Scale
from metasrm_runner.core.numerics.random import Random

_VAGUE = 10  # the sd of a prior that says next to nothing, in units of the problem's own scale
_CERTAIN = 1e9  # the trials that a Beta prior is worth, if it is to stand for a known rate


@dataclass(frozen=True)
class FixedBandit(Environment):
    """Every task has the same means, or with `task_sd` is drawn from a known prior around them."""

    means: list[Real]
    noise_sd: Scale | None
    binary: bool
    task_sd: Scale | list[Scale] | None

    def __post_init__(self) -> None:
        if self.binary and not 0 <= min(self.means) <= max(self.means) <= 1:
            raise ConfigError("with env.binary, env.means are probabilities, from 0 to 1")
        if self.binary and self.task_sd is not None:
            raise ConfigError(
                "env.task_sd is for Gaussian arms. For a prior on rates, see env=bernoulli"
            )
        if isinstance(self.task_sd, list) and len(self.task_sd) != len(self.means):
            raise ConfigError(
                f"env.task_sd must be one number, or {len(self.means)} like env.means"
            )

    def problem(self) -> Problem:
        noise_sd = self.noise_sd
        if noise_sd is None and not self.binary:
            noise_sd = 1.0
        return Problem(len(self.means), noise_sd, binary=self.binary)

    def meta_prior(self) -> MetaPrior:
        """Return the known prior, or else one that is the same for all arms and favours none."""
        means = np.array(self.means)
        zeros, ones = np.zeros(len(means)), np.ones(len(means))
        noise_sd = self.problem().noise_sd
        if noise_sd is None:
            return BetaMetaPrior([Beta(ones, ones)])
        if self.task_sd is not None:
            theta = Gaussian(means, variance=0.0)
            return GaussianMetaPrior(theta, Gaussian(zeros, variance=np.square(self.task_sd)))
        scale = max(np.ptp(means), noise_sd) or 1
        theta = Gaussian(means.mean() * ones, variance=(_VAGUE * scale) ** 2)
        return GaussianMetaPrior(theta, Gaussian(zeros, variance=0.0))

    def true_prior(self, rng: Random) -> Prior:
        means = np.array(self.means)
        if self.problem().noise_sd is None:
            return Beta(1 + _CERTAIN * means, 1 + _CERTAIN * (1 - means))
        return Gaussian(means, variance=np.square(self.task_sd or 0.0))

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        noise_sd = self.problem().noise_sd or 0.0
        fixed_means = np.tile(self.means, (len(rng), 1))
        while True:
            means = fixed_means if self.task_sd is None else prior.sample(rng)
            yield Task(means, noise_sd, binary=self.binary)
