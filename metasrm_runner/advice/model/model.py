"""The model's parameters: what a history teaches about the tasks to come."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.core.numerics.arrays import Floats, Unchanging


class LocationScale(NamedTuple):
    """The prior on a task's own level, scale and noise ratio. Each field has one entry per model.

    It mixes an informative prior and a diffuse one. In the first, log scale is normal around a line
    in log ρ, and the level is origin + scale · N(level, level_variance). So a level that follows
    the scale shows that scale at the first pull.
    """

    informative_share: Floats  # the chance that a new task is in the history's units
    log_ratio: Floats
    log_ratio_sd: Floats
    log_scale: Floats
    log_scale_slope: Floats  # on log ρ: it is −1 where all tasks have the same noise
    log_scale_variance: Floats  # around that line
    origin: Floats
    level: Floats
    level_variance: Floats
    flat_up_to: Floats

    @classmethod
    def unknown(cls, count: int) -> LocationScale:
        """Return the prior before any task: any level, any scale, and noise of about that scale."""
        zeros = np.zeros(count)
        return cls(
            informative_share=zeros,
            log_ratio=zeros,
            log_ratio_sd=zeros + c.FIRST_RATIO_SD,
            log_scale=zeros,
            log_scale_slope=zeros,
            log_scale_variance=zeros + 1e12,  # which is as good as flat
            origin=zeros,
            level=zeros,
            level_variance=zeros + 1,
            flat_up_to=zeros,
        )

    @property
    def are_known(self) -> Any:
        """Whether any task has shown a scale."""
        return self.informative_share > 0

    @property
    def log_scale_sd(self) -> Floats:
        """The sd of log scale when ρ is not known."""
        return np.sqrt(self.log_scale_variance + (self.log_scale_slope * self.log_ratio_sd) ** 2)

    @property
    def usual_spread(self) -> Floats:
        """The sd of one pull of a random arm in a typical task, (M, 1); ∞ if it is not known."""
        spread = np.exp(self.log_scale) * np.sqrt(1 + np.exp(2 * self.log_ratio))
        return np.where(self.are_known, spread, np.inf)[:, None]

    def take(self, index: Any) -> LocationScale:
        return LocationScale(*(each[index] for each in self))


class Kinds(NamedTuple):
    """The kinds of task, by how far their shape follows θ. Each array is (M, J)."""

    agreements: Floats  # α, the correlation of such a task's shape with θ
    shares: Floats

    def take(self, index: Any) -> Kinds:
        return Kinds(self.agreements[index], self.shares[index])


@dataclass(frozen=True)
class Model(Unchanging):
    """One model for each of M seeds, or a single one that all seeds share.

    The shape of a task with the agreement α is N(αθ, α²V + (1 − α²)Σ).
    """

    theta: Floats  # (M, K)
    theta_covariance: Floats  # V, (M, K, K)
    covariance: Floats  # Σ, (M, K, K)
    kinds: Kinds
    units: LocationScale
    is_exact: bool  # whether a second measurement of an arm would show the same

    @cached_property
    def roots(self) -> Floats:
        """The upper triangular R with RᵀR = V, above that for Σ, (M, 2K, K)."""
        jitter = 1e-9 * np.eye(self.theta.shape[1])  # two arms may have the very same features
        matrices = self.theta_covariance, self.covariance
        return np.concatenate([np.linalg.cholesky(each + jitter).mT for each in matrices], axis=1)
