"""One task for each seed of a block: the truth, which learners see only through pulls."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.beliefs.running import (
    CorrelatedArms,
    FreshArms,
    RunningPosterior,
    SampledArms,
)
from metasrm_runner.core.interface.shortlist import ArmShortlist, RoundShortlist, Shortlist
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
        """Draw from `rng` what is added in each of the `rounds`: (S, n), or (S, n, K) by arm."""
        if np.size(self.noise_sd) != 1:
            raise ValueError(
                f"Task.noise_sd must be one number, but has the shape {np.shape(self.noise_sd)}. "
                "For a noise that differs between arms or seeds, override Task.noise."
            )
        return self.noise_sd * rng.normal(rounds) if self.noise_sd else np.zeros((len(rng), rounds))

    def payouts(self, rounds: int, rng: Random) -> Payouts:
        """Internal: return every reward that the task could pay."""
        if not self.binary:
            return self._payouts(self.noise(rounds, rng), rounds, rng)
        if self.means.min() < -1e-9 or self.means.max() > 1 + 1e-9:
            raise ValueError("the means of a binary Task are probabilities, so must be from 0 to 1")
        return self._payouts(np.zeros((len(rng), rounds)), rounds, rng)

    def _payouts(self, noise: Floats, rounds: int, rng: Random) -> Payouts:
        seeds, arms, noise = len(rng), self.means.shape[-1], for_kernel(noise)
        if noise.shape not in ((seeds, rounds), (seeds, rounds, arms)):
            raise ValueError(f"Task.noise must be (S, n) or (S, n, K), got {noise.shape}")
        return Payouts(
            means=for_kernel(self.means).reshape(seeds, -1, arms),
            noise=noise if noise.ndim == 3 else noise.reshape(seeds, rounds, 1),
            luck=rng.uniform(rounds) if self.binary else np.empty((seeds, 0)),
            records=np.empty(0),
            spans=np.empty((0, 0, 2), np.int64),
        )

    def features_in_round(self, t: int) -> Floats | None:
        """Internal: return the features of the arms on offer in round t."""
        return self.features

    def features_of(self, pulls: Ints, first_round: int) -> Floats | None:
        """Internal: return the vectors of the arms that were pulled."""
        return None if self.features is None else pick(self.features, pulls)

    def tracked(self, prior: Any, noise_sd: float, only_samples: bool) -> RunningPosterior:
        """Internal: return the cheapest form in which a kernel can update `prior` on these arms.

        With `only_samples` it may be a form that can be drawn from, but has no means or variances.
        """
        if self.features is None:
            return prior.tracked(len(self.means), np.shape(self.means)[1], noise_sd)
        seeds, arms, dim = self.features.shape
        mean, root = _mean_and_root(prior, seeds, dim)
        if only_samples and arms > 2 * dim:
            theta = CorrelatedArms(mean, root, noise_sd, aligned(dim))
            return SampledArms(theta, for_kernel(self.features), aligned(dim, arms), aligned(dim))
        root = np.matmul(root, self.features.mT.copy(), out=aligned(seeds, dim, arms))
        means = for_kernel(apply(self.features, mean))
        return CorrelatedArms(means, root, noise_sd, aligned(dim))

    def shortlists(self, evidence: Evidence, estimates: Floats) -> dict[str, Shortlist]:
        """Internal: return what each rule that applies would recommend."""
        means = for_kernel(self.means)
        return {
            "proportional": ArmShortlist(evidence.pull_counts, means),  # ρ_s(a) = N_a / n
            "most_pulled": ArmShortlist.of_highest(evidence.pull_counts, means),
            "posterior_mean": ArmShortlist.of_highest(estimates, means),
        }

    def extra_columns(self) -> dict[str, Ints]:
        """Internal: return the columns that tell the results which task this is."""
        return {}


@dataclass(frozen=True, kw_only=True)
class FreshArmsTask(Task):
    """A task in which each round offers other arms from one pool, so `means` is (S, n, K)."""

    pool: Floats  # (P, d)
    offered: Ints  # (S, n, K), rows of the pool

    def features_in_round(self, t: int) -> Floats:
        return self.pool[self.offered[:, t]]

    def features_of(self, pulls: Ints, first_round: int) -> Floats:
        offered = self.offered[:, first_round : first_round + pulls.shape[1]]
        return self.pool[np.take_along_axis(offered, pulls[..., None], axis=2)[..., 0]]

    def tracked(self, prior: Prior, noise_sd: float, only_samples: bool) -> FreshArms:
        (seeds, _, arms), dim = self.offered.shape, self.pool.shape[1]
        theta = CorrelatedArms(*_mean_and_root(prior, seeds, dim), noise_sd, aligned(dim))
        means, pool = np.empty((seeds, arms)), for_kernel(self.pool)
        return FreshArms(means, theta, pool, self.offered, np.empty(arms, np.int64), aligned(dim))

    def shortlists(self, evidence: Evidence, estimates: Floats) -> dict[str, Shortlist]:
        return {
            "proportional": RoundShortlist(evidence.pulls, self.means),
            "posterior_mean": ArmShortlist.of_highest(estimates, for_kernel(self.means[:, -1])),
        }


@dataclass(frozen=True, kw_only=True)
class RecordedTask(Task):
    """A pull pays one of the arm's recorded measurements, or one trial at its recorded rate."""

    index: Ints  # (S,): which of the table's tasks each seed meets
    records: Floats
    spans: Ints

    def payouts(self, rounds: int, rng: Random) -> Payouts:
        payouts = self._payouts(self.noise(rounds, rng), rounds, rng)  # see env.add_noise
        if self.binary:  # a loss at the rate p is a success at the rate 1 − p, less 1
            is_loss = payouts.means.min(axis=2, keepdims=True) < 0
            return payouts._replace(means=payouts.means + is_loss, noise=payouts.noise - is_loss)
        records = for_kernel(self.records)
        return payouts._replace(luck=rng.uniform(rounds), records=records, spans=self.spans)

    def extra_columns(self) -> dict[str, Ints]:
        return {"task_index": self.index}


def _mean_and_root(prior: Any, seeds: int, dim: int) -> tuple[Floats, Floats]:
    """Return the mean of a Gaussian prior and the root of its covariance, for each seed."""
    root = aligned(seeds, dim, dim)
    root[:] = prior.root
    return batch(prior.mean, seeds, dim), root
