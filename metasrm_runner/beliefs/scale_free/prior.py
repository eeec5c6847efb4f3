"""The scale-free belief as a learner hands it on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from metasrm_runner.beliefs.evidence import Evidence
from metasrm_runner.beliefs.scale_free.mixture import Mixture
from metasrm_runner.beliefs.scale_free.model import Model
from metasrm_runner.beliefs.scale_free.running import Moments, ScaleFreeArms, draw_means, refresh
from metasrm_runner.beliefs.scale_free.tally import Knee, Tally
from metasrm_runner.numerics.arrays import Floats, batch
from metasrm_runner.numerics.jit import kernel
from metasrm_runner.numerics.random import Random, spawn
from metasrm_runner.numerics.stream import Stream


@dataclass(frozen=True)
class ScaleFree:
    """It has a Gaussian's `mean`, `sd`, `given` and `sample`, in the units of the rewards.

    Before any pull, those describe a task of typical level and scale.
    """

    model: Model
    root: Floats  # of the model's covariance
    is_exact: bool
    tally: Tally  # the task's rewards so far, (S, K) or (1, K)

    @classmethod
    def of(cls, model: Model, is_exact: bool) -> ScaleFree:
        root = np.linalg.cholesky(model.covariance).mT.copy()
        return cls(model, root, is_exact, Tally.empty(1, model.theta.shape[1]))

    @property
    def mean(self) -> Floats:
        if not self.tally.counts.any():
            model = self.model
            return model.origin[:, None] + self._scale[:, None] * (
                model.level[:, None] + model.theta
            )
        return self._posterior(spawn([0] * len(self.tally.counts), 1)[0], 0)[0]

    @property
    def sd(self) -> Floats:
        """Below the task's median, of the compressed rewards."""
        if not self.tally.counts.any():
            return self._scale[:, None] * np.sqrt(
                np.diagonal(self.model.covariance, axis1=1, axis2=2)
            )
        return self._posterior(spawn([0] * len(self.tally.counts), 1)[0], 0)[1]

    @property
    def covariance(self) -> Floats:
        """Of the prior alone."""
        return self._scale[:, None, None] ** 2 * self.model.covariance

    def given(self, evidence: Evidence) -> ScaleFree:
        return replace(self, tally=self.tally.plus(evidence.pulls, evidence.rewards))

    def sample(self, rng: Random) -> Floats:
        return self.samples(rng, 1)[:, 0]

    def samples(self, rng: Random, count: int, compressed: bool = False) -> Floats:
        """(S, count, K)."""
        return self._posterior(rng, count, compressed)[2]

    def tracked(self, seeds: int, arms: int, rounds: int, noise_sd: float) -> ScaleFreeArms:
        tally = Tally(*(batch(each, seeds, arms) for each in self.tally))
        room = min(arms, rounds + int(np.count_nonzero(tally.counts, axis=1).max()))
        mixture, moments = (
            Mixture.with_room(len(self.model.ratios), room),
            Moments.with_room(room, arms),
        )
        return ScaleFreeArms(
            np.empty((seeds, arms)), tally, self.model, self.root, self.is_exact, mixture, moments
        )

    def fault(self, seeds: int, dim: int) -> str | None:
        return None

    @property
    def _arms(self) -> int:
        return self.model.theta.shape[1]

    @property
    def _scale(self) -> Floats:
        return np.exp(np.vecdot(np.exp(self.model.log_weights), self.model.log_scales))

    def _posterior(
        self, rng: Random, count: int, compressed: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """The mean, the sd and some samples."""
        seeds = len(rng)
        arms = self.tracked(seeds, self._arms, 0, 0.0)
        variances, samples = np.empty((seeds, self._arms)), np.empty((seeds, count, self._arms))
        _describe(arms, rng.streams, variances, samples, units := np.empty((seeds, 3)))
        for seed, (centre, *knee) in enumerate(units):
            for values in (arms.mean, samples):
                values[seed] += centre
                values[seed] = values[seed] if compressed else Knee(*knee).expand(values[seed])
        return arms.mean, np.sqrt(variances), samples


@kernel
def _describe(
    block: ScaleFreeArms, streams: Stream, variances: Floats, samples: Floats, units: Floats
) -> None:
    for seed in range(len(units)):
        arms, task = block.of(seed), block.mixture.task[0]
        refresh(arms)
        arms.variances(variances[seed])
        for i in range(samples.shape[1]):
            draw_means(arms, streams.of(seed), samples[seed, i])
        units[seed, 0], units[seed, 1], units[seed, 2] = (
            task["centre"],
            task["median"],
            task["width"],
        )
