"""Measurements by the numbers of their tasks and arms, and the cells that they make."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.constants import ALIKE
from metasrm_runner.advice.model.links import IDENTITY, Link, ranked_links
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.blocks import ShiftError, each_task_unshifted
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
    freedom_shares: Floats | None = (
        None  # that its task's repeats have left, once shifts are removed
    )

    def take(self, index: Any) -> Rows:
        arrays = (getattr(self, field.name) for field in fields(self))
        return Rows(*(None if each is None else each[index] for each in arrays))  # type: ignore[arg-type]

    def in_order(self) -> Rows:
        """Return the rows sorted, so that the order in which they came cannot change any sum."""
        keys = self.errors, self.trials, self.rewards, self.arms, self.tasks
        return self.take(np.lexsort([each for each in keys if each is not None]))

    def without_shifts(self) -> tuple[Rows, ShiftError | None]:
        """Return the rows in order and less their blocks' shifts, and the last task's error."""
        if self.blocks is None:
            return self.in_order(), None
        rewards, shares, error = self.rewards.copy(), np.ones(len(self.rewards)), None
        trials = None if self.trials is None else self.trials.copy()
        for own, unshifted in each_task_unshifted(
            self.tasks, self.arms, self.blocks, self.rewards, self.trials, self.errors
        ):
            rewards[own], shares[own], error = (
                unshifted.values,
                unshifted.freedom_share,
                unshifted.error,
            )
            if trials is not None:
                trials[own] = unshifted.trials
        rows = Rows(self.tasks, self.arms, rewards, trials, self.errors, None, shares)
        return rows.in_order(), error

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

    @cached_property
    def links(self) -> list[Link]:
        """The links that these rows allow, the best first. Stated noise is on the plain scale."""
        return (
            [IDENTITY] if self.states_noise else ranked_links(self.tasks, self.arms, self.rewards)
        )

    def with_noise(self, noise_sd: float | None, as_trials: bool) -> Rows:
        """Return the rows with a stated σ as their errors, or with each as one trial."""
        if self.states_noise or not (noise_sd or as_trials):
            return self
        ones = np.ones(len(self.rewards))
        return replace(self, errors=noise_sd * ones) if noise_sd else replace(self, trials=ones)

    def cells(self, arms: int, sign: int, link: Link, usual_spread: Floats | None = None) -> Cells:
        """Return a row of cells for each task that has rows, or else one empty row.

        Without a `usual_spread`, the tasks' own show what is usual. The rows must be in order.
        """
        if not len(self.rewards):
            return Cells.empty(1, arms)
        sizes = np.unique_counts(self.tasks).counts
        starts = sizes.cumsum() - sizes
        # Tasks that have equally many rows make one array.
        groups = [self.take(starts[sizes == n, None] + np.arange(n)) for n in np.unique(sizes)]
        if self.trials is not None:
            cells = Cells.joined([each._rates(arms, sign) for each in groups])
        elif usual_spread is None:
            pulls = [(each.arms, each.rewards, each.known_errors) for each in groups]
            cells = Cells.of_history(pulls, arms, link)
        else:
            (own,) = groups
            cells = Cells.of_pulls(
                own.arms, own.rewards, arms, link, usual_spread, own.known_errors
            )
        cells = cells.take(np.argsort(np.argsort(sizes, kind="stable")))
        if self.freedom_shares is None:
            return cells
        shares = np.minimum.reduceat(self.freedom_shares, starts)
        return replace(cells, freedom=cells.freedom * shares[:, None])

    def _rates(self, arms: int, sign: int) -> Cells:
        """Return the cells of shares of successes, where a failed run is one trial that is lost."""
        assert self.trials is not None
        rates = np.clip(self.rewards, *rate_bounds(sign < 0))
        return Cells.of_rates(self.arms, rates, np.nan_to_num(self.trials, nan=1.0), arms)

    @property
    def known_errors(self) -> Floats | None:
        """The standard errors. A failure has none of its own, and gets the largest."""
        if self.errors is None:
            return None
        return np.nan_to_num(self.errors, nan=float(np.nanmax(self.errors, initial=0)))

    def plain_means(self, sign: int) -> tuple[Ints, Floats]:
        """Return the arms of one task's rows, and their mean rewards as a replay has them."""
        arms, places = np.unique(self.arms, return_inverse=True)
        rewards, weights = with_failures(self.rewards, 0 * places, 1), np.ones(len(places))
        if self.trials is not None:
            rewards = np.clip(rewards, *rate_bounds(sign < 0))
            weights = np.nan_to_num(self.trials, nan=1.0)
        elif (errors := self.known_errors) is not None:
            weights = 1 / np.maximum(errors, 1e-60) ** 2
        return arms, np.bincount(places, weights * rewards) / np.bincount(places, weights)
