"""The rewards that a replay pays: each row as it would have been in its task's average block.

Released rows rest on this fit, which may take the shifts as factors. The advice needs only means
and their errors, and has the linear model of advice/blocks.py.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.blocks import Design, are_nested, medians, task_by_task, totals

_WILD = 20.0  # times the usual distance from a block's median: such a row says nothing of its shift
_SCALE_EVIDENCE = 2.0  # the log-likelihood by which another scale must beat the plain one
_STEPS_FOR_RATES = 8


def unshifted(
    tasks: Ints, arms: Ints, blocks: Ints, values: Floats, trials: Floats | None
) -> Floats:
    """Return the values without their blocks' shifts. Any that is not finite stays as it is."""
    result = values.copy()
    for rows in task_by_task(tasks, arms, blocks, values, trials):
        rows = rows[np.isfinite(values[rows])]
        if (
            1 < len(np.unique(blocks[rows])) < len(rows)
            and not are_nested(arms[rows], blocks[rows]).all()
        ):
            own = arms[rows], blocks[rows], values[rows]
            result[rows] = _of_values(*own) if trials is None else _of_rates(*own, trials[rows])
    return result


def _of_values(arms: Ints, blocks: Ints, values: Floats) -> Floats:
    """Remove the shifts on that scale on which they are most nearly the same for all arms."""
    blocks = np.unique(blocks, return_inverse=True)[1]
    is_used = ~_are_wild(blocks, values)
    design = Design(arms[is_used], blocks[is_used], np.ones(is_used.sum()))
    freedom = is_used.sum() - len(design.numbers) - blocks.max()  # that arms and blocks leave
    best, least = values, np.inf
    for linked, log_slopes, inverse in _scales(values, is_plain=freedom < 1):
        fit = design.fit(linked[is_used], is_noise_known=False)
        misfit = freedom * (np.log(fit.squares + 1e-300) / 2 - log_slopes[is_used].mean())
        if misfit < least - _SCALE_EVIDENCE:
            best, least = inverse(linked - fit.shifts[blocks]), misfit
    return best


def _scales(
    values: Floats, is_plain: bool
) -> Iterator[tuple[Floats, Floats, Callable[[Floats], Floats]]]:
    """Yield the values on each scale that they allow, the log of its slope, and the way back."""
    yield values, np.zeros(len(values)), np.asarray
    sign, sizes = np.sign(values[0]), np.sign(values[0]) * values
    if is_plain or not (sizes > 0).all():
        return
    yield np.log(sizes), -np.log(sizes), lambda logs: sign * np.exp(logs)
    if (sizes < 1).all():
        yield _logit(sizes), -np.log(sizes * (1 - sizes)), lambda logits: sign * _expit(logits)


def _are_wild(blocks: Ints, values: Floats) -> Any:
    """Return a mask of the rows that lie absurdly far from their block's median."""
    distances = np.abs(values - medians(values, blocks)[1])
    distinct = np.unique(distances[distances > 0])
    # Only rows beyond a gap are wild, so that the long tail of a revenue is not.
    gaps = np.flatnonzero(distinct[1:] > _WILD * distinct[:-1])
    gaps = gaps[gaps >= len(distinct) // 2]
    return distances > (distinct[gaps[0]] if len(gaps) else np.inf)


def _of_rates(arms: Ints, blocks: Ints, rates: Floats, trials: Floats) -> Floats:
    """Remove shifts of the log-odds, by iteratively reweighted least squares.

    Each row gets the rate that its arm would have had with the same share of every block's trials.
    """
    arms = np.unique(arms, return_inverse=True)[1]
    blocks = np.unique(blocks, return_inverse=True)[1]
    tried, won = totals(arms, blocks, trials), totals(arms, blocks, trials * np.abs(rates))
    cells = np.nonzero(tried)
    pooled = (won.sum() + 0.5) / (tried.sum() + 1)
    # Half a trial at the pooled rate is spread over each arm, so that no log-odds are infinite.
    pseudo_counts = tried[cells] * (0.5 / tried.sum(axis=1))[cells[0]]
    seen = (won[cells] + pseudo_counts * pooled) / (tried[cells] + pseudo_counts)
    logits = _logit((won + pooled) / (tried + 1))
    for _ in range(_STEPS_FOR_RATES):
        chances = _expit(logits[cells])
        design = Design(cells[0], cells[1], tried[cells] * chances * (1 - chances))
        working = logits[cells] + np.clip((seen - chances) / (chances * (1 - chances)), -5, 5)
        fit = design.fit(working, is_noise_known=True)
        of_arms = design.arm_means(working - fit.shifts[cells[1]])
        logits = np.clip(of_arms[:, None] + fit.shifts, -20, 20)

    chances, shares = _expit(logits), tried.sum(axis=0) / tried.sum()
    own_shares = tried / tried.sum(axis=1, keepdims=True)
    fair, own = chances @ shares, np.vecdot(chances, own_shares)
    plain = won.sum(axis=1) / tried.sum(axis=1)
    odds = fair / (1 - fair) / (own / (1 - own))  # by which an arm's own blocks have misled
    standardised = plain * odds / (1 + plain * (odds - 1))
    return (-1 if (rates < 0).any() else 1) * standardised[arms]


def _logit(chances: Floats) -> Floats:
    return np.log(chances / (1 - chances))


def _expit(logits: Floats) -> Floats:
    return 1 / (1 + np.exp(-logits))
