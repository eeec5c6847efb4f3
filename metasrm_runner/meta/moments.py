"""f-metaSRM's estimator for Bernoulli arms: the method of moments of Appendix D."""

from __future__ import annotations

import numpy as np

from metasrm_runner.core.beliefs import BetaMixture
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.numerics.arrays import Floats


class MethodOfMoments:
    """Fits a Beta to each arm from the successes of its exploring tasks.

    The exploring tasks fall into K batches, and batch a opens with t₀ pulls of arm a.
    """

    def __init__(self, shape: tuple[int, int], tasks: int, pulls: int) -> None:
        self.tasks, self.pulls = tasks, pulls
        self.counts = np.zeros(shape[1])
        self.sums, self.squares = np.zeros((2, *shape))

    def explore(self, bandit: Bandit) -> BetaMixture:
        """Pull this batch's arm, and return the prior estimated from all tasks so far."""
        arm = int(self.counts.sum()) * len(self.counts) // self.tasks
        successes = bandit.pull(np.full((len(self.sums), self.pulls), arm)).rewards.sum(axis=1)
        self.counts[arm] += 1
        self.sums[:, arm] += successes
        self.squares[:, arm] += successes**2
        return BetaMixture.product(*fit_beta(self.counts, self.sums, self.squares, self.pulls))


def fit_beta(count: Floats, total: Floats, squares: Floats, trials: int) -> tuple[Floats, Floats]:
    """Return α and β from the sums of X and X² over `count` Beta-Binomial draws X of `trials`.

    Where the moments fit no Beta, fall back on Beta(1, 1) updated with one average draw.
    """
    # The paper's formulas times count², so that the terms are whole and their signs exact.
    shared = trials * total - squares
    divisor = trials * (count * (squares - total) - total**2) + total**2
    fits = (shared > 0) & (divisor > 0)
    scale = shared / np.where(fits, divisor, 1)
    average = total / np.maximum(count, 1)
    alpha = np.where(fits, total * scale, 1 + average)
    beta = np.where(fits, (trials * count - total) * scale, 1 + (trials - average) * (count > 0))
    return alpha, beta
