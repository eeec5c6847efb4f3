"""Large tables."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import command, fastest
from metasrm_runner.runner.config.plan import plan_run
from metasrm_runner.runner.config.request import Request


def large_tables() -> None:
    """Reading 1.3 million rows against pandas, and refusing too many."""
    with tempfile.TemporaryDirectory() as name:
        folder, generator = Path(name), np.random.default_rng(0)
        task, arm, _ = np.indices((1000, 130, 10)).reshape(3, -1)
        rows = pd.DataFrame({"task": task, "arm": arm, "reward": generator.random(len(task))})
        rows = rows.assign(
            task="data " + rows.task.astype(str), arm="model " + rows.arm.astype(str)
        )
        rows.to_csv(file := folder / "long.csv", index=False)
        request = Request(["env=table", f"env.path={file}"])
        ours, theirs = fastest(partial(plan_run, request), partial(pd.read_csv, file))
        usage = command(f"metasrm-run env=table env.path={file} --cfg")
        print(f"reading: {ours:.2f} s, {ours / theirs:.1f}× pandas; {usage.megabytes:.0f} MB")
        (folder / "big.csv").write_bytes(
            b"task,arm,reward\n" + b"data 12,model 34,0.12345\n" * 7_400_000
        )
        usage = command(f"metasrm-run env=table env.path={folder / 'big.csv'}", status=2)
        print(f"refusing 185 MB: {usage.seconds:.1f} s, {usage.megabytes:.0f} MB")
