"""Turns rows that were measured in blocks into plain repeats.

A block is a day, a plate, a field or a question: a group of measurements that share a shift. The
error of a comparison comes from the units that were randomised, which are the pairs of an arm and a
block. So each task goes through two steps:

1. Rows of the same arm and block are subsamples, and are averaged into one repeat.
2. The blocks' shifts are estimated and removed, by the mixed model of core/numerics/blocks.py.

What is left among an arm's repeats is the interaction of arms and blocks. That is the error term of
a randomised block design, and with two arms it gives the paired t test.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.constants import EXACT_RATIO
from metasrm_runner.advice.rows import Rows
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.blocks import (
    UNSEEN,
    Design,
    ShiftError,
    are_nested,
    medians,
    task_by_task,
)


class Repeats(NamedTuple):
    """Rows without blocks, and the error that the shifts add to the last task's means."""

    rows: Rows
    shift_error: ShiftError | None


def without_blocks(rows: Rows, sign: int) -> Repeats:
    """Return the rows in order, and as plain repeats. `sign` is −1 if they are negated losses."""
    if rows.blocks is None or not len(rows.arms):
        return Repeats(rows.in_order(), None)
    count = len(rows.arms)
    rows = replace(rows, sampling_variances=np.zeros(count), freedom_shares=np.ones(count))
    places = task_by_task(rows.tasks, rows.arms, rows.blocks, rows.rewards, rows.weights)
    tasks = [_task_without_blocks(rows.take(task), sign) for task in places]
    joined = Rows.joined([task.rows for task in tasks])
    return Repeats(replace(joined, blocks=None).in_order(), tasks[-1].shift_error)


def has_idle_blocks(rows: Rows) -> bool:
    """Return whether the rows have blocks, but no block of a task holds two rows."""
    if rows.blocks is None or not len(rows.arms):
        return False
    blocks_of_tasks = rows.tasks * (rows.blocks.max() + 1) + rows.blocks
    return len(np.unique(blocks_of_tasks)) == len(rows.arms)


def _task_without_blocks(task: Rows, sign: int) -> Repeats:
    blocks = _block_numbers(task)
    if blocks.max() == 0:
        return Repeats(task, None)

    # An arm is nested if it shares no block, as when each shop runs one variant. Its blocks are
    # only its repeats, and have no shift to remove. The other arms are crossed with the blocks.
    is_nested = are_nested(task.arms, blocks)
    nested, crossed = task.take(is_nested), task.take(~is_nested)
    results = task.results(sign)
    nested = _averaged(nested, results[is_nested])
    averaged = _averaged(crossed, results[~is_nested])
    # If the averages are too few to show any error, the subsamples are all that there is.
    if len(averaged.arms) < len(crossed.arms) and _residual_freedom(averaged) > 0:
        crossed = averaged

    has_run = np.isfinite(crossed.rewards)
    unshifted, shift_error = _unshifted(crossed.take(has_run), sign)
    return Repeats(Rows.joined([unshifted, crossed.take(~has_run), nested]), shift_error)


def _block_numbers(task: Rows) -> Ints:
    """Return the number of each row's block, counting from 0 without gaps."""
    assert task.blocks is not None
    return np.unique(task.blocks, return_inverse=True)[1]


def _residual_freedom(task: Rows) -> int:
    """Return the degrees of freedom that least squares leaves after the arms and the blocks."""
    task = task.take(np.isfinite(task.rewards))
    if not len(task.arms):
        return 0
    design = Design(task.arms, _block_numbers(task), np.ones(len(task.arms)))
    return _freedom_after_shifts(design)


def _freedom_after_shifts(design: Design) -> int:
    unseen_shifts = np.count_nonzero(1 - design.confounding**2 <= UNSEEN)
    fitted_shifts = len(design.of_blocks) - 1 - unseen_shifts
    return int(len(design.arms) - len(design.of_arms) - fitted_shifts)


def _averaged(task: Rows, results: Floats) -> Rows:
    """Return one row for each pair of an arm and a block, with the mean of its `results`."""
    if not len(task.arms):
        return task
    pairs = _block_numbers(task) * (task.arms.max() + 1) + task.arms
    _, first_rows, units = np.unique(pairs, return_index=True, return_inverse=True)
    if len(first_rows) == len(pairs):
        return task
    weights = np.bincount(units, task.weights).astype(float)
    means = np.bincount(units, task.weights * results) / weights
    has_run = np.bincount(units, np.isfinite(task.rewards)) > 0
    averaged = replace(task.take(first_rows), rewards=np.where(has_run, means, -np.inf))
    if task.trials is not None:
        return replace(averaged, trials=weights)
    if task.errors is not None:
        return replace(averaged, errors=weights**-0.5)

    sizes = weights
    if sizes.min() == sizes.max():
        return averaged
    within = np.sum((results - means[units]) ** 2) / (len(units) - len(sizes))
    return replace(averaged, sampling_variances=within / sizes)


def _unshifted(task: Rows, sign: int) -> Repeats:
    """Return the rows as they would have been in their average block."""
    if not len(task.arms):
        return Repeats(task, None)
    blocks = _block_numbers(task)
    count = blocks.max() + 1
    if count in (1, len(blocks)):  # one block shifts nothing, and blocks of one row compare nothing
        return Repeats(task, None)
    weights = task.weights if task.states_noise else _weights_of_wild_arms(task, blocks)
    design = Design(task.arms, blocks, weights)

    if task.trials is None:
        fit = design.fit(task.rewards, is_noise_known=task.errors is not None)
        task = replace(task, rewards=task.rewards - fit.shifts[blocks])
        freedom_share, shift_error = fit.freedom_share, fit.error
    else:
        task, freedom_share, shift_error = _unshifted_rates(task, design, sign)
    if task.states_noise and _freedom_after_shifts(design) == 0:
        freedom_share = 0  # the rows cannot show more than their stated noise
    return Repeats(replace(task, freedom_shares=np.full(len(blocks), freedom_share)), shift_error)


def _unshifted_rates(task: Rows, design: Design, sign: int) -> tuple[Rows, float, ShiftError]:
    """Return rates without shifts, the share of their freedom that is left, and the shifts' error.

    The fit takes each trial as a result of 0 or 1. Where the blocks explain part of those results,
    as questions that are easy or hard for every arm do, a trial is worth more than one: its
    `worth` is the variance of the results before the shifts are removed, over that afterwards.
    """
    rates, trials = np.abs(task.rewards), design.weights
    squares_within, freedom_within = trials @ (rates * (1 - rates)), (trials - 1).sum()
    fit = design.fit(rates, is_noise_known=False, within=(squares_within, freedom_within))
    plain_means = design.arm_means(rates)
    squares_with_shifts = design.of_arms @ (plain_means * (1 - plain_means))
    worth = (squares_with_shifts + 1) / (fit.squares / fit.freedom_share + 1)

    # A single row may leave the range from 0 to 1, but an arm's mean must not.
    rates = rates - fit.shifts[design.blocks]
    means = design.arm_means(rates)
    rates += (np.clip(means, 0, 1) - means)[design.arms]

    # The shifts have spent fewer degrees of freedom than the rows have, so the share is above 0.
    freedom_of_rows = len(rates) - len(means)
    spent = (1 - fit.freedom_share) * (freedom_of_rows + freedom_within)
    freedom_share = 1 - spent / max(freedom_of_rows, 1)
    return replace(task, rewards=sign * rates, trials=worth * trials), freedom_share, fit.error


def _weights_of_wild_arms(task: Rows, blocks: Ints) -> Floats:
    """Return 1 for each row, but less where its arm's lead in its blocks varies absurdly much.

    So a wild result makes its own arm uncertain, and not the shift of its block.
    """
    lower_medians, upper_medians = medians(task.rewards, blocks)
    leads: Floats = task.rewards - (lower_medians + upper_medians) / 2
    cells = Cells.of_pulls(task.arms[None], leads[None], task.arms.max() + 1)
    variances = cells.squares[0] / np.maximum(cells.freedom[0], 1)
    if not variances.any():
        return np.ones(len(task.arms))
    usual = np.quantile(variances[variances > 0], 0.5, method="lower")
    largest_sane = usual / EXACT_RATIO**2
    return largest_sane / np.maximum(variances[task.arms], largest_sane)
