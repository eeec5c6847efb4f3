"""Exploring a well-conditioned basis of a task's arms, as f-metaSRM and LinGapE do."""

from __future__ import annotations

import math

import numpy as np

from metasrm_runner.interface.bandit import Bandit
from metasrm_runner.interface.problem import Problem
from metasrm_runner.numerics.arrays import Floats, Ints, aligned, apply, for_kernel, pick
from metasrm_runner.numerics.jit import helper, kernel
from metasrm_runner.numerics.linalg import add_scaled, combine, copy, quick_dot

# Unit vectors tie but for rounding, which differs between processors: prefer the first.
_PREFERENCE = 1e-9
_IN_THE_SPAN = 1e-6  # of a vector's length: what is left of one that adds no direction


def basis_size(problem: Problem) -> int:
    return problem.dim if problem.fresh_arms else min(problem.arms, problem.dim)


def pull_basis(bandit: Bandit) -> None:
    """Round after round, pull the arm that lies farthest from the span of those pulled so far."""
    problem = bandit.problem
    size = min(basis_size(problem), bandit.rounds_left)
    if (features := bandit.features) is None:
        bandit.pull(np.tile(np.arange(size), (bandit.seeds, 1)))
    elif problem.fresh_arms:
        _pull_from_each_offer(bandit, size)
    else:  # all the pulls are known beforehand
        pulls = np.empty((bandit.seeds, size), np.int64)
        scratch = aligned(problem.dim, problem.arms), aligned(problem.arms), aligned(problem.arms)
        _choose(for_kernel(features), pulls, aligned(size, problem.dim), *scratch)
        bandit.pull(pulls)


def _pull_from_each_offer(bandit: Bandit, size: int) -> None:
    """Once the span holds a whole offer, rounding picks the arm: other sums, other rows."""
    preference = 1 - _PREFERENCE * np.arange(bandit.problem.arms)
    span = np.zeros((bandit.seeds, size, bandit.problem.dim))
    for step in range(size):
        features = np.asarray(bandit.features)
        distances = _squared_norms(features) - _squared_norms(features @ span[:, :step].mT)
        bandit.pull(arms := (distances * preference).argmax(axis=1))
        vector = pick(features, arms)
        outside = vector - apply(span.mT, apply(span, vector))
        length = np.sqrt(_squared_norms(outside))
        is_new = length > _IN_THE_SPAN * np.sqrt(_squared_norms(vector))
        span[:, step] = outside / np.where(is_new, length, np.inf)[:, None]


def _squared_norms(vectors: Floats) -> Floats:
    return np.vecdot(vectors, vectors)


@kernel
def _choose(
    features: Floats, pulls: Ints, span: Floats, columns: Floats, distances: Floats, along: Floats
) -> None:
    for seed in range(len(pulls)):
        arms = features[seed]
        for arm in range(len(arms)):
            copy(columns[:, arm], arms[arm])
            distances[arm] = quick_dot(arms[arm], arms[arm])
        for step in range(len(span)):
            pulls[seed, step] = arm = _farthest(distances)
            _extend(span, step, arms[arm])
            combine(along, span[step], columns)
            for arm in range(len(arms)):
                distances[arm] -= along[arm] ** 2


@helper
def _farthest(distances: Floats) -> int:
    best, most = 0, -math.inf
    for arm in range(len(distances)):
        distance = distances[arm] * (1 - _PREFERENCE * arm)
        if distance > most:
            best, most = arm, distance
    return best


@helper
def _extend(span: Floats, step: int, vector: Floats) -> None:
    outside = span[step]
    copy(outside, vector)
    for earlier in range(step):
        add_scaled(outside, -quick_dot(span[earlier], vector), span[earlier])
    length = math.sqrt(quick_dot(outside, outside))
    is_new = length > _IN_THE_SPAN * math.sqrt(quick_dot(vector, vector))
    for j in range(len(outside)):
        outside[j] = outside[j] / length if is_new else 0.0
