"""The measured cells of some tasks, weighed so that one noise level serves each task."""

from __future__ import annotations

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.core.numerics.arrays import Floats, pick


class Measured:
    """B tasks' measured arms, side by side in `room` places. A spare place has the weight 0.

    The mean in a place with the weight w has the noise variance σ²/w.
    """

    def __init__(
        self, cells: Cells, room: int, arm_noise: Floats, is_exact: bool, free_shifts: int = 0
    ) -> None:
        self.is_exact = is_exact
        self.free_shifts = free_shifts  # of blocks that share no arm, each of which uses up a mean
        self.arms = np.argsort(cells.counts == 0, axis=1, kind="stable")[:, :room]
        is_measured = pick(cells.counts, self.arms) > 0
        self.size = is_measured.sum(axis=1)  # r
        means = pick(cells.means, self.arms)
        self.centre = means.sum(axis=1) / np.maximum(self.size, 1)
        self.values = (means - self.centre[:, None]) * is_measured  # y, less the centre
        self.spread = np.vecdot(self.values, self.values) / np.maximum(self.size - 1, 1)
        self.own_variances = c.OUTLIER_VARIANCE * pick(cells.outlying, self.arms)

        self.relative_noise = np.ones_like(cells.counts)  # λ, for all arms
        self.squares = self.freedom = np.zeros(len(means))  # S and f, which repeats show of σ²
        self.stated: Floats | None = None  # σ², where the user has stated the noise
        if not is_exact and cells.variances is None:
            self._pool_repeats(cells, arm_noise)
        elif not is_exact and cells.variances is not None:
            self._state_noise(cells.counts, cells.variances)
        pulls = np.sign(cells.counts) if is_exact else cells.counts
        self.weights = pick(pulls / self.relative_noise, self.arms)

        rounding = (1 + self.freedom) * (c.ALIKE * self.centre) ** 2
        is_stated = (self.stated is not None) & (self.size > 0)
        self.shows_scale = is_stated | (self.spread + self.squares > rounding)

    def _pool_repeats(self, cells: Cells, arm_noise: Floats) -> None:
        noise, self.relative_noise = cells.noise(arm_noise + 0 * cells.counts)
        self.freedom = cells.freedom.sum(axis=1)
        # Noise below the least ρ could only be explained by a smaller scale.
        self.squares = self.freedom * np.maximum(noise, c.EXACT_RATIO**2 * self.spread)

    def _state_noise(self, counts: Floats, variances: Floats) -> None:
        least = c.EXACT_RATIO**4 * self.spread + (c.ALIKE * self.centre) ** 2 + 1e-100
        per_pull = counts * np.maximum(variances, least[:, None])
        self.stated = np.where(self.size, per_pull.sum(axis=1) / np.maximum(self.size, 1), 1)
        self.relative_noise = np.where(counts > 0, per_pull / self.stated[:, None], 1.0)
