"""How long advice takes. DEEPAR may name the published DeepAR.csv.zip; else a search is made up."""

import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import metasrm_runner as ms
from benchmarks.measure import command, fastest

EXAMPLE = Path(__file__).parent.parent / "examples" / "digit_pairs.csv"


def advice() -> None:
    """Advice on a small table, on a wide one with holes, and in a batch of a million."""
    line = f"metasrm-suggest {EXAMPLE} --task new"
    with tempfile.TemporaryDirectory() as empty:
        fresh = os.environ | {"NUMBA_CACHE_DIR": empty}
        first, later = (command(line, fresh).seconds for _ in range(2))
    floor = command("python -c 'import pandas, scipy.special'").seconds
    print(f"metasrm-suggest: {later:.1f} s, {later / floor:.1f}× importing pandas and SciPy")
    print(f"  its first answer, with no compiled kernels: {first / later:.2f}× a later one")
    generator = np.random.default_rng(0)
    means = generator.normal(size=(50, 5)) @ generator.normal(size=(5, 1000)) + generator.normal(
        size=1000
    )
    task, arm = np.indices(means.shape).reshape(2, -1)
    exact = pd.DataFrame({"task": task, "arm": arm, "reward": means.ravel()}).sample(
        frac=0.9, random_state=0
    )
    noisy = pd.concat(
        [exact.assign(reward=exact.reward + generator.normal(size=len(exact))) for _ in "ab"]
    )
    for name, table in (("exact", exact), ("noisy", noisy)):
        started = time.perf_counter()
        advisor = ms.Advisor(table)
        advisor.ask(), advisor.arms
        print(
            f"50 tasks × 1,000 arms, a tenth missing, {name}: {time.perf_counter() - started:.1f} s"
        )
    print(
        f"  a batch of 1,000,000 pulls: {fastest(lambda: advisor.ask(10**6), repeats=1)[0]:.1f} s"
    )


def search_table(times: int) -> pd.DataFrame:
    """Return a random search with six features, of 2,510 rows `times` over."""
    generator = np.random.default_rng(0)
    if path := os.environ.get("DEEPAR"):
        table = (
            pd.read_csv(path)
            .rename(columns={"metric_CRPS": "reward"})
            .filter(regex="^(hp_|task|reward)")
        )
    else:
        table = (
            pd.DataFrame(generator.random((2510, 6)))
            .add_prefix("hp_")
            .assign(task=np.arange(2510) % 11)
        )
        table["reward"] = np.exp(3 * (table.hp_0 - 0.3) ** 2 + table.hp_1 * table.task / 11)
    features = table.filter(like="hp_")
    copies = (
        table.assign(
            task=table.task.astype(str) + f" {i}",
            **features * generator.normal(1, 0.02, features.shape),
        )
        for i in range(1, times)
    )
    return pd.concat([table.astype({"task": str}), *copies])


def long_search() -> None:
    """Advice among 1,000 new settings, after a random search and after one ten times as long."""
    seconds = []
    for times in (1, 10):
        table, generator = search_table(times), np.random.default_rng(1)
        offered = table.filter(like="hp_").apply(lambda column, g=generator: g.choice(column, 1000))
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(f"{folder}/t.csv", index=False)
            offered.to_csv(f"{folder}/c.csv", index=False)
            keys = f"--candidates {folder}/c.csv env.minimize=true env.features=hp_*"
            usage = command(f"metasrm-suggest {folder}/t.csv --task new {keys}")
        seconds.append(usage.seconds)
        print(f"{len(table):,} rows: {usage.seconds:.1f} s and {usage.megabytes:,.0f} MB")
    print(f"  ten times the rows take {seconds[1] / seconds[0]:.1f}× as long")
    with warnings.catch_warnings(action="ignore"):
        advisor = ms.Advisor(search_table(1), True, features="hp_*", candidates=offered)
    arm, started = advisor.ask(), time.perf_counter()
    for _ in range(30):
        advisor.tell(arm, generator.random())
        arm = advisor.ask()
    print(f"  each later tell and ask: {(time.perf_counter() - started) / 30:.3f} s")
