"""Paired, blocked and nested designs, by a linear mixed model in the metric's own units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.constants import EXACT_RATIO
from metasrm_runner.advice.rows import Rows
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.blocks import (
    Design,
    ShiftError,
    are_nested,
    medians,
    task_by_task,
)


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
    return replace(
        task, rewards=sign * np.clip(fair, 0, 1)[design.arms], trials=worth * weights
    ), fit.error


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
