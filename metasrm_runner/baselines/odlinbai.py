"""OD-LinBAI (Yang and Tan, 2022)."""

from __future__ import annotations

import math

import numpy as np

from metasrm_runner.baselines.halving import LinearSequentialHalving
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Horizon, Problem
from metasrm_runner.core.numerics.arrays import Floats, Ints, pick
from metasrm_runner.core.numerics.design import g_optimal
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.rounds.stages import as_scores, best_of, every_arm

# Rounding a design to m pulls costs about d/m of its worth, so it is solved only a little finer.
_LEAST_TOLERANCE, _OF_ROUNDING = 0.01, 0.25


class OptimalDesignElimination(LinearSequentialHalving):
    """Plays ⌈log₂d⌉ phases of equal budget. Phase r keeps the best ⌈d/2^r⌉ arms by least squares.

    Its pulls follow the G-optimal design on the survivors. The paper rounds each arm's share up and
    holds pulls back to pay for that; we round to the budget. Without features this is halving.
    """

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        phases = max(1, (min(problem.dim, problem.arms) - 1).bit_length())
        return self.short_of_features(problem, horizon, phases)

    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        if (features := bandit.features) is None:
            return super().identify(bandit, rng)
        survivors, dim = every_arm(bandit), min(features.shape[1:])
        phases = max(1, (dim - 1).bit_length())
        for phase in range(1, phases + 1):
            survivors = pick(survivors, rng.permutation(survivors.shape[1]))  # for ties in rounding
            rounds = bandit.rounds_left // (phases + 1 - phase)
            tolerance = max(_LEAST_TOLERANCE, dim / max(rounds, 1) * _OF_ROUNDING)
            design = g_optimal(pick(features, survivors), tolerance)
            evidence = bandit.pull(pick(survivors, _turns(design, rounds)))
            kept = math.ceil(dim / 2**phase)
            survivors = best_of(survivors, self.estimate(evidence, bandit), kept, rng)
        return as_scores(survivors, bandit)


def _turns(weights: Floats, rounds: int) -> Ints:
    """Return the pulls that follow the weights, (S, rounds).

    Each arm's share is rounded down, and the largest remainders get one more pull.
    """
    shares = np.round(weights * rounds, 9)
    counts = shares.astype(np.int64)
    places = np.argsort(np.argsort(counts - shares, axis=1, kind="stable"), axis=1)
    counts += places < rounds - counts.sum(axis=1, keepdims=True)
    arms = np.tile(np.arange(weights.shape[1]), len(weights))
    return np.repeat(arms, counts.ravel()).reshape(len(weights), rounds)
