"""Checking that a prior's samples, mean, sd and covariance describe one distribution."""

import numpy as np

from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.beliefs.gaussian import is_plain_gaussian
from metasrm_runner.core.interface.algorithm import BaseAlgorithm
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.referee import RuleError, prior_array, updated
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random

_DRAWS = 200
# The limits are wide, because a mixture's moments can rest on a part that is rarely drawn.
_WIDEST_OFFSET, _WIDEST_RATIO = 0.5, 1.5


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
