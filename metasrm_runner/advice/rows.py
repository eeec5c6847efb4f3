"""Measurements by the numbers of their tasks and arms, and the cells that they make."""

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
from metasrm_runner.tables.arranging import rate_bounds, with_failures


@dataclass(frozen=True)
class Rows:
    """Measurements, one in each row. Higher rewards are better, and a failed run is −∞."""

    tasks: Ints
    arms: Ints
    rewards: Floats
    trials: Floats | None = None  # of which each reward is the share of successes
    errors: Floats | None = None  # each reward's standard error
    blocks: Ints | None = None  # numbered in the order of their names
    freedom_shares: Floats | None = None  # that its repeats have left, once shifts are removed

    def take(self, index: Any) -> Rows:
        arrays = (getattr(self, field.name) for field in fields(self))
        return Rows(*(None if each is None else each[index] for each in arrays))  # type: ignore[arg-type]

    def in_order(self) -> Rows:
        """Return the rows sorted, so that the order in which they came cannot change any sum."""
        keys = self.errors, self.trials, self.rewards, self.arms, self.tasks
        return self.take(np.lexsort([each for each in keys if each is not None]))

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        columns = ([getattr(each, field.name) for each in parts] for field in fields(cls))
        return cls(*(None if each[0] is None else np.concatenate(each) for each in columns))  # type: ignore[arg-type]

    @property
    def states_noise(self) -> bool:
        return self.trials is not None or self.errors is not None

    def are_binary(self, sign: int) -> bool:
        """Return whether every value was written as 0 or 1. `sign` is −1 for losses."""
        return bool(np.isin(self.rewards, (0, sign, -np.inf)).all())

    @cached_property
    def repeats_disagree(self) -> bool:
        """Whether some task has two results of one arm that differ. The rows must be in order."""
        tasks, arms, rewards = (
            each[np.isfinite(self.rewards)] for each in (self.tasks, self.arms, self.rewards)
        )
        is_repeat = (np.diff(tasks) == 0) & (np.diff(arms) == 0)
        return bool((is_repeat & (np.abs(np.diff(rewards)) > ALIKE * np.abs(rewards[1:]))).any())

    def with_noise(self, noise_sd: float | None, as_trials: bool) -> Rows:
        """Return the rows with a stated σ as their errors, or with each as one trial."""
        if self.states_noise or not (noise_sd or as_trials):
            return self
        ones = np.ones(len(self.rewards))
        return replace(self, errors=noise_sd * ones) if noise_sd else replace(self, trials=ones)

    @property
    def weights(self) -> Floats:
        """Each row's trials or precision, or 1. A failed run is one trial, or the least precise."""
        if self.trials is not None:
            return np.nan_to_num(self.trials, nan=1.0)
        if self.errors is None:
            return np.ones(len(self.rewards))
        largest = float(np.nanmax(self.errors, initial=0))
        return np.maximum(np.nan_to_num(self.errors, nan=largest), 1e-60) ** -2

    def results(self, sign: int) -> Floats:
        """Return the rewards with each failed run as a replay pays it."""
        results = with_failures(self.rewards, self.tasks, int(self.tasks.max(initial=0)) + 1)
        return results if self.trials is None else np.clip(results, *rate_bounds(sign < 0))

    def cells(self, arms: int, sign: int) -> Cells:
        """Return a row of plain cells for each task that has rows, or else one empty row."""
        tasks, places = np.unique(self.tasks, return_inverse=True)
        shape = max(len(tasks), 1), arms
        cells = self._gathered(places * arms + self.arms, shape[0] * arms, sign)
        return Cells(*(each.reshape(shape) for each in cells.arrays))

    def _gathered(self, places: Ints, size: int, sign: int) -> Cells:
        """Return so many cells side by side, (1, size), given the place of each row's cell."""
        results = self.results(sign)[None]
        if self.trials is not None:
            cells = Cells.of_rates(places[None], results, self.weights[None], size)
        else:
            errors = None if self.errors is None else self.weights[None] ** -0.5
            cells = Cells.of_pulls(places[None], results, size, errors)
        if self.trials is None and np.isinf(self.rewards).any():
            has_only_failed = np.bincount(
                places, np.isinf(self.rewards), size
            ) >= cells.counts.clip(1)
            cells = replace(cells, means=np.where(has_only_failed, -np.inf, cells.means))
        if self.freedom_shares is not None:
            spent = np.bincount(places, 1 - self.freedom_shares, size) / cells.counts.clip(1)
            cells = replace(cells, freedom=cells.freedom * (1 - spent))
        return cells

    def plain_means(self, sign: int) -> tuple[Ints, Floats]:
        """Return the arms of one task's rows, and their mean rewards."""
        (arms, places), weights = np.unique(self.arms, return_inverse=True), self.weights
        sums = np.bincount(places, weights * self.results(sign))
        return arms, sums / np.bincount(places, weights)

    def links(self, sign: int, priors: dict[Link, int]) -> list[Link]:
        """Return those of some links that suit the cells, the best first."""
        if self.states_noise:  # which is stated on the plain scale
            return [IDENTITY]
        width = int(self.arms.max(initial=0)) + 1
        pairs, places = np.unique(self.tasks * width + self.arms, return_inverse=True)
        return ranked_links(
            priors, pairs // width, self._gathered(places, len(pairs), sign).means[0]
        )
