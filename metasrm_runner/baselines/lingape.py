"""LinGapE (Xu, Honda and Sugiyama, 2018), stopped when the task's rounds are spent."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np

from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.beliefs.running import GaussianPosterior
from metasrm_runner.core.interface.algorithm import Baseline
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.keys import Between, Probability, Scale
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.linalg import add_scaled, copy
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.numerics.stream import Stream
from metasrm_runner.core.numerics.ties import OF_REWARDS
from metasrm_runner.core.rounds.basis import basis_size, pull_basis
from metasrm_runner.core.rounds.duel import Duel
from metasrm_runner.core.rounds.loop import play_out


@dataclass(frozen=True)
class LinGapE(Baseline):
    """Pulls the arm that best tells the leading arm from its strongest challenger.

    Let A = λI + Σxxᵀ over the pulls so far, and let θ̂ be the ridge estimate. The leader i has the
    highest x_iᵀθ̂, and the challenger j maximises (x_j − x_i)ᵀθ̂ + C‖x_j − x_i‖. That norm is A⁻¹'s,
    and C = σ √(2 log(√(det A / λ^d) / δ)) + √λ S, where S bounds the length of θ.

    θ̂ and A⁻¹ are the posterior of the prior N(0, I/λ) under unit noise, and are updated as such.
    Xu et al. divide δ by K² for a union bound. We do not: pass δ/K² to get their pulls.
    """

    ridge: Annotated[float, Between(1e-9, 1e9, "positive (1e-9 to 1e9)")]  # λ
    delta: Probability  # δ
    norm_bound: Scale  # S

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN}

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        """Return a caveat if the task ends during the opening pulls, which follow a fixed order."""
        needed = basis_size(problem)
        if horizon.rounds >= needed:
            return []
        if problem.features:
            return [
                f"it has {horizon.rounds:,} pulls for arms that span {needed:,} dimensions, so it "
                "knows little of some arms, and the order of the arms can change its result."
            ]
        return [
            f"it has {horizon.rounds:,} pulls for {problem.arms:,} arms and pulls only the first "
            "ones, so the order of the arms can change its result. It pulls them all from "
            f"horizon.rounds={needed:,} on."
        ]

    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        problem = bandit.problem
        # Open with one pull of each arm if that takes at most half the rounds, or else of a basis.
        if 2 * problem.arms <= bandit.rounds_left:
            bandit.pull(rng.permutation(problem.arms))
        else:
            pull_basis(bandit)
        opening = replace(bandit.evidence(), noise_sd=1.0)

        # This is log(det A / λ^d). Without features, A is diagonal.
        if problem.features is None:
            log_det = np.log1p(opening.pull_counts / self.ridge).sum(axis=1)
        else:
            log_det = np.linalg.slogdet(np.eye(problem.dim) + opening.gram / self.ridge).logabsdet
        policy = ConfidenceDuel(
            # The noise is 1, so no variance nears 0 and loses digits. A small tolerance will do.
            duel=Duel.on(problem.arms, OF_REWARDS),
            squared_radius=log_det - 2 * math.log(self.delta),
            noise_sd=problem.noise_sd or 0.0,
            bias=math.sqrt(self.ridge) * self.norm_bound,
        )
        ridge_prior = centred(problem.dim, self.ridge**-0.5)
        estimate = bandit._running_posterior(ridge_prior.given(opening), noise_sd=1.0)
        return play_out(policy, estimate, bandit, rng)


@methods
class ConfidenceDuel(NamedTuple):
    """The compiled policy: the challenger is the arm with the highest bound on its gap."""

    duel: Duel
    squared_radius: Floats  # log(det A / λ^d) − 2 log δ, for each seed
    noise_sd: float  # σ
    bias: float  # √λ S

    def choose(
        self, posterior: GaussianPosterior, seed: int, rounds_left: int, stream: Stream
    ) -> int:
        width = self.noise_sd * math.sqrt(self.squared_radius[seed]) + self.bias  # C
        leader = self.duel.find_leader(posterior, stream)  # also fills `gap_sds` and `variance`
        copy(self.duel.scores, posterior.mean)
        add_scaled(self.duel.scores, width, self.duel.gap_sds)
        self.duel.scores[leader] = -math.inf
        challenger = self.duel.find_challenger(stream)
        arm = self.duel.most_informative_pull(posterior, challenger, stream)
        self.squared_radius[seed] += math.log1p(self.duel.variance[arm])  # the determinant lemma
        return arm
