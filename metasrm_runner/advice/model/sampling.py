"""The random numbers with which the posterior is sampled."""

from typing import Protocol

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats


class RandomSource(Protocol):
    """Random numbers of some shape, after a first axis of B tasks."""

    def normal(self, *shape: int) -> Floats: ...

    def uniform(self, *shape: int) -> Floats: ...


class FixedSource:
    """Always the same random numbers for one task, so that the same table gets the same advice.

    The first entry of a shape is the number of draws.
    """

    def __init__(self) -> None:
        self._generator = np.random.default_rng(0)

    def normal(self, *shape: int) -> Floats:
        """Return normal numbers in antithetic pairs, so that chance favours neither side."""
        count, *rest = shape
        half = self._generator.standard_normal(((count + 1) // 2, *rest))
        return np.stack([half, -half], axis=1).reshape(2 * len(half), *rest)[None, :count]

    def uniform(self, *shape: int) -> Floats:
        """Return one number from each of so many equal strata, which leaves less to chance."""
        count = shape[0]
        return ((np.arange(count) + 0.5) / count)[None]

    def variance_ratios(self, freedom: Floats, count: int) -> Floats:
        """Return draws of a true variance over its estimate, f / χ²_f, as (count, len(freedom))."""
        freedom = np.maximum(freedom, 1)
        return freedom / self._generator.chisquare(freedom, (count, len(freedom)))
