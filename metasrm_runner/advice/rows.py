"""Measurements by the numbers of their tasks and arms, and the cells that they make."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.tables.arranging import with_failures


@dataclass(frozen=True)
class Rows:
    """Measurements, one in each row. Higher rewards are better, and a failed run is −∞."""

    tasks: Ints
    arms: Ints
    rewards: Floats
    trials: Floats | None = None  # of which each reward is the share of successes
    errors: Floats | None = None  # each reward's standard error

    def take(self, index: Any) -> Rows:
        trials = None if self.trials is None else self.trials[index]
        errors = None if self.errors is None else self.errors[index]
        return Rows(self.tasks[index], self.arms[index], self.rewards[index], trials, errors)

    def in_order(self) -> Rows:
        """Return the rows sorted, so that the order in which they came cannot change any sum."""
        keys = self.errors, self.trials, self.rewards, self.arms, self.tasks
        return self.take(np.lexsort([each for each in keys if each is not None]))

    @property
    def states_noise(self) -> bool:
        return self.trials is not None or self.errors is not None

    @property
    def are_binary(self) -> bool:
        """Whether every reward is 0 or 1, or −1 for a loss."""
        return bool(np.isin(np.abs(self.rewards), (0, 1, np.inf)).all())

    @cached_property
    def repeats(self) -> Cells:
        """The runs that did not fail, in a single row of cells with one for each pair."""
        rows = self.take(np.isfinite(self.rewards))
        numbers = rows.tasks * (rows.arms.max(initial=0) + 1) + rows.arms
        pairs, places = np.unique(numbers, return_inverse=True)
        return Cells.of_rows(places, rows.rewards, (1, len(pairs)))

    def with_noise(self, noise_sd: float | None, as_trials: bool) -> Rows:
        """Return the rows with a stated σ as their errors, or with each as one trial."""
        if self.states_noise or not (noise_sd or as_trials):
            return self
        ones = np.ones(len(self.rewards))
        return replace(self, errors=noise_sd * ones) if noise_sd else replace(self, trials=ones)

    def cells(self, tasks: int, arms: int, bounds: tuple[float, float]) -> Cells:
        """Return the cells. A failure counts as a very bad reward, within the metric's `bounds`."""
        rewards = np.clip(with_failures(self.rewards, self.tasks, tasks), *bounds)
        places, shape = self.tasks * arms + self.arms, (tasks, arms)
        if self.trials is not None:
            trials = np.nan_to_num(self.trials, nan=1.0)
            return Cells.of_rows(places, rewards, shape, trials).as_rates()
        cells = Cells.of_rows(places, rewards, shape)
        if self.errors is None:
            return cells
        largest = float(np.nanmax(self.errors, initial=0))
        errors = np.nan_to_num(self.errors, nan=largest)  # a failure has none of its own
        weighted = Cells.of_rows(places, rewards, shape, 1 / np.maximum(errors, 1e-60) ** 2)
        variances = np.sign(cells.counts) / np.where(cells.counts, weighted.counts, 1)
        return replace(cells, means=weighted.means, variances=variances)
