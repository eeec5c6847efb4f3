"""BayesElim (Atsidakou, Katariya, Sanghavi and Kveton, 2022)."""

from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.interface.algorithm import BaseAlgorithm
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.prior_rules import updated
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.rounds.stages import every_arm, halve, short_stages


class BayesElim(BaseAlgorithm):
    """Sequential halving that ranks by the posterior mean, from the prior and one stage's rewards.

    It names the last survivor, which is the arm with the higher such mean in the last stage.
    """

    def needs(self) -> set[Need]:
        return {Need.FIXED_ARMS}

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        return short_stages(problem.arms, horizon.rounds)

    def play(self, bandit: Bandit, prior: Prior, rng: Random) -> Floats:
        return halve(
            bandit,
            every_arm(bandit),
            lambda stage: bandit.expected_rewards(updated(prior, stage)),
            rng,
        )
