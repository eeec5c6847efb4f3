"""A task as a learner meets it: arms to pull, and a budget of rounds."""

from __future__ import annotations

from metasrm_runner.beliefs import Evidence, Prior
from metasrm_runner.envs.problem import Problem
from metasrm_runner.envs.task import Payouts, Task
from metasrm_runner.numerics.arrays import Floats, Ints, apply, batch, np
from metasrm_runner.numerics.jit import kernel
from metasrm_runner.numerics.random import Random


class Bandit:
    """Counts and records every pull, for all seeds of a block in step."""

    def __init__(self, task: Task, problem: Problem, rounds: int, rng: Random) -> None:
        seeds = len(rng)
        _check_shapes(task, problem, seeds, rounds)
        self.problem = problem
        self._task = task
        self._payouts = task._payouts(rounds, rng)
        self._pulls = np.empty((seeds, rounds), np.int64)
        self._rewards = np.empty((seeds, rounds))
        self._round = 0

    @property
    def rounds_left(self) -> int:
        return self._pulls.shape[1] - self._round

    @property
    def features(self) -> Floats | None:
        """The arms on offer now, or in the last round, (S, K, d); None if they have no features."""
        return self._task._features_in_round(min(self._round, self._pulls.shape[1] - 1))

    def expected_rewards(self, belief: Prior) -> Floats:
        """The mean reward of each arm on offer under a belief about μ, (S, K)."""
        mean = batch(belief.mean, len(self._pulls), self.problem.dim)
        return mean if (features := self.features) is None else apply(features, mean)

    def pull(self, arms: Ints) -> Evidence:
        """Pull one arm for each seed, (S,), or r arms in turn, (S, r); return what they showed."""
        arms = np.asarray(arms)
        if arms.ndim not in (1, 2) or len(arms) != len(self._pulls) or arms.dtype.kind not in "iu":
            raise ValueError(f"pull takes integers (S,) or (S, r), got {arms.dtype} {arms.shape}")
        arms = arms[:, None] if arms.ndim == 1 else arms
        if arms.size and not 0 <= arms.min() <= arms.max() < self.problem.arms:
            raise ValueError(f"pull takes arms from 0 to {self.problem.arms - 1}")
        first, stop = self._spend(arms.shape[1])
        self._pulls[:, first:stop] = arms
        _pay(self._payouts, self._pulls, self._rewards, first, stop)
        return self._evidence(first)

    def _spend(self, rounds: int) -> tuple[int, int]:
        if rounds > self.rounds_left:
            raise ValueError(f"{rounds} more pulls exceed the {self.rounds_left} rounds left")
        self._round += rounds
        return self._round - rounds, self._round

    def _evidence(self, first: int = 0) -> Evidence:
        pulls, rewards = self._pulls[:, first : self._round], self._rewards[:, first : self._round]
        features = self._task._features_of(pulls, first)
        return Evidence(pulls, rewards, features, self.problem.arms, self.problem._assumed_noise_sd)


def _check_shapes(task: Task, problem: Problem, seeds: int, rounds: int) -> None:
    """Kernels do not check their indices, and a plug-in's task could be any shape."""
    means = (seeds, rounds, problem.arms) if problem.fresh_arms else (seeds, problem.arms)
    features = (seeds, problem.arms, problem.features) if problem.features else ()
    for name, expected, found in (
        ("means", means, np.shape(task.means)),
        ("features", features, getattr(task._features_in_round(0), "shape", ())),
    ):
        if found != expected:
            raise ValueError(f"for {problem}, Task.{name} must be {expected or None}, got {found}")


@kernel
def _pay(payouts: Payouts, pulls: Ints, rewards: Floats, first: int, stop: int) -> None:
    for seed in range(len(pulls)):
        for t in range(first, stop):
            rewards[seed, t] = payouts.pay(seed, t, pulls[seed, t])
