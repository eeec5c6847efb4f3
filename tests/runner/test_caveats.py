"""Which configurations get a caveat from their meta-prior, and that what it says is so."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import metasrm_runner as ms
from tests.support import assert_mean_is, plan, simulated

LEARNERS = "alg=bmeta,metats,mismetats,fmeta,oracle,agnostic"


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("env=fixed", {"metats", "mismetats", "fmeta"}),
        ("env.task_sd=0", {"metats", "mismetats", "fmeta"}),
        ("env=fixed alg.fit_covariance=true", {"metats", "mismetats"}),
        ("alg.task_sd_factor=0", {"mismetats"}),
        ("env=fixed env.task_sd=1", {"agnostic"}),
        ("env=fixed env.binary=true", set()),
        ("env=gaussian", set()),
    ],
)
def test_a_meta_prior_without_spread_gives_caveats_to_the_learners_it_affects(settings, expected):
    records = [planned.record for planned in plan(f"{LEARNERS} {settings}").configurations]
    assert {record.alg for record in records if record.caveats} == expected


def test_those_caveats_are_true():
    regrets = simulated("env=fixed env.means=[1,0,0,0] alg=metats", 2000)["simple_regret"]
    assert_mean_is(regrets, 3 / 4)  # as for an arm that is named at random
    agnostic, oracle = (
        simulated(f"env=fixed env.task_sd=1 alg={alg}", 50)["recommended_arm"]
        for alg in ("agnostic", "oracle")
    )
    assert_array_equal(agnostic, oracle)


class GaussianOnCoins(ms.Environment):
    def problem(self):
        return ms.Problem(3, noise_sd=None)

    def meta_prior(self):
        return ms.GaussianMetaPrior(ms.Gaussian([0.5] * 3, 0.01), ms.Gaussian(np.zeros(3), 0.01))

    def tasks(self, prior, rounds, rng):
        while True:
            yield ms.Task(prior.sample(rng).clip(0, 1), binary=True)


def test_a_gaussian_meta_prior_on_bernoulli_arms_runs_with_a_caveat_for_learners():
    keys = {"env": GaussianOnCoins(), "horizon": "tiny", "seeds": 2, "jobs": 1}
    assert "BetaMetaPrior" in str(ms.compare(keys, alg="bmeta"))
    assert "BetaMetaPrior" not in str(ms.compare(keys, alg="sh"))
