"""Whole commands, start-up included."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.measure import command, fastest

MAIN_JOB = "env=linear alg=bmeta"


def phases() -> None:
    """The main job, with an empty kernel cache and then with a full one."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for name in ("first run", "later run"):
            script = [sys.executable, "-m", "benchmarks.phases", *MAIN_JOB.split()]
            split = subprocess.run(
                script, env=environment, capture_output=True, text=True, check=True
            )
            print(f"{name}: {split.stdout.strip()}")
    command(f"metasrm-run {MAIN_JOB}")
    whole = command(f"metasrm-run {MAIN_JOB}").seconds
    for arguments, status in (("--help", 0), ("env.arms=0", 2)):
        seconds = command(f"metasrm-run {arguments}", status=status).seconds
        print(f"{arguments}: {seconds:.2f} s, {seconds / whole:.2f}× the main job's {whole:.1f} s")


def workers() -> None:
    """Two workers against one."""
    for settings in (
        "env=linear env.dim=4,8,16 alg=oracle,agnostic,bmeta,misbmeta,fmeta seeds=400",
        "env=linear env.dim=8 seeds=8000",
    ):
        lines = [f"metasrm-run {settings} plot=false jobs={jobs}" for jobs in (1, 2)]
        one, two = fastest(*(partial(command, line) for line in lines))
        print(f"{settings}: {one / two:.2f}× as fast ({one:.0f} s, {two:.0f} s)")


def memory() -> None:
    """Peak resident memory, summed over the command's processes."""
    for settings in (
        "env=gaussian jobs=1",
        "env=linear env.dim=8 jobs=1",
        "seeds=10000",
        "horizon.tasks=2 horizon.rounds=100000 env.arms=100",
        "env=linear horizon.tasks=2 horizon.rounds=100000 env.arms=100",
    ):
        print(f"{settings}: {command(f'metasrm-run {settings}').megabytes:.0f} MB")


def figures() -> None:
    """All figures at full size, with an empty kernel cache and then with a full one."""
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first run", "later run"):
            usage = command("metasrm-figures", os.environ | {"NUMBA_CACHE_DIR": cache})
            print(f"{name}: {usage.seconds:.0f} s, {usage.megabytes:.0f} MB")
