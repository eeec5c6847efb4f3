"""Real schedulers, workers and launchers, all on this machine's loopback."""

import os
import signal
import socket
import threading
import time
from pathlib import Path

import pytest
from distributed import LocalCluster

import metasrm_runner
from metasrm_runner import RunError
from tests.support import TABLE, assert_same_rows, command, write_saboteur


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
    )


def when(condition, action):
    def wait():
        deadline = time.monotonic() + 100
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.01)
        action()

    thread = threading.Thread(target=wait, daemon=True)
    thread.start()
    return thread


def stored():
    return len(list(Path("out").glob("blocks/*/*.npz")))


def test_dask_gives_the_local_rows_though_a_worker_is_killed_midway(run):
    sweep = *write_saboteur(), "alg=saboteur", "env=linear,table", f"env.path={TABLE}", "seeds=12"
    at_kill = []
    with local_cluster(2) as cluster:

        def kill():
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
            at_kill.append(stored())

        killer = when(lambda: stored() >= 4, kill)
        where = "backend=dask", f"scheduler={cluster.scheduler_address}", "output_dir=out"
        rows = run(*sweep, *where, "block_size=1")
        killer.join()
    assert 4 <= at_kill[0] < 24
    assert_same_rows(rows, run(*sweep))


def test_dask_starts_a_local_cluster_by_default(run):
    assert_same_rows(run("backend=dask"), run())


def test_dask_gives_up_on_a_block_that_keeps_killing_workers():
    sweep = *write_saboteur(), "alg=oracle,saboteur", "alg.how=die", "seeds=1", "horizon=tiny"
    where = "backend=dask", "jobs=2", "output_dir=out", "plot=false"
    patience = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
    result = command("metasrm-run", *sweep, *where, env=patience)
    assert result.returncode == 1
    assert "alg=saboteur base=ts: it keeps killing its Dask worker" in result.stderr


def test_an_unreachable_scheduler_is_an_error(run):
    with socket.socket() as ours:  # bound, so that it is nobody else's, but not listening
        ours.bind(("127.0.0.1", 0))
        address = f"scheduler=tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(RunError, match="cannot reach the Dask scheduler"):
            run("backend=dask", address, "worker_timeout=1")


def test_a_cluster_without_workers_is_an_error(run):
    with local_cluster(0) as cluster, pytest.raises(RunError, match="no worker"):
        run("backend=dask", f"scheduler={cluster.scheduler_address}", "worker_timeout=1")


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launcher_gives_the_local_rows_in_one_file(run, launcher):
    sweep = *write_saboteur(), "alg=bmeta,saboteur", "horizon.tasks=3", "horizon.rounds=12"
    where = f"hydra/launcher={launcher}", "output_dir=é (1)", "plot=false"
    result = command("metasrm-run", "-m", *sweep, "seeds=4", *where)
    assert result.returncode == 0, result.stderr
    assert list(Path("é (1)/launcher").iterdir())
    assert_same_rows(metasrm_runner.load_results("é (1)"), run(*sweep))


def test_a_launchers_failed_job_is_reported_and_the_rest_kept():
    sweep = *write_saboteur(), "alg=saboteur,bmeta", "alg.how=raise", "horizon=tiny", "plot=false"
    launcher = "hydra/launcher=joblib", "hydra.launcher.n_jobs=1"
    result = command("metasrm-run", *sweep, *launcher, "output_dir=out")
    assert result.returncode == 1
    assert "on purpose" in result.stderr
    with pytest.warns(UserWarning, match="incomplete"):
        assert set(metasrm_runner.load_results("out").alg) == {"bmeta"}
