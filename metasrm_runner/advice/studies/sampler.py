"""The sampler that Optuna calls. It plans a whole trial at a time, by asking the advice."""

import itertools
import secrets
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from metasrm_runner.advice.history import History
from metasrm_runner.advice.studies.acquisition import Acquisition, OtherTrial
from metasrm_runner.advice.studies.axes import axis_of
from metasrm_runner.advice.studies.candidates import draw_candidates
from metasrm_runner.advice.studies.features import Features
from metasrm_runner.advice.studies.plans import (
    TrialPlan,
    expected_params,
    given_params,
    imposed_params,
)
from metasrm_runner.advice.studies.space import Params, Space, latest_distributions
from metasrm_runner.advice.studies.trials import StudyRecord, TrialResult, best_first, best_params
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.threads import (
    CopyableLock,
    one_thread,
    synchronized,
    thread_pools,
)

# We limit only the thread pools that exist now, and not those that an objective loads later.
_BLAS = thread_pools()
_RANDOM_TRIALS = 5  # without a history, these first trials show the space and the metric's scale
_CURRENT_BEST = 10  # candidates are drawn near so many of this study's best trials
_EARLIER_BEST = 40  # and near so many of the earlier studies' best trials, in all
_MAX_RESULTS = 140  # that the model is given


class Sampler(BaseSampler):
    """Plans a trial when it asks for its first parameter, and again if it departs from the plan.

    The sampler holds only what can be worked out again from the studies: a fitted history, and the
    plans of the running trials.
    """

    def __init__(self, earlier_studies: Iterable[Study] | Study | None, seed: int | None) -> None:
        self._earlier = [StudyRecord.read(study) for study in _as_studies(earlier_studies)]
        self._seed = _checked_seed(seed)
        self._earlier_space = Space.of_studies([study.trials for study in self._earlier])
        self._earlier_best = _best_of_studies(self._earlier)
        self._cached_history: tuple[Features, History] | None = None
        self._plans: dict[tuple[str, int], TrialPlan] = {}  # by study name and trial number
        self._lock = CopyableLock()  # for `synchronized`

    def __str__(self) -> str:
        return "metasrm_runner.optuna_sampler"

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        # In a relative space, Optuna would refuse a parameter whose type has changed since an
        # earlier study. So every parameter goes through `sample_independent`.
        return {}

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
        if plan is None or not plan.still_holds(trial, param_name, param_distribution):
            record = StudyRecord.read(study)
            space = self._earlier_space.updated_by(record.trials)
            space = space.with_parameter(param_name, param_distribution)
            with one_thread(_BLAS):
                plan = TrialPlan(self._plan_params(record, space, trial, param_name), space)
            self._plans[key] = plan
            plan.store(study, trial)
        return plan.params[param_name]

    @synchronized
    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._plans.pop((study.study_name, trial.number), None)

    def _plan_params(
        self, record: StudyRecord, space: Space, trial: FrozenTrial, asked: str
    ) -> Params:
        """Return a value for the parameter that is `asked` for, and for those that may follow."""
        other_trials = [other for other in record.trials if other.number != trial.number]
        features = self._features(space, other_trials)
        if asked not in features.distributions:  # no other trial has had this parameter
            return {asked: self._random_value(space, trial, asked)}

        imposed = imposed_params(other_trials)
        imposed.pop(asked, None)  # Optuna would not ask us for a value that is still imposed
        fixed = imposed | given_params(trial)
        others = [
            OtherTrial(
                other.number, other.state.is_finished(), expected_params(other, space, imposed)
            )
            for other in other_trials
        ]

        results, current_best = self._results_and_best(record)
        generator = self._generator(trial, asked)
        candidates = draw_candidates(space, fixed, current_best, self._earlier_best, generator)
        acquisition = Acquisition(trial.number, _thinned(results, generator), others, features)
        if self._earlier_best or current_best:
            chosen = self._ask_the_advice(acquisition, candidates)
        else:  # nothing is known yet, so take random values, unless another trial has just those
            values = {name: self._random_value(space, trial, name) for name in space.distributions}
            chosen = acquisition.untried([space.applicable(values, fixed), *candidates])[0]

        # An imposed value stays out of the plan, so that the next trial can tell it was imposed.
        left_out = imposed.keys() - trial.params.keys()
        return {name: value for name, value in chosen.items() if name not in left_out}

    def _results_and_best(self, record: StudyRecord) -> tuple[list[TrialResult], list[Params]]:
        """Return the results to learn from, and the best parameters, near which to search."""
        results = record.results
        if record.violations and not record.has_succeeded:
            results = record.violations  # until a trial is feasible, aim to break constraints less
        if not self._earlier_best and len(record.results) < _RANDOM_TRIALS:
            return results, []
        return results, best_params(results, _CURRENT_BEST)

    def _ask_the_advice(self, acquisition: Acquisition, candidates: list[Params]) -> Params:
        if acquisition.uses_history:
            history = self._history(acquisition.features)
        else:
            history = acquisition.features.history([])
        # The candidates start with `_earlier_best`, which starts with the winner of each study.
        studies_with_winner = sum(study.has_succeeded for study in self._earlier)
        winners = candidates[: min(studies_with_winner, _EARLIER_BEST)]
        return acquisition.choose(history, candidates, winners)

    def _generator(self, trial: FrozenTrial, parameter: str) -> np.random.Generator:
        """Return random numbers that depend only on the seed, the trial and the parameter."""
        return np.random.default_rng([self._seed, trial.number, zlib.crc32(parameter.encode())])

    def _random_value(self, space: Space, trial: FrozenTrial, parameter: str) -> Any:
        position = self._generator(trial, parameter).random(1)
        return axis_of(space.distributions[parameter]).values(position)[0]

    def _features(self, space: Space, other_trials: Sequence[FrozenTrial]) -> Features:
        """Return the parameters of the space that an earlier study or another trial has had.

        A change of features needs a new fit of the history. So each parameter keeps the first
        distribution that we saw: that of the earlier studies, or else of this study's first trials.
        """
        first_seen = latest_distributions(reversed(other_trials))
        first_seen |= self._earlier_space.distributions
        names = [name for name in space.distributions if name in first_seen]
        distributions = {name: first_seen[name] for name in names}
        missing_from_earlier = frozenset(
            name
            for name in distributions
            if name not in space.conditions
            and any(name not in study.parameter_names for study in self._earlier)
        )
        return Features(distributions, missing_from_earlier)

    def _history(self, features: Features) -> History:
        """Return the earlier studies as a history. It is cached, since it holds the fit."""
        if self._cached_history is not None:
            cached_features, history = self._cached_history
            if cached_features == features:
                return history
        history = features.history(self._earlier)
        self._cached_history = features, history
        return history


def _as_studies(argument: object) -> list[Study]:
    """Return None, one study or several as a list, or raise ConfigError."""
    if isinstance(argument, Iterable) and not isinstance(argument, str):
        studies = list(argument)
    else:
        studies = [argument] if argument else []
    for study in studies:
        if not isinstance(study, Study):
            raise ConfigError(
                f"earlier_studies must be Optuna's studies, got {type(study).__name__}. Open a "
                "stored one with optuna.load_study."
            )
    return studies


def _checked_seed(seed: object) -> int:
    if seed is None:
        return secrets.randbits(64)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ConfigError(f"seed must be a whole number of at least 0, or None, got {seed!r}")
    return int(seed)


def _best_of_studies(studies: Sequence[StudyRecord]) -> list[Params]:
    """Return the best setting of each study, then the second best of each, and so on."""
    rankings = [best_params(study.results, _EARLIER_BEST) for study in studies]
    interleaved = []
    for same_rank in itertools.zip_longest(*rankings):
        interleaved += [params for params in same_rank if params is not None]
    return interleaved[:_EARLIER_BEST]


def _thinned(results: list[TrialResult], generator: np.random.Generator) -> list[TrialResult]:
    """Return at most `_MAX_RESULTS`: half are the best, and half a random sample of the rest."""
    if len(results) <= _MAX_RESULTS:
        return results
    half = _MAX_RESULTS // 2
    ranked = best_first(results)
    best, rest = ranked[:half], ranked[half:]
    sample = generator.permutation(len(rest))[:half]
    return best + [rest[index] for index in sample]
