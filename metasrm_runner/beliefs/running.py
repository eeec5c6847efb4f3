"""The posterior P_{s,t} inside a kernel, updated in place after each pull.

Each class holds a block of seeds until `of` picks one, and then has:

    offer(t)                get ready for round t; after the last one, for reading `mean`
    draw(stream, out)       a sample of the arms' means
    observe(arm, reward)    the conjugate update

After the kernel, `final_means()` gives the whole block's posterior means, (S, K).

The Gaussian ones also have:

    mean                    the arms' posterior means, (K,)
    variances(out)          of each arm's mean
    covariances(arm, out)   of that arm's mean with each arm's
    noise_variance()        σ²
    is_worth_opening(arm)   whether to pull the leader without weighing it against another
"""

from __future__ import annotations

import math
from typing import NamedTuple

from metasrm_runner.beliefs.scale_free.running import ScaleFreeArms
from metasrm_runner.numerics.arrays import Floats, Ints
from metasrm_runner.numerics.jit import methods
from metasrm_runner.numerics.linalg import add_rows, copy, dot, fill, potter
from metasrm_runner.numerics.stream import Stream


@methods
class IndependentArms(NamedTuple):
    """A Gaussian for each arm: O(K) a round."""

    mean: Floats
    sd: Floats
    noise_sd: float

    def final_means(self) -> Floats:
        return self.mean

    def noise_variance(self) -> float:
        return self.noise_sd**2

    def is_worth_opening(self, leader: int) -> bool:
        return False

    def arms_are_independent(self) -> bool:
        return True

    def of(self, seed: int) -> IndependentArms:
        return IndependentArms(self.mean[seed], self.sd[seed], self.noise_sd)

    def offer(self, t: int) -> None:
        pass

    def draw(self, stream: Stream, out: Floats) -> None:
        stream.normals(out)
        for arm in range(len(out)):
            out[arm] = self.mean[arm] + self.sd[arm] * out[arm]

    def observe(self, arm: int, reward: float) -> None:
        variance = self.sd[arm] ** 2
        precision = 1 / (variance + self.noise_sd**2)
        self.mean[arm] += variance * precision * (reward - self.mean[arm])
        self.sd[arm] *= self.noise_sd * math.sqrt(precision)

    def variances(self, out: Floats) -> None:
        for arm in range(len(out)):
            out[arm] = self.sd[arm] ** 2

    def covariances(self, arm: int, out: Floats) -> None:
        fill(out, 0.0)
        out[arm] = self.sd[arm] ** 2


@methods
class CorrelatedArms(NamedTuple):
    """A joint Gaussian of rank d over K fixed arms, correlated or linear: O(Kd) a round.

    The arms' means have covariance rootᵀ root. Features are folded into the root beforehand.
    """

    mean: Floats
    root: Floats  # (d, K)
    noise_sd: float
    loading: Floats  # scratch, (d,)
    gain: Floats  # scratch, (K,)

    def final_means(self) -> Floats:
        return self.mean

    def noise_variance(self) -> float:
        return self.noise_sd**2

    def is_worth_opening(self, leader: int) -> bool:
        return False

    def arms_are_independent(self) -> bool:
        return False

    def of(self, seed: int) -> CorrelatedArms:
        mean, root = self.mean[seed], self.root[seed]
        return CorrelatedArms(mean, root, self.noise_sd, self.loading, self.gain)

    def offer(self, t: int) -> None:
        pass

    def draw(self, stream: Stream, out: Floats) -> None:
        stream.normals(self.loading)
        copy(out, self.mean)
        add_rows(out, self.loading, self.root)

    def observe(self, arm: int, reward: float) -> None:
        copy(self.loading, self.root[:, arm])
        surprise = reward - self.mean[arm]
        potter(self.mean, self.root, self.loading, surprise, self.noise_sd, self.gain)

    def variances(self, out: Floats) -> None:
        fill(out, 0.0)
        for j in range(len(self.root)):
            row = self.root[j]
            for arm in range(len(out)):
                out[arm] += row[arm] ** 2

    def covariances(self, arm: int, out: Floats) -> None:
        fill(out, 0.0)
        add_rows(out, self.root[:, arm], self.root)


@methods
class FreshArms(NamedTuple):
    """A Gaussian over the d parameters, for arms that change every round: O(d² + Kd) a round."""

    mean: Floats
    parameters: CorrelatedArms  # as if each parameter were an arm
    noise_sd: float
    pool: Floats  # (P, d)
    offered: Ints  # (n, K), rows of the pool
    columns: Floats  # this round's arms, (d, K)
    vector: Floats  # scratch, (d,)
    row: Floats  # scratch, (K,)

    def final_means(self) -> Floats:
        return self.mean

    def noise_variance(self) -> float:
        return self.noise_sd**2

    def of(self, seed: int) -> FreshArms:
        mean, parameters, offered = self.mean[seed], self.parameters.of(seed), self.offered[seed]
        return FreshArms(
            mean, parameters, self.noise_sd, self.pool, offered, self.columns, self.vector, self.row
        )

    def offer(self, t: int) -> None:
        for arm in range(len(self.mean)):
            copy(self.columns[:, arm], self.pool[self.offered[min(t, len(self.offered) - 1), arm]])
        self.project(self.parameters.mean, self.mean)

    def project(self, vector: Floats, out: Floats) -> None:
        fill(out, 0.0)
        add_rows(out, vector, self.columns)

    def load(self, arm: int) -> None:
        copy(self.vector, self.columns[:, arm])
        for j in range(len(self.vector)):
            self.parameters.loading[j] = dot(self.parameters.root[j], self.vector)

    def draw(self, stream: Stream, out: Floats) -> None:
        self.parameters.draw(stream, self.vector)
        self.project(self.vector, out)

    def observe(self, arm: int, reward: float) -> None:
        self.load(arm)
        mean, root, noise_sd, loading, gain = self.parameters
        potter(mean, root, loading, reward - self.mean[arm], noise_sd, gain)

    def variances(self, out: Floats) -> None:
        fill(out, 0.0)
        for j in range(len(self.vector)):
            self.project(self.parameters.root[j], self.row)
            for arm in range(len(out)):
                out[arm] += self.row[arm] ** 2

    def covariances(self, arm: int, out: Floats) -> None:
        self.load(arm)
        fill(self.vector, 0.0)
        add_rows(self.vector, self.parameters.loading, self.parameters.root)
        self.project(self.vector, out)


@methods
class BetaArms(NamedTuple):
    """A mixture of L products of Betas: O(K + L) a round."""

    alpha: Floats  # (L, K)
    beta: Floats
    weights: Floats  # (L,)

    def final_means(self) -> Floats:
        return (self.weights[..., None] * (self.alpha / (self.alpha + self.beta))).sum(axis=1)

    def of(self, seed: int) -> BetaArms:
        return BetaArms(self.alpha[seed], self.beta[seed], self.weights[seed])

    def offer(self, t: int) -> None:
        pass

    def draw(self, stream: Stream, out: Floats) -> None:
        chosen, left = 0, stream.uniform() - self.weights[0]
        while left >= 0 and chosen < len(self.weights) - 1:
            chosen += 1
            left -= self.weights[chosen]
        for arm in range(len(out)):
            out[arm] = stream.beta_variate(self.alpha[chosen, arm], self.beta[chosen, arm])

    def observe(self, arm: int, reward: float) -> None:
        total = 0.0
        for j in range(len(self.weights)):
            alpha, beta = self.alpha[j, arm], self.beta[j, arm]
            self.weights[j] *= (alpha if reward > 0 else beta) / (alpha + beta)
            total += self.weights[j]
            self.alpha[j, arm] += reward
            self.beta[j, arm] += 1 - reward
        for j in range(len(self.weights)):
            self.weights[j] /= total


GaussianArms = IndependentArms | CorrelatedArms | FreshArms | ScaleFreeArms
RunningPosterior = GaussianArms | BetaArms
