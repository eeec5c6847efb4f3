"""Optuna's contract for samplers, kept by asking the advice for a whole trial at a time."""

import itertools
import secrets
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from metasrm_runner.advice.history import History
from metasrm_runner.advice.studies.acquisition import Acquisition, candidates
from metasrm_runner.advice.studies.space import Axis, Params, Space
from metasrm_runner.advice.studies.trials import (
    Features,
    Trials,
    best_of,
    expected_of,
    given_in,
    imposed_on,
    store_plan,
)
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.threads import (
    CopyableLock,
    one_thread,
    synchronized,
    thread_pools,
)

_BLAS = thread_pools()  # found once, so that what an objective imports later is left alone
_RANDOM_TRIALS = 5  # without a history, these show the space and the metric's scale
_OWN_BEST, _EARLIER_BEST = 10, 40  # trials, near which candidates are drawn
_MOST_TOLD = 140  # a longer study is known by its best trials and a sample of the others


class _TrialPlan(NamedTuple):
    """The values that a trial is to get, and the space that they were chosen in."""

    params: Params
    space: Space

    def serves(self, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> bool:
        """Return whether the trial has gone as planned, and asks for what was expected."""
        is_followed = all(self.params.get(n, each) == each for n, each in trial.params.items())
        is_planned = name in self.params and self.space.distributions[name] == distribution
        return is_followed and is_planned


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
        self._plans: dict[tuple[str, int], _TrialPlan] = {}
        self._lock = CopyableLock()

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

    @synchronized
    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        key = study.study_name, trial.number
        plan = self._plans.get(key)
        if plan is None or not plan.serves(trial, param_name, param_distribution):
            with one_thread(_BLAS):
                plan = self._plan(Trials.of(study), trial, param_name, param_distribution)
            self._plans[key] = plan
            store_plan(study, trial, *plan)
        return self._plans[key].params[param_name]

    @synchronized
    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._plans.pop((study.study_name, trial.number), None)

    def _plan(
        self, trials: Trials, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> _TrialPlan:
        """Return values for the parameter `name`, and for those that may follow it."""

        def source(of: str) -> np.random.Generator:
            return np.random.default_rng([self._seed, trial.number, zlib.crc32(of.encode())])

        def at_random(of: str) -> Any:
            return Axis(space.distributions[of]).values(source(of).random(1))[0]

        generator = source(name)
        space = self._space.shown_by(trials.every).asking(name, distribution)
        others = [each for each in trials.every if each.number != trial.number]
        features = self._features(space, others)
        if name not in features.distributions:
            return _TrialPlan({name: at_random(name)}, space)
        imposed = {n: value for n, value in imposed_on(others).items() if n != name}
        # Until a trial is feasible, the aim is to break the constraints less.
        seeks_feasibility = not best_of(trials.ended, 1) and bool(trials.violations)
        ended = trials.violations if seeks_feasibility else trials.ended
        own_best = best_of(ended, _OWN_BEST)
        is_random = not (self._winners or (own_best and len(trials.ended) >= _RANDOM_TRIALS))
        fixed = imposed | given_in(trial)
        drawn = candidates(space, fixed, [] if is_random else own_best, self._winners, generator)
        expected = [(each, expected_of(each, space, imposed)) for each in others]
        acquisition = Acquisition(trial.number, _sampled(ended, generator), expected, features)
        if is_random:
            first = space.settled({each: at_random(each) for each in space.distributions}, fixed)
            chosen = acquisition.untried([first, *drawn])[0]
        else:
            is_used = acquisition.uses_history
            history = self._history_for(features) if is_used else features.history([])
            chosen = acquisition.choice(history, drawn, drawn[: self._champions])
        unasked = imposed.keys() - trial.params.keys()
        return _TrialPlan({n: value for n, value in chosen.items() if n not in unasked}, space)

    def _features(self, space: Space, others: Sequence[FrozenTrial]) -> Features:
        """Return the features, on the scales that they had first, so that one fit serves long.

        What only this trial has shown so far is no feature yet, or each would need a new fit.
        """
        first = {name: each for trial in others[::-1] for name, each in trial.distributions.items()}
        first |= self._space.distributions
        names = [name for name in space.distributions if name in first]
        lacked = (name for name in names if any(name not in each for each in self._names))
        distributions = {name: first[name] for name in names}
        return Features(distributions, frozenset(lacked).difference(space.conditions))

    def _history_for(self, features: Features) -> History:
        """Return the earlier studies with these features. The latest is kept, with its fit."""
        if self._history is None or self._history[0] != features:
            self._history = features, features.history(self._earlier)
        return self._history[1]


def _checked(study: Any) -> Study:
    if not isinstance(study, Study):
        raise ConfigError(
            f"earlier_studies must be Optuna's studies, got {type(study).__name__}. Open a stored "
            "one with optuna.load_study."
        )
    return study


def _sampled(
    ended: list[tuple[Params, float]], generator: np.random.Generator
) -> list[tuple[Params, float]]:
    """Return the trials, or of a long study the best and a sample of the rest."""
    if len(ended) <= _MOST_TOLD:
        return ended
    ranked, half = sorted(ended, key=lambda each: -each[1]), _MOST_TOLD // 2
    sample = half + generator.permutation(len(ended) - half)[:half]
    return ranked[:half] + [ranked[place] for place in sample]
