"""One trial's choice among its candidates, which are put to the advice as the arms of a task.

The advice takes the candidate with the highest expected improvement. But a smooth model overlooks
a narrow ridge, and lingers on a plateau. So the trials take turns, by their number modulo 4:

    0       choose among all candidates
    1, 3    choose among the more uncertain half
    2       choose among the untried winners of the earlier studies, if any is left

There are two exceptions. Early in a study that agrees with the history, turns 1 and 3 choose among
all candidates. Late in a study, turns 2 and 3 leave the history out.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.advice.diagnostics import agreement_with_history, posterior_variances
from metasrm_runner.advice.history import History
from metasrm_runner.advice.live_task import LiveTask, Observation
from metasrm_runner.advice.studies.features import Features
from metasrm_runner.advice.studies.space import Params
from metasrm_runner.advice.studies.trials import TrialResult
from metasrm_runner.tables.settings import Settings

_EARLY_TRIALS = 10  # in these, following a history that fits pays more than exploring
_ENOUGH_AGREEMENT = 0.5  # where 0 is a study unrelated to the history, and 1 a typical one
_ENOUGH_TRIALS = 40  # from here on, a study's own trials show finer detail than the history can


class OtherTrial(NamedTuple):
    """Another trial of the same study."""

    number: int
    is_finished: bool
    params: Params  # those that it has or is going to get; empty if it has not been planned yet


@dataclass(frozen=True)
class Acquisition:
    """The state of a study when the trial with this `number` chooses its setting."""

    number: int
    results: Sequence[TrialResult]
    others: Sequence[OtherTrial]
    features: Features

    @property
    def uses_history(self) -> bool:
        """Whether this trial uses the earlier studies. In a long study, half of the trials do."""
        return len(self.results) < _ENOUGH_TRIALS or self.number % 4 < 2

    def untried(self, candidates: list[Params]) -> list[Params]:
        """Return the candidates that no other trial has, or all of them if none is new."""
        tried = {_hashable(trial.params) for trial in self.others}
        new = [params for params in candidates if _hashable(params) not in tried]
        return new or candidates

    def choose(self, history: History, candidates: list[Params], winners: list[Params]) -> Params:
        """Return the candidate that the advice asks for, or the best one if all have been tried.

        `winners` are the candidates that were the best setting of an earlier study.
        """
        candidates = self.untried(candidates)
        offered = {}
        params_of_arm = {}
        for params in candidates:
            arm = self.features.arm(params)
            offered[arm.name] = arm.settings
            params_of_arm[arm.name] = params
        pending = self._pending_arms()
        task = self._as_task(history, offered, pending)
        if not task.usable:  # every candidate has been tried, and has failed
            return candidates[0]

        # An earlier trial that is not planned yet sees the same results, and will probably take an
        # arm like our first. So we ask for a batch, and leave its first arms to such trials.
        ahead = sum(
            trial.number < self.number and not trial.is_finished and not trial.params
            for trial in self.others
        )
        batch = task.ask(ahead + 1, list(pending), among=self._eligible_arms(task, winners))
        if len(batch) <= ahead:  # too few eligible arms are left
            batch = task.ask(ahead + 1, list(pending))
        if batch and batch[-1] in params_of_arm:
            return params_of_arm[batch[-1]]

        # No candidate is worth a trial, as when a small space is exhausted. Repeat the best.
        for name in task.ranking():
            if name in params_of_arm:
                return params_of_arm[name]
        return candidates[0]

    def _pending_arms(self) -> dict[str, Settings]:
        """Return the arms of the trials that are planned and not finished."""
        running = [trial for trial in self.others if trial.params and not trial.is_finished]
        return dict(self.features.arm(trial.params) for trial in running)

    def _as_task(
        self, history: History, offered: dict[str, Settings], pending: dict[str, Settings]
    ) -> LiveTask:
        """Return the study as a task. Its tried arms are on offer too, as the ones to beat."""
        tried = {}
        observations = []
        for result in self.results:
            arm = self.features.arm(result.params)
            tried[arm.name] = arm.settings
            observations.append(Observation(arm.name, result.reward))
        task = LiveTask(history, offered | tried)
        task.add_arms(pending, is_offered=False)
        task.tell(observations)
        return task

    def _eligible_arms(self, task: LiveTask, winners: list[Params]) -> NDArray[np.bool_]:
        """Return a mask of the task's arms that this trial chooses among, by its turn."""
        is_open = task.decisions.is_open
        if self.number % 2 == 1 and is_open.any() and not self._follows_history(task):
            variances = posterior_variances(task)
            return variances >= np.median(variances[is_open])
        if self.number % 4 == 2:
            winning_arms = {self.features.arm(params).name for params in winners}
            return np.array([arm in winning_arms for arm in task.arms])
        return np.ones(len(task.arms), bool)

    def _follows_history(self, task: LiveTask) -> bool:
        """Return whether it is early in the study, and its results so far fit the history."""
        if task.history.is_empty or len(self.results) >= _EARLY_TRIALS:
            return False
        return agreement_with_history(task) > _ENOUGH_AGREEMENT


def _hashable(params: Params) -> Hashable:
    """Return a key that is equal for equal settings. A category may be a list or a dict."""
    return tuple(
        (name, value if type(value) in (int, float, str) else repr(value))
        for name, value in sorted(params.items())
    )
