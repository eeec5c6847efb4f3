"""Checks of a plug-in's prior: that it is one distribution, and that the tasks follow it."""

import itertools

import numpy as np

from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.beliefs.gaussian import is_plain_gaussian
from metasrm_runner.core.interface.algorithm import BaseAlgorithm
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.referee import RuleError, prior_array, updated
from metasrm_runner.core.numerics.arrays import Floats, apply
from metasrm_runner.core.numerics.random import Random, spawn

_DRAWS = 200
# The limits are wide, because a mixture's moments can rest on a part that is rarely drawn.
_WIDEST_OFFSET, _WIDEST_RATIO = 0.5, 1.5
_SEEDS, _TASKS = 24, 80  # on which an environment is tested
_WIDTHS = 1.0, 0.1  # of the kernels, in mean squared distances: for moments, and for shape
_SURE = 5.0  # standard deviations, which chance all but never reaches


class Auditor(BaseAlgorithm):
    """Pulls at random, and holds a prior's samples against its moments before and after."""

    def play(self, bandit: Bandit, prior: Prior, rng: Random) -> Floats:
        pulls = rng.integers(bandit.problem.arms, bandit.rounds_left)
        posterior = updated(prior, bandit.pull(pulls))
        for belief in (prior, posterior):
            shape = bandit.seeds, bandit.problem.dim
            if not is_plain_gaussian(belief) and (fault := _disagreement(belief, shape, rng)):
                raise RuleError(f"the prior {type(belief).__name__}: {fault}")
        return bandit.expected_rewards(posterior)


def _disagreement(belief: Prior, shape: tuple[int, int], rng: Random) -> str | None:
    """Return how the belief's samples or covariance contradict its mean and sd, if they do."""
    mean, sd = (prior_array(belief, name, getattr(belief, name), shape) for name in ("mean", "sd"))
    draws = (prior_array(belief, "sample", belief.sample(rng), shape) for _ in range(_DRAWS))
    offsets = np.array(list(draws)) - mean
    spread, slack = np.sqrt((offsets**2).mean(axis=0)), 1e-9 * np.abs(mean).max() + 1e-100
    if (np.abs(offsets.mean(axis=0)) > _WIDEST_OFFSET * np.maximum(spread, sd) + slack).any():
        return "its samples do not have its mean"
    if not 1 / _WIDEST_RATIO < np.median((spread + slack) / (sd + slack)) < _WIDEST_RATIO:
        return "its samples do not have its sd"
    covariance = getattr(belief, "covariance", None)
    variances = sd**2 if covariance is None else np.diagonal(covariance, axis1=-2, axis2=-1)
    if not np.allclose(variances, sd**2, 1e-3, slack**2):
        return "its covariance does not have its sd"
    return None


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
