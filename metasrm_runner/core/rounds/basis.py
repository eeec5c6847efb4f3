"""Exploring a well-conditioned basis of a task's arms, as f-metaSRM and LinGapE do."""

import math

import numpy as np

from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.numerics.arrays import Floats, Ints, aligned, apply, for_kernel, pick
from metasrm_runner.core.numerics.jit import helper, kernel
from metasrm_runner.core.numerics.linalg import add_scaled, combine, copy, maximum, quick_dot

# Unit vectors tie but for rounding, so an arm's distance counts a little less than the one before.
_PREFERENCE = 1e-9
# A squared distance below this share of the longest arm's squared length is what rounding leaves of
# zero. Once the span holds every arm on offer, they all tie, and the first is pulled.
_IN_THE_SPAN = 1e-12


def basis_size(problem: Problem) -> int:
    """Return how many pulls it takes to explore one basis of the arms."""
    return problem.dim if problem.fresh_arms else min(problem.arms, problem.dim)


def pull_basis(bandit: Bandit) -> None:
    """Round after round, pull the arm that lies farthest from the span of those pulled so far."""
    problem = bandit.problem
    size = min(basis_size(problem), bandit.rounds_left)
    features = bandit.features
    if features is None:
        bandit.pull(np.tile(np.arange(size), (bandit.seeds, 1)))
    elif problem.fresh_arms:
        _pull_from_each_offer(bandit, size)
    else:  # all the pulls are known beforehand
        pulls = np.empty((bandit.seeds, size), np.int64)
        span = aligned(size, problem.dim)
        columns = aligned(problem.dim, problem.arms)
        distances, along = aligned(problem.arms), aligned(problem.arms)
        _choose_basis(for_kernel(features), pulls, span, columns, distances, along)
        bandit.pull(pulls)


def _pull_from_each_offer(bandit: Bandit, size: int) -> None:
    """Pull `size` arms where each round offers others, by Gram-Schmidt on those pulled."""
    preference = 1 - _PREFERENCE * np.arange(bandit.problem.arms)
    span = np.zeros((bandit.seeds, size, bandit.problem.dim))  # orthonormal rows
    for step in range(size):
        features = np.asarray(bandit.features)
        lengths = _squared_norms(features)
        distances = lengths - _squared_norms(features @ span[:, :step].mT)
        rounding = _IN_THE_SPAN * lengths.max(axis=1)
        is_outside = distances > rounding[:, None]
        arms = np.where(is_outside, distances * preference, 0).argmax(axis=1)
        bandit.pull(arms)

        remainder = pick(features, arms)
        for _ in range(2):  # one pass leaves a short remainder far from orthogonal
            remainder = remainder - apply(span.mT, apply(span, remainder))
        square = _squared_norms(remainder)
        length = np.sqrt(np.where(square > rounding, square, np.inf))  # ∞ leaves a row of zeros
        span[:, step] = remainder / length[:, None]


def _squared_norms(vectors: Floats) -> Floats:
    return np.vecdot(vectors, vectors)


@kernel
def _choose_basis(
    features: Floats, pulls: Ints, span: Floats, columns: Floats, distances: Floats, along: Floats
) -> None:
    """Fill in each seed's `pulls` by Gram-Schmidt on its arms.

    The other arrays are scratch. `span` has the orthonormal directions so far, and `columns` the
    arms transposed. For each arm, `distances` has its squared distance from the span, and `along`
    its length along the newest direction.
    """
    for seed in range(len(pulls)):
        arms = features[seed]
        for arm in range(len(arms)):
            copy(columns[:, arm], arms[arm])
            distances[arm] = quick_dot(arms[arm], arms[arm])
        rounding = _IN_THE_SPAN * maximum(distances)
        for step in range(len(span)):
            farthest = _farthest(distances, rounding)
            pulls[seed, step] = farthest
            _extend(span, step, arms[farthest], rounding)
            combine(along, span[step], columns)
            for arm in range(len(arms)):
                distances[arm] -= along[arm] ** 2


@helper
def _farthest(distances: Floats, rounding: float) -> int:
    """Return the arm that lies farthest from the span, or the first if all lie within it."""
    farthest = 0
    largest_distance = rounding
    for arm in range(len(distances)):
        distance = distances[arm] * (1 - _PREFERENCE * arm)
        if distance > largest_distance:
            farthest = arm
            largest_distance = distance
    return farthest


@helper
def _extend(span: Floats, step: int, vector: Floats, rounding: float) -> None:
    """Store the direction that `vector` adds to the span, or zeros if it adds none."""
    remainder = span[step]
    copy(remainder, vector)
    for _ in range(2):  # one pass leaves a short remainder far from orthogonal
        for earlier in range(step):
            add_scaled(remainder, -quick_dot(span[earlier], remainder), span[earlier])
    square = quick_dot(remainder, remainder)
    for j in range(len(remainder)):
        remainder[j] = remainder[j] / math.sqrt(square) if square > rounding else 0.0
