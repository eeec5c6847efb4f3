import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.core.world import World
from tests import textbook
from tests.support import assert_mean_is, experiment, simulated

SMALL = {"horizon.tasks": 3, "horizon.rounds": 9, "seeds": 4, "jobs": 1}


def test_every_round_offers_new_unit_vectors_under_the_tasks_one_parameter():
    world = World(experiment("env=contextual env.dim=3 env.task_sd=2 horizon=tiny"), range(30))
    parameters = []
    for task in world.tasks():
        vectors = task.features.reshape(30, 20 * 15, 3)
        parameters.append(np.linalg.pinv(vectors) @ task.means.reshape(30, -1, 1))
        assert_allclose((vectors @ parameters[-1]).reshape(30, 20, 15), task.means, atol=1e-9)
    assert_allclose(np.linalg.norm(vectors, axis=2), 1)
    # On the sphere in three dimensions, each coordinate is uniform.
    assert stats.kstest(vectors[..., 0].ravel(), stats.uniform(-1, 2).cdf).pvalue > 1e-3
    assert len(np.unique(vectors[..., 0])) == vectors[..., 0].size
    assert_mean_is(np.var(parameters, axis=0, ddof=1).ravel(), 2**2)


def test_bmeta_has_the_cumulative_regret_of_a_textbook_simulator():
    generator = np.random.default_rng(0)
    theirs = [10 * textbook.bmeta(generator, 2, 4, 5, 10, 1, 0.4, fresh=True) for _ in range(300)]
    settings = "env=contextual env.dim=2 env.arms=4 env.noise_sd=1 env.task_sd=0.4"
    columns = simulated(f"{settings} horizon.tasks=5 horizon.rounds=10", 6000)
    assert_mean_is(theirs, columns["cumulative_regret"].sum(axis=1).mean())


class Contexts(ms.Environment):
    """Like env=linear with env.dim=2, but it offers each task's arms anew in every round."""

    def __init__(self, mangle=None, features=2):
        self.mangle, self.features = mangle, features

    def problem(self):
        return ms.Problem(3, 1.0, features=self.features, fresh_arms=True)

    def meta_prior(self):
        return ms.GaussianMetaPrior(ms.Gaussian([0, 0], 1.0), ms.Gaussian([0, 0], 0.01))

    def tasks(self, prior, rounds, rng):
        while True:
            vectors = rng.normal(3, 2)
            vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
            features = np.broadcast_to(vectors[:, None], (len(rng), rounds, 3, 2))
            means = np.einsum("snkd,sd->snk", features, prior.sample(rng))
            yield self.mangle(means, features) if self.mangle else ms.Task(means, 1.0, features)


def test_a_plug_in_that_repeats_its_arms_gets_the_pulls_of_fixed_arms():
    ms.check_plugin(Contexts())
    keys = SMALL | {"alg": ["bmeta", "fmeta", "lingape"], "base": ["ts", "uniform"], "trace": 4}
    linear = {"env": "linear", "env.dim": 2, "env.arms": 3, "env.noise_sd": 1}
    fixed, fresh = ms.compare(keys | linear).pulls, ms.compare(keys, env=Contexts()).pulls
    assert_array_equal(fresh.arm, fixed.arm)
    assert_allclose(fresh.regret_proportional, fixed.regret_proportional, atol=1e-12)


@pytest.mark.parametrize(
    ("mangle", "message"),
    [
        (lambda means, x: ms.Task(means[:, 0], 1.0, x), r"Task.means must be \(7, 100, 3\)"),
        (lambda means, x: ms.Task(means, 1.0, x[:, 0]), r"features must be \(7, 100, 3, 2\)"),
        (lambda means, x: ms.Task(means, 1.0, x[:, 1:]), r"features must be \(7, 100, 3, 2\)"),
        (lambda means, x: ms.Task(3 * means, 1.0, x), "tasks follow the oracle's prior"),
    ],
)
def test_a_plug_ins_faulty_task_is_named(mangle, message):
    with pytest.raises(ms.RunError, match=message):
        ms.check_plugin(Contexts(mangle))


def test_fresh_arms_without_features_are_refused():
    with pytest.raises(ms.ConfigError, match="fresh_arms=True needs features"):
        ms.compare(SMALL, env=Contexts(features=None))
