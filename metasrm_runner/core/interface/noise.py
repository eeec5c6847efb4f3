"""The σ that learners are told. Gaussian updates divide by σ², so it is never 0."""

import numpy as np

from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.keys import SMALLEST

_FAIR_COIN_SD = 0.5  # for a plug-in that puts a Gaussian prior on Bernoulli arms
# Exact rewards are taken to have the noise `_EXACT_SD`. Where the prior's sd is tiny, that would
# swamp it, so the noise is at most `_EXACT_SHARE` of that sd.
_EXACT_SD = 1e-6
_EXACT_SHARE = 1e-4
# Below this share of the rewards' size, their rounding errors would count as evidence.
_LEAST_SHARE = 1e-11


def assumed_noise_sd(problem: Problem, prior: Prior | None = None) -> float:
    """Return the σ to tell learners. `prior`, the meta-prior's marginal, shows the units."""
    if problem.noise_sd is None:
        return _FAIR_COIN_SD
    prior_sd = 0.0
    reward_size = 0.0
    if prior is not None:
        prior_sd = float(np.max(prior.sd))
        reward_size = prior_sd + float(np.abs(prior.mean).max())

    if problem.noise_sd >= SMALLEST:
        noise_sd = problem.noise_sd
    elif prior_sd:
        noise_sd = min(_EXACT_SD, _EXACT_SHARE * max(prior_sd, SMALLEST))
    else:
        noise_sd = _EXACT_SD
    return max(noise_sd, _LEAST_SHARE * reward_size)
