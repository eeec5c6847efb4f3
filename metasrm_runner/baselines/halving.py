"""Sequential halving and its linear variant, the baselines SH and Lin-SH of Azizi et al."""

from dataclasses import dataclass

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.algorithm import Baseline
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.numerics.arrays import Floats, apply
from metasrm_runner.core.numerics.linalg import least_squares
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.rounds.stages import averages, every_arm, halve, short_stages


@dataclass(frozen=True)
class SequentialHalving(Baseline):
    """Plays ⌈log₂K⌉ stages of equal budget, each of which keeps the better half of the arms."""

    reads_noise_sd = False

    def needs(self) -> set[Need]:
        return {Need.FIXED_ARMS}

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        return short_stages(problem.arms, horizon.rounds)

    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        return halve(bandit, every_arm(bandit), lambda stage: self.estimate(stage, bandit), rng)

    def estimate(self, evidence: Evidence, bandit: Bandit) -> Floats:
        """Score the arms, (S, K), by their average rewards in one stage."""
        return averages(evidence)


@dataclass(frozen=True)
class LinearSequentialHalving(SequentialHalving):
    """Lin-SH, which is sequential halving with estimates from the arms' features."""

    def needs(self) -> set[Need]:
        return {Need.FIXED_ARMS, Need.GAUSSIAN}

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        return self.first_stage_caveats(problem, horizon, stages=halvings(problem.arms))

    def first_stage_caveats(self, problem: Problem, horizon: Horizon, stages: int) -> list[str]:
        """Return a caveat if the first of so many stages is too short to estimate every arm.

        With features a pull teaches about every arm, so a stage needs only d pulls.
        """
        if not problem.features:
            return short_stages(problem.arms, horizon.rounds)
        pulls = horizon.rounds // stages
        dim = min(problem.features, problem.arms)
        if pulls >= dim:
            return []
        return [
            f"its first stage has {pulls:,} pulls for {problem.arms:,} arms, which span {dim:,} "
            "dimensions, so it drops arms of which it knows little."
        ]

    def estimate(self, evidence: Evidence, bandit: Bandit) -> Floats:
        """Score the arms by least squares on the stage's pulls.

        The shortest solution is taken, which lies in the span of the surviving arms.
        """
        features = bandit.features
        if features is None:
            return super().estimate(evidence, bandit)
        theta = least_squares(evidence.gram, evidence.moment, for_ranking=True)
        return apply(features, theta)


def halvings(count: int) -> int:
    """Return ⌈log₂ count⌉, but at least 1: how often `count` must be halved to leave one."""
    return max(1, (count - 1).bit_length())
