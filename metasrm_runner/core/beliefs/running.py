"""The posterior P_{s,t} inside a kernel, updated in place after each pull.

Each class holds a block of seeds, along the first axis of its arrays, until `of` picks one. The
shapes in this file are those for one seed. A policy can then call:

    offer(t)                get ready for round t
    draw(stream, out)       a sample of the arms' means
    observe(arm, reward)    the conjugate update

After the kernel, `final_means()` gives the whole block's posterior means, (S, K).

The classes in `GaussianPosterior` also have:

    mean                    the arms' posterior means, (K,)
    variances(out)          the variance of each arm's mean
    covariances(arm, out)   the covariance of that arm's mean with each arm's
    noise_variance()        σ²

Those for fixed arms have one more, which base=toptwo asks about the leader and the challenger:

    leader_goes_first(arm)  whether that arm must be pulled at once. It is never so here, but is in
                            meta/autometa_prior.py, whose model needs some arms to be measured

Numba knows no inheritance between NamedTuples, so each class spells out even its empty methods.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from metasrm_runner.core.numerics.arrays import Floats, Ints, apply
from metasrm_runner.core.numerics.jit import methods
from metasrm_runner.core.numerics.linalg import add_rows, combine, copy, fill, potter, quick_dot
from metasrm_runner.core.numerics.simd import LANES, load, repeat, store
from metasrm_runner.core.numerics.stream import Stream


@methods
class IndependentPosterior(NamedTuple):
    """Keeps a separate Gaussian for each arm, which costs O(K) a round."""

    mean: Floats
    sd: Floats
    noise_sd: float

    def final_means(self) -> Floats:
        return self.mean

    def noise_variance(self) -> float:
        return self.noise_sd**2

    def leader_goes_first(self, leader: int) -> bool:
        return False

    def of(self, seed: int) -> IndependentPosterior:
        return IndependentPosterior(self.mean[seed], self.sd[seed], self.noise_sd)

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
class CorrelatedPosterior(NamedTuple):
    """Keeps a joint Gaussian of rank d over K correlated or linear arms, at O(Kd) a round.

    The arms' means have covariance rootᵀ root. Features are folded into the root beforehand.
    """

    mean: Floats
    root: Floats  # (d, K)
    noise_sd: float
    loading: Floats  # scratch, (d,): how one pull's mean depends on the d standard normals

    def final_means(self) -> Floats:
        return self.mean

    def noise_variance(self) -> float:
        return self.noise_sd**2

    def leader_goes_first(self, leader: int) -> bool:
        return False

    def of(self, seed: int) -> CorrelatedPosterior:
        return CorrelatedPosterior(self.mean[seed], self.root[seed], self.noise_sd, self.loading)

    def offer(self, t: int) -> None:
        pass

    def draw(self, stream: Stream, out: Floats) -> None:
        stream.normals(self.loading)
        add_rows(out, self.mean, self.loading, self.root)

    def observe(self, arm: int, reward: float) -> None:
        copy(self.loading, self.root[:, arm])
        surprise = reward - self.mean[arm]
        potter(self.mean, self.root, self.loading, surprise, self.noise_sd)

    def observe_along(self, vector: Floats, reward: float) -> None:
        """Update the belief with a pull whose mean is vectorᵀ times its coordinates."""
        self.find_loading(vector)
        surprise = reward - quick_dot(vector, self.mean)
        potter(self.mean, self.root, self.loading, surprise, self.noise_sd)

    def find_loading(self, vector: Floats) -> None:
        """Set `loading` to root @ vector, whose squared length is the variance along the vector."""
        for j in range(len(self.root)):
            self.loading[j] = quick_dot(self.root[j], vector)

    def variances(self, out: Floats) -> None:
        for i in range(0, len(out), LANES):
            total = repeat(0.0)
            for j in range(len(self.root)):
                entries = load(self.root[j], i, len(out), 0.0)
                total = total + entries * entries
            store(out, i, len(out), total)

    def covariances(self, arm: int, out: Floats) -> None:
        combine(out, self.root[:, arm], self.root)


@methods
class ParameterPosterior(NamedTuple):
    """A Gaussian over the d parameters of K fixed arms, for a policy that only draws from it.

    It makes one pass over the arms each round, where `CorrelatedPosterior` makes three.
    """

    parameters: CorrelatedPosterior  # as if each parameter were an arm
    features: Floats  # (K, d)
    columns: Floats  # the same, transposed
    vector: Floats  # scratch, (d,)

    def final_means(self) -> Floats:
        return apply(self.features, self.parameters.mean)

    def of(self, seed: int) -> ParameterPosterior:
        features = self.features[seed]
        for j in range(len(self.columns)):
            copy(self.columns[j], features[:, j])
        return ParameterPosterior(self.parameters.of(seed), features, self.columns, self.vector)

    def offer(self, t: int) -> None:
        pass

    def draw(self, stream: Stream, out: Floats) -> None:
        self.parameters.draw(stream, self.vector)
        combine(out, self.vector, self.columns)

    def observe(self, arm: int, reward: float) -> None:
        self.parameters.observe_along(self.features[arm], reward)


@methods
class FreshArmsPosterior(NamedTuple):
    """Keeps a Gaussian over the d parameters of arms that change, at O(d² + Kd) a round."""

    mean: Floats  # of this round's arms, which `offer` works out
    parameters: CorrelatedPosterior  # as if each parameter were an arm
    pool: Floats  # (P, d)
    offered: Ints  # (n, K), rows of the pool
    on_offer: Ints  # this round's row of `offered`
    vector: Floats  # scratch, (d,)

    def final_means(self) -> Floats:
        return apply(self.pool[self.offered[:, -1]], self.parameters.mean)

    def noise_variance(self) -> float:
        return self.parameters.noise_variance()

    def of(self, seed: int) -> FreshArmsPosterior:
        parameters = self.parameters.of(seed)
        return FreshArmsPosterior(
            self.mean[seed], parameters, self.pool, self.offered[seed], self.on_offer, self.vector
        )

    def offer(self, t: int) -> None:
        copy(self.on_offer, self.offered[t])
        self.project(self.parameters.mean, self.mean)

    def project(self, vector: Floats, out: Floats) -> None:
        """Set `out` to the product of each arm on offer with the vector."""
        for arm in range(len(out)):
            out[arm] = quick_dot(self.pool[self.on_offer[arm]], vector)

    def draw(self, stream: Stream, out: Floats) -> None:
        self.parameters.draw(stream, self.vector)
        self.project(self.vector, out)

    def observe(self, arm: int, reward: float) -> None:
        self.parameters.observe_along(self.pool[self.on_offer[arm]], reward)

    def variances(self, out: Floats) -> None:
        for arm in range(len(out)):
            self.parameters.find_loading(self.pool[self.on_offer[arm]])
            out[arm] = quick_dot(self.parameters.loading, self.parameters.loading)

    def covariances(self, arm: int, out: Floats) -> None:
        self.parameters.find_loading(self.pool[self.on_offer[arm]])
        combine(self.vector, self.parameters.loading, self.parameters.root)
        self.project(self.vector, out)


@methods
class BetaPosterior(NamedTuple):
    """Keeps a mixture of L products of Betas, which costs O(K + L) a round."""

    alpha: Floats  # (L, K)
    beta: Floats
    weights: Floats  # (L,)

    def final_means(self) -> Floats:
        return (self.weights[..., None] * (self.alpha / (self.alpha + self.beta))).sum(axis=1)

    def of(self, seed: int) -> BetaPosterior:
        return BetaPosterior(self.alpha[seed], self.beta[seed], self.weights[seed])

    def offer(self, t: int) -> None:
        pass

    def draw(self, stream: Stream, out: Floats) -> None:
        # The component is the first whose cumulative weight exceeds a uniform draw.
        chosen = 0
        remainder = stream.uniform() - self.weights[0]
        while remainder >= 0 and chosen < len(self.weights) - 1:
            chosen += 1
            remainder -= self.weights[chosen]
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


GaussianPosterior = IndependentPosterior | CorrelatedPosterior | FreshArmsPosterior
RunningPosterior = GaussianPosterior | ParameterPosterior | BetaPosterior
