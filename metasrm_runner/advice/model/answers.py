"""Every number that is reported of a task. They come from one posterior, on the metric's scale."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.links import Link
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.posterior import Belief
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.ties import highest

NORMAL_TAILS = np.zeros(2)


class FixedSource:
    """Always the same random numbers, so that the same table gets the same advice."""

    def __init__(self) -> None:
        self._generator = np.random.default_rng(0)

    def normal(self, *shape: int) -> Floats:
        """Return normal numbers in pairs of opposite sign, so that chance favours no side."""
        count, *rest = shape
        normals = self._generator.standard_normal(((count + 1) // 2, *rest)).repeat(2, axis=0)
        normals[1::2] *= -1
        return normals[None, :count]

    def variance_ratios(self, freedom: Floats, count: int) -> Floats:
        """Return draws of a true variance over its estimate, f / χ²_f, as (count, len(freedom))."""
        freedom = np.maximum(freedom, 1)
        return freedom / self._generator.chisquare(freedom, (count, len(freedom)))

    def uniform(self, *shape: int) -> Floats:
        """Return one number from each of so many equal strata, which leaves less to chance."""
        return ((np.arange(shape[0]) + 0.5) / shape[0])[None]


@dataclass(frozen=True)
class Answers:
    """What is said of one task's arms. An exact result or an outlier is reported as measured."""

    belief: Belief
    plain: Cells  # in the metric's own units
    link: Link
    linked: Cells  # the plain cells on its scale. The belief has them winsorised.
    bounds: tuple[float, float]  # that a mean lies within
    is_offered: Any  # a mask of the arms that may be picked
    tails: Callable[[], Floats]  # gives their excess, which only the draws need

    @cached_property
    def is_held(self) -> Any:
        """A mask of the arms that are reported by their own results alone."""
        return self.belief.openness[0] < 1

    @cached_property
    def estimates(self) -> Floats:
        """Each arm's estimate, (K,)."""
        modelled = self.link.inverse(self.belief.centre[0] + self._centres)
        return np.clip(np.where(self.is_held, self.plain.means[0], modelled), *self.bounds)

    @cached_property
    def draws(self) -> Floats:
        """Draws of the arms' means, (count, K)."""
        posterior, source, arms = self.belief.posterior, FixedSource(), len(self.is_offered)
        count = int(np.clip(c.MOST_WORK / self.belief.model.roots.size, c.FEW_DRAWS, c.DRAWS))
        factors = None
        if not self.belief.model.is_exact:
            is_noise_inferred = posterior.task.known_noise is None
            factors = _error_factors(self.belief.cells, source, count, is_noise_inferred)
            factors = factors[:, posterior.task.arms[0]]
        modelled = posterior.draws(posterior.mixture, source, count, error_factors=factors)[0]
        modelled = self.belief.centre + stretched(modelled, self.belief, self.tails())
        own = self.plain.means
        if self.is_held.any() and not self.belief.model.is_exact:
            factors = _error_factors(self.plain, source, count, is_pooled_drawn=False)
            own = own + np.sqrt(self.plain.variances) * factors * source.normal(count, arms)[0]
        return np.clip(np.where(self.is_held, own, self.link.inverse(modelled)), *self.bounds)

    @cached_property
    def ranking(self) -> Ints:
        """The offered arms by their estimates. With exact rewards, measured ones come first."""
        belief, offered = self.belief, np.flatnonzero(self.is_offered)
        own = self.linked.means[0] - belief.centre[0]
        merits = np.where(self.is_held, own, self._centres) / belief.posterior.scale[0]
        keys = -np.round(merits, 9), np.isinf(belief.scores[0])  # rounding must break no tie
        return offered[np.lexsort([key[offered] for key in keys])]

    @cached_property
    def chances(self) -> Floats:
        """Each arm's chance of being the best on offer. Arms that tie share theirs."""
        is_best = highest(np.where(self.is_offered, self.draws, -np.inf), c.ALIKE)
        return (is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0)

    @property
    def expected_regret(self) -> float:
        """How far the pick is expected to fall short of the best arm."""
        return float(self.gaps(self.ranking[0])[:, self.is_offered].max(axis=1).mean())

    def gaps(self, control: int) -> Floats:
        """Return draws of how far each arm's mean lies above the control's, (count, K)."""
        gaps = self.draws - self.draws[:, [control]]
        return np.where(np.abs(gaps) > c.ALIKE * np.abs(self.draws), gaps, 0)

    @cached_property
    def _centres(self) -> Floats:
        """The posterior median of each arm's mean given the task's kind and units, less the centre.

        Unlike a median of the draws, it is the same for arms that nothing tells apart.
        """
        posterior = self.belief.posterior
        means = posterior.draws(posterior.mixture, FixedSource(), c.FEW_DRAWS, of_means=True)
        return np.median(means[0], axis=0)


def _error_factors(cells: Cells, source: FixedSource, count: int, is_pooled_drawn: bool) -> Floats:
    """Return draws of each mean's true standard error over its estimated one, (count, K).

    A normal error times such a factor has Student's t distribution. The doubt has two parts: that
    of the task's pooled variance, which the posterior may have drawn already, and what each arm's
    own variance adds. Together they give Welch's degrees of freedom.

    Where a variance has a lower bound, no draw falls below it. The bound then also counts as some
    degrees of freedom, as far as it explains the scatter. Otherwise a second row that agrees with
    the first would make its arm far less certain.
    """
    noise, has_bounds = cells.noise, cells.least_variances is not None
    has_repeats = np.isfinite(noise.freedom[0])
    ratios = np.ones((count, len(has_repeats)))
    if not has_repeats.any():
        return ratios
    of_bound = c.BOUND_FREEDOM / max(noise.typical[0], 1) if has_bounds else 0
    pooled_freedom = cells.freedom.sum() + of_bound
    arm_freedom = noise.freedom[0, has_repeats] + of_bound
    further_freedom = 1 / np.maximum(1 / arm_freedom - 1 / pooled_freedom, c.ALIKE)
    ratios[:, has_repeats] = source.variance_ratios(further_freedom, count)
    if not is_pooled_drawn:
        ratios[:, has_repeats] *= source.variance_ratios(np.array([pooled_freedom]), count)
    if has_bounds:
        ratios = np.maximum(cells.dispersions * ratios, 1) / np.maximum(cells.dispersions, 1)
    return np.sqrt(ratios)


def excess_tails(model: Model, cells: Cells) -> Floats:
    """Return by how much the squared z-scores at the two `ENDS` exceed those of a normal.

    Real arms stray further than a normal allows, above all downwards. Choices hardly suffer from
    it, but intervals would. Each earlier task, (T, K), shows the arms that the advice would have
    measured, and the model must predict the others.
    """
    cells = cells.take(np.count_nonzero(cells.counts, axis=1) > 3)
    cells = cells.take(slice(None, None, 1 + cells.counts.size // c.TAIL_CELLS))
    is_seen = cells.counts > 0
    is_shown = _favourites(cells)
    is_hidden = is_seen & ~is_shown & (cells.outlying < 1)
    if not is_hidden.any():
        return NORMAL_TAILS
    shown = Cells(*(each * is_shown for each in cells.arrays))
    belief = Belief(model, shown, int(is_shown.sum(axis=1).max()))
    misses = cells.means - belief.centre - belief.moments.mean
    variances = belief.variances + _noise(belief, cells)
    scores = misses[is_hidden] / np.sqrt(variances[is_hidden] + 1e-300)
    ends = np.maximum(np.quantile(scores, c.ENDS) * [-1, 1], 0)
    trust = len(scores) / (len(scores) + 1 / c.ENDS[0])  # an end needs so many cells to show at all
    return trust * np.maximum(ends**2 - NormalDist().inv_cdf(c.ENDS[0]) ** 2, 0)


def stretched(draws: Floats, belief: Belief, excess: Floats) -> Floats:
    """Return one task's draws of its means, (count, K), spread out on each side of their median.

    Only the variance that rests on the shape grows, and not that of the task's level, nor that of
    an arm's own pulls.
    """
    if not excess.any():
        return draws
    low, middle, high = np.quantile(draws, [c.ENDS[0], 0.5, c.ENDS[1]], axis=0)
    variances = belief.variances
    own_share = np.minimum(variances / _noise(belief, belief.cells), 1)
    borrowed = (1 - own_share) * np.minimum(variances, belief.shape_variances)
    reach = np.array([low, high]) - middle
    below, above = np.sqrt(1 + excess[:, None] * borrowed / (reach**2 + 1e-300))
    return middle + (draws - middle) * np.where(draws < middle, below, above)


def _favourites(cells: Cells) -> Any:
    """Return a mask of each task's arms that rank best in the other tasks, at most half of them."""
    is_seen = cells.counts > 0
    sizes = is_seen.sum(axis=1, keepdims=True)
    merits = is_seen * (sizes - 1 - 2 * _places(np.where(is_seen, cells.means, -np.inf)))
    by_others = np.where(is_seen, merits.sum(axis=0) - merits, -np.inf)
    return _places(by_others) < np.minimum(sizes // 2, c.REVEALED_ARMS)


def _places(scores: Floats) -> Ints:
    """Return each score's place in its row, where 0 is the highest."""
    return np.argsort(np.argsort(-scores, kind="stable"))


def _noise(belief: Belief, cells: Cells) -> Floats:
    """Return the noise variance of each cell's mean, which is ∞ in a hole."""
    if cells.least_variances is not None:
        variances = cells.variances
    else:
        of_one_pull = belief.moments.noise[:, None] * belief.posterior.task.relative_noise
        variances = of_one_pull / np.maximum(cells.counts, 1)
    return np.where(cells.counts > 0, variances + 1e-300, np.inf)
