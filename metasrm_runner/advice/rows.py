"""The first stage: plain statistics, with a mixed model of any blocks, make rows into cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.constants import ALIKE, EXACT_RATIO
from metasrm_runner.advice.model.links import IDENTITY, Link, ranked_links
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.blocks import (
    Design,
    ShiftError,
    are_nested,
    medians,
    task_by_task,
)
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
        has_run = np.isfinite(self.rewards)
        tasks, arms, rewards = self.tasks[has_run], self.arms[has_run], self.rewards[has_run]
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
            failures = np.bincount(places, np.isinf(self.rewards), size)
            has_only_failed = failures >= cells.counts.clip(1)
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
        means = self._gathered(places, len(pairs) or 1, sign).means[0, : len(pairs)]
        return ranked_links(priors, pairs // width, means)


def without_blocks(rows: Rows, sign: int) -> tuple[Rows, ShiftError | None]:
    """Return the rows in order and as plain repeats, and the error of the last task's shifts."""
    if rows.blocks is None or not len(rows.arms):
        return rows.in_order(), None
    rows, parts, error = replace(rows, freedom_shares=np.ones(len(rows.arms))), [], None
    for own in task_by_task(rows.tasks, rows.arms, rows.blocks, rows.rewards, rows.weights):
        task = rows.take(own)
        assert task.blocks is not None
        has_blocks = len(np.unique(task.blocks)) > 1
        is_nested = are_nested(task.arms, task.blocks) & has_blocks
        is_crossed = ~is_nested & np.isfinite(task.rewards)
        crossed, error = _unshifted(task.take(is_crossed), sign)
        parts += [crossed, task.take(~is_nested & ~is_crossed)]
        if is_nested.any():
            parts.append(_one_row_a_block(task.take(is_nested), task.results(sign)[is_nested]))
    return replace(Rows.joined(parts), blocks=None).in_order(), error


def _unshifted(task: Rows, sign: int) -> tuple[Rows, ShiftError | None]:
    """Return rows as they would have been in their average block, and the error of that."""
    assert task.blocks is not None
    numbers, blocks = np.unique(task.blocks, return_inverse=True)
    if not 1 < len(numbers) < len(blocks):
        return task, None
    is_stated = task.errors is not None and bool((task.errors > 0).all())
    has_weights = is_stated or task.trials is not None
    weights = task.weights if has_weights else _weights_by_arm(task, blocks)
    design, rates = Design(task.arms, blocks, weights), np.abs(task.rewards)
    if task.trials is None:
        fit = design.fit(task.rewards, is_stated)
        rewards, shares = task.rewards - fit.shifts[blocks], np.full(len(blocks), fit.freedom_share)
        return replace(task, rewards=rewards, freedom_shares=shares), fit.error

    # Each trial is a result of 0 or 1. It is worth more by as much as the blocks explain.
    fit = design.fit(rates, False, (weights @ (rates * (1 - rates)), (weights - 1).sum()))
    plain, fair = design.arm_means(rates), design.arm_means(rates - fit.shifts[blocks])
    worth = (design.of_arms @ (plain * (1 - plain)) + 1) / (fit.squares / fit.freedom_share + 1)
    fair_rates = sign * np.clip(fair, 0, 1)[design.arms]
    return replace(task, rewards=fair_rates, trials=worth * weights), fit.error


def _weights_by_arm(task: Rows, blocks: Ints) -> Floats:
    """Return 1 for each row, but less where its arm's lead in its blocks varies absurdly much.

    So a wild result makes its own arm uncertain, and not the shift of its block.
    """
    leads: Floats = task.rewards - medians(task.rewards, blocks).mean(axis=0)
    cells = Cells.of_pulls(task.arms[None], leads[None], task.arms.max() + 1)
    variances = cells.squares[0] / np.maximum(cells.freedom[0], 1)
    if not variances.any():
        return np.ones(len(task.arms))
    most = np.quantile(variances[variances > 0], 0.5, method="lower") / EXACT_RATIO**2
    return most / np.maximum(variances[task.arms], most)


def _one_row_a_block(task: Rows, results: Floats) -> Rows:
    """Return each block's mean as one repeat. Stated noise grows to what those repeats show."""
    assert task.blocks is not None
    _, firsts, blocks = np.unique(task.blocks, return_index=True, return_inverse=True)
    weights = np.bincount(blocks, task.weights).astype(float)
    means = np.bincount(blocks, task.weights * results) / weights
    has_run = np.bincount(blocks, np.isfinite(task.rewards)) > 0
    task = replace(task.take(firsts), rewards=np.where(has_run, means, -np.inf))
    if not task.states_noise:
        return task
    numbers, arms = np.unique(task.arms, return_inverse=True)
    centres = (np.bincount(arms, weights * means) / np.bincount(arms, weights))[arms]
    noise = 1 if task.trials is None else np.maximum(abs(centres) * (1 - abs(centres)), 1e-300)
    pearson = weights @ ((means - centres) ** 2 / noise)
    weights /= max(pearson / max(len(arms) - len(numbers), 1), 1)
    if task.trials is None:
        return replace(task, errors=weights**-0.5)
    return replace(task, trials=weights)
