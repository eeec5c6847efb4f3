"""A study's trials as results in which higher is better, with failures, pruning and constraints."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from metasrm_runner.advice.studies.space import Params
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.keys import LARGEST

_MAX_CURVES = 20  # the latest complete trials, which show how a pruned trial would have gone on


class TrialResult(NamedTuple):
    params: Params
    reward: float  # higher is better, and −∞ is a trial that failed or broke a constraint


@dataclass(frozen=True)
class StudyRecord:
    """One study's trials, as they stood when they were read."""

    trials: Sequence[FrozenTrial]
    sign: int  # −1 if the study minimises

    @classmethod
    def read(cls, study: Study) -> Self:
        if len(study.directions) > 1:
            raise ConfigError(
                f"the study {study.study_name!r} has {len(study.directions)} objectives, and "
                "optuna_sampler serves one. Combine them into one value, or use another sampler."
            )
        sign = -1 if study.directions[0] == StudyDirection.MINIMIZE else 1
        # Under HyperbandPruner, `study.get_trials` would show a sampler only one bracket.
        return cls(study._storage.get_all_trials(study._study_id, deepcopy=False), sign)

    @cached_property
    def results(self) -> list[TrialResult]:
        """The result of each finished trial.

        A pruned trial's reward is extrapolated, but not beyond that of the best complete trial.
        """
        finished = [trial for trial in self.trials if trial.state.is_finished() and trial.params]
        rewards = [self._reward(trial) for trial in finished]
        best = max(rewards, default=-math.inf)
        complete = [
            trial for trial, reward in zip(finished, rewards, strict=True) if math.isfinite(reward)
        ]
        for index, trial in enumerate(finished):
            if trial.state == TrialState.PRUNED and not _violation(trial):
                projected = self._projected_reward(trial, complete[-_MAX_CURVES:])
                rewards[index] = min(projected, best)
        return _as_results(finished, rewards)

    @cached_property
    def violations(self) -> list[TrialResult]:
        """The trials that broke a constraint, each with minus its violation as the reward."""
        infeasible = [
            trial for trial in self.trials if trial.state.is_finished() and _violation(trial)
        ]
        return _as_results(infeasible, [-_violation(trial) for trial in infeasible])

    @cached_property
    def has_succeeded(self) -> bool:
        """Whether some trial has a result other than a failure."""
        return any(result.reward > -math.inf for result in self.results)

    @cached_property
    def parameter_names(self) -> set[str]:
        """The parameters that any finished trial has."""
        return {name for result in self.results for name in result.params}

    def _reward(self, trial: FrozenTrial) -> float:
        if trial.state != TrialState.COMPLETE or trial.value is None or _violation(trial):
            return -math.inf
        return self.sign * trial.value + 0.0  # adding 0 turns −0 into 0

    def _projected_reward(self, pruned: FrozenTrial, complete: Sequence[FrozenTrial]) -> float:
        """Return a pruned trial's last reward, plus what `complete` trials gained after that step.

        Return −∞ if there is nothing to project from.
        """
        step = pruned.last_step
        if step is None:
            return -math.inf
        last_reward = self.sign * pruned.intermediate_values[step]
        later_gains = [
            self._reward(trial) - self.sign * trial.intermediate_values[step]
            for trial in complete
            if math.isfinite(trial.intermediate_values.get(step, math.nan))
        ]
        if not later_gains or not math.isfinite(last_reward):
            return -math.inf
        return last_reward + statistics.median(later_gains)


def best_first(results: Sequence[TrialResult]) -> list[TrialResult]:
    return sorted(results, key=lambda result: -result.reward)


def best_params(results: Sequence[TrialResult], count: int) -> list[Params]:
    """Return the parameters of at most `count` trials that did not fail, the best first."""
    return [result.params for result in best_first(results)[:count] if result.reward > -math.inf]


def _violation(trial: FrozenTrial) -> float:
    """Return the total by which a trial breaks its constraints, which is 0 if it is feasible."""
    # Before Optuna 5, trials had no `constraints`, and samplers stored them in `system_attrs`.
    constraints = list(getattr(trial, "constraints", {}).values())
    constraints += trial.system_attrs.get("constraints") or ()
    if any(map(math.isnan, constraints)):
        return math.inf
    return sum(max(value, 0.0) for value in constraints)


def _as_results(trials: Sequence[FrozenTrial], rewards: Sequence[float]) -> list[TrialResult]:
    """Pair trials with their rewards, brought into the range that the model can compute with.

    If the median or the best reward is huge, such as 1e40, all are divided by that size. A reward
    that is still beyond the range counts as a failure if it is low, and is capped if it is high.
    """
    values = np.array(rewards, float)
    finite = values[np.isfinite(values)]
    if len(finite):
        median_and_best = np.quantile(finite, [0.5, 1], method="lower")
        size = np.abs(median_and_best).max()
        if size > math.sqrt(LARGEST):
            values /= size
    values = np.where(values < -LARGEST, -np.inf, np.minimum(values, LARGEST))
    return [
        TrialResult(trial.params, reward)
        for trial, reward in zip(trials, values.tolist(), strict=True)
    ]
