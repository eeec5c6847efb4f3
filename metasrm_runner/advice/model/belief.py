"""What is believed about the arms of a task that is being played, on the link's scale."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.posterior import Moments, Posterior, RandomSource
from metasrm_runner.core.numerics.arrays import Floats, outer
from metasrm_runner.core.numerics.blocks import ShiftError


@dataclass(frozen=True)
class Belief:
    """The posterior of one task for each of B seeds, with some arms held to their own results.

    An exact result is its arm's mean. An outlier is its arm's mean too, however little it says
    about the others. Means and draws are given less the task's `centre`.
    """

    model: Model
    cells: Cells
    most_measured: int  # the most arms that any seed could have measured
    shift_error: ShiftError | None = None  # where a single task was measured in blocks

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.model, self.cells, self.most_measured, self.shift_error)

    @property
    def centre(self) -> Floats:
        return self.posterior.centre[:, None]

    @cached_property
    def openness(self) -> Floats:
        """How far each arm's mean follows the posterior, and not its own cell, (B, K)."""
        return 1 - (np.sign(self.cells.counts) if self.model.is_exact else self.cells.outlying)

    @property
    def is_settled(self) -> Any:
        """A mask of the arms that are not worth another pull."""
        return self.openness == 0

    @cached_property
    def moments(self) -> Moments:
        """The posterior's moments. Scale the covariance by `openness` on both sides."""
        moments = self.posterior.moments
        return moments._replace(mean=self._held(moments.mean[:, None])[:, 0])

    @cached_property
    def shape_variances(self) -> Floats:
        """The variance of each arm's s·z_a before any arm is measured, at this task's scale."""
        moments, model = self.moments, self.model
        shared = moments.shared[:, None] * np.diagonal(model.theta_covariance, axis1=1, axis2=2)
        return shared + moments.own[:, None] * np.diagonal(model.covariance, axis1=1, axis2=2)

    @cached_property
    def variances(self) -> Floats:
        """The variance of each arm's mean, (B, K)."""
        learned = np.einsum("brk,brk->bk", self.moments.left, self.moments.right)
        return np.maximum(self.shape_variances + learned, 0) * self.openness**2

    def covariances(self, arms: Any = slice(None)) -> Floats:
        """Return the covariance of the means of some arms with those of all, (B, some, K)."""
        moments, model = self.moments, self.model
        shared = moments.shared[:, None, None] * model.theta_covariance[:, arms]
        own = moments.own[:, None, None] * model.covariance[:, arms]
        learned = moments.left[..., arms].mT @ moments.right
        return (shared + own + learned) * outer(self.openness[:, arms], self.openness)

    @cached_property
    def scores(self) -> Floats:
        """The numbers whose highest is the pick. With exact rewards it must be a measured arm."""
        is_measured = self.cells.counts > 0
        has_a_result = (is_measured & (self.cells.outlying < 1)).any(axis=1, keepdims=True)
        is_untried = self.model.is_exact & has_a_result & ~is_measured
        return np.where(is_untried, -np.inf, self.moments.mean)

    def draws(self, source: RandomSource, count: int) -> Floats:
        """Return draws of the means that have the `moments`, (B, count, K)."""
        return self._held(self.posterior.draws(self.posterior.for_choosing, source, count))

    def _held(self, values: Floats) -> Floats:
        """Return values, (B, count, K), drawn to each arm's own cell as far as it is not open."""
        openness, own = self.openness[:, None], (self.cells.means - self.centre)[:, None]
        return openness * values + (1 - openness) * own
