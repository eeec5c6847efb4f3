"""The model's parameters: what a history teaches about the tasks to come."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.core.numerics.arrays import Floats


class Units(NamedTuple):
    """The prior on a task's own level, scale and noise ratio. Each field has one row per model.

    In a familiar task, log scale is normal around a line in log ρ, and the level is
    origin + scale · N(level, level_variance). So a loss that is in proportion to its spread, or an
    accuracy that spreads less the nearer it is to 1, shows its scale at the first pull.
    """

    are_known: Floats  # 1 if any task has shown a scale, else 0
    familiar_share: Floats  # the chance that a new task is in the history's units
    log_ratio: Floats
    log_ratio_sd: Floats
    log_scale: Floats
    log_scale_slope: Floats  # on log ρ: it is −1 where all tasks have the same noise
    log_scale_variance: Floats  # around that line
    origin: Floats
    level: Floats
    level_variance: Floats

    @property
    def log_scale_sd(self) -> Floats:
        """The sd of log scale when ρ is not known."""
        return np.sqrt(self.log_scale_variance + (self.log_scale_slope * self.log_ratio_sd) ** 2)


@dataclass(frozen=True)
class Model:
    """One model for each of M seeds, or a single one that all seeds share."""

    theta: Floats  # (M, K)
    covariance: Floats  # Σ, (M, K, K)
    arm_noise: Floats  # each arm's usual noise variance over its task's, (M, K)
    units: Units  # of arrays (M,)
    is_exact: bool  # whether a second measurement of an arm would show the same

    @cached_property
    def root(self) -> Floats:
        """The upper triangular R with RᵀR = Σ."""
        jitter = 1e-10 * np.eye(self.theta.shape[1])  # two arms may have the very same features
        return np.linalg.cholesky(self.covariance + jitter).mT

    def __deepcopy__(self, memo: Any) -> Model:
        return self  # it never changes


def unknown_units(count: int) -> Units:
    """Return the prior before any task: any level, any scale, and noise of about that scale."""
    ones = np.ones(count)
    return Units(
        are_known=0 * ones,
        familiar_share=0 * ones,
        log_ratio=c.FIRST_LOG_RATIO * ones,
        log_ratio_sd=c.FIRST_RATIO_SD * ones,
        log_scale=0 * ones,
        log_scale_slope=0 * ones,
        log_scale_variance=1e8 * ones,
        origin=0 * ones,
        level=0 * ones,
        level_variance=ones,
    )
