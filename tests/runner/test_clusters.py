"""Real schedulers, workers and launchers, all on this machine's loopback."""

import itertools
import os
import pickle
import random
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import submitit
from distributed import Client, LocalCluster

import metasrm_runner
from metasrm_runner import RunError
from metasrm_runner.runner.sweep import launcher
from tests.support import BIN, ROOT, TABLE, assert_same_rows, command, python, write_saboteur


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
        deadline = time.monotonic() + 240  # kernels may first have to be compiled
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.01)
        action()

    thread = threading.Thread(target=wait, daemon=True)
    thread.start()
    return thread


def stored():
    return len(list(Path("out").glob("blocks/*/*results.parquet")))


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


def test_dask_blames_only_the_configuration_that_kills_its_workers():
    """One worker is assigned two blocks at a time, and Dask itself gives up on both."""
    sweep = *write_saboteur(), "alg=saboteur,random,sh", "alg.how=die", "seeds=1", "horizon=tiny"
    where = "backend=dask", "jobs=1", "output_dir=out", "plot=false"
    patience = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    result = command("metasrm-run", *sweep, *where, env=patience)
    assert result.returncode == 1
    assert "alg=saboteur base=ts: it keeps killing its Dask worker" in result.stderr
    assert set(pd.read_parquet("out/results.parquet").alg) == {"random", "sh"}


class Cluster:
    """A scheduler and one worker, as a user starts them. No nanny restarts the worker."""

    def __init__(self, folder):
        self.file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0")
        when(lambda: self.file.exists() and self.file.stat().st_size, lambda: None).join()
        self.client = Client(scheduler_file=self.file, set_as_default=False)
        self.keys = "backend=dask", f"scheduler={self.client.scheduler.address}"
        self.worker = None

    def _start(self, role, *flags):
        loopback = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
        words = [BIN / "dask", role, "--scheduler-file", self.file, *loopback, *flags]
        return subprocess.Popen(words, stderr=subprocess.DEVNULL, cwd=self.file.parent)

    def ensure_a_worker(self):
        if self.worker is None or self.worker.poll() is not None:
            self.worker = self._start("worker", "--no-nanny", "--nthreads", "1")
        self.client.wait_for_workers(1, timeout=100)

    def close(self):
        self.client.close()
        for process in (self.worker, self.scheduler):
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with closing(Cluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.ensure_a_worker()
    return shared_cluster


def test_dask_accuses_only_a_plug_in_that_really_draws_from_a_global_generator(cluster):
    class Honest(metasrm_runner.Baseline):
        def identify(self, bandit, rng):
            bandit.allocate(np.ones(8))
            bystander = threading.Thread(target=random.random)  # as Dask's own threads do at times
            bystander.start()
            bystander.join()
            return rng.uniform(8)

    class Careless(Honest):
        def identify(self, bandit, rng):
            return super().identify(bandit, rng) + [random.random() for _ in range(8)]

    keys = dict(key.split("=") for key in cluster.keys)
    results = metasrm_runner.compare(alg=[Honest(), Careless()], horizon="tiny", seeds=12, **keys)
    caveats = results.summary.set_index("alg").caveats.fillna("")
    assert "np.random" in caveats["Careless"]
    assert caveats["Honest"] == ""


def test_a_worker_with_another_python_refuses_plug_ins_but_runs_built_ins(cluster, run):
    def claim_version(version):
        sys.version_info = version or sys.real_version_info

    cluster.client.run(lambda: setattr(sys, "real_version_info", sys.version_info))
    run(*cluster.keys, "alg=sh")  # so that its libraries are imported before it starts lying
    cluster.client.run(claim_version, (3, 99, 0))
    try:
        with pytest.raises(RunError, match=r"has Python 3\.99") as refusal:
            run(*cluster.keys, *write_saboteur(), "alg=saboteur,sh")
    finally:
        cluster.client.run(claim_version, None)
    assert set(refusal.value.results.rows.alg) == {"sh"}


def assert_stops_and_keeps_its_blocks(run, cluster, blocks):
    """The 200 seeds would take half a minute if the cluster lived."""
    sweep = *write_saboteur(), "alg=saboteur", "seeds=200", "block_size=1", "output_dir=out"
    with pytest.raises(RunError, match="worker_timeout=2 seconds"):
        run(*sweep, *cluster.keys, "worker_timeout=2")
    kept = pd.read_parquet("out/results.parquet")
    assert kept.seed.nunique() >= blocks


@pytest.mark.parametrize("part", ["worker", "scheduler"])
def test_a_run_stops_when_a_part_of_the_cluster_freezes(cluster, run, part):
    process = getattr(cluster, part)
    when(lambda: stored() >= 2, lambda: process.send_signal(signal.SIGSTOP))
    try:
        assert_stops_and_keeps_its_blocks(run, cluster, 2)
    finally:
        process.send_signal(signal.SIGCONT)


def test_a_run_stops_when_the_last_worker_dies_with_a_finished_result(cluster, run):
    def die_at_the_third_request(dask_worker):
        get_data, requests = dask_worker.handlers["get_data"], itertools.count(1)

        async def get_data_or_die(comm, **keywords):
            if next(requests) == 3:
                os._exit(9)
            return await get_data(comm, **keywords)

        dask_worker.handlers["get_data"] = get_data_or_die

    cluster.client.run(die_at_the_third_request)
    assert_stops_and_keeps_its_blocks(run, cluster, 2)


def test_an_unreachable_scheduler_is_an_error(run):
    with socket.socket() as ours:  # bound, so that it is nobody else's, but not listening
        ours.bind(("127.0.0.1", 0))
        address = f"scheduler=tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(RunError, match="cannot reach the Dask scheduler"):
            run("backend=dask", address, "worker_timeout=1")


def test_a_cluster_without_workers_is_an_error(run):
    with local_cluster(0) as cluster, pytest.raises(RunError, match="no worker"):
        run("backend=dask", f"scheduler={cluster.scheduler_address}", "worker_timeout=1")


@pytest.mark.parametrize("name", ["joblib", "submitit_local"])
def test_a_launcher_gives_the_local_rows_in_one_file(run, name):
    sweep = *write_saboteur(), "alg=bmeta,saboteur", "horizon.tasks=3", "horizon.rounds=12"
    where = f"hydra/launcher={name}", "output_dir=é (1)", "plot=false"
    result = command("metasrm-run", "-m", *sweep, "seeds=4", *where)
    assert result.returncode == 0, result.stderr
    assert list(Path("é (1)/launcher").iterdir())
    assert_same_rows(metasrm_runner.load_results("é (1)"), run(*sweep))


@pytest.mark.parametrize(("keys", "name"), [([], "metasrm-run"), (["hydra.job.name=mine"], "mine")])
def test_a_launchers_jobs_are_named_for_the_command(run, monkeypatch, keys, name):
    def record(executor, **parameters):
        raise OSError(f"would submit as {parameters['name']}.")

    monkeypatch.setattr(submitit.AutoExecutor, "update_parameters", record)
    with pytest.raises(RunError, match=f"would submit as {name}"):
        run("hydra/launcher=submitit_local", *keys)


def test_a_launchers_failed_job_is_reported_and_the_rest_kept():
    sweep = *write_saboteur(), "alg=saboteur,bmeta", "alg.how=raise", "horizon=tiny", "plot=false"
    launcher = "hydra/launcher=joblib", "hydra.launcher.n_jobs=1"
    result = command("metasrm-run", *sweep, *launcher, "output_dir=out")
    assert result.returncode == 1
    assert "on purpose" in result.stderr
    with pytest.warns(UserWarning, match="incomplete"):
        assert set(metasrm_runner.load_results("out").alg) == {"bmeta"}


@pytest.mark.parametrize("name", ["joblib hydra.launcher.n_jobs=2", "submitit_local"])
def test_a_dead_job_does_not_take_the_healthy_one_with_it(run, monkeypatch, capsys, name):
    monkeypatch.setattr(submitit.Job, "_results_timeout_s", 0)  # so it finds the death at once
    sweep = *write_saboteur(), "alg=saboteur", "alg.how='kill the job',dawdle", "block_size=1"
    with pytest.raises(RunError, match="1 configuration failed"):
        run(*sweep, "seeds=30", *f"hydra/launcher={name}".split(), "output_dir=out")
    assert "its job did not finish" in capsys.readouterr().err
    assert pd.read_parquet("out/results.parquet")["alg.how"].tolist() == ["dawdle"] * 90


def test_ctrl_c_under_a_launcher_in_this_process_keeps_what_finished():
    sweep = *write_saboteur(), "alg=saboteur", "horizon=tiny", "seeds=200", "block_size=1"
    where = "hydra/launcher=joblib", "hydra.launcher.n_jobs=1", "output_dir=out"
    process = subprocess.Popen([BIN / "metasrm-run", *sweep, *where], stderr=subprocess.DEVNULL)
    when(lambda: stored() >= 2, lambda: process.send_signal(signal.SIGINT))
    assert process.wait(120) == 130
    assert 40 <= len(pd.read_parquet("out/results.parquet")) < 4000


def test_a_large_sweep_makes_few_jobs_each_with_its_own_share(run, monkeypatch):
    monkeypatch.setattr(launcher, "MOST_JOBS", 2)
    where = "hydra/launcher=joblib", "hydra.launcher.n_jobs=1", "output_dir=out"
    assert_same_rows(run("env.arms=range(2,7)", *where), run("env.arms=range(2,7)"))
    shares = [pickle.loads(file.read_bytes()).unpack() for file in Path("out").rglob("*.share")]
    assert sorted(map(len, shares)) == [2, 3]


def test_a_job_refuses_code_that_was_edited_after_the_command_started():
    skip = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "metasrm_runner", "metasrm_runner", ignore=skip)
    shutil.copytree(ROOT / "conf", "conf")
    script = """if True:
        import pathlib, metasrm_runner
        from metasrm_runner.runner.sweep.launcher import LauncherExecutor

        launch, source = LauncherExecutor._launch, pathlib.Path("metasrm_runner/core/scoring.py")

        def edited_first(*arguments):
            source.write_bytes(source.read_bytes() + b"EDITED = True\\n")
            return launch(*arguments)

        LauncherExecutor._launch = edited_first
        for _ in range(2):
            try:
                metasrm_runner.run("horizon=tiny hydra/launcher=submitit_local output_dir=out")
            except metasrm_runner.RunError as error:
                print(error)
    """
    printed = python(script, env=os.environ | {"PYTHONPATH": str(Path.cwd())})
    assert "another version of metasrm-runner" in printed
    assert "changed since it was imported" in printed
    assert stored() == 0
