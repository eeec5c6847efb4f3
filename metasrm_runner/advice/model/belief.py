"""What is believed of a task: its posterior, with exact results and outliers held fixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.indexing import Mask
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.posterior import Moments, Posterior
from metasrm_runner.advice.model.sampling import RandomSource
from metasrm_runner.core.numerics.arrays import Floats, outer
from metasrm_runner.core.numerics.blocks import ShiftError

_ALL_ARMS = slice(None)


@dataclass(frozen=True)
class Belief:
    """The belief about one task for each of B seeds. Means and draws are less the `centre`.

    An exact result is its arm's mean. An outlier's mean is the poor value that stands in for it,
    and `Answers` reports the measured one. Every other arm follows the posterior.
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
        """The average of each task's measured means, (B, 1)."""
        return self.posterior.centre[:, None]

    @cached_property
    def openness(self) -> Floats:
        """How far each arm's mean follows the posterior and not its cell, from 0 to 1, (B, K)."""
        if self.model.is_exact:
            return 1 - np.sign(self.cells.counts)
        return 1 - self.cells.outlying

    @property
    def is_settled(self) -> Mask:
        """Which arms are not worth another pull, (B, K)."""
        return self.openness == 0

    @cached_property
    def moments(self) -> Moments:
        """The mean, and a covariance that must still be scaled by `openness` on both sides."""
        moments = self.posterior.moments
        return moments._replace(mean=self.towards_cells(moments.mean[:, None])[:, 0])

    @cached_property
    def shape_variances(self) -> Floats:
        """The variance of each arm's s·z before any arm is measured, at this task's scale."""
        moments, model = self.moments, self.model
        of_theta = moments.of_theta[:, None] * np.linalg.diagonal(model.theta_covariance)
        return of_theta + moments.of_deviation[:, None] * np.linalg.diagonal(model.covariance)

    @cached_property
    def variances(self) -> Floats:
        """The variance of each arm's mean, (B, K)."""
        learned = np.einsum("brk,brk->bk", self.moments.left, self.moments.right)
        return np.maximum(self.shape_variances + learned, 0) * self.openness**2

    def covariances(self, arms: slice | list[int] | Mask = _ALL_ARMS) -> Floats:
        """Return the covariance of the means of some arms with those of all, (B, some, K)."""
        moments, model = self.moments, self.model
        of_theta = moments.of_theta[:, None, None] * model.theta_covariance[:, arms]
        of_deviation = moments.of_deviation[:, None, None] * model.covariance[:, arms]
        learned = moments.left[..., arms].mT @ moments.right
        return (of_theta + of_deviation + learned) * outer(self.openness[:, arms], self.openness)

    @cached_property
    def scores(self) -> Floats:
        """The numbers by which Auto-metaSRM picks. With exact rewards, untried arms have −∞."""
        if not self.model.is_exact:
            return self.moments.mean
        is_measured = self.cells.counts > 0
        has_a_result = (is_measured & (self.cells.outlying < 1)).any(axis=1, keepdims=True)
        return np.where(has_a_result & ~is_measured, -np.inf, self.moments.mean)

    def draws(self, source: RandomSource, count: int) -> Floats:
        """Return draws of the means that have the `moments`, (B, count, K)."""
        return self.towards_cells(self.posterior.draws(self.posterior.for_choosing, source, count))

    def towards_cells(self, values: Floats) -> Floats:
        """Return values, (B, count, K), moved to each arm's cell as far as the arm is not open."""
        openness = self.openness[:, None]
        measured = (self.cells.means - self.centre)[:, None]
        return openness * values + (1 - openness) * measured
