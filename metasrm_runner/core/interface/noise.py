"""The σ that learners are told: the environment's, unless floating point cannot work with it."""

import numpy as np

from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.keys import SMALLEST

_FAIR_COIN_SD = 0.5  # for a plug-in that puts a Gaussian prior on Bernoulli arms
# Gaussian updates divide by σ², so exact rewards are taken to have a little noise:
_EXACT_SD = 1e-6
_EXACT_SHARE = 1e-4  # but no more than this share of the prior's sd, which it would drown
# Below this share of the rewards' size, their rounding errors would count as evidence.
_LEAST_SHARE = 1e-11


def assumed_noise_sd(problem: Problem, prior: Prior | None = None) -> float:
    """Return the σ to tell learners. `prior`, the meta-prior's marginal, shows the units."""
    if problem.noise_sd is None:
        return _FAIR_COIN_SD
    spread = 0.0 if prior is None else float(np.max(prior.sd))
    size = spread + (0.0 if prior is None else float(np.abs(prior.mean).max()))
    exact = min(_EXACT_SD, _EXACT_SHARE * max(spread, SMALLEST)) if spread else _EXACT_SD
    return max(problem.noise_sd if problem.noise_sd >= SMALLEST else exact, _LEAST_SHARE * size)
