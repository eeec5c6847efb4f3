"""The model's parameters."""

from __future__ import annotations

from typing import Any, NamedTuple

from metasrm_runner.numerics.arrays import Floats
from metasrm_runner.numerics.jit import helper

FAMILIAR, FOREIGN = 0, 1
LEAST_RATIO = 2.0**-7  # the low end of the grid of ρ
FOREIGN_LOG_SCALE_SD = 7.0  # added to the familiar one: a thousandfold change is nothing strange
FOREIGN_LOG_LEVEL_RANGE = 40.0  # its distance from the origin is log-uniform, over e^20 either way


class Model(NamedTuple):
    """Each but `ratios` has a first axis of S seeds, or of 1 if they share it.

    In a familiar task, log s ~ N(log_scales[ρ], log_scale_sd²), and the level b is
    origin + s · N(level, level_variance). So a loss that is proportional to its spread, or an
    accuracy that spreads less the nearer it is to 1, shows its scale at the first pull.
    """

    theta: Floats  # (S, K)
    covariance: Floats  # (S, K, K)
    ratios: Floats  # the grid of ρ, (G,)
    log_weights: Floats  # of each ρ, (S, G)
    log_scales: Floats  # (S, G)
    log_scale_sd: Any  # (S,), as are the rest
    origin: Any
    level: Any
    level_variance: Any
    familiar_share: Any


@helper
def model_of(model: Model, seed: int) -> Model:
    s = min(seed, len(model.theta) - 1)
    return Model(
        model.theta[s],
        model.covariance[s],
        model.ratios,
        model.log_weights[s],
        model.log_scales[s],
        model.log_scale_sd[s],
        model.origin[s],
        model.level[s],
        model.level_variance[s],
        model.familiar_share[s],
    )
