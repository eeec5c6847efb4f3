"""A trial's plan: the values that it will get as the objective asks for them, one at a time.

The plan is stored with the trial, so that other workers avoid settings that are about to be tried.
A trial's values can be decided in other ways too:

    given      the trial has the value already, or was enqueued with it
    imposed    a wrapper around this sampler, such as PartialFixedSampler, overrides the plan
    expected   all that a trial has or is going to get: planned, imposed and given
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from metasrm_runner.advice.studies.axes import is_same
from metasrm_runner.advice.studies.space import Params, Space

_PLAN_KEY = "metasrm_runner:plan"  # in a trial's `system_attrs`
_ENQUEUED_KEY = "fixed_params"  # where Optuna keeps the values given to `enqueue_trial`


class TrialPlan(NamedTuple):
    """The values that a trial is to get, and the space that they were chosen in."""

    params: Params
    space: Space

    def still_holds(self, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> bool:
        """Return whether the trial has gone as planned, and now asks for a planned parameter."""
        if name not in self.params or self.space.distributions[name] != distribution:
            return False
        planned_and_asked = self.params.keys() & trial.params.keys()
        return all(is_same(self.params[name], trial.params[name]) for name in planned_and_asked)

    def store(self, study: Study, trial: FrozenTrial) -> None:
        """Store the plan with the trial.

        For a value that the trial already has, the old plan is kept. `imposed_params` compares the
        two later.
        """
        given = given_params(trial)
        old_plan = study._storage.get_trial_system_attrs(trial._trial_id).get(_PLAN_KEY, {})
        plan = {name: value for name, value in old_plan.items() if name in given}
        for name, value in self.params.items():
            if name not in given:
                plan[name] = self.space.distributions[name].to_internal_repr(value)
        study._storage.set_trial_system_attr(trial._trial_id, _PLAN_KEY, plan)


def given_params(trial: FrozenTrial) -> Params:
    """Return the values that a trial has so far, and those that it was enqueued with."""
    return {**trial.system_attrs.get(_ENQUEUED_KEY, {}), **trial.params}


def expected_params(trial: FrozenTrial, space: Space, imposed: Params) -> Params:
    """Return the values that a trial has, and if it is unfinished, those that it is going to get.

    The result is empty for a trial that has neither been planned nor been given a value yet.
    """
    if trial.state.is_finished():
        return trial.params
    planned = {}
    for name, value in trial.system_attrs.get(_PLAN_KEY, {}).items():
        with suppress(KeyError, IndexError):  # the trial may have been planned in another space
            planned[name] = space.distributions[name].to_external_repr(value)
    if not planned:
        return given_params(trial)
    return planned | imposed | given_params(trial)


def imposed_params(trials: Sequence[FrozenTrial]) -> Params:
    """Return the values that the latest planned trial got against its plan, unless enqueued.

    A wrapper such as PartialFixedSampler imposes these, and will impose them on the next trial too.
    """
    for trial in reversed(trials):
        plan = trial.system_attrs.get(_PLAN_KEY)
        if not plan or not trial.state.is_finished():
            continue
        enqueued = trial.system_attrs.get(_ENQUEUED_KEY, {})
        imposed = {}
        for name, value in trial.params.items():
            is_as_planned = plan.get(name) == trial.distributions[name].to_internal_repr(value)
            if not is_as_planned and name not in enqueued:
                imposed[name] = value
        return imposed
    return {}
