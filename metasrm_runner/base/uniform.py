"""Round robin: what adaptive pulls are measured against."""

from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.interface.algorithm import BaseAlgorithm
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.prior_rules import updated
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random


@dataclass(frozen=True)
class RoundRobin(BaseAlgorithm):
    """Pulls each arm in turn.

    Each task has an order of its own. Otherwise, with fewer rounds than arms, some would never be
    seen.
    """

    warmup: bool  # lets a sweep set base.warmup for all bases; it starts with each arm once anyway

    def play(self, bandit: Bandit, prior: Prior, rng: Random) -> Floats:
        arms = bandit.problem.arms
        order = rng.permutation(arms)
        turns = np.arange(bandit.rounds_left) % arms
        evidence = bandit.pull(order[:, turns])
        return bandit.expected_rewards(updated(prior, evidence))
