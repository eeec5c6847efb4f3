"""BayesElim (Atsidakou, Katariya, Sanghavi and Kveton, 2022)."""

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.interface.algorithm import BaseAlgorithm
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.prior_rules import updated
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.rounds.stages import every_arm, halve, short_stages


class BayesElim(BaseAlgorithm):
    """Sequential halving that ranks by the posterior mean, from the prior and one stage's rewards.

    Each stage starts from the prior again, and drops the rewards of the stages before it. The
    algorithm names the last survivor.
    """

    def needs(self) -> set[Need]:
        return {Need.FIXED_ARMS}

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        return short_stages(problem.arms, horizon.rounds)

    def play(self, bandit: Bandit, prior: Prior, rng: Random) -> Floats:
        def posterior_means(stage: Evidence) -> Floats:
            return bandit.expected_rewards(updated(prior, stage))

        return halve(bandit, every_arm(bandit), posterior_means, rng)
