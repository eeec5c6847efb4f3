"""Every number that is reported of a task. They come from one posterior, on the metric's scale."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.indexing import Mask
from metasrm_runner.advice.model.links import Link
from metasrm_runner.advice.model.sampling import FixedSource
from metasrm_runner.advice.model.tails import stretched
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.ties import highest


@dataclass(frozen=True)
class Answers:
    """What is said of one task's arms. An exact result or an outlier is reported as measured."""

    belief: Belief
    plain: Cells  # in the metric's units
    link: Link
    linked: Cells  # the plain cells on the link's scale. The belief has them winsorised.
    bounds: tuple[float, float]  # that a mean lies within
    is_offered: Mask  # the arms that may be picked
    tails: Callable[[], Floats]  # computes `excess_tails`, which is slow and only the draws need

    @cached_property
    def is_as_measured(self) -> Mask:
        """Which arms are reported by their results alone, and not by the model."""
        return self.belief.openness[0] < 1

    @cached_property
    def estimates(self) -> Floats:
        """Each arm's estimate, (K,)."""
        modelled = self.link.inverse(self.belief.centre[0] + self._medians)
        return np.clip(np.where(self.is_as_measured, self.plain.means[0], modelled), *self.bounds)

    @cached_property
    def draws(self) -> Floats:
        """Draws of the arms' means, (count, K)."""
        source = FixedSource()
        count = int(np.clip(c.MOST_WORK / self.belief.model.roots.size, c.FEW_DRAWS, c.DRAWS))
        modelled = self._modelled_draws(source, count)
        if not self.is_as_measured.any():
            return np.clip(modelled, *self.bounds)
        as_measured = self._measured_draws(source, count)
        return np.clip(np.where(self.is_as_measured, as_measured, modelled), *self.bounds)

    def _modelled_draws(self, source: FixedSource, count: int) -> Floats:
        belief, posterior = self.belief, self.belief.posterior
        factors: Floats | float = 1
        if not belief.model.is_exact:
            is_noise_inferred = posterior.task.known_noise is None
            factors = error_factors(belief.cells, source, count, is_pooled_drawn=is_noise_inferred)
            factors = factors[:, posterior.task.arms[0]]
        draws = posterior.draws(posterior.mixture, source, count, factors)[0]
        return self.link.inverse(belief.centre + stretched(draws, belief, self.tails()))

    def _measured_draws(self, source: FixedSource, count: int) -> Floats:
        if self.belief.model.is_exact:
            return self.plain.means
        factors = error_factors(self.plain, source, count, is_pooled_drawn=False)
        normals = source.normal(count, len(self.is_offered))[0]
        return self.plain.means + np.sqrt(self.plain.variances) * factors * normals

    @cached_property
    def ranking(self) -> Ints:
        """The offered arms by their estimates. With exact rewards, measured ones come first."""
        belief, offered = self.belief, np.flatnonzero(self.is_offered)
        as_measured = self.linked.means[0] - belief.centre[0]
        merits = np.where(self.is_as_measured, as_measured, self._medians)
        merits = np.round(merits / belief.posterior.scale[0], 9)  # so that rounding breaks no tie
        is_untried = np.isinf(belief.scores[0])
        return offered[np.lexsort([-merits[offered], is_untried[offered]])]

    @cached_property
    def chances(self) -> Floats:
        """Each arm's chance of being the best on offer. Arms that tie share theirs."""
        is_best = highest(np.where(self.is_offered, self.draws, -np.inf), c.ALIKE)
        return (is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0)

    @property
    def expected_regret(self) -> float:
        """How far the pick is expected to fall short of the best arm.

        A t distribution has no mean once it is mapped back through a logarithm, and a few draws
        would carry the answer. So the draws are cut off twice as far out as the ends of their arm's
        interval, which a normal hardly ever passes.
        """
        draws = self.draws[:, self.is_offered]
        low, median, high = np.quantile(draws, [c.ENDS[0], 0.5, c.ENDS[1]], axis=0)
        draws = np.clip(draws, 2 * low - median, 2 * high - median)
        pick = int(self.is_offered[: self.ranking[0]].sum())
        return float(_above(draws, pick).max(axis=1).mean())

    def gaps(self, control: int) -> Floats:
        """Return draws of how far each arm's mean lies above the control's, (count, K)."""
        return _above(self.draws, control)

    @cached_property
    def _medians(self) -> Floats:
        """The median over the kind and the units of each arm's posterior mean, less the centre.

        Unlike a median of the draws, it is the same for arms that nothing tells apart.
        """
        means = self.belief.posterior.conditional_means(FixedSource(), c.FEW_DRAWS)
        return np.median(means[0], axis=0)


def _above(draws: Floats, arm: int) -> Floats:
    """Return how far each column lies above one of them, or 0 where that is only rounding."""
    gaps = draws - draws[:, [arm]]
    return np.where(np.abs(gaps) > c.ALIKE * np.abs(draws), gaps, 0)


def error_factors(cells: Cells, source: FixedSource, count: int, is_pooled_drawn: bool) -> Floats:
    """Return draws of each mean's true standard error over its estimated one, (count, K).

    A normal error times such a factor has Student's t distribution. The doubt about a variance has
    two parts. One is that of the task's pooled variance, which is left out if the posterior has
    drawn it already. The other is what it adds that arms may differ in their variances. Together
    they give about the degrees of freedom of Welch (1947), since 1/f adds over independent factors.

    Where a variance has a lower bound, no draw falls below it. The bound then also counts as some
    degrees of freedom: BOUND_FREEDOM times the share 1/φ of the scatter that it explains. Otherwise
    a second row that agrees with the first would make its arm far less certain.
    """
    noise = cells.noise
    has_repeats = np.isfinite(noise.freedom[0])
    ratios = np.ones((count, len(has_repeats)))
    if not has_repeats.any():
        return ratios

    is_bounded = cells.least_variances is not None
    bound_freedom = c.BOUND_FREEDOM / max(noise.typical[0], 1) if is_bounded else 0
    pooled_freedom = cells.freedom.sum() + bound_freedom
    arm_freedom = noise.freedom[0, has_repeats] + bound_freedom
    further_freedom = 1 / np.maximum(1 / arm_freedom - 1 / pooled_freedom, c.ALIKE)
    ratios[:, has_repeats] = source.variance_ratios(further_freedom, count)
    if not is_pooled_drawn:
        ratios[:, has_repeats] *= source.variance_ratios(np.array([pooled_freedom]), count)
    if is_bounded:
        ratios = np.maximum(cells.dispersions * ratios, 1) / np.maximum(cells.dispersions, 1)
    return np.sqrt(ratios)
