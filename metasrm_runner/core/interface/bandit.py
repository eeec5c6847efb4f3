"""A task as an algorithm meets it: arms to pull, and a budget of rounds."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.beliefs.running import RunningPosterior
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import (
    Payouts,
    Task,
    features_in_round,
    features_of,
    payouts,
    running_posterior,
)
from metasrm_runner.core.keys import SMALLEST
from metasrm_runner.core.numerics.arrays import Floats, Ints, apply, batch
from metasrm_runner.core.numerics.jit import kernel
from metasrm_runner.core.numerics.random import Random

_FAIR_COIN_SD = 0.5  # for a plug-in that puts a Gaussian prior on Bernoulli arms
# Gaussian updates divide by σ², so exact rewards are taken to have a little noise:
_EXACT_SD = 1e-6
_EXACT_SHARE = 1e-4  # but no more than this share of the prior's sd, which it would drown
# Below this share of the rewards' size, their rounding errors would count as evidence.
_LEAST_SHARE = 1e-11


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
        self._payouts = payouts(task, rounds, rng)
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
        return features_in_round(self._task, min(self._round, self._pulls.shape[1] - 1))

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
        span = hand_over(self, arms.shape[1])
        self._pulls[:, span.first : span.stop] = arms
        _pay(span)
        return evidence_since(self, span.first)

    def allocate(self, shares: Floats, rounds: int | None = None) -> Evidence:
        """Spend some rounds in proportion to `shares`.

        Each arm gets its quota rounded down, and the pulls left over go to the largest remainders.
        Of arms that tie, those with fewer pulls so far come first. The arms take turns.

        Args:
            shares: a weight of 0 or more for each arm, (K,) or (S, K). They need not sum to 1.
            rounds: how many to spend; by default, all that are left.

        Returns:
            The `Evidence` of those pulls.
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
        return evidence_since(self, 0)


def tracked(
    bandit: Bandit, prior: Any, noise_sd: float = 0, only_samples: bool = False
) -> RunningPosterior:
    """Return `prior` in a form that a kernel can update. By default σ is what learners are told."""
    return running_posterior(bandit._task, prior, noise_sd or bandit._noise_sd, only_samples)


def hand_over(bandit: Bandit, rounds: int) -> RoundSpan:
    """Count so many rounds as spent, and return them for a kernel to play."""
    if rounds > bandit.rounds_left:
        raise ValueError(f"{rounds} more pulls exceed the {bandit.rounds_left} rounds left")
    first, bandit._round = bandit._round, bandit._round + rounds
    return RoundSpan(bandit._payouts, bandit._pulls, bandit._rewards, first, bandit._round)


def evidence_since(bandit: Bandit, first: int) -> Evidence:
    """Return what the pulls from round `first` on showed."""
    rounds = slice(first, bandit._round)
    pulls, rewards = bandit._pulls[:, rounds], bandit._rewards[:, rounds]
    features = features_of(bandit._task, pulls, first)
    return Evidence(pulls, rewards, features, bandit.problem.arms, bandit._noise_sd)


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
        ("features", features, getattr(features_in_round(task, 0), "shape", ())),
    ):
        if found != expected:
            return f"for {problem}, Task.{name} must be {expected or None}, got {found}"
    return None


@kernel
def _pay(span: RoundSpan) -> None:
    for seed in range(len(span.pulls)):
        for t in range(span.first, span.stop):
            span.rewards[seed, t] = span.payouts.pay(seed, t, span.pulls[seed, t])


def assumed_noise_sd(problem: Problem, prior: Prior | None = None) -> float:
    """Return the σ to tell learners. `prior`, the meta-prior's marginal, shows the units."""
    if problem.noise_sd is None:
        return _FAIR_COIN_SD
    spread = 0.0 if prior is None else float(np.max(prior.sd))
    size = spread + (0.0 if prior is None else float(np.abs(prior.mean).max()))
    exact = min(_EXACT_SD, _EXACT_SHARE * max(spread, SMALLEST)) if spread else _EXACT_SD
    return max(problem.noise_sd if problem.noise_sd >= SMALLEST else exact, _LEAST_SHARE * size)
