"""Removing the blocks' shifts, so that a replay draws each row as if from an average block.

A shift may add to the values, multiply them, or add to their log-odds. The linear model that
estimates the shifts on each of those scales is the `Design` of core/numerics/blocks.py. The rows
of stored replays depend on this fit, so a change to it changes published numbers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.blocks import Design, are_nested, medians, task_by_task, totals
from metasrm_runner.tables.labels import Mask

_WILD_GAP = 20.0  # the factor by which a wild row is further from its block's median than others
_EVIDENCE_FOR_A_SCALE = 2.0  # the log-likelihood by which a scale must beat the ones before it
_STEPS_FOR_RATES = 8


class _Transformed(NamedTuple):
    """A task's values on one scale."""

    values: Floats
    log_slopes: Floats  # of the transformation at each value; they make likelihoods comparable
    inverse: Callable[[Floats], Floats]


def unshifted(
    tasks: Ints, arms: Ints, blocks: Ints, values: Floats, trials: Floats | None
) -> Floats:
    """Return the values without their blocks' shifts. A value that is not finite stays as it is.

    Each argument has one element for each row. With `trials`, the values are rates.
    """
    result = values.copy()
    for task_rows in task_by_task(tasks, arms, blocks, values, trials):
        rows = task_rows[np.isfinite(values[task_rows])]
        has_real_blocks = 1 < len(np.unique(blocks[rows])) < len(rows)
        if not has_real_blocks or are_nested(arms[rows], blocks[rows]).all():
            continue
        if trials is None:
            result[rows] = _unshifted_values(arms[rows], blocks[rows], values[rows])
        else:
            result[rows] = _unshifted_rates(arms[rows], blocks[rows], values[rows], trials[rows])
    return result


def _unshifted_values(arms: Ints, blocks: Ints, values: Floats) -> Floats:
    """Remove one task's shifts, on the scale with the highest likelihood (as Box and Cox do)."""
    blocks = np.unique(blocks, return_inverse=True)[1]
    is_used = ~_are_wild(blocks, values)
    design = Design(arms[is_used], blocks[is_used], np.ones(is_used.sum()))
    freedom = is_used.sum() - len(np.unique(arms[is_used])) - blocks.max()
    scales = _scales(values)
    if freedom < 1:  # every scale would fit exactly
        scales = scales[:1]

    best = values
    least_misfit = np.inf
    for scale in scales:
        fit = design.fit(scale.values[is_used], is_noise_known=False)
        log_noise = np.log(fit.squares + 1e-300) / 2
        misfit = freedom * (log_noise - scale.log_slopes[is_used].mean())  # −log-likelihood
        if misfit < least_misfit - _EVIDENCE_FOR_A_SCALE:
            best = scale.inverse(scale.values - fit.shifts[blocks])
            least_misfit = misfit
    return best


def _scales(values: Floats) -> list[_Transformed]:
    """Return the values as they are, and as logarithms and log-odds where those exist."""
    scales = [_Transformed(values, np.zeros(len(values)), np.asarray)]
    sign = np.sign(values[0])  # losses arrive with their sign turned
    sizes = sign * values
    if (sizes > 0).all():
        logs = np.log(sizes)
        scales.append(_Transformed(logs, -logs, lambda logs: sign * np.exp(logs)))
        if (sizes < 1).all():
            log_slopes = -np.log(sizes * (1 - sizes))
            scales.append(_Transformed(_logit(sizes), log_slopes, lambda x: sign * _expit(x)))
    return scales


def _are_wild(blocks: Ints, values: Floats) -> Mask:
    """Return a mask of the rows that are too far from their block's median to show its shift.

    Sorted, the distances then jump in their upper half, as in 1, 2, 3, 900. A long tail does not.
    """
    _, upper_medians = medians(values, blocks)
    distances = np.abs(values - upper_medians)
    distinct = np.unique(distances[distances > 0])
    before_gaps = np.flatnonzero(distinct[1:] > _WILD_GAP * distinct[:-1])
    before_gaps = before_gaps[before_gaps >= len(distinct) // 2]
    limit = distinct[before_gaps[0]] if len(before_gaps) else np.inf
    return distances > limit


def _unshifted_rates(arms: Ints, blocks: Ints, rates: Floats, trials: Floats) -> Floats:
    """Give each row its arm's rate, as if all arms had spread their trials alike over blocks."""
    arms = np.unique(arms, return_inverse=True)[1]
    blocks = np.unique(blocks, return_inverse=True)[1]
    tried = totals(arms, blocks, trials)  # (arms, blocks)
    won = totals(arms, blocks, trials * np.abs(rates))
    chances = _fit_chances(tried, won)

    # Each arm's fitted rate under the task's mix of blocks, and under the mix that it did get.
    fair_rates = chances @ (tried.sum(axis=0) / tried.sum())
    actual_rates = np.vecdot(chances, tried / tried.sum(axis=1, keepdims=True))
    odds_ratios = fair_rates / (1 - fair_rates) / (actual_rates / (1 - actual_rates))

    observed = won.sum(axis=1) / tried.sum(axis=1)
    standardised = observed * odds_ratios / (1 + observed * (odds_ratios - 1))
    sign = -1 if (rates < 0).any() else 1
    return sign * standardised[arms]


def _fit_chances(tried: Floats, won: Floats) -> Floats:
    """Return each arm's chance of success in each block, (arms, blocks), by logistic regression.

    The log-odds are an arm's effect plus a block's shift. The fit is by iteratively reweighted
    least squares.
    """
    cells = np.nonzero(tried)
    cell_arms, cell_blocks = cells
    pooled_rate = (won.sum() + 0.5) / (tried.sum() + 1)
    # Half a trial at the pooled rate is spread over each arm, so that no log-odds are infinite.
    pseudo_trials = tried[cells] * (0.5 / tried.sum(axis=1))[cell_arms]
    observed = (won[cells] + pseudo_trials * pooled_rate) / (tried[cells] + pseudo_trials)

    logits = _logit((won + pooled_rate) / (tried + 1))
    for _ in range(_STEPS_FOR_RATES):
        chances = _expit(logits[cells])
        design = Design(cell_arms, cell_blocks, tried[cells] * chances * (1 - chances))
        step = np.clip((observed - chances) / (chances * (1 - chances)), -5, 5)
        working_response = logits[cells] + step
        fit = design.fit(working_response, is_noise_known=True)
        arm_effects = design.arm_means(working_response - fit.shifts[cell_blocks])
        logits = np.clip(arm_effects[:, None] + fit.shifts, -20, 20)
    return _expit(logits)


def _logit(chances: Floats) -> Floats:
    return np.log(chances / (1 - chances))


def _expit(logits: Floats) -> Floats:
    return 1 / (1 + np.exp(-logits))
