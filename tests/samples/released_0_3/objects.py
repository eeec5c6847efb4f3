"""Objects as users of 018bdb8 pass them to `compare`. Each holds or names a class of ours."""

from dataclasses import dataclass

import numpy as np

import metasrm_runner as ms
from metasrm_runner import Advisor, Evidence, Gaussian, Problem, Random, Results, Task, compare


@dataclass
class Starting(ms.MetaLearner):
    belief: object

    def start(self, briefing):
        pass

    def prior(self):
        return self.belief


@dataclass
class Keeping(ms.Baseline):
    anything: object

    def identify(self, bandit, rng):
        return bandit.pull(rng.integers(bandit.problem.arms, bandit.rounds_left)).reward_sums


class Hiding(ms.Environment):
    def __init__(self, spread):
        self.belief = ms.GaussianMetaPrior(
            Gaussian(np.zeros(3), 1.0), Gaussian(np.zeros(3), spread)
        )

    def problem(self):
        return Problem(3, 1.0)

    def meta_prior(self):
        return self.belief

    def tasks(self, prior, rounds, rng):
        while True:
            yield Task(prior.sample(rng), 1.0, prior=prior)


PUBLIC = [Advisor, Evidence, Gaussian, Problem, Random, Results, Task, compare, ms.run]
PUBLIC += [ms.Bandit, ms.BaseAlgorithm, ms.Baseline, ms.Briefing, ms.ConfigError, ms.Environment]
PUBLIC += [ms.GaussianMetaPrior, ms.MetaLearner, ms.Need, ms.Prior, ms.RunError]
PUBLIC += [ms.check_plugin, ms.load_results]
CALLS = {
    "a prior as an argument": lambda: {"alg": Starting(Gaussian(np.zeros(8), 2.0))},
    "a prior as hidden state": lambda: {"env": Hiding(0.5), "alg": ["oracle", "sh"]},
    "each public name as an argument": lambda: {"alg": [Keeping(each) for each in PUBLIC]},
}
