"""One task for each seed of a block: the truth, which learners see only through pulls."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.core.beliefs import BetaMixture, Prior
from metasrm_runner.core.beliefs.running import (
    CorrelatedArms,
    FreshArms,
    IndependentArms,
    RunningPosterior,
    SampledArms,
)
from metasrm_runner.core.numerics.arrays import (
    Floats,
    Ints,
    aligned,
    apply,
    batch,
    for_kernel,
    pick,
)
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.random import Random


@methods
class Payouts(NamedTuple):
    """Every reward that a task could pay, for kernels. Luck and noise are drawn beforehand."""

    means: Floats  # (S, n, K), or (S, 1, K) for fixed arms
    noise: Floats  # (S, n, K), or (S, n, 1) if it is the same for all arms
    luck: Floats  # uniforms (S, n) that toss a coin or pick a record; or (S, 0)
    records: Floats  # measured rewards; or empty
    spans: Ints  # (S, K, 2): where each arm's records start, and how many there are

    def pay(self, seed: int, t: int, arm: int) -> float:
        """Return the reward of pulling an arm in round t."""
        outcome = self.means[seed, min(t, self.means.shape[1] - 1), arm]
        if len(self.records):
            first, count = self.spans[seed, arm, 0], self.spans[seed, arm, 1]
            outcome = self.records[first + int(self.luck[seed, t] * count)]
        elif self.luck.shape[1]:
            outcome = 1.0 if self.luck[seed, t] < outcome else 0.0
        return outcome + self.noise[seed, t, min(arm, self.noise.shape[2] - 1)]


@dataclass(frozen=True)
class Task:
    """One task for each of S seeds, as an environment yields it. Algorithms never see it.

    Args:
        means: μ_s(a), (S, K).
        noise_sd: a pull pays the mean plus N(0, noise_sd²). It is one number: override `noise` for
            another law, or for a noise that differs between arms.
        features: the arms' vectors, (S, K, d), if they have any.
        binary: a pull pays 1 with the mean as its probability, else 0. No noise is added.
        prior: the prior that these means were drawn from, where that differs between tasks. The
            oracle starts from it, in place of the environment's `true_prior`.
    """

    means: Floats
    noise_sd: float = 0.0
    features: Floats | None = None
    binary: bool = False
    prior: Prior | None = field(default=None, kw_only=True)

    def noise(self, rounds: int, rng: Random) -> Floats:
        """Return what is added in each of the `rounds`, drawn from `rng`: (S, n), or (S, n, K)."""
        if np.size(self.noise_sd) != 1:
            raise ValueError(
                f"Task.noise_sd must be one number, but has the shape {np.shape(self.noise_sd)}. "
                "For a noise that differs between arms or seeds, override Task.noise."
            )
        return self.noise_sd * rng.normal(rounds) if self.noise_sd else np.zeros((len(rng), rounds))


@dataclass(frozen=True, kw_only=True)
class FreshArmsTask(Task):
    """A task in which each round offers other arms from one pool, so `means` is (S, n, K)."""

    pool: Floats  # (P, d)
    offered: Ints  # (S, n, K), rows of the pool


@dataclass(frozen=True, kw_only=True)
class RecordedTask(Task):
    """A pull pays one of the arm's recorded measurements, or one trial at its recorded rate."""

    index: Ints  # (S,): which of the table's tasks each seed meets
    records: Floats
    spans: Ints


@singledispatch
def payouts(task: Task, rounds: int, rng: Random) -> Payouts:
    """Return every reward that the task could pay."""
    if not task.binary:
        return _with_noise(task, task.noise(rounds, rng), rounds, rng)
    if task.means.min() < -1e-9 or task.means.max() > 1 + 1e-9:
        raise ValueError("the means of a binary Task are probabilities, so must be from 0 to 1")
    return _with_noise(task, np.zeros((len(rng), rounds)), rounds, rng)


@payouts.register
def _recorded_payouts(task: RecordedTask, rounds: int, rng: Random) -> Payouts:
    plain = _with_noise(task, task.noise(rounds, rng), rounds, rng)  # see env.add_noise
    if task.binary:  # a loss at the rate p is a success at the rate 1 − p, less 1
        is_loss = plain.means.min(axis=2, keepdims=True) < 0
        return plain._replace(means=plain.means + is_loss, noise=plain.noise - is_loss)
    records = for_kernel(task.records)
    return plain._replace(luck=rng.uniform(rounds), records=records, spans=task.spans)


def _with_noise(task: Task, noise: Floats, rounds: int, rng: Random) -> Payouts:
    seeds, arms, noise = len(rng), task.means.shape[-1], for_kernel(noise)
    if noise.shape not in ((seeds, rounds), (seeds, rounds, arms)):
        raise ValueError(f"Task.noise must be (S, n) or (S, n, K), got {noise.shape}")
    return Payouts(
        means=for_kernel(task.means).reshape(seeds, -1, arms),
        noise=noise if noise.ndim == 3 else noise.reshape(seeds, rounds, 1),
        luck=rng.uniform(rounds) if task.binary else np.empty((seeds, 0)),
        records=np.empty(0),
        spans=np.empty((0, 0, 2), np.int64),
    )


def features_in_round(task: Task, t: int) -> Floats | None:
    """Return the features of the arms on offer in round t."""
    return task.pool[task.offered[:, t]] if isinstance(task, FreshArmsTask) else task.features


def features_of(task: Task, pulls: Ints, first_round: int) -> Floats | None:
    """Return the vectors of the arms that were pulled."""
    if not isinstance(task, FreshArmsTask):
        return None if task.features is None else pick(task.features, pulls)
    offered = task.offered[:, first_round : first_round + pulls.shape[1]]
    return task.pool[np.take_along_axis(offered, pulls[..., None], axis=2)[..., 0]]


@singledispatch
def running_posterior(
    task: Task, prior: Any, noise_sd: float, only_samples: bool
) -> RunningPosterior:
    """Return the cheapest form in which a kernel can update a Gaussian or Beta prior on these arms.

    With `only_samples` it may be a form that can be drawn from, but has no means or variances.
    """
    seeds, arms = shape = np.shape(task.means)
    if isinstance(prior, BetaMixture):
        return prior.tracked(seeds, arms)
    if task.features is None and prior.is_independent:
        return IndependentArms(batch(prior.mean, *shape), batch(prior.sd, *shape), noise_sd)
    if task.features is None:
        return _correlated(prior, seeds, arms, noise_sd)
    theta = _correlated(prior, seeds, dim := task.features.shape[2], noise_sd)
    if only_samples and arms > 2 * dim:
        return SampledArms(theta, for_kernel(task.features), aligned(dim, arms), aligned(dim))
    root = np.matmul(theta.root, task.features.mT.copy(), out=aligned(seeds, dim, arms))
    return theta._replace(mean=for_kernel(apply(task.features, theta.mean)), root=root)


@running_posterior.register
def _on_fresh_arms(
    task: FreshArmsTask, prior: Any, noise_sd: float, only_samples: bool
) -> FreshArms:
    (seeds, _, arms), dim = task.offered.shape, task.pool.shape[1]
    theta = _correlated(prior, seeds, dim, noise_sd)
    means, pool = np.empty((seeds, arms)), for_kernel(task.pool)
    return FreshArms(means, theta, pool, task.offered, np.empty(arms, np.int64), aligned(dim))


def _correlated(prior: Any, seeds: int, dim: int, noise_sd: float) -> CorrelatedArms:
    """Return a Gaussian prior for each seed, as if each of its coordinates were an arm."""
    root = aligned(seeds, dim, dim)
    root[:] = prior.root
    return CorrelatedArms(batch(prior.mean, seeds, dim), root, noise_sd, aligned(dim))
