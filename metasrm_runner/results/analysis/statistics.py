"""Means over seeds or tasks, and how sure they are."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Estimate:
    """The mean of a sample, for one number or each point of a curve. A sample of one has no sd."""

    mean: Any
    sd: Any
    count: int

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Return the estimate from a sample that lies along the first axis."""
        unknown = np.full(values.shape[1:], np.nan)[()]
        mean = values.mean(axis=0) if len(values) else unknown
        return cls(mean, values.std(axis=0, ddof=1) if len(values) > 1 else unknown, len(values))

    @property
    def se(self) -> Any:
        return self.sd / np.sqrt(max(self.count, 1))

    @property
    def ci(self) -> Any:
        """Half the width of the 95% interval, by Student's t."""
        return self.se * t_quantile(self.count - 1)

    @property
    def interval(self) -> tuple[Any, Any]:
        return self.mean - self.ci, self.mean + self.ci


@dataclass(frozen=True)
class Rate(Estimate):
    """The mean of a count of errors, or of their share, which lies between 0 and `most`."""

    most: Any
    trials: Any  # that count as independent where the sample has no spread to show how many are

    @property
    def interval(self) -> tuple[Any, Any]:
        """Wilson's 95% interval, at the effective sample size of Korn and Graubard (1998).

        That is the number of independent trials which would have this standard error. So errors
        that come together in some seeds widen the interval.
        """
        rate = np.clip(self.mean / self.most, 0, 1)
        variance, se = rate * (1 - rate), self.se / self.most
        is_flat = (se < 1e-12) | (variance < 1e-12)
        per_trial = np.where(is_flat, 1 / self.trials, se**2 / np.where(is_flat, 1, variance))
        pull = t_quantile(self.count - 1) ** 2 * per_trial
        half = np.sqrt(pull * variance + pull**2 / 4)
        low, high = ((rate + pull / 2 + side * half) / (1 + pull) for side in (-1, 1))
        return self.most * np.clip(low, 0, rate), self.most * np.clip(high, rate, 1)


@cache
def t_quantile(freedom: int) -> float:
    """Return the number of standard errors on each side of a 95% interval, by Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def paired_difference(left: tuple[Ints, Floats], right: tuple[Ints, Floats]) -> Estimate:
    """Return the estimate of left − right over the seeds, or the tasks, that both have."""
    _, ours, theirs = np.intersect1d(left[0], right[0], True, return_indices=True)
    return Estimate.of(left[1][ours] - right[1][theirs])


def jackknifed(values: Floats) -> Floats:
    """Return the mean over all seeds, followed by the mean without each seed in turn.

    Any formula of such arrays, element by element, is such an array again. A seed gives all
    algorithms the same tasks and is left out of all at once, so `jackknife_interval` is paired. For
    a plain difference it is exactly the paired t interval.
    """
    with np.errstate(all="ignore"):  # one seed leaves none
        return np.append(values.mean(), (values.sum() - values) / np.float64(len(values) - 1))


def jackknife_interval(values: Floats) -> tuple[float, float]:
    """Return a 95% interval, given an estimate and then its values with each seed left out."""
    with np.errstate(all="ignore"):  # a ratio to no regret at all has no interval
        left_out = Estimate.of(values[1:])
        half = left_out.ci * (left_out.count - 1)
        return values[0] - half, values[0] + half
