"""Every number that is reported of a task. They come from one posterior, on the metric's scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.links import Link
from metasrm_runner.advice.model.tails import stretched
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.ties import highest


class FixedSource:
    """Always the same random numbers, so that the same table gets the same advice."""

    def __init__(self) -> None:
        self._generator = np.random.default_rng(0)

    def normal(self, *shape: int) -> Floats:
        return self._generator.standard_normal((1, *shape))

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
        modelled = posterior.draws(posterior.mixture, source, count)[0]
        modelled = self.belief.centre + stretched(modelled, self.belief, self.tails())
        own = self.plain.means
        if self.is_held.any() and not self.belief.model.is_exact:
            own = own + self.plain.errors * source.normal(count, arms)[0]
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
