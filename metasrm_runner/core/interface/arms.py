"""The three kinds of arms that a task can have: plain ones, fixed vectors, and fresh vectors.

Each kind has the same methods:

    features_in_round(t)        the vectors of the arms on offer in round t, (S, K, d)
    features_of(pulls, first)   the vectors that were pulled, (S, r, d), from round `first` on
    running_posterior(...)      the cheapest form in which a kernel can update a Gaussian prior

The first two return None for plain arms. With `only_samples`, the last may return a form that can
be drawn from, but that has no means or variances. The two kinds of vectors also have:

    offers(first, stop)         a pool of vectors, (P, d), and the rows of it that each of these
                                rounds offers, (S, r, K). For fixed arms r is 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.beliefs import Gaussian
from metasrm_runner.core.beliefs.running import (
    CorrelatedPosterior,
    FreshArmsPosterior,
    IndependentPosterior,
    ParameterPosterior,
)
from metasrm_runner.core.interface.task import FreshArmsTask, Task, has_fresh_arms
from metasrm_runner.core.numerics.arrays import (
    Floats,
    Ints,
    aligned,
    apply,
    batch,
    for_kernel,
    pick,
)


@dataclass
class PlainArms:
    """Arms without features: arm a has the mean μ(a)."""

    seeds: int
    arms: int

    def features_in_round(self, t: int) -> None:
        return None

    def features_of(self, pulls: Ints, first: int) -> None:
        return None

    def running_posterior(
        self, prior: Gaussian, noise_sd: float, only_samples: bool
    ) -> IndependentPosterior | CorrelatedPosterior:
        if not prior.is_independent:
            return _joint(prior, self.seeds, self.arms, noise_sd)
        mean = batch(prior.mean, self.seeds, self.arms)
        sd = batch(prior.sd, self.seeds, self.arms)
        return IndependentPosterior(mean, sd, noise_sd)


@dataclass
class FixedVectors:
    """Arms that are the same vectors in every round: arm a has the mean aᵀμ."""

    features: Floats  # (S, K, d)

    def features_in_round(self, t: int) -> Floats:
        return self.features

    def features_of(self, pulls: Ints, first: int) -> Floats:
        return pick(self.features, pulls)

    def offers(self, first: int, stop: int) -> tuple[Floats, Ints]:
        seeds, arms, dim = self.features.shape
        pool = for_kernel(self.features).reshape(seeds * arms, dim)
        return pool, np.arange(seeds * arms).reshape(seeds, 1, arms)

    def running_posterior(
        self, prior: Gaussian, noise_sd: float, only_samples: bool
    ) -> ParameterPosterior | CorrelatedPosterior:
        seeds, arms, dim = self.features.shape
        parameters = _joint(prior, seeds, dim, noise_sd)
        if only_samples and arms > 2 * dim:  # then it is cheaper to update d numbers than K
            features = for_kernel(self.features)
            return ParameterPosterior(parameters, features, aligned(dim, arms), aligned(dim))
        # Fold the features in, which gives the joint distribution of the K arms' means.
        mean = for_kernel(apply(self.features, parameters.mean))
        root = aligned(seeds, dim, arms)
        np.matmul(parameters.root, self.features.mT.copy(), out=root)
        return parameters._replace(mean=mean, root=root)


@dataclass
class FreshVectors:
    """Arms that are other vectors in every round."""

    pool: Floats  # (P, d)
    offered: Ints  # (S, n, K), rows of the pool

    def features_in_round(self, t: int) -> Floats:
        return self.pool[self.offered[:, t]]

    def features_of(self, pulls: Ints, first: int) -> Floats:
        offered = self.offered[:, first : first + pulls.shape[1]]
        rows = np.take_along_axis(offered, pulls[..., None], axis=2)[..., 0]
        return self.pool[rows]

    def offers(self, first: int, stop: int) -> tuple[Floats, Ints]:
        return self.pool, np.ascontiguousarray(self.offered[:, first:stop])

    def running_posterior(
        self, prior: Gaussian, noise_sd: float, only_samples: bool
    ) -> FreshArmsPosterior:
        seeds, _, arms = self.offered.shape
        dim = self.pool.shape[1]
        return FreshArmsPosterior(
            mean=np.empty((seeds, arms)),
            parameters=_joint(prior, seeds, dim, noise_sd),
            pool=self.pool,
            offered=self.offered,
            on_offer=np.empty(arms, np.int64),
            vector=aligned(dim),
        )


def arms_of(task: Task) -> PlainArms | FixedVectors | FreshVectors:
    """Return the arms of a task."""
    if isinstance(task, FreshArmsTask):
        return FreshVectors(for_kernel(task.pool), task.offered)
    if task.features is None:
        return PlainArms(len(task.means), np.shape(task.means)[-1])
    if not has_fresh_arms(task):
        return FixedVectors(task.features)
    # Every arm of every round is a row of the pool, and is offered once.
    shape = np.shape(task.means)
    pool = for_kernel(task.features).reshape(math.prod(shape), -1)
    return FreshVectors(pool, np.arange(len(pool)).reshape(shape))


def _joint(prior: Gaussian, seeds: int, dim: int, noise_sd: float) -> CorrelatedPosterior:
    """Return a copy of the prior for each seed, as if each of its coordinates were an arm."""
    root = aligned(seeds, dim, dim)
    root[:] = prior.root
    return CorrelatedPosterior(batch(prior.mean, seeds, dim), root, noise_sd, aligned(dim))
