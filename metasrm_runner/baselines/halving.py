"""Sequential halving and its linear variant, the paper's SH and Lin-SH."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from metasrm_runner.beliefs import Evidence
from metasrm_runner.interface.algorithm import Baseline
from metasrm_runner.interface.bandit import Bandit
from metasrm_runner.interface.problem import Need
from metasrm_runner.numerics.arrays import Floats, apply, pick
from metasrm_runner.numerics.linalg import least_squares
from metasrm_runner.numerics.random import Random


@dataclass(frozen=True)
class SequentialHalving(Baseline):
    """⌈log₂K⌉ stages of equal budget, each of which keeps the better half of the arms.

    A stage's pulls are known when it starts, so one call to the bandit's kernel plays them all.
    """

    reads_noise_sd = False

    def needs(self) -> set[Need]:
        return {Need.FIXED_ARMS}

    def identify(self, bandit: Bandit, rng: Random) -> Floats:
        arms = bandit.problem.arms
        survivors = np.tile(np.arange(arms), (len(rng), 1))
        for stages_left in range(max(1, (arms - 1).bit_length()), 0, -1):
            count = survivors.shape[1]
            turns = np.arange(bandit.rounds_left // stages_left) % count
            evidence = bandit.pull(pick(survivors, rng.permutation(count))[:, turns])
            survivors = pick(survivors, rng.permutation(count))  # so that ties fall at random
            estimates = pick(self.estimate(evidence, bandit), survivors)
            ranking = np.argsort(-estimates, axis=1, kind="stable")
            survivors = pick(survivors, ranking[:, : (count + 1) // 2])
        return (survivors == np.arange(arms)).astype(float)

    def estimate(self, evidence: Evidence, bandit: Bandit) -> Floats:
        """The stage's average rewards. An arm that was not pulled ranks last."""
        counts = evidence.pull_counts
        return np.where(counts > 0, evidence.reward_sums / np.maximum(counts, 1), -np.inf)


@dataclass(frozen=True)
class LinearSequentialHalving(SequentialHalving):
    def needs(self) -> set[Need]:
        return {Need.FIXED_ARMS, Need.GAUSSIAN}

    def estimate(self, evidence: Evidence, bandit: Bandit) -> Floats:
        """Least squares on the stage's pulls. The shortest solution lies in the survivors' span."""
        if (features := bandit.features) is None:
            return super().estimate(evidence, bandit)
        return apply(features, least_squares(evidence.gram, evidence.moment))
