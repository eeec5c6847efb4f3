"""Blocks: measurements of one day, plate or fold share a shift, which is estimated and removed.

Within one task, row i of arm a in block b is y = μ_a + β_b + ε, where ε has the variance σ²/w.
The arms are fixed. A shift is N(0, gσ²/n_b), with n_b for the weight of the block's rows, and the
data say how large g is. So blocks that do not differ cost next to nothing.

Let d_a be the weight of an arm's rows, and N_ab that of its rows in a block. The singular values s
of N_ab/√(d_a n_b) say how far the design confounds shifts with arms: a contrast of blocks is seen
with the efficiency m = 1 − s². That is 1 in a balanced design, and 0 where blocks share no arm.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats, Ints

_SIZES = np.logspace(-2, 8, 41)  # of g, all equally likely beforehand
_UNSEEN = 1e-9  # an efficiency below this is 0
_WILD = 20.0  # times the usual distance from a block's median: such a row says nothing of its shift
_SCALE_EVIDENCE = 2.0  # the log-likelihood by which another scale must beat the plain one
_STEPS_FOR_RATES = 8
_MOST_PAIRS = 20_000_000  # of arm and block, in one task


class ShiftError(NamedTuple):
    """What the shifts' own error adds to the arms' means, in units of each mean's standard error.

    It is `directions` times independent normal numbers with these `variances`.
    """

    arms: Ints
    directions: Floats  # (arms, count), with orthonormal columns
    variances: Floats

    @property
    def unseen(self) -> int:
        """The number of directions of which the measurements say nothing."""
        return int((self.variances >= _SIZES[-1]).sum())

    def on(self, arms: Ints) -> ShiftError:
        """Return it with a row for each of these arms, which must include its own."""
        directions = np.zeros((max(arms.max(), self.arms.max()) + 1, len(self.variances)))
        directions[self.arms] = self.directions
        return ShiftError(arms, directions[arms], self.variances)

    def whitened(self, columns: Floats) -> Floats:
        """Return the columns times the inverse root of the errors' whole covariance, I + this."""
        shrunk = self.directions * (1 - (1 + self.variances) ** -0.5)
        return columns - shrunk @ (self.directions.T @ columns)


@dataclass(frozen=True)
class Unshifted:
    """One task's rows as they would have been in its average block."""

    values: Floats
    trials: Floats | None = None  # that would make a rate as sure as it is
    freedom_share: float = 1.0  # of the repeats' degrees of freedom, which the shifts leave over
    error: ShiftError | None = None


def each_task_unshifted(
    tasks: Ints,
    arms: Ints,
    blocks: Ints,
    values: Floats,
    trials: Floats | None,
    errors: Floats | None,
) -> Iterator[tuple[Ints, Unshifted]]:
    """Yield the places of each task's rows, and those rows without their blocks' shifts.

    Rows that are not finite are left out, and so is a task in which blocks make no difference.
    """
    keys = [each for each in (errors, trials, values, blocks, arms, tasks) if each is not None]
    order = np.lexsort(keys)  # so that the order of the rows changes no sum
    order = order[np.isfinite(values[order])]
    for rows in np.split(order, np.flatnonzero(np.diff(tasks[order])) + 1):
        if not 1 < len(np.unique(blocks[rows])) < len(rows):
            continue
        if trials is not None:
            yield rows, _of_rates(arms[rows], blocks[rows], values[rows], trials[rows])
        else:
            stated = None if errors is None else errors[rows]
            yield rows, _of_values(arms[rows], blocks[rows], values[rows], stated)


class _Fit(NamedTuple):
    shifts: Floats  # of the blocks, whose average by weight is 0
    squares: float  # that are left within the arms
    freedom_share: float
    error: ShiftError


class _Design:
    """Which arms were measured in which blocks, and with what weight. Each has some."""

    def __init__(self, arms: Ints, blocks: Ints, weights: Floats) -> None:
        self.numbers, self.arms = np.unique(arms, return_inverse=True)
        self.blocks, self.weights = blocks, weights
        self.of_arms, self.of_blocks = np.bincount(self.arms, weights), np.bincount(blocks, weights)
        table = _table(self.arms, blocks, weights)
        both = np.outer(self.of_arms, self.of_blocks)
        imbalance = (table - both / weights.sum()) / np.sqrt(both)
        self.left, self.confounding, self.right = np.linalg.svd(imbalance, full_matrices=False)

    def arm_means(self, values: Floats) -> Floats:
        return np.bincount(self.arms, self.weights * values) / self.of_arms

    def fit(self, values: Floats, is_noise_known: bool) -> _Fit:
        """Return the shifts' posterior means. If the noise is known, σ = 1."""
        means, roots = self.arm_means(values), np.sqrt(self.of_blocks)
        deviations = values - means[self.arms]
        sums = np.bincount(self.blocks, self.weights * deviations) / roots
        is_seen = 1 - self.confounding**2 > _UNSEEN
        contrasts = self.right @ sums
        balanced = sums - contrasts @ self.right  # the other contrasts, which have m = 1

        efficiencies = np.append(1 - self.confounding[is_seen] ** 2, 1)
        counts = np.append(np.ones(is_seen.sum()), len(roots) - 1 - len(contrasts))
        seen = np.append(contrasts[is_seen] ** 2, balanced @ balanced)
        variances = 1 / (efficiencies + 1 / _SIZES[:, None])  # of the contrasts, given each g
        total, freedom = self.weights @ deviations**2, len(values) - len(means)
        left_over = np.maximum(total - variances @ seen, 1e-12 * total + 1e-300)
        misfit = left_over if is_noise_known else freedom * np.log(left_over)
        misfit = misfit + np.log1p(_SIZES[:, None] * efficiencies) @ counts
        chances = np.exp((misfit.min() - misfit) / 2)
        variance = chances @ variances / chances.sum()

        # Where blocks share no arm, their arms are taken to be equally good on average.
        fitted = (
            np.sqrt(self.of_arms) * (means - np.average(means, weights=self.of_arms))
        ) @ self.left
        fitted[is_seen] = variance[:-1] * contrasts[is_seen]
        shifts = (fitted @ self.right + variance[-1] * balanced) / roots
        added = np.full(len(fitted), _SIZES[-1])
        added[is_seen] = np.minimum(variance[:-1] * self.confounding[is_seen] ** 2, _SIZES[-2])
        rest = values - shifts[self.blocks]
        return _Fit(
            shifts=shifts,
            squares=self.weights @ (rest - self.arm_means(rest)[self.arms]) ** 2,
            freedom_share=max(1 - (variance * efficiencies) @ counts / max(freedom, 1), 1e-6),
            error=ShiftError(self.numbers, self.left[:, added > _UNSEEN], added[added > _UNSEEN]),
        )


def _of_values(arms: Ints, blocks: Ints, values: Floats, errors: Floats | None) -> Unshifted:
    """Remove the shifts on that scale on which they are most nearly the same for all arms."""
    blocks = np.unique(blocks, return_inverse=True)[1]
    is_used = ~_are_wild(blocks, values)
    is_stated = errors is not None and bool((errors > 0).all())
    weights = errors**-2.0 if errors is not None and is_stated else np.ones(len(values))
    design = _Design(arms[is_used], blocks[is_used], weights[is_used])
    freedom = is_used.sum() - len(design.numbers) - blocks.max()  # that arms and blocks leave
    best, least = Unshifted(values), np.inf
    for linked, log_slopes, inverse in _scales(values, is_plain=is_stated or freedom < 1):
        fit = design.fit(linked[is_used], is_stated)
        misfit = freedom * (np.log(fit.squares + 1e-300) / 2 - log_slopes[is_used].mean())
        if misfit < least - _SCALE_EVIDENCE:
            unshifted = inverse(linked - fit.shifts[blocks])
            best, least = Unshifted(unshifted, None, fit.freedom_share, fit.error), misfit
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
    sizes = np.bincount(blocks)
    medians = values[np.lexsort((values, blocks))][sizes.cumsum() - (sizes + 1) // 2]
    distances = np.abs(values - medians[blocks])
    distinct = np.unique(distances[distances > 0])
    # Only rows beyond a gap are wild, so that the long tail of a revenue is not.
    gaps = np.flatnonzero(distinct[1:] > _WILD * distinct[:-1])
    gaps = gaps[gaps >= len(distinct) // 2]
    return distances > (distinct[gaps[0]] if len(gaps) else np.inf)


def _of_rates(arms: Ints, blocks: Ints, rates: Floats, trials: Floats) -> Unshifted:
    """Remove shifts of the log-odds, by iteratively reweighted least squares.

    Each row gets the rate that its arm would have had with the same share of every block's trials.
    """
    numbers, arms = np.unique(arms, return_inverse=True)
    blocks = np.unique(blocks, return_inverse=True)[1]
    tried, won = _table(arms, blocks, trials), _table(arms, blocks, trials * np.abs(rates))
    cells = np.nonzero(tried)
    pooled = (won.sum() + 0.5) / (tried.sum() + 1)
    # Half a trial at the pooled rate is spread over each arm, so that no log-odds are infinite.
    lent = tried[cells] * (0.5 / tried.sum(axis=1))[cells[0]]
    seen = (won[cells] + lent * pooled) / (tried[cells] + lent)
    logits = _logit((won + pooled) / (tried + 1))
    for _ in range(_STEPS_FOR_RATES):
        chances = _expit(logits[cells])
        design = _Design(cells[0], cells[1], tried[cells] * chances * (1 - chances))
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
    variances = ((chances * (1 - chances)) @ shares) ** 2 / design.of_arms
    worth = fair * (1 - fair) / variances / tried.sum(axis=1)  # of one trial
    sign = -1 if (rates < 0).any() else 1
    error = fit.error._replace(arms=numbers)
    return Unshifted(sign * standardised[arms], trials * worth[arms], error=error)


def _table(arms: Ints, blocks: Ints, values: Floats) -> Floats:
    """Return the sum of the values for each arm and block."""
    height, width = int(arms.max()) + 1, int(blocks.max()) + 1
    if height * width > _MOST_PAIRS:
        raise ConfigError(
            f"a task has {height:,} arms in {width:,} blocks, and the limit is {_MOST_PAIRS:,} "
            "pairs of them. Does env.block_column name the right column?"
        )
    return np.bincount(arms * width + blocks, values, height * width).reshape(height, width)  # type: ignore[return-value]


def _logit(chances: Floats) -> Floats:
    return np.log(chances / (1 - chances))


def _expit(logits: Floats) -> Floats:
    return 1 / (1 + np.exp(-logits))
