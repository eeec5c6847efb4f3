"""The Bernoulli bandit of Section 5.1, with a discrete meta-prior."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from metasrm_runner.core.beliefs import Beta, BetaMetaPrior, Prior
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.keys import Between, Count
from metasrm_runner.core.numerics.random import Random

# Beyond this range the log Beta function loses the digits that tell candidates apart.
Shape = Annotated[float, Between(1e-9, 1e9, "positive (1e-9 to 1e9)")]
DEFAULT_ARMS = 8


@dataclass(frozen=True)
class BernoulliBandits(Environment):
    """P* is one of L equally likely products of Betas, with parameters `alpha` and `beta` (L, K).

    By default candidate j has Beta(6, 2) on arm j and Beta(2, 6) on the others.
    """

    arms: Count | None
    alpha: list[list[Shape]] | None
    beta: list[list[Shape]] | None

    def __post_init__(self) -> None:
        alpha_widths = [len(row) for row in self.alpha or []]
        beta_widths = [len(row) for row in self.beta or []]
        if alpha_widths != beta_widths or len(set(alpha_widths)) > 1:
            raise ConfigError(
                "env.alpha and env.beta must both have a row for each candidate prior and a "
                "column for each arm, as in env.alpha=[[6,2],[2,6]] env.beta=[[2,6],[6,2]]"
            )
        if self.alpha and self.arms not in (None, len(self.alpha[0])):
            raise ConfigError(f"env.arms is {self.arms}, but env.alpha has {len(self.alpha[0])}")

    def problem(self) -> Problem:
        if self.alpha:
            return Problem(len(self.alpha[0]), noise_sd=None)
        return Problem(self.arms or DEFAULT_ARMS, noise_sd=None)

    def meta_prior(self) -> BetaMetaPrior:
        if self.alpha:
            alpha, beta = np.array(self.alpha), np.array(self.beta)
        else:
            alpha = 2 + 4 * np.eye(self.problem().arms)
            beta = 8 - alpha
        return BetaMetaPrior([Beta(alpha[row], beta[row]) for row in range(len(alpha))])

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        while True:
            yield Task(prior.sample(rng), binary=True)

    def floats_per_seed(self) -> int:
        arms = self.problem().arms
        candidates = len(self.alpha) if self.alpha else arms
        return 8 * arms * candidates
