"""A task as an algorithm meets it: arms to pull, and a budget of rounds.

The methods of `Bandit` that start with an underscore are for our own loops and kernels. They are
hidden from plug-ins, because they can reveal the truth or change the budget.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Gaussian, Prior
from metasrm_runner.core.beliefs.running import GaussianPosterior, ParameterPosterior
from metasrm_runner.core.interface.allocation import apportion, interleaved
from metasrm_runner.core.interface.arms import PlainArms, arms_of
from metasrm_runner.core.interface.noise import assumed_noise_sd
from metasrm_runner.core.interface.payouts import Payouts, draw_payouts, pays_only_0_or_1
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import Task, shape_fault
from metasrm_runner.core.numerics.arrays import Floats, Ints, apply, batch
from metasrm_runner.core.numerics.jit import kernel
from metasrm_runner.core.numerics.random import Random, fork


class RoundSpan(NamedTuple):
    """The rounds from `first` to `stop`, which a kernel is to play and record."""

    payouts: Payouts
    pulls: Ints  # of the whole task, (S, n)
    rewards: Floats  # likewise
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
        ties: breaks ties in `allocate`. By default it is derived from `rng`, without moving it on.

    Example:
        Pull arm 0 twice for every seed, and update a belief::

            belief = prior.given(bandit.pull(np.zeros((bandit.seeds, 2), int)))
    """

    def __init__(
        self,
        task: Task,
        problem: Problem,
        rounds: int,
        rng: Random,
        noise_sd: float | None = None,
        *,
        ties: Random | None = None,
    ) -> None:
        self.problem = problem
        self.seeds = len(rng)
        fault = shape_fault(task, problem, self.seeds, rounds)
        if fault:
            raise ValueError(fault)
        self._noise_sd = float(noise_sd or assumed_noise_sd(problem))
        self._task = task
        self._arms = arms_of(task)
        self._payouts = draw_payouts(task, rounds, rng)
        if ties is None:
            copy_of_rng = Random(rng.streams.state)
            ties = fork(copy_of_rng)
        self._ties = ties
        self._pulls = np.empty((self.seeds, rounds), np.int64)
        self._rewards = np.empty((self.seeds, rounds))
        self._round = 0  # how many rounds are spent
        self._stop = rounds  # the round at which the algorithm must hand back control

    @property
    def rounds_left(self) -> int:
        """How many more pulls each seed has. With `horizon.share_every`, until the next pause."""
        return self._stop - self._round

    @property
    def features(self) -> Floats | None:
        """The arms on offer now, (S, K, d), or None if they have no features.

        Once the task is over, they are those of its last round.
        """
        last_round = self._pulls.shape[1] - 1
        return self._arms.features_in_round(min(self._round, last_round))

    def expected_rewards(self, belief: Prior) -> Floats:
        """Return the mean reward of each arm on offer under a `belief` about μ, (S, K)."""
        mean = batch(belief.mean, self.seeds, self.problem.dim)
        features = self.features
        return mean if features is None else apply(features, mean)

    def pull(self, arms: Ints) -> Evidence:
        """Pull `arms`, one for each seed, (S,), or r in turn, (S, r); return what they showed."""
        arms = np.asarray(arms)
        if arms.ndim not in (1, 2) or len(arms) != self.seeds or arms.dtype.kind not in "iu":
            raise ValueError(f"pull takes integers (S,) or (S, r), got {arms.dtype} {arms.shape}")
        if arms.size and (arms.min() < 0 or arms.max() >= self.problem.arms):
            raise ValueError(f"pull takes arms from 0 to {self.problem.arms - 1}")
        if arms.ndim == 1:
            arms = arms[:, None]
        span = self._reserve(arms.shape[1])
        self._pulls[:, span.first : span.stop] = arms
        _pay(span)
        return self._evidence_since(span.first)

    def allocate(self, shares: Floats, rounds: int | None = None) -> Evidence:
        """Spend some rounds in proportion to `shares`.

        Each arm gets its quota rounded down, and the pulls left over go to the largest remainders.
        Of arms that tie, those with fewer pulls so far come first, and then chance decides. The
        arms take turns.

        Args:
            shares: a weight of 0 or more for each arm, (K,) or (S, K). They need not sum to 1.
            rounds: how many to spend; by default, all that are left.

        Returns:
            The `Evidence` of those pulls.
        """
        if rounds is None:
            rounds = self.rounds_left
        if not isinstance(rounds, int | np.integer) or not 0 <= rounds <= self.rounds_left:
            raise ValueError(
                f"allocate takes as rounds a whole number from 0 to the {self.rounds_left} rounds "
                f"left, got {rounds!r}"
            )
        shares = np.asarray(shares, float)
        shape = self.seeds, self.problem.arms
        if shares.shape not in (shape, shape[1:]):
            raise ValueError(f"allocate takes shares {shape[1:]} or {shape}, got {shares.shape}")
        if not (np.isfinite(shares).all() and shares.min() >= 0 and shares.any(axis=-1).all()):
            raise ValueError("allocate takes shares that are finite, 0 or more, and not all 0")
        earlier_pulls = self.evidence().pull_counts
        counts = apportion(np.broadcast_to(shares, shape), rounds, earlier_pulls, self._ties)
        return self.pull(interleaved(counts))

    def evidence(self) -> Evidence:
        """Return what all the pulls so far showed, whoever made them."""
        return self._evidence_since(0)

    def _evidence_since(self, first: int) -> Evidence:
        """Return what the pulls from round `first` on showed."""
        pulls = self._pulls[:, first : self._round]
        rewards = self._rewards[:, first : self._round]
        features = self._arms.features_of(pulls, first)
        return Evidence(pulls, rewards, features, self.problem.arms, self._noise_sd)

    def _reserve(self, rounds: int) -> RoundSpan:
        """Count so many rounds as spent, and return them for a kernel to play."""
        if rounds > self.rounds_left:
            raise ValueError(f"{rounds} more pulls exceed the {self.rounds_left} rounds left")
        first = self._round
        self._round += rounds
        return RoundSpan(self._payouts, self._pulls, self._rewards, first, self._round)

    def _pause_at(self, stop: int) -> None:
        """Offer only the rounds before `stop`, or none if those are spent."""
        self._stop = max(stop, self._round)

    def _running_posterior(
        self, prior: Gaussian, noise_sd: float | None = None, only_samples: bool = False
    ) -> GaussianPosterior | ParameterPosterior:
        """Return `prior` in a form that a kernel can update, as described in arms.py.

        By default, σ is the one that learners are told.
        """
        return self._arms.running_posterior(prior, noise_sd or self._noise_sd, only_samples)

    def _next_offers(self, rounds: int) -> tuple[Floats, Ints]:
        """Return the arms' vectors in the next few rounds, as described in arms.py."""
        assert not isinstance(self._arms, PlainArms)
        return self._arms.offers(self._round, self._round + rounds)

    def _has_bernoulli_arms(self) -> bool:
        """Return whether the arms are coins without features, which is what a Beta prior is for."""
        return self.problem.features is None and pays_only_0_or_1(self._payouts)


@kernel
def _pay(span: RoundSpan) -> None:
    """Fill in the rewards of the pulls that the span already holds."""
    for seed in range(len(span.pulls)):
        for t in range(span.first, span.stop):
            span.rewards[seed, t] = span.payouts.pay(seed, t, span.pulls[seed, t])
