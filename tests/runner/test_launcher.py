"""A launcher that misbehaves. test_clusters.py runs the real ones."""

from pathlib import Path

import pytest

from metasrm_runner import RunError
from metasrm_runner.runner.sweep.launcher import LauncherExecutor


def test_jobs_that_cannot_be_waited_for_are_not_submitted_twice(run, monkeypatch, capsys):
    """The launcher raises while its jobs run, and its traceback has no handles on them."""
    launches = []

    def start_and_raise(executor, jobs):
        launches.append(jobs)
        (messages,) = Path("out/launcher").iterdir()
        for job in jobs:
            (messages / f"{job}.started").touch()
        raise OSError("one job has died")

    monkeypatch.setattr(LauncherExecutor, "_launch", start_and_raise)
    with pytest.raises(RunError, match="2 configurations failed") as caught:
        run("alg=bmeta,oracle", "hydra/launcher=submitit_local", "output_dir=out")
    assert launches == [[0, 1]]
    assert "one job has died" in str(caught.value)
    assert "may still be running" in capsys.readouterr().err
