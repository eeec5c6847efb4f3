"""The model's parameters: what a history teaches about the tasks to come."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.indexing import Index, Mask
from metasrm_runner.core.numerics.arrays import Floats, Unchanging


class UnitsPrior(NamedTuple):
    """The prior on a task's level b, scale s and noise ratio ρ. Each field is (M,).

    It mixes a diffuse prior with an informative one, which is

        log ρ ~ N(log_ratio, log_ratio_sd²),
        log s ~ N(log_scale + log_scale_slope · (log ρ − log_ratio), log_scale_variance),
        b     ~ origin + s · N(level, level_variance).

    So if the levels follow the scales, a task's first pull already shows its scale.
    """

    informative_share: Floats  # the chance that a new task is in the history's units
    log_ratio: Floats
    log_ratio_sd: Floats
    log_scale: Floats
    log_scale_slope: Floats  # which is −1 where all tasks have the same noise
    log_scale_variance: Floats
    origin: Floats
    level: Floats
    level_variance: Floats
    flat_up_to: Floats  # 0, or the s/σ up to which s² has a flat prior: see `with_flat_scale`

    @classmethod
    def unknown(cls, models: int) -> UnitsPrior:
        """Return the prior before any task: any level, any scale, and noise of about that scale."""
        zeros = np.zeros(models)
        return cls(
            informative_share=zeros,
            log_ratio=zeros,
            log_ratio_sd=zeros + c.PRIOR_RATIO_SD,
            log_scale=zeros,
            log_scale_slope=zeros,
            log_scale_variance=zeros + 1e12,  # which is as good as flat
            origin=zeros,
            level=zeros,
            level_variance=zeros + 1,
            flat_up_to=zeros,
        )

    @property
    def are_known(self) -> Mask:
        """Whether any earlier task has shown a scale."""
        return self.informative_share > 0

    @property
    def log_scale_sd(self) -> Floats:
        """The sd of log s when ρ is not known."""
        return np.sqrt(self.log_scale_variance + (self.log_scale_slope * self.log_ratio_sd) ** 2)

    @property
    def usual_spread(self) -> Floats:
        """The sd of one pull of a random arm in a typical task, (M, 1); ∞ if it is not known."""
        spread = np.exp(self.log_scale) * np.sqrt(1 + np.exp(2 * self.log_ratio))
        return np.where(self.are_known, spread, np.inf)[:, None]

    def take(self, models: Index) -> UnitsPrior:
        return UnitsPrior(*(field[models] for field in self))


class Kinds(NamedTuple):
    """The kinds of task, by how far their shape follows θ. Each array is (M, J)."""

    agreements: Floats  # α, the correlation of such a task's shape with θ
    shares: Floats  # the chance of each kind

    def take(self, models: Index) -> Kinds:
        return Kinds(self.agreements[models], self.shares[models])


@dataclass(frozen=True)
class Model(Unchanging):
    """One model for each of M seeds, or a single one that all seeds share.

    The shape of a task with the agreement α is N(αθ, α²V + (1 − α²)Σ).
    """

    theta: Floats  # (M, K)
    theta_covariance: Floats  # V, (M, K, K)
    covariance: Floats  # Σ, (M, K, K)
    kinds: Kinds
    units: UnitsPrior
    is_exact: bool  # whether a second measurement of an arm would show the same

    def with_flat_scale(self, are_rates: bool) -> Model:
        """Return the model for a task that has no history to say how much its arms differ.

        Two or three arms cannot show that either, and a prior that is flat in log s would shrink a
        real difference away (Gelman, 2006). So the prior is flat in s², as in Morris (1983),
        which like the James-Stein estimator hardly shrinks three arms or fewer. Beyond a limit on
        s/σ it falls off as a Cauchy density does. Rates lie between 0 and 1, so their limit is half
        the sd of one trial.
        """
        limit = 0.5 if are_rates else c.FLAT_SCALES
        units = self.units._replace(flat_up_to=np.full(len(self.theta), limit))
        return replace(self, units=units)

    @cached_property
    def roots(self) -> Floats:
        """The upper Cholesky factor of V, stacked above that of Σ, (M, 2K, K)."""
        jitter = 1e-9 * np.eye(self.theta.shape[1])  # two arms may have the very same features
        of_theta = np.linalg.cholesky(self.theta_covariance + jitter).mT
        of_deviation = np.linalg.cholesky(self.covariance + jitter).mT
        return np.concatenate([of_theta, of_deviation], axis=1)
