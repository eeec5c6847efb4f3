"""One trial's choice among its candidates, which is put to the advice as a task with arms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from metasrm_runner.advice.diagnostics import agreement_with_history, posterior_variances
from metasrm_runner.advice.history import History
from metasrm_runner.advice.live_task import LiveTask, Observation
from metasrm_runner.advice.studies.space import Axis, Params, Space
from metasrm_runner.advice.studies.trials import Features

_FIRST_TRIALS = 10  # in these, following a history that fits pays more than doubting it
_FITTING_AGREEMENT = 0.5  # a history fits if the study is expected to agree with it more than this
_ENOUGH_TRIALS = 40  # from here on, a study's own trials show finer detail than the history can
_ANYWHERE, _NEAR_OWN, _NEAR_EARLIER = 100, 120, 60
_LEAST_STEP, _MOST_STEP = 0.005, 0.3  # as shares of each range
_MOVED = 0.6  # the chance that a step moves a parameter


@dataclass(frozen=True)
class Acquisition:
    """The study as one trial finds it.

    A smooth model takes a narrow ridge for poor, and lingers on a plateau. So every fourth trial
    goes to a setting that won an earlier study, if any is left, and every other one goes where the
    model is least sure.
    """

    number: int
    ended: Sequence[tuple[Params, float]]  # the results that the model is told
    others: Sequence[tuple[FrozenTrial, Params]]  # every other trial, with what it has or will get
    features: Features

    @property
    def uses_history(self) -> bool:
        return len(self.ended) < _ENOUGH_TRIALS or self.number % 4 < 2

    def untried(self, drawn: list[Params]) -> list[Params]:
        """Return the candidates that no other trial has, or all if none is new."""
        tried = {_key(params) for _, params in self.others}
        return [params for params in drawn if _key(params) not in tried] or drawn

    def choice(self, history: History, drawn: list[Params], champions: list[Params]) -> Params:
        """Return the candidate that the advice asks for, or the best if all have been tried."""
        drawn = self.untried(drawn)
        offered = {self.features.arm(params): params for params in drawn}
        told = [(self.features.arm(params), reward) for params, reward in self.ended]
        unfinished = [each for each in self.others if not each[0].state.is_finished()]
        pending = dict(self.features.arm(params) for _, params in unfinished if params)
        # The trials so far are on offer too, since the best of them is the one to beat.
        task = LiveTask(history, dict([*offered, *(arm for arm, _ in told)]))
        task.add_arms(pending, is_offered=False)
        task.tell(Observation(name, reward) for (name, _), reward in told)
        if not task.usable:
            return drawn[0]
        # Earlier trials that have not chosen yet see what this one sees, and will take the best.
        ahead = sum(each.number < self.number and not params for each, params in unfinished)
        asked = task.ask(1 + ahead, [*pending], self._focus(task, champions))[ahead:]
        asked = asked or task.ask(1 + ahead, [*pending])[-1:]
        by_name = {name: params for (name, _), params in offered.items()}
        names = asked if by_name.keys() & asked else task.ranking()
        return next((by_name[name] for name in names if name in by_name), drawn[0])

    def _focus(self, task: LiveTask, champions: list[Params]) -> Any:
        """Return a mask of the arms that this trial chooses among, if any of them is open."""
        is_open = task.decisions.is_open
        is_early = len(self.ended) < _FIRST_TRIALS and not task.history.is_empty
        follows_the_history = is_early and agreement_with_history(task) > _FITTING_AGREEMENT
        if self.number % 2 and not follows_the_history and is_open.any():
            variances = posterior_variances(task)
            return variances >= np.median(variances[is_open])
        names = {self.features.arm(params)[0] for params in champions}
        return self.number % 4 != 2 or np.array([name in names for name in task.arms])


def _key(params: Params) -> tuple[Any, ...]:
    """Return what tells settings apart. A choice may be a list or a dict, which has no hash."""
    values = sorted(params.items())
    return tuple((n, v if type(v) in (int, float, str) else repr(v)) for n, v in values)


def candidates(
    space: Space,
    fixed: Params,
    own_best: Sequence[Params],
    earlier_best: Sequence[Params],
    generator: np.random.Generator,
) -> list[Params]:
    """Return settings that have the `fixed` values. Each list of the best has its best first."""
    axes = {name: Axis(each) for name, each in space.distributions.items()}

    def places(settings: Sequence[Params]) -> np.ndarray:
        rows = [
            [axis.place(each[n]) if n in each else np.nan for n, axis in axes.items()]
            for each in settings
        ]
        return np.array(rows).reshape(len(settings), len(axes))

    def near(centres: np.ndarray, count: int) -> np.ndarray:
        if not len(centres):
            return np.full((count, len(axes)), np.nan)
        starts = centres[(len(centres) * generator.random(count) ** 3).astype(int)]
        sizes = _LEAST_STEP * (_MOST_STEP / _LEAST_STEP) ** generator.random((count, 1))
        steps = sizes * generator.normal(size=starts.shape)
        steps *= generator.random(starts.shape) < _MOVED
        # A choice has no neighbours, and whole numbers may have few, so these sometimes jump.
        is_choice = [bool(axis.choices) for axis in axes.values()]
        jumps = generator.random(starts.shape) < 0.3 / len(axes)
        return np.where(jumps, np.nan, np.clip(starts + np.where(is_choice, 0, steps), 0, 1))

    earlier = places(earlier_best)
    points = np.concatenate(
        [
            earlier,
            near(earlier, _NEAR_EARLIER),
            near(places(own_best), _NEAR_OWN),
            near(earlier[:0], _ANYWHERE),
        ]
    )
    points = np.where(np.isnan(points), generator.random(points.shape), points)
    columns = [axis.values(column) for axis, column in zip(axes.values(), points.T, strict=True)]
    return [
        space.settled(dict(zip(axes, row, strict=True)), fixed)
        for row in zip(*columns, strict=True)
    ]
