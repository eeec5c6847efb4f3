"""Auto-metaSRM, which is ours and not the paper's: a meta-learner that is told nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from metasrm_runner.beliefs import Evidence
from metasrm_runner.beliefs.scale_free.prior import ScaleFree
from metasrm_runner.beliefs.scale_free.tally import Tally
from metasrm_runner.interface.learner import Briefing, MetaLearner
from metasrm_runner.interface.problem import Horizon, Need, Problem
from metasrm_runner.meta.scale_free.em import em_step
from metasrm_runner.meta.scale_free.fit import NOISY_RATIOS, Fit
from metasrm_runner.meta.scale_free.history import History

_EFFORT = 5  # earlier tasks that EM revisits, on average, for each new one


class AutoMeta(MetaLearner):
    """Learns what shape the tasks have, whatever their level, spread and noise.

    It reads neither σ nor the meta-prior; beliefs/scale_free has its model. As in EB-metaSRM, a
    step of EM visits all s tasks so far, so steps grow rarer and the total cost is linear in m.
    """

    reads_noise_sd = False

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN, Need.NO_FEATURES}

    def start(self, briefing: Briefing) -> None:
        self.is_exact, self.arms = briefing.problem.exact, briefing.problem.arms
        self.fit = Fit.ignorant(1, self.arms, self.is_exact)
        self.history: History | None = None
        self.tasks: list[Tally] = []
        self.visits_earned = 0
        self.belief: ScaleFree | None = None

    def study(self, history: Sequence[Evidence]) -> None:
        more = History.of(history)
        self.history, self.belief = self.history + more if self.history else more, None

    def prior(self) -> ScaleFree:
        if self.belief is None:
            fit = self.history.fit(self.is_exact) if self.history else self.fit
            self.belief = ScaleFree.of(fit.predictive, self.is_exact)
        return self.belief

    def update(self, evidence: Evidence) -> None:
        self.tasks.append(Tally.empty(1, self.arms).plus(evidence.pulls, evidence.rewards))
        self.visits_earned += _EFFORT
        while self.visits_earned >= len(self.tasks):
            self.visits_earned -= len(self.tasks)
            tasks = Tally(*(np.stack(each, axis=1) for each in zip(*self.tasks, strict=True)))
            self.fit, self.belief = em_step(self.fit, tasks), None

    def floats_per_seed(self, problem: Problem, horizon: Horizon) -> int:
        if problem.history:
            return 4 * problem.arms
        return horizon.tasks * 6 * (problem.arms + len(NOISY_RATIOS)) + 12 * problem.arms**2
