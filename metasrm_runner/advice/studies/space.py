"""A study's search space: the range of each parameter, and the condition under which it applies.

Optuna defines a space by running the objective, so the space must be inferred from the trials.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from metasrm_runner.advice.studies.axes import is_number, is_same

Params = dict[str, Any]  # as Optuna has them: a category may be any object
Distributions = Mapping[str, BaseDistribution]  # by the parameter's name


@dataclass(frozen=True)
class Condition:
    """When a parameter applies, in terms of another parameter, its `parent`.

    The parent must have one of the `choices`. Without choices, it must lie from `low` to `high`.
    """

    parent: str
    choices: tuple[object, ...] = ()
    low: float = -math.inf
    high: float = math.inf

    def is_met(self, params: Params) -> bool:
        if self.parent not in params:
            return False
        value = params[self.parent]
        if self.choices:
            return any(is_same(value, choice) for choice in self.choices)
        return is_number(value) and self.low <= value <= self.high


@dataclass(frozen=True)
class Space:
    """The parameters that a trial may have. A parameter without a condition always applies."""

    distributions: Distributions
    conditions: Mapping[str, Condition]

    @classmethod
    def of_studies(cls, studies: Sequence[Sequence[FrozenTrial]]) -> Space:
        """Return the space that covers several studies, each given as its trials."""
        distributions = latest_distributions(trial for trials in studies for trial in trials)
        conditions = {}
        for name in distributions:
            # A study that never had the parameter says nothing about when it applies.
            examples = []
            for trials in studies:
                if any(name in trial.params for trial in trials):
                    examples += _params_of_complete(trials)
            condition = _infer_condition(name, examples, distributions)
            if condition is not None:
                conditions[name] = condition
        return cls(distributions, conditions)

    def updated_by(self, trials: Sequence[FrozenTrial]) -> Space:
        """Return the space of a new study: this space, except where its `trials` contradict it."""
        new_distributions = latest_distributions(trials)
        examples = _params_of_complete(trials)
        distributions = {**self.distributions, **new_distributions}
        conditions = {}
        for name in list(distributions):
            condition = self.conditions.get(name)
            if not _predicts(condition, name, examples):
                if name not in new_distributions:  # the new objective has dropped this parameter
                    del distributions[name]
                    continue
                condition = _infer_condition(name, examples, new_distributions)
            if condition is not None:
                conditions[name] = condition
        return Space(dict(sorted(distributions.items())), conditions)

    def with_parameter(self, name: str, distribution: BaseDistribution) -> Space:
        """Return the space of a trial that is asking for a parameter, which therefore applies."""
        distributions = {**self.distributions, name: distribution}
        conditions = dict(self.conditions)
        conditions.pop(name, None)
        return Space(dict(sorted(distributions.items())), conditions)

    def applicable(self, params: Params, fixed: Params) -> Params:
        """Return the `fixed` parameters, and those of `params` whose conditions are met."""
        params = params | fixed
        while True:  # dropping a parent can make its children inapplicable too
            inapplicable = [
                name
                for name, condition in self.conditions.items()
                if name in params and name not in fixed and not condition.is_met(params)
            ]
            if not inapplicable:
                return params
            for name in inapplicable:
                del params[name]


def latest_distributions(trials: Iterable[FrozenTrial]) -> dict[str, BaseDistribution]:
    """Return each parameter's distribution in the last of the trials that has the parameter."""
    distributions: dict[str, BaseDistribution] = {}
    for trial in trials:
        distributions |= trial.distributions
    return distributions


def _params_of_complete(trials: Iterable[FrozenTrial]) -> list[Params]:
    """Return the parameters of the complete trials. Others may have stopped before asking all."""
    return [trial.params for trial in trials if trial.state == TrialState.COMPLETE]


def _predicts(condition: Condition | None, name: str, examples: Sequence[Params]) -> bool:
    """Return whether a condition is met by just those examples that have the parameter `name`."""
    if condition is None:
        return all(name in params for params in examples)
    return all(condition.is_met(params) == (name in params) for params in examples)


def _infer_condition(
    name: str, examples: Sequence[Params], distributions: Distributions
) -> Condition | None:
    """Return a condition that separates the examples with the parameter `name` from the others.

    Return None if the parameter always applies, or if no single parent explains when it does.
    """
    with_it = [params for params in examples if name in params]
    without_it = [params for params in examples if name not in params]
    if not with_it or not without_it:
        return None

    def categories_then_integers(parent: str) -> tuple[int, str]:
        if isinstance(distributions[parent], CategoricalDistribution):
            return 0, parent
        if isinstance(distributions[parent], IntDistribution):
            return 1, parent
        return 2, parent

    always_beside_it = set.intersection(*(set(params) for params in with_it)) - {name}
    possible_parents = always_beside_it & distributions.keys()
    for parent in sorted(possible_parents, key=categories_then_integers):
        inside = [params[parent] for params in with_it]
        outside = [params[parent] for params in without_it if parent in params]
        if not outside:
            continue
        is_category = isinstance(distributions[parent], CategoricalDistribution)
        if not is_category and all(map(is_number, inside + outside)):
            low = min(inside) if min(outside) < min(inside) else -math.inf
            high = max(inside) if max(outside) > max(inside) else math.inf
            condition = Condition(parent, low=low, high=high)
        else:
            distinct = {repr(value): value for value in inside}  # a choice may have no hash
            condition = Condition(parent, choices=tuple(distinct.values()))
        if not any(map(condition.is_met, without_it)):
            return condition
    return None
