"""A prior that is a mixture of Gaussians, and a meta-learner that sorts tasks into clusters."""

from dataclasses import dataclass

import numpy as np

import metasrm_runner as ms


@dataclass
class Mixture:
    """A prior: with a chance in proportion to exp(log_weights[i]), μ is drawn from parts[i]."""

    parts: list[ms.Gaussian]
    log_weights: np.ndarray  # (L,), or (S, L) where the seeds differ

    @property
    def weights(self):
        weights = np.exp(self.log_weights - self.log_weights.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)

    @property
    def mean(self):
        return sum(self.weights[..., i, None] * part.mean for i, part in enumerate(self.parts))

    @property
    def covariance(self):
        mean, total = self.mean, 0
        for i, part in enumerate(self.parts):
            offset = part.mean - mean
            square = part.matrix + offset[..., :, None] * offset[..., None, :]
            total = total + self.weights[..., i, None, None] * square
        return total

    @property
    def sd(self):
        return np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))

    def given(self, evidence):
        fits = np.stack([part.log_likelihood(evidence) for part in self.parts], axis=1)
        return Mixture([part.given(evidence) for part in self.parts], self.log_weights + fits)

    def sample(self, rng):
        draws = np.stack([part.sample(rng) for part in self.parts], axis=1)  # (S, L, d)
        return draws[np.arange(len(rng)), rng.choice(self.weights)]


@dataclass
class MixtureLearner(ms.MetaLearner):
    """Runs B-metaSRM for each of some clusters, and gives a task to the one that fits it best."""

    clusters: int = 3
    task_sd: float = 0.2  # how far a task is taken to lie from its cluster's centre

    def needs(self):
        return {ms.Need.GAUSSIAN, ms.Need.NO_FEATURES}

    def start(self, briefing):
        anywhere = briefing.meta_prior.marginal()
        centre = ms.Gaussian(anywhere.mean, variance=anywhere.sd**2)
        spread = ms.Gaussian(np.zeros(briefing.problem.arms), variance=self.task_sd**2)
        self.beliefs = [ms.GaussianMetaPrior(centre, spread)] * self.clusters
        self.sizes = np.ones((len(briefing.rng), self.clusters))

    def prior(self):
        return Mixture([belief.marginal() for belief in self.beliefs], np.log(self.sizes))

    def update(self, evidence):
        best = self.prior().given(evidence).log_weights.argmax(axis=1)
        for i, old in enumerate(self.beliefs):
            new, is_its = old.given(evidence), (best == i)[:, None]  # each seed has its own answer
            mean = np.where(is_its, new.theta.mean, old.theta.mean)
            variance = np.where(is_its, new.theta.variance, old.theta.variance)
            self.beliefs[i] = ms.GaussianMetaPrior(ms.Gaussian(mean, variance), old.spread)
            self.sizes[:, i] += best == i
