"""One task for each seed of a block: the truth, which learners see only through pulls."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.random import Random


@dataclass(frozen=True)
class Task:
    """One task for each of S seeds, as an environment yields it. Algorithms never see it.

    Args:
        means: μ_s(a), (S, K). With `Problem(fresh_arms=True)`, those of each round, (S, n, K).
        noise_sd: a pull pays the mean plus N(0, noise_sd²). It is one number: override `noise` for
            another law, or for a noise that differs between arms.
        features: the arms' vectors, (S, K, d), if they have any. With fresh arms, (S, n, K, d).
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
        if not self.noise_sd:
            return np.zeros((len(rng), rounds))
        return self.noise_sd * rng.normal(rounds)


@dataclass(frozen=True, kw_only=True)
class FreshArmsTask(Task):
    """A task whose fresh arms all come from one pool, which takes less memory than `features`."""

    pool: Floats  # (P, d)
    offered: Ints  # (S, n, K), rows of the pool


@dataclass(frozen=True, kw_only=True)
class RecordedTask(Task):
    """A pull pays one of the arm's recorded measurements, or one trial at its recorded rate."""

    index: Ints  # (S,): which of the table's tasks each seed meets
    records: Floats  # all the table's measurements
    spans: Ints  # (S, K, 2): where each arm's records start, and how many there are


def has_fresh_arms(task: Task) -> bool:
    """Return whether every round of the task offers new arms."""
    return np.ndim(task.means) == 3


def shape_fault(task: Task, problem: Problem, seeds: int, rounds: int) -> str | None:
    """Return what is wrong with the shapes of a task, if anything, since kernels never check."""
    means_shape = (seeds, rounds, problem.arms) if problem.fresh_arms else (seeds, problem.arms)
    if np.shape(task.means) != means_shape:
        return f"for {problem}, Task.means must be {means_shape}, got {np.shape(task.means)}"

    expected = (*means_shape, problem.features) if problem.features else None
    if isinstance(task, FreshArmsTask):
        actual = (*task.offered.shape, task.pool.shape[1])
    elif task.features is None:
        actual = None
    else:
        actual = np.shape(task.features)
    if actual != expected:
        return f"for {problem}, Task.features must be {expected}, got {actual}"
    return None
