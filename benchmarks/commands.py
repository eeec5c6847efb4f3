"""Whole commands, start-up included."""

import os
import tempfile

from benchmarks.measure import command

MAIN_JOB = "metasrm-run env=linear alg=bmeta"


def start_up() -> None:
    """The main job, with an empty kernel cache and then with a full one; and the quick answers."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        first, later = (command(MAIN_JOB, environment).seconds for _ in range(2))
    floor = command("python -c 'import hydra, matplotlib.figure, numba, pyarrow.parquet'").seconds
    print(f"first {first:.1f} s, later {later:.1f} s, {later / floor:.1f}× importing the libraries")
    for arguments, status in (("--help", 0), ("env.arms=0", 2)):
        print(f"{arguments}: {command(f'metasrm-run {arguments}', status=status).seconds:.2f} s")


def workers() -> None:
    """Two workers against one."""
    settings = "env=linear env.dim=8 seeds=4000"
    one, two = (command(f"metasrm-run {settings} plot=false jobs={n}").seconds for n in (1, 2))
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


def resuming() -> None:
    """The peak memory of rerunning and of extending a run of 10⁷ rows, over that of the run."""
    with tempfile.TemporaryDirectory() as folder:
        line = f"metasrm-run horizon.rounds=10 output_dir={folder}"
        run, *later = (command(f"{line} seeds={seeds}") for seeds in (50_000, 50_000, 51_000))
    print(f"the run: {run.seconds:.0f} s and {run.megabytes:.0f} MB")
    for name, each in zip(("again", "with 2% more seeds"), later, strict=True):
        print(f"{name}: {each.seconds:.0f} s, {each.megabytes / run.megabytes:.2f}× the memory")
