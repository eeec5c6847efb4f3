"""Rounding never chooses an arm: inputs that differ in their last digit give the same pulls.

That is what another processor does to a product of matrices, and so it is tested on any machine.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import metasrm_runner as ms
from metasrm_runner.core.numerics.linalg import least_squares
from metasrm_runner.core.numerics.ties import descending
from metasrm_runner.simulate import simulate
from tests.support import plan


def nudged(values):
    steps = np.random.default_rng(0).integers(-1, 2, np.shape(values))
    return values * (1 + 2.0**-52 * steps)


@dataclass
class Nudged(ms.Environment):
    env: ms.Environment

    def problem(self):
        return self.env.problem()

    def meta_prior(self):
        return self.env.meta_prior()

    def true_prior(self, rng):
        return self.env.true_prior(rng)

    def tasks(self, prior, rounds, rng):
        for task in self.env.tasks(prior, rounds, rng):
            names = [name for name in ("features", "pool") if getattr(task, name, None) is not None]
            yield replace(
                task, **{name: nudged(getattr(task, name)) for name in names or ["means"]}
            )


@pytest.mark.parametrize(
    "sweep",
    [
        "env=linear alg=agnostic,fmeta,lingape,linsh,odlinbai base=ts,ucb,kg,toptwo,ttts",
        "env=linear env.dim=8 env.arms=5 env.redraw_arms=false alg=fmeta base=kg,toptwo",
        "env=linear env.arms=2 alg=lingape",
        "env=correlated_gaussian alg=oracle,ebmeta base=ucb,kg,toptwo",
        "env=gaussian env.noise_sd=0,10 alg=ebmeta base=kg,toptwo,bayeselim",
        "env=mnist horizon.rounds=50 alg=fmeta,lingape",
        "env=mnist env.fresh_arms=false env.arms=200 alg=bmeta,linsh,odlinbai base=ttts,bayeselim",
    ],
)
def test_the_last_digit_of_a_task_changes_no_pull(sweep):
    for each in plan(f"horizon.tasks=3 horizon.rounds=24 {sweep}").configurations:
        plain = simulate(each.experiment, range(8))
        other = simulate(replace(each.experiment, env=Nudged(each.experiment.env)), range(8))
        for column in {"recommended_arm", "regret_proportional"} & plain.keys():
            assert_allclose(other[column], plain[column], atol=1e-9, err_msg=str(each))


def test_values_that_tie_but_for_rounding_keep_their_order():
    values = np.array([[0.3, 0.1 + 0.2, -np.inf, 1.0, -np.inf], [1e9, 1e9 + 0.01, -0.3, 0, -1e30]])
    assert descending(values).tolist() == [[3, 0, 1, 2, 4], [1, 0, 3, 2, 4]]


@pytest.mark.parametrize("pulls", [3, 12, 40])
def test_least_squares_puts_no_rounding_errors_in_directions_that_were_never_pulled(pulls):
    """Lin-SH ranks arms that it did not pull by these directions, so errors would choose."""
    generator = np.random.default_rng(0)
    vectors, rewards = generator.normal(size=(50, pulls, 16)), generator.normal(size=(50, pulls, 1))
    gram, moment = vectors.mT @ vectors, (vectors.mT @ rewards)[..., 0]
    solved = least_squares(gram, moment, for_ranking=True)[..., None]
    in_the_span = np.linalg.pinv(vectors) @ vectors
    assert_allclose(solved, in_the_span @ solved, atol=1e-10, rtol=0)
    assert_allclose(solved, np.linalg.pinv(vectors) @ rewards, atol=1e-7, rtol=0)
