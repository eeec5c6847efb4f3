"""Exploring a well-conditioned basis of a task's arms, as f-metaSRM and LinGapE do."""

from __future__ import annotations

import numpy as np

from metasrm_runner.interface.bandit import Bandit
from metasrm_runner.interface.problem import Problem
from metasrm_runner.numerics.arrays import Floats, apply, pick


def basis_size(problem: Problem) -> int:
    return problem.dim if problem.fresh_arms else min(problem.arms, problem.dim)


def pull_basis(bandit: Bandit) -> None:
    """Round after round, pull the arm that lies farthest from the span of those pulled so far."""
    problem, seeds = bandit.problem, bandit.seeds
    size = min(basis_size(problem), bandit.rounds_left)
    if (features := bandit.features) is None:
        bandit.pull(np.tile(np.arange(size), (seeds, 1)))
        return
    # Unit vectors tie but for rounding, which differs between processors: prefer the first.
    preference = 1 - 1e-9 * np.arange(problem.arms)
    span = np.zeros((seeds, size, problem.dim))
    distances = _squared_norms(features)
    for step in range(size):
        if problem.fresh_arms and (offered := bandit.features) is not None:
            features = offered
            distances = _squared_norms(features) - _squared_norms(features @ span[:, :step].mT)
        arms = (distances * preference).argmax(axis=1)
        bandit.pull(arms)
        vector = pick(features, arms)
        outside = vector - apply(span.mT, apply(span, vector))
        length = np.sqrt(_squared_norms(outside))
        is_new = length > 1e-6 * np.sqrt(_squared_norms(vector))
        span[:, step] = outside / np.where(is_new, length, np.inf)[:, None]
        distances = distances - apply(features, span[:, step]) ** 2


def _squared_norms(vectors: Floats) -> Floats:
    return np.vecdot(vectors, vectors)
