"""Sequential halving and its linear variant, the paper's SH and Lin-SH."""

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
        return averages(evidence)


@dataclass(frozen=True)
class LinearSequentialHalving(SequentialHalving):
    """Lin-SH, which is sequential halving with estimates from the arms' features."""

    def needs(self) -> set[Need]:
        return {Need.FIXED_ARMS, Need.GAUSSIAN}

    def caveats(self, problem: Problem, horizon: Horizon) -> list[str]:
        """With features a pull teaches about every arm, so a stage needs only d of them."""
        stages = max(1, (problem.arms - 1).bit_length())
        return self.short_of_features(problem, horizon, stages)

    def short_of_features(self, problem: Problem, horizon: Horizon, stages: int) -> list[str]:
        if not problem.features:
            return short_stages(problem.arms, horizon.rounds)
        pulls, dim = horizon.rounds // stages, min(problem.features, problem.arms)
        caveat = (
            f"its first stage has {pulls:,} pulls for {problem.arms:,} arms, which span {dim:,}"
        )
        return [f"{caveat} dimensions, so it drops arms of which it knows little."] * (pulls < dim)

    def estimate(self, evidence: Evidence, bandit: Bandit) -> Floats:
        """Score the arms by least squares on the stage's pulls.

        The shortest solution is taken, which lies in the span of the surviving arms.
        """
        if (features := bandit.features) is None:
            return super().estimate(evidence, bandit)
        return apply(features, least_squares(evidence.gram, evidence.moment, for_ranking=True))
