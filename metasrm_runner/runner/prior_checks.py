"""Checks of a plug-in's prior: that it is one distribution, and that the tasks follow it."""

import itertools

import numpy as np

from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.beliefs.beta import as_beta_mixture
from metasrm_runner.core.beliefs.gaussian import is_plain_gaussian
from metasrm_runner.core.beliefs.prior import covariance_of
from metasrm_runner.core.interface.algorithm import BaseAlgorithm
from metasrm_runner.core.interface.arms import arms_of
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.blame import RuleError
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.prior_rules import checked_array, updated
from metasrm_runner.core.interface.task import has_fresh_arms
from metasrm_runner.core.numerics.arrays import Floats, apply
from metasrm_runner.core.numerics.random import Random, spawn

# For a prior's samples. The limits are wide, because a mixture's moments can rest on a component
# that is rarely drawn.
_DRAWS = 200
_WIDEST_OFFSET = 0.5  # of their mean from the stated one, in sds
_WIDEST_RATIO = 1.5  # of their sd to the stated one

# For an environment's tasks.
_SEEDS = 24
_TASKS = 80
# Shares of the mean squared distance. The wide one detects wrong moments, and the narrow one a
# wrong shape.
_BANDWIDTHS = 1.0, 0.1
_SIGNIFICANT = 5.0  # standard deviations, which chance all but never reaches


class Auditor(BaseAlgorithm):
    """Pulls at random, and compares a prior's samples with its moments, before and after."""

    def play(self, bandit: Bandit, prior: Prior, rng: Random) -> Floats:
        pulls = rng.integers(bandit.problem.arms, bandit.rounds_left)
        posterior = updated(prior, bandit.pull(pulls))
        for belief in (prior, posterior):
            if is_plain_gaussian(belief) or as_beta_mixture(belief):
                continue  # our own classes need no audit
            fault = _disagreement(belief, (bandit.seeds, bandit.problem.dim), rng)
            if fault:
                raise RuleError(f"the prior {type(belief).__name__}: {fault}")
        return bandit.expected_rewards(posterior)


def _disagreement(belief: Prior, shape: tuple[int, int], rng: Random) -> str | None:
    """Return how the belief's samples or covariance contradict its mean and sd, if they do."""
    mean = checked_array(belief, "mean", belief.mean, shape)
    sd = checked_array(belief, "sd", belief.sd, shape)
    draws = [checked_array(belief, "sample", belief.sample(rng), shape) for _ in range(_DRAWS)]
    offsets = np.array(draws) - mean
    sample_sd = np.sqrt((offsets**2).mean(axis=0))
    rounding = 1e-9 * np.abs(mean).max() + 1e-100

    widest_offset = _WIDEST_OFFSET * np.maximum(sample_sd, sd) + rounding
    if (np.abs(offsets.mean(axis=0)) > widest_offset).any():
        return "its samples do not have its mean"
    ratio = np.median((sample_sd + rounding) / (sd + rounding))
    if not 1 / _WIDEST_RATIO < ratio < _WIDEST_RATIO:
        return "its samples do not have its sd"
    covariance = covariance_of(belief)
    if covariance is not None:
        variances = np.diagonal(covariance, axis1=-2, axis2=-1)
        if not np.allclose(variances, sd**2, rtol=1e-3, atol=rounding**2):
            return "its covariance does not have its sd"
    return None


def tasks_follow_the_oracles_prior(env: Environment, rounds: int) -> bool:
    """Return False if the tasks' means can be told from draws of the prior that the oracle gets.

    This is the two-sample test by maximum mean discrepancy (Gretton et al., 2012), with one draw of
    the prior paired to each task.
    """
    points = _paired_points(env, rounds)
    squared_lengths = np.vecdot(points, points)
    distances = squared_lengths[..., None] + squared_lengths[:, None] - 2 * points @ points.mT
    distances = np.maximum(distances, 0)
    usual_distance = max(distances.mean(), 1e-3)
    for bandwidth in _BANDWIDTHS:
        similarities = np.exp(-distances / usual_distance / bandwidth)
        if _discrepancy(similarities) >= _SIGNIFICANT:
            return False
    return True


def _paired_points(env: Environment, rounds: int) -> Floats:
    """Return the arms' means in T tasks, followed by those in T draws of the prior, (S, 2T, K).

    They are centred on the prior's mean, and scaled arm by arm. Of fresh arms, the first round's
    are taken.
    """
    prior_rng, task_rng, sample_rng = spawn(range(_SEEDS), 3)
    true_prior = env.true_prior(prior_rng)
    of_tasks, of_draws = [], []
    largest_mean = 0.0
    for task in itertools.islice(env.tasks(true_prior, rounds, task_rng), _TASKS):
        prior = true_prior if task.prior is None else task.prior
        draw = prior.sample(sample_rng)
        centre = np.broadcast_to(prior.mean, (_SEEDS, env.problem().dim))
        features = arms_of(task).features_in_round(0)
        if features is not None:
            draw = apply(features, draw)
            centre = apply(features, centre)
        means = task.means[:, 0] if has_fresh_arms(task) else task.means
        of_tasks.append(means - centre)
        of_draws.append(draw - centre)
        largest_mean = max(largest_mean, np.abs(centre).max())
    points = np.stack(of_tasks + of_draws, axis=1)
    # Where a prior is certain, differences that are only rounding must not be scaled up.
    return points / (points.std(axis=(0, 1)) + 1e-6 * largest_mean + 1e-100)


def _discrepancy(similarities: Floats) -> float:
    """Return the discrepancy between the first T points and the last T, given (S, 2T, 2T).

    It is in units of its sd under the permutation null, which swaps the points of each pair.
    """
    count = similarities.shape[1] // 2
    tasks, draws = slice(count), slice(count, None)
    within = similarities[:, tasks, tasks] + similarities[:, draws, draws]
    between = similarities[:, tasks, draws] + similarities[:, draws, tasks]
    terms = (within - between) * (1 - np.eye(count))  # a pair is not compared with itself
    return float(terms.sum() / np.sqrt(2 * (terms**2).sum() + 1e-6))
