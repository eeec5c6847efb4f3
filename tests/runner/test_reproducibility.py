import numpy as np
import pytest

from metasrm_runner.runner.config.search_path import SearchPath
from metasrm_runner.simulate import simulate
from tests.support import TABLE, assert_same_rows, plan


@pytest.mark.parametrize("env", SearchPath().options("env"))
def test_every_algorithm_meets_the_same_tasks_and_ignores_other_seeds(env):
    """Picks up every option in conf/ by itself."""
    common = [f"env={env}", "horizon.tasks=4", "horizon.rounds=50"]
    common += [f"env.path={TABLE}"] * (env == "table")
    sweeps = ["alg=glob(*)"], ["base=glob(*)"], ["alg=fmeta,sh", "alg.fit_covariance=false,true"]
    best_arms = []
    for sweep in sweeps[: 2 if env == "mnist" else 3]:
        for each in plan([*common, *sweep, "recommend=posterior_mean"]).configurations:
            together, alone = simulate(each.experiment, range(9)), simulate(each.experiment, [5])
            for name, column in alone.items():
                np.testing.assert_array_equal(together[name][5], column[0], f"{each}: {name}")
            best_arms.append(together["best_arm"])
    assert all(np.array_equal(best_arms[0], each) for each in best_arms)


def test_rows_do_not_depend_on_jobs_block_size_or_first_seed(run):
    sweep = "env=linear", "alg=bmeta,fmeta"
    expected = run(*sweep, "seeds=12")
    assert_same_rows(run(*sweep, "seeds=12", "jobs=2", "block_size=5"), expected)
    assert_same_rows(run(*sweep, "seeds=3", "first_seed=7"), expected.query("7 <= seed < 10"))
    assert expected.groupby(["alg", "seed"]).regret_proportional.sum().is_unique
