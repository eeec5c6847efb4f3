"""A study's search space, as its trials have shown it: each parameter's range, and when it applies.

Optuna's spaces are defined by running the objective, so no more than this can be known of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from metasrm_runner.core.numerics.arrays import Floats

Params = dict[str, Any]


class Axis:
    """Maps a parameter's values to the range from 0 to 1, on which its distribution is uniform."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.choices: Sequence[Any] = getattr(distribution, "choices", ())
        if not self.choices:
            self._scaled: Callable[[float], float] = math.log if distribution.log else float
            margin = (distribution.step or 0) / 2  # so that the end values are as likely as others
            self._low = self._scaled(distribution.low - margin)
            self._span = self._scaled(distribution.high + margin) - self._low

    def setting(self, value: Any) -> float | str:
        """Return a value as a feature: a number by its place, even outside the range; else text."""
        if not _is_number(value) or not math.isfinite(value):
            return f"={value}"
        if not self.choices:
            if self.distribution.log and value <= 0:
                return -1.0
            return round((self._scaled(value) - self._low) / (self._span or 1), 12)
        numbers = sorted(each for each in self.choices if _is_number(each) and math.isfinite(each))
        if len(numbers) < 2:
            return f"={value}"
        return float(np.interp(value, numbers, np.linspace(0, 1, len(numbers))))

    def place(self, value: Any) -> float:
        """Return where a value lies, or the nearest place to it; NaN if it has none."""
        if self.choices:
            same = (i for i, choice in enumerate(self.choices) if _is_same(value, choice))
            return (next(same, math.nan) + 0.5) / len(self.choices)
        place = self.setting(value)
        return math.nan if isinstance(place, str) else min(max(place, 0.0), 1.0)

    def values(self, places: Floats) -> list[Any]:
        """Return the values at some places from 0 to 1."""
        if self.choices:
            last = len(self.choices) - 1
            return [self.choices[min(int(each * len(self.choices)), last)] for each in places]
        own, values = self.distribution, self._low + places * self._span
        values = np.exp(values) if own.log else values
        if isinstance(own, IntDistribution):  # in Python's integers, which no range overflows
            steps = (round((each - own.low) / own.step) for each in values.tolist())
            last = (own.high - own.low) // own.step
            return [own.low + own.step * min(max(each, 0), last) for each in steps]
        if own.step:
            values = own.low + own.step * np.round((values - own.low) / own.step)
        return np.clip(values, own.low, own.high).tolist()


@dataclass(frozen=True)
class Condition:
    """A parameter applies where its parent has one of some choices, or else lies in a range."""

    parent: str
    choices: tuple[Any, ...] = ()
    low: float = -math.inf
    high: float = math.inf

    def is_met(self, params: Params) -> bool:
        if self.parent not in params:
            return False
        value = params[self.parent]
        if self.choices:
            return any(_is_same(value, choice) for choice in self.choices)
        return _is_number(value) and self.low <= value <= self.high


@dataclass(frozen=True)
class Space:
    """The parameters that a trial may have, by name and in order."""

    distributions: Mapping[str, BaseDistribution]
    conditions: Mapping[str, Condition]

    @classmethod
    def of_studies(cls, studies: Sequence[Sequence[FrozenTrial]]) -> Space:
        """Return the space of all the trials. A parameter has its latest distribution."""
        distributions = _distributions(trial for trials in studies for trial in trials)
        conditions = {}
        for name in distributions:
            having = (each for each in studies if any(name in trial.params for trial in each))
            whole = [params for trials in having for params in _whole(trials)]
            if condition := _condition(name, whole, distributions):
                conditions[name] = condition
        return cls(distributions, conditions)

    def shown_by(self, trials: Sequence[FrozenTrial]) -> Space:
        """Return the space of a new study, which is this one until its own trials differ."""
        own, whole = _distributions(trials), _whole(trials)
        distributions, conditions = {**self.distributions, **own}, {}
        for name in list(distributions):
            condition = self.conditions.get(name)
            applies = (condition is None or condition.is_met(each) for each in whole)
            if any(each != (name in params) for each, params in zip(applies, whole, strict=True)):
                condition = _condition(name, whole, own)
                if name not in own:  # it would have applied, so this study does not have it
                    del distributions[name]
            if condition:
                conditions[name] = condition
        return Space(dict(sorted(distributions.items())), conditions)

    def asking(self, name: str, distribution: BaseDistribution) -> Space:
        """Return the space of a trial that is asking for this parameter, which thus applies."""
        distributions = dict(sorted({**self.distributions, name: distribution}.items()))
        return Space(distributions, {n: each for n, each in self.conditions.items() if n != name})

    def settled(self, params: Params, fixed: Params) -> Params:
        """Return the parameters with some `fixed`, and without any others that do not apply."""
        params = params | fixed
        while void := [
            name
            for name, condition in self.conditions.items()
            if name in params and name not in fixed and not condition.is_met(params)
        ]:
            params = {name: value for name, value in params.items() if name not in void}
        return params


def _distributions(trials: Iterable[FrozenTrial]) -> dict[str, BaseDistribution]:
    return {name: each for trial in trials for name, each in trial.distributions.items()}


def _whole(trials: Iterable[FrozenTrial]) -> list[Params]:
    """Return the parameters of the trials that ran to their end, and so lack none."""
    return [trial.params for trial in trials if trial.state == TrialState.COMPLETE]


def _condition(
    name: str, trials: Sequence[Params], distributions: Mapping[str, BaseDistribution]
) -> Condition | None:
    """Return a condition that tells just those trials which have the parameter, if there is one."""
    having, lacking = ([each for each in trials if (name in each) == has] for has in (True, False))
    if not (having and lacking):
        return None

    def plainness(parent: str) -> tuple[bool, bool, str]:
        kinds = CategoricalDistribution, IntDistribution
        is_choice, is_whole = (isinstance(distributions[parent], kind) for kind in kinds)
        return not is_choice, not is_whole, parent

    for parent in sorted(set(distributions).intersection(*having) - {name}, key=plainness):
        values = [each[parent] for each in having]
        others = [each[parent] for each in lacking if parent in each]
        condition = Condition(parent, tuple({repr(each): each for each in values}.values()))
        if plainness(parent)[0] and all(map(_is_number, (*values, *others))):
            low = min(values) if any(each < min(values) for each in others) else -math.inf
            high = max(values) if any(each > max(values) for each in others) else math.inf
            condition = Condition(parent, (), low, high)
        if others and not any(map(condition.is_met, lacking)):
            return condition
    return None


def _is_number(value: Any) -> bool:
    return isinstance(value, (float, int, np.number)) and not isinstance(value, bool)


def _is_same(left: Any, right: Any) -> bool:
    return bool(left is right or left == right or (left != left and right != right))
