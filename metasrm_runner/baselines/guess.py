"""Naming an arm at random: what it costs to learn nothing at all."""

import numpy as np

from metasrm_runner.core.interface.algorithm import Baseline
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random


class Guess(Baseline):
    """Names an arm at random, whatever its pulls show."""

    reads_noise_sd = False

    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        # Every algorithm must spend its budget, and return a score for each arm.
        bandit.pull(np.zeros((bandit.seeds, bandit.rounds_left), np.int64))
        return np.zeros((bandit.seeds, bandit.problem.arms))  # all arms tie, so chance picks one
