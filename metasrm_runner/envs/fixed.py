"""env=fixed: one instance, as papers on fixed-budget best-arm identification use them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core import beliefs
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
        noise_sd = 1.0 if self.noise_sd is None and not self.binary else self.noise_sd
        return Problem(len(self.means), noise_sd, binary=self.binary)

    def meta_prior(self) -> beliefs.MetaPrior:
        """Return the known prior, or else one that is the same for all arms and favours none."""
        means, noise_sd = np.array(self.means), self.problem().noise_sd
        if noise_sd is None:
            return beliefs.BetaMetaPrior([beliefs.Beta(*np.ones((2, len(means))))])
        if self.task_sd is not None:
            spread = beliefs.Gaussian(0 * means, np.square(self.task_sd))
            return beliefs.GaussianMetaPrior(beliefs.Gaussian(means, 0.0), spread)
        sd = _VAGUE * (max(np.ptp(means), noise_sd) or 1)
        theta = beliefs.Gaussian(0 * means + means.mean(), sd**2)
        return beliefs.GaussianMetaPrior(theta, beliefs.Gaussian(0 * means, 0.0))

    def true_prior(self, rng: Random) -> beliefs.Prior:
        means = np.array(self.means)
        if self.problem().noise_sd is None:
            return beliefs.Beta(1 + _CERTAIN * means, 1 + _CERTAIN * (1 - means))
        return beliefs.Gaussian(means, np.square(self.task_sd or 0.0))

    def tasks(self, prior: beliefs.Prior, rounds: int, rng: Random) -> Iterator[Task]:
        while True:
            is_fixed = self.task_sd is None
            means = np.tile(self.means, (len(rng), 1)) if is_fixed else prior.sample(rng)
            yield Task(means, self.problem().noise_sd or 0.0, binary=self.binary)
