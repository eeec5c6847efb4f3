"""Optuna's contract for samplers, kept by asking the advice for a whole trial at a time."""

from __future__ import annotations

import itertools
import secrets
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState
from threadpoolctl import ThreadpoolController

from metasrm_runner.advice.history import History
from metasrm_runner.advice.live_task import LiveTask, Told
from metasrm_runner.advice.studies.candidates import candidates
from metasrm_runner.advice.studies.space import Axis, Params, Space
from metasrm_runner.advice.studies.trials import Features, Trials, best_of
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.turns import Turns, in_turn

_RANDOM_TRIALS = 5  # without a history, these show the space and the metric's scale
_OWN_BEST, _EARLIER_BEST = 10, 40  # trials, near which candidates are drawn
# From here on, half the trials leave the history out, whose kernel is too coarse to finish with.
_ENOUGH_TRIALS = 40
_MOST_TOLD = 140  # a longer study is known by its best trials and a sample of the others


class Sampler(BaseSampler):
    """Plans a trial when its first parameter is asked for, and again if the trial departs from it.

    It keeps only what can be worked out again: its fits, and the plans of the running trials.
    """

    def __init__(self, earlier_studies: Iterable[Study] | Study | None, seed: int | None) -> None:
        is_many = isinstance(earlier_studies, Iterable) and not isinstance(earlier_studies, str)
        studies: Any = earlier_studies if is_many else filter(None, [earlier_studies])
        self._earlier = [Trials.of(_checked(study)) for study in studies]
        if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
            raise ConfigError(f"seed must be a whole number of at least 0, or None, got {seed!r}")
        self._seed = secrets.randbits(64) if seed is None else int(seed)
        self._space = Space.of_studies([each.every for each in self._earlier])
        ranked = itertools.zip_longest(*(best_of(e.ended, _EARLIER_BEST) for e in self._earlier))
        self._winners = [each for rank in ranked for each in rank if each][:_EARLIER_BEST]
        self._champions = min(sum(bool(best_of(e.ended, 1)) for e in self._earlier), _EARLIER_BEST)
        self._names = [{n for params, _ in each.ended for n in params} for each in self._earlier]
        self._history: tuple[Features, History] | None = None  # with what it was made for
        self._plans: dict[tuple[str, int], tuple[Params, Space]] = {}
        self._turns = Turns()

    def __str__(self) -> str:
        return "metasrm_runner.optuna_sampler"

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return {}  # Optuna would refuse a parameter whose kind has changed since an earlier study

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {}

    @in_turn
    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        axis, key = Axis(param_distribution), (study.study_name, trial.number)
        plan, space = self._plans.get(key, ({}, None))
        is_as_planned = all(plan.get(name, each) == each for name, each in trial.params.items())
        if not (
            space
            and is_as_planned
            and space.distributions.get(param_name) == param_distribution
            and param_name in plan
        ):
            with _BLAS.limit(limits=1):
                plan, space = self._plans[key] = self._plan(
                    Trials.of(study), trial, param_name, axis
                )
        return plan[param_name]

    @in_turn
    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._plans.pop((study.study_name, trial.number), None)

    def _plan(
        self, trials: Trials, trial: FrozenTrial, name: str, axis: Axis
    ) -> tuple[Params, Space]:
        """Return values for the parameter `name` and those that may follow, and their space."""
        generator = np.random.default_rng([self._seed, trial.number, zlib.crc32(name.encode())])
        ended, space = trials.ended, self._space.shown_by(trials.every)
        others = [each for each in trials.every if each.number != trial.number]
        is_known = name in self._space.distributions or any(name in each.params for each in others)
        if not is_known or (
            not self._winners and len(best_of(ended, _RANDOM_TRIALS)) < _RANDOM_TRIALS
        ):
            return {name: axis.values(generator.random(1))[0]}, space
        space = replace(
            space,
            distributions=dict(sorted({**space.distributions, name: axis.distribution}.items())),
            conditions={other: each for other, each in space.conditions.items() if other != name},
        )
        features = self._features(space, others)
        drawn = candidates(
            space, _given(trial), best_of(ended, _OWN_BEST), self._winners, generator
        )
        return self._chosen(
            drawn, features, _sampled(ended, generator), others, trial.number
        ), space

    def _chosen(
        self,
        drawn: list[Params],
        features: Features,
        ended: list[tuple[Params, float]],
        others: Sequence[FrozenTrial],
        number: int,
    ) -> Params:
        """Return the candidate that the advice asks for, or the best if all have been tried."""
        tried = {frozenset(each.params.items()) for each in others}
        untried = [params for params in drawn if frozenset(params.items()) not in tried]
        offered = {features.arm(params): params for params in untried or drawn}
        told = [(features.arm(params), reward) for params, reward in ended]
        unfinished = [each for each in others if not each.state.is_finished()]
        pending = [features.arm(_given(each)) for each in unfinished if _given(each)]
        # The trials so far are on offer too, since the best of them is the one to beat.
        is_alone = len(ended) >= _ENOUGH_TRIALS and number % 4 >= 2
        history = features.history([]) if is_alone else self._history_for(features)
        task = LiveTask(history, dict([*offered, *(arm for arm, _ in told)]))
        task.add_arms(dict(pending), is_offered=False)
        task.tell(Told(arm, reward) for (arm, _), reward in told)
        if not task.usable:
            return drawn[0]
        # Earlier trials that have not chosen yet see what this one sees, and will take the best.
        ahead = sum(each.number < number and not _given(each) for each in unfinished)
        champions = {features.arm(params)[0] for params in drawn[: self._champions]}
        among = _focus(task, number, champions)
        asked = task.ask(1 + ahead, [arm for arm, _ in pending], among)[ahead:]
        asked = asked or task.ask(1 + ahead, [arm for arm, _ in pending])[-1:]
        arms = ((name, task.arms[name]) for name in (*asked, *task.ranking()))
        return next((offered[arm] for arm in arms if arm in offered), drawn[0])

    def _features(self, space: Space, others: Sequence[FrozenTrial]) -> Features:
        """Return the features, on the scales that they had first, so that one fit serves long.

        What only this trial has shown so far is no feature yet, or each would need a new fit.
        """
        first = {name: each for trial in others[::-1] for name, each in trial.distributions.items()}
        first |= self._space.distributions
        names = [name for name in space.distributions if name in first]
        lacked = (name for name in names if any(name not in each for each in self._names))
        return Features(
            {name: first[name] for name in names}, frozenset(lacked).difference(space.conditions)
        )

    def _history_for(self, features: Features) -> History:
        """Return the earlier studies with these features. The latest is kept, with its fit."""
        if self._history is None or self._history[0] != features:
            self._history = features, features.history(self._earlier)
        return self._history[1]


_BLAS = ThreadpoolController()  # small products are slower in several threads, and round otherwise


def _focus(task: LiveTask, number: int, champions: set[str]) -> Any:
    """Return a mask of the arms that the trial of this number chooses among.

    A smooth model takes a narrow ridge for poor, and lingers on a plateau. So every other trial
    goes where it is least sure, and every fourth to a setting that won an earlier study.
    """
    variances, is_open = task.decisions.belief.variances[0], task.decisions.is_open
    if number % 2 and is_open.any():
        return variances >= np.median(variances[is_open])
    return number % 4 == 0 or np.array([name in champions for name in task.arms])


def _checked(study: Any) -> Study:
    if not isinstance(study, Study):
        raise ConfigError(
            f"earlier_studies must be Optuna's studies, got {type(study).__name__}. Open a stored "
            "one with optuna.load_study."
        )
    return study


def _given(trial: FrozenTrial) -> Params:
    """Return the values that a trial has so far, and those that it was enqueued with."""
    return {**trial.system_attrs.get("fixed_params", {}), **trial.params}


def _sampled(
    ended: list[tuple[Params, float]], generator: np.random.Generator
) -> list[tuple[Params, float]]:
    """Return the trials, or of a long study the best and a sample of the rest."""
    if len(ended) <= _MOST_TOLD:
        return ended
    ranked, half = sorted(ended, key=lambda each: -each[1]), _MOST_TOLD // 2
    return ranked[:half] + [
        ranked[half + i] for i in generator.permutation(len(ended) - half)[:half]
    ]
