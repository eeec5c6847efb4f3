"""Objects as users of ef18981 pass them to `compare`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import metasrm_runner as ms


@dataclass
class Weighted(ms.Baseline):
    weights: object

    def identify(self, bandit, rng):
        evidence = bandit.pull(rng.integers(bandit.problem.arms, bandit.rounds_left))
        return evidence.reward_sums * self.weights


class Renaming(Weighted):
    def __init__(self, factor):
        self.weights = factor


class TwoArms(ms.Environment):
    def __init__(self, noise_sd):
        self.noise_sd, self.zero = noise_sd, np.zeros(2)

    def problem(self):
        return ms.Problem(2, self.noise_sd)

    def meta_prior(self):
        return ms.GaussianMetaPrior(ms.Gaussian(self.zero, 1.0), ms.Gaussian(self.zero, 0.1))

    def tasks(self, prior, rounds, rng):
        while True:
            yield ms.Task(prior.sample(rng), self.noise_sd)


CALLS = {
    "numbers": lambda: {"alg": [Weighted(1), Weighted(0.5)]},
    "an array": lambda: {"alg": Weighted(np.arange(8.0))},
    "a swept argument": lambda: {"alg": Weighted(1), "alg.weights": [2, 3]},
    "a renamed argument": lambda: {"alg": Renaming(2)},
    "an environment": lambda: {"env": TwoArms(2.0), "alg": ["bmeta", "sh"]},
    "a data frame": lambda: {"env": pd.read_csv("table.csv"), "alg": "sh"},
}
