"""Exploring a well-conditioned basis of a task's arms, as f-metaSRM and LinGapE do."""

import math
from typing import NamedTuple

import numpy as np

from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.numerics.arrays import Floats, Ints, aligned
from metasrm_runner.core.numerics.jit import helper, kernel
from metasrm_runner.core.numerics.linalg import add_scaled, combine, copy, maximum, quick_dot

# Unit vectors tie but for rounding. Each arm's distance counts this much less than that of the arm
# before it, so that ties go to the lowest index.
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
    if problem.features is None:
        bandit.pull(np.tile(np.arange(size), (bandit.seeds, 1)))
        return
    # The choice does not depend on the rewards, so all the pulls are known beforehand.
    pool, offered = bandit._next_offers(size)
    pulls = np.empty((bandit.seeds, size), np.int64)
    scratch = _GramSchmidt(
        span=aligned(size, problem.dim),
        columns=aligned(problem.dim, problem.arms),
        distances=aligned(problem.arms),
        along=aligned(problem.arms),
    )
    _choose_basis(pool, offered, pulls, scratch)
    bandit.pull(pulls)


class _GramSchmidt(NamedTuple):
    """The scratch arrays with which one seed's basis is chosen."""

    span: Floats  # the orthonormal directions of the arms pulled so far, in rows
    columns: Floats  # the arms on offer, transposed, (d, K)
    distances: Floats  # each arm's squared distance from the span, (K,)
    along: Floats  # each arm's length along one direction, (K,)


@kernel
def _choose_basis(pool: Floats, offered: Ints, pulls: Ints, scratch: _GramSchmidt) -> None:
    """Fill in each seed's `pulls`. `offered` has each round's rows of `pool`, or one round's."""
    span, columns, distances, along = scratch
    for seed in range(len(pulls)):
        rows = offered[seed, 0]
        rounding = 0.0
        for step in range(len(span)):
            # Fixed arms lose only the newest direction from their distances. New arms lose all.
            first_direction = step - 1
            if step < offered.shape[1]:
                rows = offered[seed, step]
                for arm in range(len(rows)):
                    vector = pool[rows[arm]]
                    copy(columns[:, arm], vector)
                    distances[arm] = quick_dot(vector, vector)
                rounding = _IN_THE_SPAN * maximum(distances)
                first_direction = 0
            for direction in range(first_direction, step):
                combine(along, span[direction], columns)
                for arm in range(len(rows)):
                    distances[arm] -= along[arm] ** 2

            farthest = _farthest(distances, rounding)
            pulls[seed, step] = farthest
            _extend(span, step, pool[rows[farthest]], rounding)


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
