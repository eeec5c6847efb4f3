"""The MNIST experiment of Appendix F.1. The paper gives no features or priors: these are ours."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.beliefs import Gaussian, GaussianMetaPrior, Prior
from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.interface.environment import Environment, Provenance
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import FreshArmsTask, Task
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random

POOLING = 4
POSITIVE_MEAN, NEGATIVE_MEAN = 0.9, 0.1


def pooled_features(images: Floats) -> Floats:
    """Return square images, (P, side, side), as unit vectors of their 4 × 4 block averages."""
    count, side = len(images), images.shape[1] // POOLING
    blocks = images.reshape(count, side, POOLING, side, POOLING)
    pooled = blocks.mean(axis=(2, 4), dtype=float).reshape(count, -1)
    norms = np.linalg.norm(pooled, axis=1, keepdims=True)
    return pooled / np.where(norms > 0, norms, 1)


@dataclass(frozen=True)
class ImageBandits(Environment):
    """Arms are images, and those of one class pay 1 more often. The linear model is only a fit."""

    pool: Floats  # (P, d)
    means: Floats  # (P,)
    arms: int
    fresh_arms: bool
    noise_sd: float
    task_sd: float
    meta_sd: float
    provenance: Provenance

    def data_provenance(self) -> Provenance:
        return self.provenance

    def problem(self) -> Problem:
        return Problem(self.arms, self.noise_sd, self.pool.shape[1], self.fresh_arms)

    def meta_prior(self) -> GaussianMetaPrior:
        dim = self.pool.shape[1]
        return GaussianMetaPrior(centred(dim, self.meta_sd), centred(dim, self.task_sd))

    def true_prior(self, rng: Random) -> Gaussian:
        """Return a prior centred on the ridge fit (λ = 1) of the mean reward on all images."""
        gram = self.pool.T @ self.pool + np.eye(self.pool.shape[1])
        return Gaussian(np.linalg.solve(gram, self.pool.T @ self.means), variance=self.task_sd**2)

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        while True:
            if self.fresh_arms:
                rows = rng.integers(len(self.pool), rounds, self.arms)
                yield FreshArmsTask(self.means[rows], binary=True, pool=self.pool, offered=rows)
            else:
                rows = rng.integers(len(self.pool), self.arms)
                yield Task(self.means[rows], features=self.pool[rows], binary=True)
