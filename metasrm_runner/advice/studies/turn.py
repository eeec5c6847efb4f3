"""One trial's choice among its candidates, which is put to the advice as a task with arms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from metasrm_runner.advice.history import History
from metasrm_runner.advice.live_task import LiveTask, Told
from metasrm_runner.advice.studies.space import Params
from metasrm_runner.advice.studies.trials import Features, given_in

_ENOUGH_TRIALS = 40  # from here on, a study's own trials show finer detail than the history can


@dataclass(frozen=True)
class Turn:
    """The study as one trial finds it. Trials take four kinds of turn, by their numbers.

    A smooth model takes a narrow ridge for poor, and lingers on a plateau. So every other turn goes
    where it is least sure, and every fourth to a setting that won an earlier study, if any is left.
    """

    number: int
    ended: Sequence[tuple[Params, float]]  # the results that the model is told
    others: Sequence[FrozenTrial]  # every other trial
    features: Features

    @property
    def uses_history(self) -> bool:
        return len(self.ended) < _ENOUGH_TRIALS or self.number % 4 < 2

    def choice(self, history: History, drawn: list[Params], champions: list[Params]) -> Params:
        """Return the candidate that the advice asks for, or the best if all have been tried."""
        tried = {frozenset(each.params.items()) for each in self.others}
        untried = [params for params in drawn if frozenset(params.items()) not in tried]
        offered = {self.features.arm(params): params for params in untried or drawn}
        told = [(self.features.arm(params), reward) for params, reward in self.ended]
        unfinished = [each for each in self.others if not each.state.is_finished()]
        pending = dict(self.features.arm(given) for given in map(given_in, unfinished) if given)
        # The trials so far are on offer too, since the best of them is the one to beat.
        task = LiveTask(history, dict([*offered, *(arm for arm, _ in told)]))
        task.add_arms(pending, is_offered=False)
        task.tell(Told(name, reward) for (name, _), reward in told)
        if not task.usable:
            return drawn[0]
        # Earlier trials that have not chosen yet see what this one sees, and will take the best.
        ahead = sum(each.number < self.number and not given_in(each) for each in unfinished)
        asked = task.ask(1 + ahead, [*pending], self._focus(task, champions))[ahead:]
        asked = asked or task.ask(1 + ahead, [*pending])[-1:]
        arms = ((name, task.arms[name]) for name in (*asked, *task.ranking()))
        return next((offered[arm] for arm in arms if arm in offered), drawn[0])

    def _focus(self, task: LiveTask, champions: list[Params]) -> Any:
        """Return a mask of the arms that this turn chooses among, if any of them is open."""
        variances, is_open = task.decisions.belief.variances[0], task.decisions.is_open
        if self.number % 2 and is_open.any():
            return variances >= np.median(variances[is_open])
        names = {self.features.arm(params)[0] for params in champions}
        return self.number % 4 == 0 or np.array([name in names for name in task.arms])
