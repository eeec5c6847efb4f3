"""Checking that an environment's tasks follow the prior which its oracle is told."""

from __future__ import annotations

import itertools

import numpy as np

from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.numerics.arrays import Floats, apply
from metasrm_runner.core.numerics.random import spawn

_SEEDS, _TASKS = 24, 80
_WIDTHS = 1.0, 0.1  # of the kernels, in mean squared distances: for moments, and for shape
_SURE = 5.0  # standard deviations, which chance all but never reaches


def tasks_follow_the_oracles_prior(env: Environment, rounds: int) -> bool:
    """Return False if the tasks' means can be told from draws of the prior that the oracle gets.

    This is the kernel two-sample test of Gretton et al. (2012), with a draw paired to each task.
    """
    prior_rng, task_rng, rng = spawn(range(_SEEDS), 3)
    true_prior, real, drawn = env.true_prior(prior_rng), [], []
    for task in itertools.islice(env.tasks(true_prior, rounds, task_rng), _TASKS):
        prior = true_prior if task.prior is None else task.prior
        sample, mean = prior.sample(rng), np.broadcast_to(prior.mean, (_SEEDS, env.problem().dim))
        if task.features is not None:
            sample, mean = apply(task.features, sample), apply(task.features, mean)
        real.append(task.means - mean)
        drawn.append(sample - mean)
    points = np.stack(real + drawn, axis=1)
    # Differences that are only rounding must not count, where a prior is certain.
    points = points / (points.std(axis=(0, 1)) + 1e-6 * np.abs(mean).max() + 1e-100)
    squares = np.vecdot(points, points)
    distances = np.maximum(squares[..., None] + squares[:, None] - 2 * points @ points.mT, 0)
    usual = max(distances.mean(), 1e-3)
    return all(_discrepancy(np.exp(-distances / usual / width)) < _SURE for width in _WIDTHS)


def _discrepancy(kernel: Floats) -> float:
    """Return the maximum mean discrepancy between two halves, in its sds under random swaps."""
    count = kernel.shape[1] // 2
    quarters = kernel.reshape(-1, 2, count, 2, count)
    terms = np.einsum("a,b,saibj->sij", [1, -1], [1, -1], quarters) * (1 - np.eye(count))
    return float(terms.sum() / np.sqrt(2 * (terms**2).sum() + 1e-6))
