"""The compiled loop over rounds, which every policy shares."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from metasrm_runner.base.algorithm import BaseAlgorithm
from metasrm_runner.beliefs import BetaMixture, Prior
from metasrm_runner.beliefs.running import (
    BetaArms,
    CorrelatedArms,
    FreshArms,
    IndependentArms,
    RunningPosterior,
)
from metasrm_runner.envs.bandit import Bandit
from metasrm_runner.envs.problem import Need
from metasrm_runner.envs.task import FreshArmsTask, Payouts
from metasrm_runner.numerics.arrays import Floats, Ints, aligned, batch, for_kernel, np
from metasrm_runner.numerics.jit import helper, kernel
from metasrm_runner.numerics.linalg import maximum
from metasrm_runner.numerics.random import Random

if TYPE_CHECKING:
    from metasrm_runner.numerics.stream import Stream


class Policy(Protocol):
    """A NamedTuple, marked with `jit.methods`, of settings and scratch arrays."""

    def choose(self, posterior: Any, seed: int, rounds_left: int, stream: Stream) -> int: ...


@kernel
def _play(
    policy: Policy,
    posteriors: RunningPosterior,
    payouts: Payouts,
    streams: Stream,
    pulls: Ints,
    rewards: Floats,
    first: int,
    stop: int,
) -> None:
    for seed in range(len(pulls)):
        posterior, stream = posteriors.of(seed), streams.of(seed)
        for t in range(first, stop):
            posterior.offer(t)
            arm = policy.choose(posterior, seed, stop - t, stream)
            reward = payouts.pay(seed, t, arm)
            posterior.observe(arm, reward)
            pulls[seed, t], rewards[seed, t] = arm, reward


@helper
def argmax(scores: Floats, stream: Stream) -> int:
    """The index of the highest score, with ties broken at random."""
    top, ties, best = maximum(scores), 0, 0
    for i in range(len(scores)):
        ties += scores[i] == top
        best += i * (scores[i] == top)
    if ties > 1:
        skip = stream.below(ties)
        for i in range(len(scores)):
            skip -= scores[i] == top
            if skip < 0:
                return i
    return best


def running_posterior(bandit: Bandit, prior: Prior, noise_sd: float) -> RunningPosterior:
    """The cheapest form that can hold this prior's posteriors on these arms."""
    seeds, arms, dim = len(bandit._pulls), bandit.problem.arms, bandit.problem.dim
    if isinstance(prior, BetaMixture):
        shape = seeds, prior.alpha.shape[-2], arms
        weights = batch(prior.weights, *shape[:2])
        return BetaArms(batch(prior.alpha, *shape), batch(prior.beta, *shape), weights)
    means, task = bandit.expected_rewards(prior), bandit._task
    if prior._independent and bandit.problem.features is None:
        return IndependentArms(means, batch(prior.sd, seeds, arms), noise_sd)
    root, vector, row = batch(prior._root, seeds, dim, dim), aligned(dim), aligned(arms)
    if isinstance(task, FreshArmsTask):
        theta = CorrelatedArms(batch(prior.mean, seeds, dim), root, noise_sd, *np.empty((2, dim)))
        pool, columns = for_kernel(task.pool), np.empty((dim, arms))
        return FreshArms(means, theta, noise_sd, pool, task.offered, columns, vector, row)
    if task.features is not None:
        root = np.matmul(root, task.features.mT.copy(), out=aligned(seeds, dim, arms))
    return CorrelatedArms(means, root, noise_sd, vector, row)


def play_out(policy: Policy, posterior: RunningPosterior, bandit: Bandit, rng: Random) -> Floats:
    """Let `policy` spend the rounds that are left; return the arms' posterior means, (S, K)."""
    first, stop = bandit._spend(bandit.rounds_left)
    record = bandit._pulls, bandit._rewards
    _play(policy, posterior, bandit._payouts, rng._streams, *record, first, stop)
    if isinstance(posterior, BetaArms):
        means = posterior.alpha / (posterior.alpha + posterior.beta)
        return (posterior.weights[..., None] * means).sum(axis=1)
    return posterior.mean


@dataclass(frozen=True)
class CompiledAlgorithm(BaseAlgorithm):
    """A base algorithm that picks each pull from the current posterior."""

    warmup: bool

    @abstractmethod
    def policy(self, posterior: RunningPosterior, arms: int) -> Policy: ...

    def needs(self) -> set[Need]:
        return {Need.FIXED_ARMS} if self.warmup else set()

    def play(self, bandit: Bandit, prior: Prior, rng: Random) -> Floats:
        arms = bandit.problem.arms
        if self.warmup:
            prior = prior.given(bandit.pull(rng.permutation(arms)[:, : bandit.rounds_left]))
        posterior = running_posterior(bandit, prior, bandit.problem._assumed_noise_sd)
        return play_out(self.policy(posterior, arms), posterior, bandit, rng)
