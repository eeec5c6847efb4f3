"""BLAS runs on one thread wherever rounding or waiting would matter."""

import importlib
import os

import numpy as np
import pytest
import threadpoolctl

import metasrm_runner as ms
from tests.support import python

TWO_THREADS = {f"{library}_NUM_THREADS": "2" for library in ("OMP", "OPENBLAS", "MKL")}
WATCH = """
import numpy as np, threadpoolctl, metasrm_runner as ms

def watched(*arguments, inverse=np.linalg.inv):
    import scipy.linalg
    pools = threadpoolctl.threadpool_info()
    print(*(pool["num_threads"] for pool in pools if pool["user_api"] == "blas"))
    return inverse(*arguments)

np.linalg.inv = watched
"""
WORK = {
    "a run": "ms.run('alg=autometa horizon.tasks=2 horizon.rounds=9 seeds=1 jobs=1 plot=false')",
    "the sampler": """
import optuna
study = optuna.create_study(sampler=ms.optuna_sampler())
study.optimize(lambda trial: trial.suggest_float("x", -1, 1), 6)
""",
}


@pytest.mark.parametrize("work", WORK)
def test_scipys_blas_is_held_to_one_thread_though_it_is_loaded_late(work):
    printed = python(WATCH + WORK[work], env=os.environ | TWO_THREADS)
    assert set(printed.split()) == {"1"}


def test_a_library_that_is_imported_between_two_runs_is_held_to_one_thread_too():
    script = """if True:
        import threadpoolctl
        from metasrm_runner.core.numerics.threads import one_thread

        with one_thread():
            before = len(threadpoolctl.threadpool_info())
        import sklearn
        with one_thread():
            pools = threadpoolctl.threadpool_info()
        print(len(pools) > before, {pool["num_threads"] for pool in pools})
    """
    assert python(script, env=os.environ | TWO_THREADS) == "True {1}\n"


class NamesItsThreads(ms.Baseline):
    def identify(self, bandit, rng):
        importlib.import_module("scipy.linalg")
        bandit.allocate(np.ones(8))
        most = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return np.eye(8)[[most] * bandit.seeds]


def test_a_worker_holds_a_blas_that_a_plug_in_loads_to_one_thread(monkeypatch):
    for name, threads in TWO_THREADS.items():
        monkeypatch.setenv(name, threads)
    rows = ms.compare(alg=NamesItsThreads(), horizon="tiny", seeds=1, jobs=2).rows
    assert set(rows.recommended_arm) == {1}
