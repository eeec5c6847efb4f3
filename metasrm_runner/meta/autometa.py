"""Auto-metaSRM, which is ours and not the paper's: a meta-learner that is told nothing."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.constants import FLOATS_AT_ONCE
from metasrm_runner.advice.model.fit import Fit, fit_history
from metasrm_runner.advice.model.outliers import winsorised
from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.learner import Briefing, MetaLearner
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.meta.autometa_prior import AutoPrior
from metasrm_runner.meta.ebmeta import EMSchedule

_EFFORT = 5  # earlier tasks that EM revisits, on average, for each new one


class AutoMeta(MetaLearner):
    """Learns what shape the tasks have, whatever their level, spread and noise.

    It is the model of advice/model/, and reads neither σ nor the meta-prior, but only whether
    rewards are exact or binary. Unlike the advice it has no link, and no flat prior on the scale.
    """

    reads_noise_sd = False
    skips_unplayed_tasks = True  # with a history, each task then has random numbers of its own
    wants_large_blocks = True

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN, Need.NO_FEATURES}

    def start(self, briefing: Briefing) -> None:
        problem = briefing.problem
        self.problem = problem
        self.most_measured = min(problem.arms, briefing.horizon.rounds)
        self.tasks: list[Cells] = []  # those that were played, with a row for each seed
        self.history: list[Evidence] = []  # those that were studied, which all seeds share
        self.schedule = EMSchedule(_EFFORT)
        models = 1 if problem.history else len(briefing.rng)
        self.fit: Fit | None = Fit.before_any_task(models, np.eye(problem.arms), problem.exact)

    def study(self, history: Sequence[Evidence]) -> None:
        self.history += history
        self.fit = None  # it is made when it is needed, from all the tasks

    def prior(self) -> AutoPrior:
        if self.fit is None:
            self.fit = fit_history(self._cells_of_history(), self.problem.exact)
        return AutoPrior.before_any_pull(self.fit.model, self.problem.binary)

    def update(self, evidence: Evidence) -> None:
        assert self.fit is not None
        if self.most_measured < 2:
            return  # a task that measures one arm has no shape, and `fit_history` skips it too
        self.tasks.append(self.prior().given(evidence).cells)
        for _ in range(self.schedule.steps_after_a_task()):
            cells = Cells.joined(self.tasks, partial(np.stack, axis=1))  # (seeds, tasks, K)
            self.fit = self.fit.improved(cells, self.most_measured)

    def floats_per_seed(self, problem: Problem, horizon: Horizon) -> int:
        """Return an estimate of the peak memory, whose factors were measured."""
        if problem.history:
            return 8 * problem.arms * (2 + min(problem.arms, horizon.rounds))
        of_cells = 7 * horizon.tasks * problem.arms
        of_matrices = 16 * problem.arms**2
        of_an_e_step = 3 * min(FLOATS_AT_ONCE, 2000 * horizon.tasks) // 10
        return of_cells + of_matrices + of_an_e_step

    def _cells_of_history(self) -> Cells:
        """Return the cells of the tasks that were studied, which are the same for every seed."""
        if self.problem.binary:
            return Cells.joined([_rates(task) for task in self.history])
        arms = self.problem.arms
        tasks = [Cells.of_pulls(task.pulls[:1], task.rewards[:1], arms) for task in self.history]
        return winsorised(Cells.joined(tasks))


def _rates(evidence: Evidence) -> Cells:
    """Return the first seed's cells, without spelling out what may be millions of trials."""
    counts, sums = evidence.pull_counts[:1], evidence.reward_sums[:1]
    return Cells.of_rates(counts.astype(float), sums / np.maximum(counts, 1))
