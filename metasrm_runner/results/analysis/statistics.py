"""Means over seeds or tasks, and their 95% intervals."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self, TypeAlias

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats

# One number, or an array with a number for each point of a curve. The same formulas serve both.
NumberOrArray: TypeAlias = Any
_NO_SPREAD = 1e-12


@dataclass(frozen=True)
class Estimate:
    """The mean of a sample, and its standard deviation, which is NaN for a single value."""

    mean: NumberOrArray
    sd: NumberOrArray
    count: int

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Return the estimate from a sample that lies along the first axis."""
        count = len(values)
        unknown = np.nan if values.ndim == 1 else np.full(values.shape[1:], np.nan)
        mean = values.mean(axis=0) if count > 0 else unknown
        sd = values.std(axis=0, ddof=1) if count > 1 else unknown
        return cls(mean, sd, count)

    @property
    def se(self) -> NumberOrArray:
        """The standard error of the mean."""
        return self.sd / np.sqrt(max(self.count, 1))

    @property
    def ci(self) -> NumberOrArray:
        """Half the width of the 95% interval, by Student's t."""
        return self.se * t_quantile(self.count - 1)

    @property
    def interval(self) -> tuple[NumberOrArray, NumberOrArray]:
        """The two ends of the 95% interval."""
        return self.mean - self.ci, self.mean + self.ci


@dataclass(frozen=True)
class Rate(Estimate):
    """The mean of a count of errors, or of their share, which lies between 0 and `most`."""

    most: NumberOrArray
    trials: NumberOrArray  # the sample size to assume if the sample has no spread

    @property
    def interval(self) -> tuple[NumberOrArray, NumberOrArray]:
        """Wilson's 95% interval, at the effective sample size of Korn and Graubard (1998).

        That size is the number of independent trials that would have this standard error. So errors
        that come together in some seeds widen the interval.
        """
        rate = np.clip(self.mean / self.most, 0, 1)
        variance_of_a_trial = rate * (1 - rate)
        se = self.se / self.most
        has_no_spread = (se < _NO_SPREAD) | (variance_of_a_trial < _NO_SPREAD)
        with np.errstate(divide="ignore", invalid="ignore"):
            size = np.where(has_no_spread, self.trials, variance_of_a_trial / se**2)

        weight = t_quantile(self.count - 1) ** 2 / size  # z² / n in Wilson's formula
        centre = (rate + weight / 2) / (1 + weight)
        half_width = np.sqrt(weight * variance_of_a_trial + weight**2 / 4) / (1 + weight)
        low = np.clip(centre - half_width, 0, rate)
        high = np.clip(centre + half_width, rate, 1)
        return self.most * low, self.most * high


@cache
def t_quantile(degrees_of_freedom: int) -> float:
    """Return the number of standard errors on each side of a 95% interval, by Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 0.975))


def jackknifed(values: Floats) -> Floats:
    """Return the mean over all seeds, followed by the mean without each seed in turn.

    An element-wise formula of such arrays, such as a ratio, is again an estimate followed by its
    leave-one-out values. A seed gives all algorithms the same tasks and is left out of all at once,
    so `jackknife_interval` is paired. For a plain difference it is exactly the paired t interval.
    """
    with np.errstate(all="ignore"):  # leaving out the only seed gives NaN
        left_out = (values.sum() - values) / np.float64(len(values) - 1)
        return np.append(values.mean(), left_out)


def jackknife_interval(values: Floats) -> tuple[float, float]:
    """Return a 95% interval, given an estimate and then its values with each seed left out."""
    with np.errstate(all="ignore"):  # a ratio to no regret at all has no interval
        left_out = Estimate.of(values[1:])
        # The jackknife's standard error is n - 1 times that of the n leave-one-out values.
        half_width = left_out.ci * (left_out.count - 1)
        return values[0] - half_width, values[0] + half_width
