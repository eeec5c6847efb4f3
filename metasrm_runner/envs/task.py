"""One task for each seed of a block: the truth, which learners see only through pulls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from metasrm_runner.numerics.arrays import Floats, Ints, for_kernel, np, pick
from metasrm_runner.numerics.jit import methods
from metasrm_runner.numerics.random import Random


@methods
class Payouts(NamedTuple):
    """Every reward that a task could pay, for kernels. Luck and noise are drawn beforehand."""

    means: Floats  # (S, n, K), or (S, 1, K) for fixed arms
    noise: Floats  # (S, n, K), or (S, n, 1) if it is the same for all arms
    luck: Floats  # uniforms (S, n) that toss a coin or pick a record; or (S, 0)
    records: Floats  # measured rewards; or empty
    spans: Ints  # (S, K, 2): where each arm's records start, and how many there are

    def pay(self, seed: int, t: int, arm: int) -> float:
        outcome = self.means[seed, min(t, self.means.shape[1] - 1), arm]
        if len(self.records):
            first, count = self.spans[seed, arm, 0], self.spans[seed, arm, 1]
            outcome = self.records[first + int(self.luck[seed, t] * count)]
        elif self.luck.shape[1]:
            outcome = 1.0 if self.luck[seed, t] < outcome else 0.0
        return outcome + self.noise[seed, t, min(arm, self.noise.shape[2] - 1)]


@dataclass(frozen=True)
class Task:
    """means: μ_s(a), (S, K).
    noise_sd: a pull pays the mean plus N(0, noise_sd²); override `noise` for another law.
    features: the arms' vectors, (S, K, d), if they have any.
    binary: a pull pays 1 with the mean as its probability, else 0.
    """

    means: Floats
    noise_sd: float = 0.0
    features: Floats | None = None
    binary: bool = False

    def noise(self, rounds: int, rng: Random) -> Floats:
        """What is added to each round's reward: (S, n), or (S, n, K) if it depends on the arm."""
        return self.noise_sd * rng.normal(rounds) if self.noise_sd else np.zeros((len(rng), rounds))

    def _payouts(self, rounds: int, rng: Random) -> Payouts:
        seeds, arms = len(rng), self.means.shape[-1]
        noise = for_kernel(self.noise(rounds, rng))
        if noise.shape not in ((seeds, rounds), (seeds, rounds, arms)):
            raise ValueError(f"Task.noise must be (S, n) or (S, n, K), got {noise.shape}")
        return Payouts(
            means=for_kernel(self.means).reshape(seeds, -1, arms),
            noise=noise.reshape(seeds, rounds, -1),
            luck=rng.uniform(rounds) if self.binary else np.empty((seeds, 0)),
            records=np.empty(0),
            spans=np.empty((0, 0, 2), np.int64),
        )

    def _features_in_round(self, t: int) -> Floats | None:
        return self.features

    def _features_of(self, pulls: Ints, first_round: int) -> Floats | None:
        return None if self.features is None else pick(self.features, pulls)


@dataclass(frozen=True, kw_only=True)
class FreshArmsTask(Task):
    """Each round offers other arms from one pool, so `means` is (S, n, K)."""

    pool: Floats  # (P, d)
    offered: Ints  # (S, n, K), rows of the pool

    def _features_in_round(self, t: int) -> Floats:
        return self.pool[self.offered[:, t]]

    def _features_of(self, pulls: Ints, first_round: int) -> Floats:
        offered = self.offered[:, first_round : first_round + pulls.shape[1]]
        return self.pool[np.take_along_axis(offered, pulls[..., None], axis=2)[..., 0]]


@dataclass(frozen=True, kw_only=True)
class RecordedTask(Task):
    """A pull pays one of the arm's recorded measurements."""

    index: Ints  # (S,): which of the table's tasks each seed meets
    records: Floats
    spans: Ints

    def _payouts(self, rounds: int, rng: Random) -> Payouts:
        payouts = super()._payouts(rounds, rng)
        records = for_kernel(self.records)
        return payouts._replace(luck=rng.uniform(rounds), records=records, spans=self.spans)
