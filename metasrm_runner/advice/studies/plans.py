"""A trial's plan is stored with the trial, so that every worker knows what it is about to try."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial

from metasrm_runner.advice.studies.space import Params, Space
from metasrm_runner.advice.studies.trials import given_in

_KEY = "metasrm_runner:plan"


def store(study: Study, trial: FrozenTrial, params: Params, space: Space) -> None:
    """Store what is planned for the rest of a trial, beside what was planned for it so far."""
    storage, given = study._storage, given_in(trial)
    before = storage.get_trial_system_attrs(trial._trial_id).get(_KEY, {})
    plan = {name: each for name, each in before.items() if name in given} | {
        name: space.distributions[name].to_internal_repr(value)
        for name, value in params.items()
        if name not in given
    }
    storage.set_trial_system_attr(trial._trial_id, _KEY, plan)


def expected(trial: FrozenTrial, space: Space, imposed: Params) -> Params:
    """Return the values that a trial has, and if it is unfinished those that it is going to get."""
    if trial.state.is_finished():
        return trial.params
    planned: dict[str, Any] = {}
    for name, value in trial.system_attrs.get(_KEY, {}).items():
        with suppress(KeyError, IndexError):  # its space may have been another
            planned[name] = space.distributions[name].to_external_repr(value)
    return (planned and planned | imposed) | given_in(trial)


def imposed_on(trials: Sequence[FrozenTrial]) -> Params:
    """Return what the latest trial got from elsewhere, as from a PartialFixedSampler."""
    for trial in reversed(trials):
        if trial.state.is_finished() and (plan := trial.system_attrs.get(_KEY)):
            enqueued = trial.system_attrs.get("fixed_params", {})
            return {
                name: value
                for name, value in trial.params.items()
                if name not in enqueued
                and plan.get(name) != trial.distributions[name].to_internal_repr(value)
            }
    return {}
