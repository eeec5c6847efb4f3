"""What the model believes about a task that is being played, in the rewards' own units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.cells import Cells, Knee
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.posterior import Moments, Posterior, Source
from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.numerics.arrays import Floats


@dataclass(frozen=True)
class Belief:
    """A `Prior` for one task of each of B seeds. It keeps the cells, and infers all else afresh.

    Its `mean` and `sample` are in the rewards' units. Its `sd` and `covariance` are of the
    compressed means, which are the same above the task's median.
    """

    model: Model
    cells: Cells
    room: int = 0  # the most arms that any seed could have measured
    is_binary: bool = False  # whether each pull pays 0 or 1

    @classmethod
    def before_any_pull(cls, model: Model, is_binary: bool) -> Belief:
        """Return the belief about a task of the usual level and scale, which no choice rests on."""
        certain = np.full(len(model.theta), 1e-12)
        units = model.units._replace(
            log_scale_slope=0 * certain, log_scale_variance=certain, level_variance=certain
        )
        cells = Cells.empty(*model.theta.shape)
        return _BeforeAnyPull(replace(model, units=units), cells, 0, is_binary, model)

    def given(self, evidence: Evidence) -> Belief:
        pulls, arms = evidence.pulls.shape[1], evidence.arms
        cells = self.cells + Cells.of_pulls(evidence.pulls, evidence.rewards, arms)
        cells = cells.as_rates() if self.is_binary else cells
        return Belief(self.model, cells, min(arms, self.room + pulls), self.is_binary)

    def snapshot(self, bandit: Any, rng: Any, draws_per_round: int) -> tuple[Any, int]:
        """Return this belief in a form for a base algorithm, and the rounds that it may serve."""
        from metasrm_runner.advice.model.snapshots import low_rank, open_draws

        pulls = int(self.cells.counts[0].sum())
        rounds = 1 if self.model.is_exact else min(1 + pulls // c.PULLS_PER_SKIP, c.MOST_SKIPPED)
        rounds = min(rounds, bandit.rounds_left)
        if draws_per_round:
            return open_draws(self, bandit, rng, rounds * draws_per_round), rounds
        return low_rank(self, bandit.seeds, rounds), rounds

    @cached_property
    def mean(self) -> Floats:
        expanded = self._knee.expand(self.posterior.centre + self.posterior.moments.mean)
        return np.where(self.is_settled, self.cells.means, expanded)

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.variances)

    @property
    def covariance(self) -> Floats:
        moments, is_open = self.moments, ~self.is_settled
        prior = moments.signal[:, None, None] * self.model.covariance
        matrix = prior + moments.left.mT @ moments.right
        return matrix * (is_open[:, None] & is_open[:, :, None])

    def sample(self, rng: Any) -> Floats:
        return self.samples(rng, 1)[:, 0]

    def samples(self, source: Source, count: int) -> Floats:
        """Return draws of the arms' means, (B, count, K)."""
        return self.expanded(self.compressed_samples(source, count))

    def compressed_samples(self, source: Source, count: int) -> Floats:
        """Return draws in which the means below the task's median are still compressed."""
        return self.posterior.centre[..., None] + self.posterior.samples(source, count)

    def expanded(self, draws: Floats) -> Floats:
        """Return compressed draws in the rewards' own units, with each settled arm at its value."""
        draws = self._knee.expand(draws)
        return np.where(self.is_settled[:, None], self.cells.means[:, None], draws)

    @cached_property
    def moments(self) -> Moments:
        """The compressed moments, less the task's centre, with each settled arm at its value."""
        values = np.where(self.is_broken, self.cells.means, self._compressed[0].means)
        values = values - self.posterior.centre
        moments = self.posterior.moments
        return moments._replace(mean=np.where(self.is_settled, values, moments.mean))

    @cached_property
    def variances(self) -> Floats:
        """The variance of each arm's compressed mean, (B, K). It is 0 for a settled arm."""
        moments, prior = self.moments, np.diagonal(self.model.covariance, axis1=1, axis2=2)
        variances = moments.signal[:, None] * prior + (moments.left * moments.right).sum(axis=1)
        return np.maximum(variances, 0) * ~self.is_settled

    @cached_property
    def scores(self) -> Floats:
        """The numbers whose highest is the pick. With exact rewards it must be a measured arm."""
        is_measured = self.cells.counts > 0
        is_usable = (is_measured & ~self.is_broken).any(axis=1, keepdims=True)
        return np.where(self.model.is_exact & is_usable & ~is_measured, -np.inf, self.mean)

    @cached_property
    def is_settled(self) -> Any:
        """A mask of the arms that another pull would teach nothing about."""
        return self.is_broken | (self.model.is_exact & (self.cells.counts > 0))

    @cached_property
    def is_broken(self) -> Any:
        """A mask of the arms that lie far below a best arm which looks like the history's."""
        cells, units = self.cells, self.model.units
        is_measured = cells.counts > 0
        if cells.variances is not None or not self.room:
            return np.zeros_like(is_measured)
        wide = units.log_scale + c.WIDE_SPREAD * np.minimum(units.log_scale_sd, 50)
        noise = np.exp(2 * units.log_ratio) * (not self.model.is_exact)
        reach = c.BROKEN_SPREADS * np.exp(wide) * np.sqrt(1 + noise)
        best = np.where(is_measured, cells.means, -np.inf).max(axis=1)
        usual = units.origin + np.exp(units.log_scale) * units.level
        slack = reach / 2 + 3 * np.exp(units.log_scale) * np.sqrt(units.level_variance)
        is_familiar = (units.are_known > 0) & (np.abs(best - usual) < slack)
        return is_measured & is_familiar[:, None] & (cells.means < (best - reach)[:, None])

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior given the compressed cells of all arms that are not broken."""
        tasks = len(self.cells.counts)
        owners = np.arange(tasks) % len(self.model.theta)
        return Posterior(self.model, owners, self._compressed[0], self.room)

    @cached_property
    def _compressed(self) -> tuple[Cells, Knee]:
        return self.cells.only(~self.is_broken).compressed()

    @property
    def _knee(self) -> Knee:
        return self._compressed[1]


@dataclass(frozen=True)
class _BeforeAnyPull(Belief):
    """The belief before the first pull. It describes a typical task, and its posterior any."""

    full_model: Any = None

    def given(self, evidence: Evidence) -> Belief:
        if not evidence.pulls.shape[1]:
            return self
        return Belief(self.full_model, self.cells, 0, self.is_binary).given(evidence)

    def sample(self, rng: Any) -> Floats:
        scale = np.exp(self.model.units.log_scale)[:, None]
        shapes = rng.normal(1, self.model.theta.shape[1]) @ self.model.root
        return self.mean + scale * shapes[:, 0]
