"""Measurements as rows, and the plain statistics that gather rows into the model's cells.

Here a block is a day, a plate or a plot, as in the design of experiments. blocks.py removes blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.constants import ALIKE
from metasrm_runner.advice.model.links import IDENTITY, Link, ranked_links
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.blocks import medians
from metasrm_runner.tables.arranging import rate_bounds, with_failures

_LEAST_ERROR = 1e-60  # whose precision can still be summed and squared


@dataclass(frozen=True)
class Rows:
    """Measurements, one in each row. Higher rewards are better, and a failed run is −∞.

    Methods that take a `sign` need to know whether the rewards are negated losses, which have −1.
    """

    tasks: Ints
    arms: Ints
    rewards: Floats
    trials: Floats | None = None  # of which each reward is the share of successes
    errors: Floats | None = None  # each reward's stated standard error
    blocks: Ints | None = None  # numbered in the order of their names
    # Removing the blocks sets these two.
    sampling_variances: Floats | None = None  # of means of unequal numbers of subsamples, else 0
    freedom_shares: Floats | None = None  # the share of degrees of freedom not spent on shifts

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        """Return the rows of all the parts, which must have the same columns."""
        columns = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in parts[0]._columns()
        }
        return cls(**columns)

    def take(self, index: Any) -> Rows:
        """Return the rows that a NumPy index selects."""
        return Rows(**{name: column[index] for name, column in self._columns().items()})

    def in_order(self) -> Rows:
        """Return the rows sorted, so that the order in which they came cannot change any sum."""
        keys = self.errors, self.trials, self.rewards, self.arms, self.tasks
        return self.take(np.lexsort([key for key in keys if key is not None]))

    def _columns(self) -> dict[str, Any]:
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return {name: column for name, column in columns.items() if column is not None}

    @property
    def states_noise(self) -> bool:
        """Whether the rows have trials or standard errors."""
        return self.trials is not None or self.errors is not None

    def are_binary(self, sign: int) -> bool:
        """Return whether every value was written as 0 or 1."""
        return bool(np.isin(self.rewards, (0, sign, -np.inf)).all())

    @cached_property
    def repeats_disagree(self) -> bool:
        """Whether some task has two results of one arm that differ. The rows must be in order."""
        has_run = np.isfinite(self.rewards)
        tasks, arms, rewards = self.tasks[has_run], self.arms[has_run], self.rewards[has_run]
        is_repeat = (np.diff(tasks) == 0) & (np.diff(arms) == 0)
        differs = np.abs(np.diff(rewards)) > ALIKE * np.abs(rewards[1:])
        return bool((is_repeat & differs).any())

    def with_noise(self, noise_sd: float | None, as_trials: bool) -> Rows:
        """Return rows that state no noise with `noise_sd` as their errors, or as single trials."""
        if self.states_noise:
            return self
        if noise_sd:
            return replace(self, errors=np.full(len(self.rewards), noise_sd))
        if as_trials:
            return replace(self, trials=np.ones(len(self.rewards)))
        return self

    @property
    def typical_error(self) -> float | None:
        """The median of the standard errors that are stated and above 0, if there are any."""
        if self.errors is None or not (self.errors > 0).any():
            return None
        return float(np.median(self.errors[self.errors > 0]))

    def with_errors_filled(self, noise_sd: float | None, fallback: float | None) -> Rows:
        """Return the rows with a standard error in place of each one that is 0 or missing.

        That is `noise_sd` if it is given, else the median error of the row's task, and else the
        `fallback`. With none of the three, the errors say nothing and are dropped.
        """
        if self.errors is None:
            return self
        is_stated = self.errors > 0
        if is_stated.all():
            return self
        if noise_sd:
            return replace(self, errors=np.where(is_stated, self.errors, noise_sd))
        if fallback is None and not is_stated.any():
            return replace(self, errors=None)
        by_task = np.full(self.tasks.max() + 1, fallback or np.nan)
        if is_stated.any():
            tasks = self.tasks[is_stated]
            lower_medians, upper_medians = medians(self.errors[is_stated], tasks)
            by_task[tasks] = (lower_medians + upper_medians) / 2
        return replace(self, errors=np.where(is_stated, self.errors, by_task[self.tasks]))

    @property
    def weights(self) -> Floats:
        """Each row's trials or precision, or else 1. Among rates, a failed run is one trial."""
        if self.trials is not None:
            return np.nan_to_num(self.trials, nan=1.0)
        if self.errors is not None:
            return np.maximum(self.errors, _LEAST_ERROR) ** -2
        return np.ones(len(self.rewards))

    def results(self, sign: int) -> Floats:
        """Return the rewards, with a value well below its task's worst for each failed run."""
        if np.isfinite(self.rewards).all():
            return self.rewards
        results = with_failures(self.rewards, self.tasks, int(self.tasks.max(initial=0)) + 1)
        return np.where(np.isinf(self.rewards), self._within_range(results, sign), results)

    def plain_means(self, sign: int) -> tuple[Ints, Floats]:
        """Return the arms of one task's rows, and their mean rewards."""
        arms, places = np.unique(self.arms, return_inverse=True)
        weights = self.weights
        means = np.bincount(places, weights * self.results(sign)) / np.bincount(places, weights)
        return arms, self._within_range(means, sign)

    def _within_range(self, values: Floats, sign: int) -> Floats:
        if self.trials is None:
            return values
        return np.clip(values, *rate_bounds(sign < 0))

    def cells(self, arms: int, sign: int) -> Cells:
        """Return a row of cells for each task that has rows, or else one empty row."""
        tasks, task_places = np.unique(self.tasks, return_inverse=True)
        shape = max(len(tasks), 1), arms
        cells = self._gathered(task_places * arms + self.arms, shape[0] * arms, sign)
        return Cells(*(array.reshape(shape) for array in cells.arrays))

    def links(self, sign: int, priors: dict[Link, int]) -> list[Link]:
        """Return those of some links that suit the cells, the best first."""
        if self.states_noise:  # which is stated on the plain scale
            return [IDENTITY]
        width = int(self.arms.max(initial=0)) + 1
        pairs, places = np.unique(self.tasks * width + self.arms, return_inverse=True)
        cells = self._gathered(places, max(len(pairs), 1), sign)
        return ranked_links(priors, pairs // width, cells.means[0, : len(pairs)])

    def _gathered(self, places: Ints, size: int, sign: int) -> Cells:
        """Return `size` cells side by side, (1, size), given the place of each row's cell."""
        results = self.results(sign)
        weights = self._weights_of_repeats(places, results)
        are_unweighted = bool((weights == 1).all())
        pulls = places[None], results[None]
        if are_unweighted:
            cells = Cells.of_pulls(*pulls, size)
        else:
            cells = Cells.of_weighted_pulls(*pulls, weights[None], size)
        if self.freedom_shares is not None:
            shares = np.ones(size)
            np.minimum.at(shares, places, self.freedom_shares)
            cells = replace(cells, freedom=shares * cells.freedom)

        if self.trials is not None:
            counted = Cells.of_trials(*pulls, weights[None], size)
            if are_unweighted:  # the mean of 0s and 1s fixes their scatter
                return counted
            cells = replace(cells, means=self._within_range(cells.means, sign))
            return cells.bounded_by(counted.least_variances, counted.counts)
        if self.errors is not None:
            shares = weights / np.bincount(places, weights)[places]
            least_variances = np.bincount(places, shares**2 / self.weights, size).astype(float)
            cells = cells.bounded_by(least_variances[None], cells.counts)
        if np.isinf(self.rewards).any():
            has_result = np.bincount(places, np.isfinite(self.rewards), size) > 0
            has_only_failed = (cells.counts > 0) & ~has_result
            cells = replace(cells, means=np.where(has_only_failed, -np.inf, cells.means))
        return cells

    def _weights_of_repeats(self, places: Ints, results: Floats) -> Floats:
        """Return each row's weight in the mean of its cell.

        A rate is its arm's successes over its trials, so its rows weigh as their trials. Other rows
        may have a known part v of their variance, from a stated error or from subsamples. They get
        the weights 1 / (v + τ²) of a random-effects meta-analysis, where the moment estimate of
        DerSimonian and Laird (1986) gives each task's τ². So a row that claims a tiny error cannot
        outweigh the others if the rows differ by much more than their errors.
        """
        known = self.sampling_variances if self.errors is None else 1 / self.weights
        if known is None or not known.any():
            return self.weights
        precisions = 1 / np.where(known > 0, known, 1)
        shares = precisions / np.bincount(places, precisions)[places]
        deviations = results - np.bincount(places, shares * results)[places]
        left = (1 - shares) * (1 if self.freedom_shares is None else self.freedom_shares)
        excess = np.bincount(self.tasks, (known > 0) * (precisions * deviations**2 - left))
        per_unit = np.bincount(self.tasks, (known > 0) * precisions * left)
        between = np.maximum(excess, 0) / np.where(per_unit > 0, per_unit, np.inf)
        return np.where(known > 0, 1 / (1 / precisions + between[self.tasks]), 1)


_COLUMNS = [field.name for field in fields(Rows)]
