"""The measured cells of B tasks, in the form that the likelihood takes."""

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.core.numerics.arrays import Floats, pick


class WeightedCells:
    """The measured arms of B tasks, side by side in r = `most_measured` places.

    The mean in a place with the weight w has the noise variance σ²/w, where σ = sρ is the noise of
    the task. A task that has measured fewer than r arms has spare places, with w = 0.

    Attributes:
        arms: the arm in each place, (B, r).
        size: the number of measured arms, (B,).
        centre: the average of their means, (B,).
        values: the means less the centre, (B, r).
        variance: the sample variance of the means, (B,).
        weights: w, (B, r).
        outlier_variances: what being an outlier adds to a variance, in units of s², (B, r).
        relative_noise: λ, for all arms, (B, K).
        freedom, squares: the arms' total f, and f times their mean moderated variance, (B,).
            They are 0 unless σ² is to be inferred from repeats.
        known_noise: σ² where the cells have trials or stated errors, (B,), and else None.
        free_shifts: how many blocks' shifts cannot be told from arms. Each uses up one mean.
        shows_scale: whether the measurements say anything of s, (B,).
    """

    def __init__(
        self, cells: Cells, most_measured: int, is_exact: bool, free_shifts: int = 0
    ) -> None:
        self.is_exact = is_exact
        self.free_shifts = free_shifts
        self.arms = np.argsort(cells.counts == 0, axis=1, kind="stable")[:, :most_measured]
        is_measured = pick(cells.counts, self.arms) > 0
        self.size = is_measured.sum(axis=1)
        means = pick(cells.means, self.arms)
        self.centre = means.sum(axis=1) / np.maximum(self.size, 1)
        self.values = (means - self.centre[:, None]) * is_measured
        self.variance = np.vecdot(self.values, self.values) / np.maximum(self.size - 1, 1)
        self.outlier_variances = c.OUTLIER_VARIANCE * pick(cells.outlying, self.arms)

        self.relative_noise = np.ones_like(cells.counts)
        self.squares = np.zeros(len(means))
        self.freedom = np.zeros(len(means))
        self.known_noise: Floats | None = None
        if is_exact:
            self.weights = is_measured.astype(float)
        elif cells.least_variances is None:
            self._pool_repeats(cells)
        else:
            self._fix_noise(cells)

        rounding = (1 + self.freedom) * (c.ALIKE * self.centre) ** 2
        self.shows_scale = self.variance + self.squares > rounding
        if self.known_noise is not None:
            self.shows_scale |= self.size > 0

    def _pool_repeats(self, cells: Cells) -> None:
        """Leave σ to be inferred, from the pooled squares of the repeats."""
        self.relative_noise = cells.noise.ratios
        self.weights = pick(cells.counts / self.relative_noise, self.arms)
        self.freedom = cells.freedom.sum(axis=1)
        # Noise below the least ρ could only be explained by a smaller scale.
        least_noise = c.EXACT_RATIO**2 * self.variance
        self.squares = self.freedom * np.maximum(cells.noise.typical, least_noise)

    def _fix_noise(self, cells: Cells) -> None:
        """Take σ² to be the average variance of one repeat or trial."""
        # This floor only keeps the weights finite, so it lies far below that for repeats.
        least = c.EXACT_RATIO**4 * self.variance + (c.ALIKE * self.centre) ** 2 + 1e-100
        per_pull = cells.counts * np.maximum(cells.variances, least[:, None])
        average = per_pull.sum(axis=1) / np.maximum(self.size, 1)
        self.known_noise = np.where(self.size > 0, average, 1)
        self.relative_noise = np.where(cells.counts > 0, per_pull / self.known_noise[:, None], 1.0)
        self.weights = pick(cells.counts / self.relative_noise, self.arms)
