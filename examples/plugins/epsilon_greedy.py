"""A base algorithm: mostly pull the arm that looks best."""

from dataclasses import dataclass

import numpy as np

from metasrm_runner import Bandit, BaseAlgorithm, Gaussian, Random


@dataclass
class EpsilonGreedy(BaseAlgorithm):
    epsilon: float

    is_anytime = True  # each pull depends only on the belief, so horizon.share_every can interrupt

    def play(self, bandit: Bandit, prior: Gaussian, rng: Random) -> np.ndarray:
        belief = prior
        while bandit.rounds_left:
            greedy = bandit.expected_rewards(belief).argmax(axis=1)
            anything = rng.integers(bandit.problem.arms)
            arms = np.where(rng.uniform() < self.epsilon, anything, greedy)
            belief = belief.given(bandit.pull(arms))
        return bandit.expected_rewards(belief)
