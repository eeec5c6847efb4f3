"""f-metaSRM's estimator of a Beta prior (Appendix D of the paper)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metasrm_runner.core.beliefs import Beta, Evidence
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.numerics.arrays import Floats, Unchanging


@dataclass(frozen=True)
class MethodOfMoments(Unchanging):
    """Fits a Beta to each arm, from X, the number of its successes in each task that explored it.

    The m₀ exploring tasks fall into K batches, and batch a opens with t₀ pulls of arm a. An arm
    that no task has explored yet keeps Beta(1, 1), as some always do if m₀ < K.
    """

    tasks: int  # m₀
    pulls: int  # t₀
    counts: Floats  # of the tasks that explored each arm, (K,)
    sums: Floats  # of X, (S, K)
    squares: Floats  # the sums of X², (S, K)

    @classmethod
    def empty(cls, seeds: int, arms: int, tasks: int, pulls: int) -> MethodOfMoments:
        """Return the estimator that has seen no task."""
        return cls(tasks, pulls, np.zeros(arms), np.zeros((seeds, arms)), np.zeros((seeds, arms)))

    def explore(self, bandit: Bandit) -> Evidence:
        """Pull the arm of the next task's batch, and return what the pulls showed."""
        tasks_so_far = int(self.counts.sum())
        arm = tasks_so_far * bandit.problem.arms // self.tasks
        return bandit.pull(np.full((bandit.seeds, self.pulls), arm))

    def given(self, evidence: Evidence) -> MethodOfMoments:
        """Return the estimator that has also seen the exploration of one more task."""
        is_explored = evidence.pull_counts[0] > 0  # all seeds explore the same arm
        successes = evidence.reward_sums
        return replace(
            self,
            counts=self.counts + is_explored,
            sums=self.sums + successes,
            squares=self.squares + successes**2,
        )

    @cached_property
    def estimate(self) -> Beta:
        """The estimate of P*."""
        alpha, beta = fit_beta(self.counts, self.sums, self.squares, self.pulls)
        return Beta(alpha, beta)


def fit_beta(count: Floats, total: Floats, squares: Floats, trials: int) -> tuple[Floats, Floats]:
    """Return α and β from the sums of X and X² over `count` Beta-Binomial draws X of `trials`.

    Where the moments fit no Beta, fall back on Beta(1, 1) updated with one average draw.
    """
    # The paper's formulas times count², so that the terms are whole and their signs exact.
    numerator = trials * total - squares
    denominator = trials * (count * (squares - total) - total**2) + total**2
    fits = (numerator > 0) & (denominator > 0)
    scale = numerator / np.where(fits, denominator, 1)

    average_successes = total / np.maximum(count, 1)
    average_failures = np.where(count > 0, trials - average_successes, 0)
    alpha = np.where(fits, total * scale, 1 + average_successes)
    beta = np.where(fits, (trials * count - total) * scale, 1 + average_failures)
    return alpha, beta
