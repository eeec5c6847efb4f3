"""The rewards of a task. Their randomness is drawn before any pull, so all algorithms meet it."""

from typing import NamedTuple

import numpy as np

from metasrm_runner.core.interface.task import RecordedTask, Task
from metasrm_runner.core.numerics.arrays import Floats, Ints, for_kernel
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.random import Random

_PROBABILITY_SLACK = 1e-9  # by which a probability may lie outside [0, 1]


@methods
class Payouts(NamedTuple):
    """Every reward that a task could pay, in a form for kernels."""

    means: Floats  # (S, n, K), or (S, 1, K) for fixed arms
    noise: Floats  # (S, n, K), or (S, n, 1) if it is the same for all arms
    luck: Floats  # uniforms (S, n) that toss a coin or pick a record; or (S, 0) if there is neither
    records: Floats  # measured rewards; or empty
    spans: Ints  # (S, K, 2): where each arm's records start, and how many there are

    def pay(self, seed: int, t: int, arm: int) -> float:
        """Return the reward of pulling an arm in round t.

        It is one of the arm's records, if there are any; else a coin's toss, if there is `luck`;
        and else the arm's mean. The noise is then added. `min` broadcasts an axis of length 1.
        """
        outcome = self.means[seed, min(t, self.means.shape[1] - 1), arm]
        if len(self.records):
            first, count = self.spans[seed, arm, 0], self.spans[seed, arm, 1]
            outcome = self.records[first + int(self.luck[seed, t] * count)]
        elif self.luck.shape[1]:
            outcome = 1.0 if self.luck[seed, t] < outcome else 0.0
        return outcome + self.noise[seed, t, min(arm, self.noise.shape[2] - 1)]


def draw_payouts(task: Task, rounds: int, rng: Random) -> Payouts:
    """Return every reward that the task could pay in so many rounds."""
    if isinstance(task, RecordedTask):
        return _recorded_payouts(task, rounds, rng)
    if not task.binary:
        return _with_noise(task, task.noise(rounds, rng), rounds, rng)
    if np.min(task.means) < -_PROBABILITY_SLACK or np.max(task.means) > 1 + _PROBABILITY_SLACK:
        raise ValueError("the means of a binary Task are probabilities, so must be from 0 to 1")
    return _with_noise(task, np.zeros((len(rng), rounds)), rounds, rng)


def pays_only_0_or_1(payouts: Payouts) -> bool:
    """Return whether every reward is the toss of a coin, with nothing added."""
    tosses_coins = payouts.luck.size > 0 and payouts.records.size == 0
    return tosses_coins and not payouts.noise.any()


def _recorded_payouts(task: RecordedTask, rounds: int, rng: Random) -> Payouts:
    noise = task.noise(rounds, rng)  # which is 0 without env.add_noise
    payouts = _with_noise(task, noise, rounds, rng)
    if task.binary:
        # With env.minimize, a failure at the rate p is stored as the mean −p, and must pay −1 or 0.
        # So a coin of the rate 1 − p is tossed, and 1 is taken off through the noise.
        shift = np.where(payouts.means.min(axis=2, keepdims=True) < 0, 1.0, 0.0)
        return payouts._replace(means=payouts.means + shift, noise=payouts.noise - shift)
    records = for_kernel(task.records)
    return payouts._replace(luck=rng.uniform(rounds), records=records, spans=task.spans)


def _with_noise(task: Task, noise: Floats, rounds: int, rng: Random) -> Payouts:
    """Return the payouts that add `noise` to the task's means, or to its coins if it is binary."""
    seeds = len(rng)
    arms = np.shape(task.means)[-1]
    noise = for_kernel(noise)
    if noise.shape == (seeds, rounds):
        noise = noise.reshape(seeds, rounds, 1)
    elif noise.shape != (seeds, rounds, arms):
        raise ValueError(f"Task.noise must be (S, n) or (S, n, K), got {noise.shape}")
    return Payouts(
        means=for_kernel(task.means).reshape(seeds, -1, arms),
        noise=noise,
        luck=rng.uniform(rounds) if task.binary else np.empty((seeds, 0)),
        records=np.empty(0),
        spans=np.empty((0, 0, 2), np.int64),
    )
