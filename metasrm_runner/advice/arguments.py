"""The values that a caller gives to an `Advisor`, checked and made plain."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from metasrm_runner.advice.history import StatedMetric
from metasrm_runner.advice.live_task import Observation
from metasrm_runner.core.coercion import plain
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.keys import LARGEST
from metasrm_runner.tables.numbers import FAILED


def whole(value: Any, name: str, most: float = math.inf) -> int:
    """Return the argument `name` as a whole number from 1 to `most`, or raise ConfigError."""
    value = plain(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or operator.index(value) < 1:
        raise ConfigError(f"{name} must be a whole number of at least 1, got {value!r}")
    if value > most:
        raise ConfigError(f"{name} must be at most {most:,}, got {value:,}")
    return operator.index(value)


def one_or_more(arms: Any) -> list[object]:
    """Return an arm, some arms or None as a list."""
    is_one = isinstance(arms, str | Mapping) or getattr(arms, "ndim", 1) == 0
    return (
        [] if arms is None else list(arms) if isinstance(arms, Iterable) and not is_one else [arms]
    )


class Values:
    """Checks each measurement of one task, whose values must be all rates or none."""

    def __init__(self, metric: StatedMetric, are_rates: bool, told: Sequence[Observation]) -> None:
        self._metric, self._are_rates, self._could_be_rates = metric, are_rates, True
        for each in told:
            self.note(each)

    def note(self, told: Observation) -> None:
        """Take a measurement into account."""
        self._are_rates |= told.trials > 0
        self._could_be_rates &= told.trials > 0 or told.reward in (0, self._metric.sign, -math.inf)

    def checked(self, arm: object, value: Any, trials: Any, se: Any) -> Observation:
        """Return a measurement, as yet without its arm's name, or raise ConfigError."""
        if isinstance(word := plain(value), str) and word.strip().lower() in FAILED:
            return Observation("", -math.inf)
        reward, error = _number(value), _number(se)
        if not abs(reward) <= LARGEST:
            raise ConfigError(
                f"the value of {arm!r} must be a finite number of at most 1e30, got "
                f"{repr(value)[:40]}. For a run that failed, tell 'failed'."
            )
        if (
            bounds := self._metric.bounds
        ) and not bounds.low <= self._metric.sign * reward <= bounds.high:
            raise ConfigError(f"the value of {arm!r} must lie within the bounds, got {reward:g}")
        if se is not None and (trials is not None or not 0 <= error <= LARGEST):
            raise ConfigError(f"se must be 0 or more, and cannot go with trials, got {se!r}")
        return Observation("", self._metric.sign * reward, self._trials(reward, trials, se), error)

    def _trials(self, value: float, trials: Any, se: Any) -> float:
        """Return the trials behind a measurement, or NaN if it is no rate."""
        if trials is None and not self._are_rates:
            return math.nan
        count = self._metric.trials if trials is None else whole(trials, "trials")
        is_rate = se is None and 0 <= value <= 1 and (count is not None or value in (0, 1))
        if not (is_rate and self._could_be_rates):
            raise ConfigError(
                "with trials, every value of a task is a share of successes from 0 to 1, and needs "
                f"its trials, as in tell(arm, 3 / 40, trials=40). This one is {value:g}."
            )
        return count or 1


def _number(value: Any) -> float:
    """Return the value as a float, or NaN if it is none."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
