"""The model's parameters, from what is known of each earlier task."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metasrm_runner.beliefs.scale_free.model import LEAST_RATIO, Model
from metasrm_runner.numerics.arrays import Floats, for_kernel

NOISY_RATIOS = LEAST_RATIO * 2.0 ** np.arange(13)
EXACT_RATIOS = np.array([0.01])
FIRST_VARIANCE = 0.5  # of θ, and of a task around it: so the scale is the spread of a task's arms
_SHRINKAGE_TASKS = 20  # at most: Σ leans on a multiple of I with the weight of K tasks
_LEAST_OWN_SHARE = 0.25  # of the spread of a task's arms, in that target
_UNKNOWN_LOG_SCALE_SD = 30.0
_MOST_FAMILIAR = 0.98
# Each of these first guesses weighs as much as one task.
_FIRST_LOG_SCALE_VARIANCE = 0.25
_FIRST_LEVEL_VARIANCE = 0.1
_FIRST_LOG_RATIO_VARIANCE = 1.0
_LEAST_SCALE_SPREAD = 0.01


class Units(NamedTuple):
    """What is known of each task's own numbers: (S, T, G) for each noise ratio, or else (S, T)."""

    weights: Floats  # of each ratio; all 0 for a task that shows no scale
    log_scales: Floats
    log_scale_variances: Floats
    levels: Floats
    level_variances: Floats  # in units of the scale


@dataclass(frozen=True)
class Fit:
    model: Model  # with Σ alone as its covariance
    doubt: Floats  # θ's own covariance, (S, K, K)

    @classmethod
    def ignorant(cls, seeds: int, arms: int, is_exact: bool) -> Fit:
        ratios = EXACT_RATIOS if is_exact else NOISY_RATIOS
        spread = np.tile(FIRST_VARIANCE * np.eye(arms), (seeds, 1, 1))
        nothing = Units(*np.zeros((2, seeds, 0, len(ratios))), *np.zeros((3, seeds, 0)))
        return cls(model_from(np.zeros((seeds, arms)), spread, ratios, nothing), spread)

    @property
    def knows_units(self) -> bool:
        return bool((self.model.log_scale_sd < _UNKNOWN_LOG_SCALE_SD).all())

    @property
    def predictive(self) -> Model:
        """For a new task. As in B-metaSRM, θ's uncertainty adds to Σ."""
        return self.model._replace(covariance=self.model.covariance + self.doubt)


def shrunk(covariance: Floats, theta: Floats, tasks: Floats) -> Floats:
    """Σ (S, K, K), fitted to so many tasks (S,), drawn towards a multiple of I."""
    arms = covariance.shape[-1]
    share = 1 / (1 + tasks / min(arms, _SHRINKAGE_TASKS))
    variance = np.diagonal(covariance, axis1=1, axis2=2).mean(axis=1)
    # A target that followed Σ all the way down would let a few tasks that agree end exploration.
    target = np.maximum(variance, _LEAST_OWN_SHARE * (variance + theta.var(axis=1)))
    result = (1 - share[:, None, None]) * covariance
    result[:, np.arange(arms), np.arange(arms)] += (share * target)[:, None]
    return result


def model_from(theta: Floats, covariance: Floats, ratios: Floats, units: Units) -> Model:
    by_task = units.weights.sum(axis=2)
    tasks = by_task.sum(axis=1)

    def average(values: Floats) -> Floats:
        return (units.weights * values).sum(axis=2).sum(axis=1) / np.maximum(tasks, 1)

    # The scale, on a line in log ρ: where the noise is alike in all tasks, its slope is −1.
    ratio = np.log(ratios) - average(np.log(ratios))[:, None]
    scale = units.log_scales - (typical := average(units.log_scales))[:, None, None]
    first_guess = _FIRST_LOG_RATIO_VARIANCE / np.maximum(tasks, 1)
    slope = average(ratio[:, None] * scale) / (average(ratio[:, None] ** 2) + first_guess)
    misfit = (scale - (slope[:, None] * ratio)[:, None]) ** 2 + units.log_scale_variances[..., None]
    variance = (tasks * average(misfit) + _FIRST_LOG_SCALE_VARIANCE) / np.maximum(tasks, 1)

    weights = units.weights.sum(axis=1) + 1 / len(ratios)
    parameters = (
        theta,
        covariance,
        ratios,
        np.log(weights / weights.sum(axis=1, keepdims=True)),
        typical[:, None] + slope[:, None] * ratio,
        np.where(tasks > 0, np.sqrt(variance), _UNKNOWN_LOG_SCALE_SD),
        *_levels(units, by_task),
        np.clip((tasks - 2) / (tasks + 2), 1e-300, _MOST_FAMILIAR),
    )
    return Model(*map(for_kernel, parameters))


def _levels(units: Units, by_task: Floats) -> tuple[Floats, Floats, Floats]:
    """Least squares for b/s = origin/s + level, and the variance that is left."""
    tasks = np.maximum(by_task.sum(axis=1), 1)
    inverse = by_task * np.exp(-(units.weights * units.log_scales).sum(axis=2))  # 1/s

    def average(values: Floats) -> Floats:
        return (by_task * values).sum(axis=1) / tasks

    def quotient(top: Floats, bottom: Floats) -> Floats:
        return top / np.where(bottom > 0, bottom, 1)

    centre = quotient(average(inverse**2 * units.levels), average(inverse**2))
    heights = (units.levels - centre[:, None]) * inverse
    varying = inverse - average(inverse)[:, None]
    # Scales that are all alike say nothing of the origin, which then stays at the centre.
    spread = average(varying**2) + average(inverse) ** 2 / tasks * _LEAST_SCALE_SPREAD
    shift = quotient(average(varying * heights), spread)
    level = average(heights - shift[:, None] * inverse)
    misfit = (heights - shift[:, None] * inverse - level[:, None]) ** 2 + units.level_variances
    variance = (tasks * average(misfit) + _FIRST_LEVEL_VARIANCE) / np.maximum(tasks - 2, 1)
    return centre + shift, level, variance
