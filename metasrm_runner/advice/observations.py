"""Checks of each measurement that is given to `Advisor.tell`."""

import math
from collections.abc import Iterable
from typing import Any

from metasrm_runner.advice.arguments import checked_count
from metasrm_runner.advice.history import StatedMetric
from metasrm_runner.advice.live_task import Observation
from metasrm_runner.core.coercion import plain
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.keys import LARGEST
from metasrm_runner.tables.numbers import FAILED


class ObservationChecker:
    """Makes the arguments of `tell` into observations of one task.

    Either all of a task's values are rates, with their trials, or none is. The checker keeps two
    flags on the values so far, so that a new value is checked without going through the old ones.
    """

    def __init__(
        self, metric: StatedMetric, are_rates: bool, so_far: Iterable[Observation]
    ) -> None:
        self._metric = metric
        self._are_rates = are_rates
        self._could_be_rates = True  # each value so far has trials, is 0 or 1, or is a failure
        for observation in so_far:
            self.remember(observation)

    def remember(self, observation: Observation) -> None:
        """Take account of an observation that has been added to the task."""
        if observation.trials > 0:  # they are NaN for a value that is not a rate
            self._are_rates = True
            return
        value = self._metric.sign * observation.reward
        if math.isfinite(value) and value not in (0, 1):
            self._could_be_rates = False

    def check(self, arm: str, value: object, trials: object, se: object) -> Observation:
        """Return a measurement of an arm as an observation, or raise ConfigError."""
        value = plain(value)
        if isinstance(value, str) and value.strip().lower() in FAILED:
            return Observation(arm, -math.inf)

        number = _as_float(value)
        if math.isnan(number) or abs(number) > LARGEST:
            raise ConfigError(
                f"the value of {arm!r} must be a finite number of at most 1e30, got "
                f"{repr(value)[:40]}. For a run that failed, tell 'failed'."
            )
        reward = self._metric.sign * number
        bounds = self._metric.bounds
        if bounds is not None and not bounds.low <= reward <= bounds.high:
            raise ConfigError(f"the value of {arm!r} must lie within the bounds, got {number:g}")

        standard_error = math.nan
        if se is not None:
            standard_error = _checked_error(se)
            if trials is not None:
                raise ConfigError("se and trials each say how noisy a value is: give one")
        if trials is None and not self._are_rates:
            return Observation(arm, reward, error=standard_error)
        return Observation(arm, reward, trials=self._trials_of_rate(number, trials, se))

    def _trials_of_rate(self, rate: float, trials: object, se: object) -> float:
        """Return the number of trials behind a value that must be a rate."""
        if not self._could_be_rates:
            raise ConfigError(
                "a value with trials is a share of successes, but this task already has other "
                "values without trials. Give trials with every value, or with none."
            )
        count = self._metric.trials  # if one number of trials was stated for all values
        if trials is not None:
            count = checked_count(trials, "trials")
        if count is None and rate in (0, 1):
            count = 1
        if count is None or se is not None or not 0 <= rate <= 1:
            raise ConfigError(
                "with trials, every value of a task is a share of successes from 0 to 1, and needs "
                f"its trials, as in tell(arm, 3 / 40, trials=40). This one is {rate:g}."
            )
        return count


def _checked_error(se: object) -> float:
    """Return a standard error, or raise ConfigError. NaN is allowed, as a blank cell is."""
    number = plain(se)
    if isinstance(number, float) and math.isnan(number):
        return math.nan
    error = _as_float(se)
    if not 0 <= error <= LARGEST:
        raise ConfigError(f"se must be 0 or more, got {se!r}")
    return error


def _as_float(value: Any) -> float:
    """Return a value as a float, or NaN if it is not a number."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
