"""A task as an algorithm meets it: arms to pull, and a budget of rounds."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.beliefs.running import RunningPosterior
from metasrm_runner.core.interface.noise import assumed_noise_sd
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import Payouts, Task
from metasrm_runner.core.numerics.arrays import Floats, Ints, apply, batch
from metasrm_runner.core.numerics.jit import kernel
from metasrm_runner.core.numerics.random import Random


class RoundSpan(NamedTuple):
    """The rounds from `first` to `stop`, which a kernel is to play and record."""

    payouts: Payouts
    pulls: Ints
    rewards: Floats
    first: int
    stop: int


class Bandit:
    """Counts and records every pull of one task, for all S seeds of a block in step.

    Algorithms are handed one. Make your own to try an algorithm on a task of your choice.

    Args:
        task: the truth.
        problem: its shape, which stays readable as `problem`.
        rounds: the budget, n.
        rng: draws the rewards' noise. Its length is `seeds`, S.
        noise_sd: the σ that learners are told, if not the problem's.

    Example:
        Pull arm 0 twice for every seed, and update a belief::

            belief = prior.given(bandit.pull(np.zeros((bandit.seeds, 2), int)))
    """

    def __init__(
        self, task: Task, problem: Problem, rounds: int, rng: Random, noise_sd: float | None = None
    ) -> None:
        self.problem, self.seeds = problem, len(rng)
        if fault := shape_fault(task, problem, self.seeds, rounds):
            raise ValueError(fault)
        self._noise_sd = float(noise_sd or assumed_noise_sd(problem))
        self._task = task
        self._payouts = task.payouts(rounds, rng)
        self._pulls = np.empty((self.seeds, rounds), np.int64)
        self._rewards = np.empty((self.seeds, rounds))
        self._round = 0

    @property
    def rounds_left(self) -> int:
        """How many more pulls each seed has."""
        return self._pulls.shape[1] - self._round

    @property
    def features(self) -> Floats | None:
        """The arms on offer now, or in the last round, (S, K, d); None if they have no features."""
        return self._task.features_in_round(min(self._round, self._pulls.shape[1] - 1))

    def expected_rewards(self, belief: Prior) -> Floats:
        """Return the mean reward of each arm on offer under a `belief` about μ, (S, K)."""
        mean = batch(belief.mean, self.seeds, self.problem.dim)
        return mean if (features := self.features) is None else apply(features, mean)

    def pull(self, arms: Ints) -> Evidence:
        """Pull `arms`, one for each seed, (S,), or r in turn, (S, r); return what they showed."""
        arms = np.asarray(arms)
        if arms.ndim not in (1, 2) or len(arms) != self.seeds or arms.dtype.kind not in "iu":
            raise ValueError(f"pull takes integers (S,) or (S, r), got {arms.dtype} {arms.shape}")
        arms = arms[:, None] if arms.ndim == 1 else arms
        if arms.size and not 0 <= arms.min() <= arms.max() < self.problem.arms:
            raise ValueError(f"pull takes arms from 0 to {self.problem.arms - 1}")
        turns = self.hand_over(arms.shape[1])
        self._pulls[:, turns.first : turns.stop] = arms
        _pay(turns)
        return self.evidence_since(turns.first)

    def allocate(self, shares: Floats, rounds: int | None = None) -> Evidence:
        """Spend some rounds in proportion to `shares`, and return what they showed.

        Each arm gets its quota rounded down, and the pulls left over go to the largest remainders.
        Of arms that tie, those with fewer pulls so far come first. The arms take turns.

        Args:
            shares: a weight of 0 or more for each arm, (K,) or (S, K). They need not sum to 1.
            rounds: how many to spend; by default, all that are left.
        """
        rounds, shares = self.rounds_left if rounds is None else rounds, np.asarray(shares, float)
        shape = self.seeds, self.problem.arms
        if not isinstance(rounds, int | np.integer) or not 0 <= rounds <= self.rounds_left:
            left = f"a whole number from 0 to the {self.rounds_left} rounds left"
            raise ValueError(f"allocate takes as rounds {left}, got {rounds!r}")
        if shares.shape not in (shape, shape[1:]):
            raise ValueError(f"allocate takes shares {shape[1:]} or {shape}, got {shares.shape}")
        if not (np.isfinite(shares).all() and shares.min() >= 0 and shares.any(axis=-1).all()):
            raise ValueError("allocate takes shares that are finite, 0 or more, and not all 0")
        shares = np.broadcast_to(shares / shares.max(axis=-1, keepdims=True), shape)
        quotas = rounds * shares / shares.sum(axis=1, keepdims=True)
        counts = np.floor(quotas + 1e-9).astype(np.int64)  # so that rounding chooses no arm
        order = np.lexsort((self.evidence().pull_counts, (counts - quotas).round(8)))
        counts += order.argsort(axis=1) < rounds - counts.sum(axis=1, keepdims=True)
        return self.pull(_interleaved(counts))

    def evidence(self) -> Evidence:
        """Return what all the pulls so far showed, whoever made them."""
        return self.evidence_since(0)

    def tracked(
        self, prior: Any, noise_sd: float | None = None, only_samples: bool = False
    ) -> RunningPosterior:
        """Internal: return `prior` in a form that a kernel can update."""
        return self._task.tracked(prior, noise_sd or self._noise_sd, only_samples)

    def hand_over(self, rounds: int) -> RoundSpan:
        """Internal: count so many rounds as spent, for a kernel to play."""
        if rounds > self.rounds_left:
            raise ValueError(f"{rounds} more pulls exceed the {self.rounds_left} rounds left")
        self._round += rounds
        return RoundSpan(
            self._payouts, self._pulls, self._rewards, self._round - rounds, self._round
        )

    def evidence_since(self, first: int) -> Evidence:
        """Internal: what the pulls from round `first` on showed."""
        pulls, rewards = self._pulls[:, first : self._round], self._rewards[:, first : self._round]
        features = self._task.features_of(pulls, first)
        return Evidence(pulls, rewards, features, self.problem.arms, self._noise_sd)


def _interleaved(counts: Ints) -> Ints:
    """Return so many pulls of each arm, (S, K), with each arm's spread evenly over the rounds."""
    flat, shape = counts.ravel(), (len(counts), counts[0].sum())
    arms = np.repeat(np.indices(counts.shape)[1].ravel(), flat).reshape(shape)
    earlier = np.arange(arms.size) - np.repeat(flat.cumsum() - flat, flat)  # of the same arm
    due = ((earlier + 0.5) / np.repeat(flat, flat)).reshape(shape)
    return np.take_along_axis(arms, due.argsort(axis=1, kind="stable"), axis=1)


def shape_fault(task: Task, problem: Problem, seeds: int, rounds: int) -> str | None:
    """Return what is wrong with the shapes of a task, if anything, since kernels never check."""
    means = (seeds, rounds, problem.arms) if problem.fresh_arms else (seeds, problem.arms)
    features = (seeds, problem.arms, problem.features) if problem.features else ()
    for name, expected, found in (
        ("means", means, np.shape(task.means)),
        ("features", features, getattr(task.features_in_round(0), "shape", ())),
    ):
        if found != expected:
            return f"for {problem}, Task.{name} must be {expected or None}, got {found}"
    return None


@kernel
def _pay(turns: RoundSpan) -> None:
    for seed in range(len(turns.pulls)):
        for t in range(turns.first, turns.stop):
            turns.rewards[seed, t] = turns.payouts.pay(seed, t, turns.pulls[seed, t])
