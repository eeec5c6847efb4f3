"""A small model whose numbers are all different, so that no slip can cancel another."""

import numpy as np

from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.model import Kinds, Model, UnitsPrior
from metasrm_runner.advice.model.outliers import winsorised
from metasrm_runner.advice.rows import Rows
from tests.support import random_covariance

ARMS = 5
THETA = np.array([1.4, 0.6, 0.0, -0.7, -1.3])
V = random_covariance(np.random.default_rng(1), ARMS) / 10 + np.eye(ARMS) / 20
SIGMA = random_covariance(np.random.default_rng(0), ARMS) / 2 + np.eye(ARMS) / 3
AGREEMENTS, SHARES = np.array([-0.8, 0.2, 0.75, 0.95]), np.array([0.1, 0.2, 0.4, 0.3])
UNITS = UnitsPrior(
    informative_share=0.8,
    log_ratio=-0.3,
    log_ratio_sd=0.5,
    log_scale=0.9,
    log_scale_slope=-0.3,
    log_scale_variance=0.09,
    origin=20.0,
    level=1.5,
    level_variance=0.6,
    flat_up_to=0.0,
)


def model(is_exact=False, **units):
    return Model(
        theta=THETA[None],
        theta_covariance=V[None],
        covariance=SIGMA[None],
        kinds=Kinds(AGREEMENTS[None], SHARES[None]),
        units=UnitsPrior(*np.array([UNITS._replace(**units)], float).T),
        is_exact=is_exact,
    )


def cells_of(pulls, rewards, arms=ARMS, **keys):
    rows = Rows(np.zeros(len(pulls), int), np.array(pulls, int), np.array(rewards, float), **keys)
    return winsorised(rows.cells(arms, 1))


def belief(pulls, rewards, noise_sd=None, **settings):
    errors = None if noise_sd is None else np.full(len(pulls), noise_sd)
    return Belief(model(**settings), cells_of(pulls, rewards, errors=errors), len(set(pulls)))
