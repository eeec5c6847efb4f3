"""What the base algorithms that pick each pull from the current posterior share.

Each is written once, as a policy that a kernel calls. For a built-in prior, that kernel also
updates the posterior, and plays a whole task. For any other, Python calls `given` after each round.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.beliefs.beta import as_beta_mixture
from metasrm_runner.core.beliefs.gaussian import is_plain_gaussian
from metasrm_runner.core.beliefs.running import RunningPosterior
from metasrm_runner.core.interface.algorithm import BaseAlgorithm
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.prior_rules import updated
from metasrm_runner.core.interface.problem import Need
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.rounds import loop


@dataclass(frozen=True)
class CompiledAlgorithm(BaseAlgorithm):
    """A base algorithm that picks each pull from the current posterior."""

    warmup: bool  # whether each arm is first pulled once

    is_anytime = True
    compares_arms: ClassVar[bool] = True  # False if each arm's own variance is all that it needs

    @property
    def draws_per_round(self) -> int:
        """The most posterior samples that its policy takes in a round; 0 if it uses moments."""
        return 0

    @abstractmethod
    def policy(self, posterior: Any, arms: int) -> loop.Policy:
        """Return the compiled policy for this form of posterior, with its scratch arrays."""

    def needs(self) -> set[Need]:
        return {Need.FIXED_ARMS} if self.warmup else set()

    def warm_up(self, bandit: Bandit, rng: Random) -> Evidence | None:
        """With `warmup`, pull each arm once in a random order, and return what the pulls showed."""
        if not self.warmup:
            return None
        order = rng.permutation(bandit.problem.arms)
        return bandit.pull(order[:, : bandit.rounds_left])

    def without_warmup(self) -> Self:
        return replace(self, warmup=False)

    def play(self, bandit: Bandit, prior: Prior, rng: Random) -> Floats:
        """Play the task in one kernel if the prior allows it, and else from Python."""
        opening = self.warm_up(bandit, rng)
        if opening is not None:
            prior = updated(prior, opening)
        posterior = self._running_posterior(bandit, prior)
        if posterior is not None:
            policy = self.policy(posterior, bandit.problem.arms)
            return loop.play_out(policy, posterior, bandit, rng)
        if isinstance(prior, loop.MakesSnapshots):
            return self._play_in_stretches(bandit, prior, rng)
        return self._play_round_by_round(bandit, prior, rng)

    def _running_posterior(self, bandit: Bandit, prior: Prior) -> RunningPosterior | None:
        """Return the prior in a form that a kernel can update, or None if it has no such form."""
        only_samples = self.draws_per_round > 0
        if is_plain_gaussian(prior):
            return bandit._running_posterior(prior, only_samples=only_samples)
        mixture = as_beta_mixture(prior)
        if mixture is not None and only_samples and bandit._has_bernoulli_arms():
            return mixture.running_posterior(bandit.seeds, bandit.problem.arms)
        return None

    def _play_round_by_round(self, bandit: Bandit, belief: Prior, rng: Random) -> Floats:
        """Play from a prior of any class, by calling its `given` after each round."""
        posterior: Any
        policies: dict[type, loop.Policy] = {}  # by the posterior's form, which a pull can change
        while bandit.rounds_left:
            if self.draws_per_round:
                posterior = loop.draws_of(belief, bandit, rng, self.draws_per_round)
            else:
                posterior = loop.moments_of(belief, bandit, self.compares_arms)
            if (form := type(posterior)) not in policies:
                policies[form] = self.policy(posterior, bandit.problem.arms)
            belief = updated(belief, loop.play_some(policies[form], posterior, bandit, 1, rng))
        return bandit.expected_rewards(belief)

    def _play_in_stretches(
        self, bandit: Bandit, belief: loop.MakesSnapshots, rng: Random
    ) -> Floats:
        """Play from a prior that is slow to update, and so serves several rounds at a time."""
        while bandit.rounds_left:
            posterior, rounds = belief.snapshot(bandit, rng, self.draws_per_round)
            policy = self.policy(posterior, bandit.problem.arms)
            belief = belief.given(loop.play_some(policy, posterior, bandit, rounds, rng))
        return belief.scores
