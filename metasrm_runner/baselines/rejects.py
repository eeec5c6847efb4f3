"""Successive rejects (Audibert, Bubeck and Munos, 2010)."""

from functools import lru_cache

import numpy as np

from metasrm_runner.core.interface.algorithm import Baseline
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.rounds.stages import (
    as_scores,
    averages,
    best_of,
    every_arm,
    pull_in_turn,
    short_stages,
)


class SuccessiveRejects(Baseline):
    """Phase k brings each survivor to n_k = ⌈(n − K)/(l (K + 1 − k))⌉ pulls, and drops the worst.

    Here l = ½ + Σ_{k=2..K} 1/k. The last two arms also get the pulls that this leaves over. With
    n ≤ K, n random arms are pulled once.
    """

    reads_noise_sd = False

    def needs(self) -> set[Need]:
        return {Need.FIXED_ARMS}

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        return short_stages(problem.arms, horizon.rounds, stages=1)

    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        survivors = every_arm(bandit)
        for rounds, kept in _phases(bandit.problem.arms, bandit.rounds_left):
            pull_in_turn(bandit, survivors, rounds, rng)
            survivors = best_of(survivors, averages(bandit.evidence()), kept, rng)
        return as_scores(survivors, bandit)


@lru_cache(16)
def _phases(arms: int, rounds: int) -> list[tuple[int, int]]:
    """Return each phase's pulls, and how many arms it keeps.

    A phase without new pulls is joined to the one before.
    """
    if rounds <= arms or arms == 1:
        return [(rounds, 1)]
    survivors = np.arange(arms, 1, -1)
    totals = np.ceil((rounds - arms) / ((0.5 + (1 / survivors).sum()) * survivors) - 1e-9)
    pulls = (np.diff(totals, prepend=0) * survivors).astype(int)
    pulls[-1] += rounds - pulls.sum()
    starts = np.flatnonzero(pulls)
    return list(zip(pulls[starts].tolist(), [*survivors[starts[1:]].tolist(), 1], strict=True))
