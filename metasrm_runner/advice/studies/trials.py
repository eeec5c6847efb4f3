"""Optuna's trials, and the plans stored with them, as the advice's arms and measurements."""

import math
import statistics
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from metasrm_runner.advice.history import Geometry, History, StatedMetric
from metasrm_runner.advice.rows import Rows
from metasrm_runner.advice.studies.space import Axis, Params, Space
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.keys import LARGEST
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.tables.settings import Settings

# Each trial has new candidates, whose cost grows as the square of the arms that are fitted.
_GEOMETRY = Geometry(is_continuum=True, most_fitted=300)
_MOST_CURVES = 20  # of the latest complete trials, which show how a pruned one would have gone on

_KEY = "metasrm_runner:plan"  # stored with a trial, so that every worker knows what it will try


@dataclass(frozen=True)
class Trials:
    """One study's trials, as they stood when they were read."""

    every: Sequence[FrozenTrial]
    sign: int  # −1 if the study minimises

    @classmethod
    def of(cls, study: Study) -> Self:
        if len(directions := study.directions) > 1:
            raise ConfigError(
                f"the study {study.study_name!r} has {len(directions)} objectives, and "
                "optuna_sampler serves one. Combine them into one value, or use another sampler."
            )
        sign = -1 if directions[0] == StudyDirection.MINIMIZE else 1
        # Under HyperbandPruner, `get_trials` would show a sampler only one bracket.
        return cls(study._storage.get_all_trials(study._study_id, deepcopy=False), sign)

    @cached_property
    def ended(self) -> list[tuple[Params, float]]:
        """Each finished trial's parameters and reward, or −∞ if it failed or is infeasible."""
        finished = [trial for trial in self.every if trial.state.is_finished() and trial.params]
        rewards = np.array([self._reward(trial) for trial in finished])
        complete = [finished[i] for i in np.flatnonzero(np.isfinite(rewards))]
        best = rewards.max(initial=-np.inf)
        for place, trial in enumerate(finished):
            if trial.state == TrialState.PRUNED and not _violation(trial):
                rewards[place] = min(self._projected(trial, complete), best)
        return list(zip((trial.params for trial in finished), _in_range(rewards), strict=True))

    @cached_property
    def violations(self) -> list[tuple[Params, float]]:
        """The infeasible trials, each with minus its violation as its reward."""
        finished = [trial for trial in self.every if trial.state.is_finished()]
        found = {i: amount for i, amount in enumerate(map(_violation, finished)) if amount}
        rewards = _in_range(-np.array([*found.values()]))
        return list(zip((finished[i].params for i in found), rewards, strict=True))

    def _projected(self, pruned: FrozenTrial, complete: list[FrozenTrial]) -> float:
        """Return a pruned trial's reward, had it gone on as complete ones did; or else −∞."""
        if (step := pruned.last_step) is None:
            return -math.inf
        rests = [
            self._reward(trial) - self.sign * trial.intermediate_values[step]
            for trial in complete[-_MOST_CURVES:]
            if math.isfinite(trial.intermediate_values.get(step, math.nan))
        ]
        so_far = self.sign * pruned.intermediate_values[step]
        return so_far + statistics.median(rests) if rests and math.isfinite(so_far) else -math.inf

    def _reward(self, trial: FrozenTrial) -> float:
        if trial.state != TrialState.COMPLETE or trial.value is None or _violation(trial):
            return -math.inf
        return self.sign * trial.value + 0.0


def _violation(trial: FrozenTrial) -> float:
    """Return how far a trial breaks its constraints. Before Optuna 5, samplers stored them."""
    stored = trial.system_attrs.get("constraints") or ()
    values = [*getattr(trial, "constraints", {}).values(), *stored]
    return sum(math.inf if math.isnan(each) else max(each, 0.0) for each in values)


def _in_range(rewards: Floats) -> list[float]:
    """Return the rewards in a unit in which the better half are of a size that the model takes."""
    finite = rewards[np.isfinite(rewards)]
    size = np.abs(np.quantile(finite, [0.5, 1], method="lower")).max() if len(finite) else 0
    rewards = rewards / (size if size > math.sqrt(LARGEST) else 1)
    return np.where(rewards < -LARGEST, -np.inf, np.minimum(rewards, LARGEST)).tolist()


def given_in(trial: FrozenTrial) -> Params:
    """Return the values that a trial has so far, and those that it was enqueued with."""
    return {**trial.system_attrs.get("fixed_params", {}), **trial.params}


def best_of(ended: Sequence[tuple[Params, float]], count: int) -> list[Params]:
    """Return the parameters of the trials with the highest rewards, the best first."""
    ranked = sorted(ended, key=lambda each: -each[1])[:count]
    return [params for params, reward in ranked if reward > -math.inf]


@dataclass(frozen=True)
class Features:
    """The parameters that describe an arm, each with the distribution that scales its numbers."""

    distributions: Mapping[str, BaseDistribution]
    lacked: frozenset[str]  # those that always apply now, but that some earlier study never had

    def arm(self, params: Params) -> tuple[str, Settings]:
        """Return an arm's name and settings. Names sort at random, so ties favour no corner."""
        axes = self._axes.items()
        settings = tuple(axis.setting(params[n]) if n in params else None for n, axis in axes)
        text = repr(settings)
        return f"{zlib.crc32(text.encode()):08x} {text}", settings

    def history(self, studies: Sequence[Trials]) -> History:
        """Return the studies as tasks. One that lacks a number is taken to have had its middle."""
        numbers = {n: self._axes[n] for n in self.lacked if not self._axes[n].choices}
        middles = {name: axis.values(np.array([0.5]))[0] for name, axis in numbers.items()}
        found = []
        for task, ended in enumerate(study.ended for study in studies):
            known = {name for params, _ in ended for name in params}
            lacking = {name: value for name, value in middles.items() if name not in known}
            if known & self._axes.keys() and best_of(ended, 1):
                found += [(task, *self.arm(lacking | params), reward) for params, reward in ended]
        settings = {name: each for _, name, each, _ in found}
        places = {name: place for place, name in enumerate(sorted(settings))}
        rows = Rows(
            np.array([task for task, *_ in found], np.int64),
            np.array([places[name] for _, name, *_ in found], np.int64),
            np.array([reward for *_, reward in found], float),
        )
        tasks = [str(task) for task in range(len(studies))]
        metric = StatedMetric(1, noise_sd=0, trials=None)
        arms, features = [*places], [*self._axes]
        return History(tasks, arms, rows.in_order(), metric, features, settings, (), _GEOMETRY)

    @cached_property
    def _axes(self) -> dict[str, Axis]:
        return {name: Axis(each) for name, each in self.distributions.items()}


def store_plan(study: Study, trial: FrozenTrial, params: Params, space: Space) -> None:
    """Store what is planned for the rest of a trial, beside what was planned for it so far."""
    storage, given = study._storage, given_in(trial)
    before = storage.get_trial_system_attrs(trial._trial_id).get(_KEY, {})
    plan = {name: each for name, each in before.items() if name in given} | {
        name: space.distributions[name].to_internal_repr(value)
        for name, value in params.items()
        if name not in given
    }
    storage.set_trial_system_attr(trial._trial_id, _KEY, plan)


def expected_of(trial: FrozenTrial, space: Space, imposed: Params) -> Params:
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
