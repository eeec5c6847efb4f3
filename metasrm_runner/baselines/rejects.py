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
    """Phase k brings each survivor to n_k = ⌈(n − K)/(L (K + 1 − k))⌉ pulls, and drops the worst.

    Here L = ½ + Σ_{i=2..K} 1/i. The last two arms also get the pulls that this leaves over. With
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
    survivors = np.arange(arms, 1, -1)  # at the start of each phase
    log_bar = 0.5 + (1 / survivors).sum()  # L
    # These are the n_k. The 1e-9 keeps rounding from lifting a whole number to the next.
    pulls_per_arm = np.ceil((rounds - arms) / (log_bar * survivors) - 1e-9)
    new_pulls = (np.diff(pulls_per_arm, prepend=0) * survivors).astype(int)
    new_pulls[-1] += rounds - new_pulls.sum()
    phases_with_pulls = np.flatnonzero(new_pulls)
    kept = [*survivors[phases_with_pulls[1:]].tolist(), 1]  # the arms that start the next of those
    return list(zip(new_pulls[phases_with_pulls].tolist(), kept, strict=True))
