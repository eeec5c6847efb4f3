"""Large tables."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import command, fastest, simulation
from metasrm_runner.config.plan import plan_run
from metasrm_runner.config.request import Request


def pipelines(folder: Path) -> Path:
    """The real table if PIPELINES names it, or else one of its size."""
    if real := os.environ.get("PIPELINES"):
        return Path(real).resolve()
    generator = np.random.default_rng(0)
    losses = generator.normal(size=(418, 6)) @ generator.normal(size=(6, 219)) / 30
    losses += generator.normal(size=losses.shape) / 50
    table = pd.DataFrame(losses).add_prefix("pipeline ").rename_axis("task")
    table.to_csv(file := folder / "pipelines.csv")
    return file


def large_tables() -> None:
    """Reading 1.3 million rows against pandas, refusing too many, and a table of 219 arms."""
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
        print(
            f"reading: {ours:.2f} s, {ours / theirs:.1f}× pandas (aim 3×); {usage.megabytes:.0f} MB"
        )
        (folder / "big.csv").write_bytes(
            b"task,arm,reward\n" + b"data 12,model 34,0.12345\n" * 7_400_000
        )
        usage = command(f"metasrm-run env=table env.path={folder / 'big.csv'}", status=2)
        print(f"refusing 185 MB: {usage.seconds:.1f} s, {usage.megabytes:.0f} MB")

        table = f"env=table env.path={(file := pipelines(folder))} env.minimize=true"
        settings = f"{table} alg=autometa base=toptwo horizon.rounds=10 seeds=1 env.history="
        in_turn, backtest = fastest(simulation(f"{settings}false"), simulation(f"{settings}true"))
        print(f"one seed of autometa: {in_turn:.2f} s; with history {backtest:.2f} s (aim 2 s)")
        (advice,) = fastest(
            partial(command, f"metasrm-suggest {file} --task new env.minimize=true")
        )
        print(f"metasrm-suggest: {advice:.1f} s (aim 5 s)")
