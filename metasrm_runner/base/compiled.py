"""What the base algorithms that pick each pull from the current posterior share.

Each is written once, as a policy that a kernel calls. For a built-in prior, that kernel also
updates the posterior, and plays a whole task. For any other, Python calls `given` after each round.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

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
from metasrm_runner.core.rounds.loop import Policy, play_out, play_some
from metasrm_runner.core.rounds.snapshots import Draws, MakesSnapshots, draws_of, moments_of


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
    def policy(self, posterior: object, arms: int) -> Policy:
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
            return play_out(policy, posterior, bandit, rng)
        if isinstance(prior, MakesSnapshots):
            return self._play_from_snapshots(bandit, prior, rng)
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
        policies: dict[type, Policy] = {}  # by form: a pull may make independent arms correlated
        while bandit.rounds_left:
            snapshot: Draws | RunningPosterior
            if self.draws_per_round:
                snapshot = draws_of(belief, bandit, rng, self.draws_per_round)
            else:
                snapshot = moments_of(belief, bandit, self.compares_arms)
            form = type(snapshot)
            if form not in policies:
                policies[form] = self.policy(snapshot, bandit.problem.arms)
            evidence = play_some(policies[form], snapshot, bandit, 1, rng)
            belief = updated(belief, evidence)
        return bandit.expected_rewards(belief)

    def _play_from_snapshots(self, bandit: Bandit, belief: MakesSnapshots, rng: Random) -> Floats:
        """Play from a prior that is slow to update, whose snapshots serve several rounds each."""
        while bandit.rounds_left:
            snapshot, rounds = belief.snapshot(bandit, rng, self.draws_per_round)
            policy = self.policy(snapshot, bandit.problem.arms)
            evidence = play_some(policy, snapshot, bandit, rounds, rng)
            belief = belief.given(evidence)
        return belief.scores
