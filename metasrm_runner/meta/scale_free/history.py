"""Fitting the model to a history: at once where tasks measured every arm, and else by EM."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasrm_runner.beliefs import Evidence
from metasrm_runner.beliefs.scale_free.tally import Tally
from metasrm_runner.meta.scale_free.em import em_step
from metasrm_runner.meta.scale_free.fit import (
    EXACT_RATIOS,
    NOISY_RATIOS,
    Fit,
    Units,
    model_from,
    shrunk,
)
from metasrm_runner.numerics.arrays import Floats

_WELL_COVERED = 0.5  # of the arms: enough for a task to be standardised by its own rows
_ALIKE = 1e-13
_RATIO_BANDWIDTH = 0.5  # in log ρ
_EM_STEPS = range(2, 31)
_EM_OPERATIONS = 5e9  # a second or two


@dataclass(frozen=True)
class History:
    """T tasks, each standardised by its own rows alone."""

    tally: Tally  # (T, K)
    shapes: Floats  # z, (T, K); 0 where an arm was not measured
    levels: Floats  # (T,)
    scales: Floats  # 0 where the task shows none
    noise_sds: Floats  # NaN where no arm was measured twice

    @classmethod
    def of(cls, tasks: Sequence[Evidence]) -> History:
        nothing = Tally.empty(1, tasks[0].arms)
        rows = [nothing.plus(task.pulls[:1], task.rewards[:1]) for task in tasks]
        tally = Tally(*map(np.concatenate, zip(*rows, strict=True)))
        counts, means, squares = tally.compressed()
        measured = np.maximum(np.count_nonzero(counts, axis=1), 1)
        levels = means.sum(axis=1) / measured
        deviations = np.where(counts > 0, means - levels[:, None], 0)
        scales = np.sqrt((deviations**2).sum(axis=1) / measured)
        scales[scales <= _ALIKE * np.abs(levels)] = 0
        freedom = np.maximum(counts - 1, 0).sum(axis=1)
        noise_sds = np.sqrt(squares.sum(axis=1) / np.where(freedom, freedom, np.nan))
        return cls(
            tally, deviations / np.where(scales, scales, np.inf)[:, None], levels, scales, noise_sds
        )

    def __add__(self, other: History) -> History:
        tally = Tally(*map(np.concatenate, zip(self.tally, other.tally, strict=True)))
        names = ("shapes", "levels", "scales", "noise_sds")
        return History(
            tally, *(np.concatenate([getattr(h, n) for h in (self, other)]) for n in names)
        )

    def __deepcopy__(self, memo: Any) -> History:
        return self

    def fit(self, is_exact: bool) -> Fit:
        present = self.tally.counts > 0
        measured, arms_seen = present.sum(axis=1), present.any(axis=0).sum()
        used = (self.scales > 0) & (measured >= _WELL_COVERED * arms_seen)
        if used.any():
            fit = self._moments(used, present[used], EXACT_RATIOS if is_exact else NOISY_RATIOS)
        else:
            fit = Fit.ignorant(1, present.shape[1], is_exact)
        if ((measured > 0) & (measured < arms_seen)).any():
            operations = (
                len(fit.model.ratios) * (measured**3.0).sum() + 10 * self.shapes.shape[1] ** 3
            )
            tasks = Tally(*(each[None] for each in self.tally))
            for _ in range(int(np.clip(_EM_OPERATIONS / operations, _EM_STEPS[0], _EM_STEPS[-1]))):
                fit = em_step(fit, tasks)
        return fit

    def _moments(self, used: Any, present: Any, ratios: Floats) -> Fit:
        """The mean and covariance of the shapes of the `used` tasks, which have `present` arms."""
        (count, arms), seen = present.shape, present.sum(axis=0)
        deviations = self.shapes[used]
        theta = deviations.sum(axis=0) / (seen + 1)
        np.subtract(deviations, theta, out=deviations, where=present)
        covariance = deviations.T @ deviations / count
        typical = np.trace(covariance) * count / seen.sum()
        covariance[np.diag_indices(arms)] += typical * (1 - seen / count)
        covariance = shrunk(covariance[None], theta[None], np.array([count]))
        weight = 1 / np.sqrt(seen + 1)
        doubt = covariance * np.outer(weight, weight)
        doubt[0, *np.diag_indices(arms)] += theta.var() * weight**4
        return Fit(model_from(theta[None], covariance, ratios, self._units(used, ratios)), doubt)

    def _units(self, used: Any, ratios: Floats) -> Units:
        scales = self.scales[used]
        own = np.clip(self.noise_sds[used] / scales, ratios[0], ratios[-1])[:, None]
        weights = np.exp(-((np.log(own / ratios) / _RATIO_BANDWIDTH) ** 2) / 2)
        weights /= weights.sum(axis=1, keepdims=True)
        unknown = np.isnan(own[:, 0])  # no repeats: as the other tasks, if any of them has some
        weights[unknown] = 1 / len(ratios) if unknown.all() else weights[~unknown].mean(axis=0)
        log_scales = np.broadcast_to(np.log(scales)[:, None], weights.shape)
        certain = np.zeros((1, len(scales)))
        return Units(weights[None], log_scales[None], certain, self.levels[used][None], certain)
