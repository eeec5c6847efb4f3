"""Regret on real tables, which are not shipped: python -m benchmarks.tables FOLDER [METHOD ...]

Each CSV file in the folder has the columns task, arm and reward, and holds losses if its name has
"_loss". The budget is 20 pulls where pairs have repeats, and else K/4, from 2 to 10.
"""

import contextlib
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import metasrm_runner as ms

TASKS_PLAYED = 10_000
METRICS = ["relative_regret", "rank_regret"]


def tables(folder: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """With higher rewards better."""
    for file in sorted(Path(folder).glob("*.csv*")):
        table = pd.read_csv(file, dtype={"task": str, "arm": str}, keep_default_na=False)
        table["reward"] *= -1 if "_loss" in file.name else 1
        yield file.name.partition(".")[0], table


def is_exact(table: pd.DataFrame) -> bool:
    return not table.duplicated(["task", "arm"]).any()


def budget(table: pd.DataFrame) -> int:
    return int(np.clip(table.arm.nunique() // 4, 2, 10)) if is_exact(table) else 20


def in_random_units(table: pd.DataFrame) -> pd.DataFrame:
    """Each task gets a level of its own, and a scale from 1e-3 to 1e3."""
    codes, tasks = pd.factorize(table.task)
    generator = np.random.default_rng(0)
    scales = 10 ** generator.uniform(-3, 3, len(tasks))
    levels = 100 * table.reward.std() * generator.normal(size=len(tasks))
    return table.assign(reward=scales[codes] * (table.reward + levels[codes]))


def regret(
    table: pd.DataFrame, alg: str, history: bool = False, tasks: int = TASKS_PLAYED, **settings: Any
) -> list[float]:
    """Relative and rank regret, in percent."""
    settings |= {"horizon.rounds": budget(table), "env.history": history}
    if is_exact(table) and alg in ("bmeta", "ebmeta"):  # they must be told some noise
        settings["env.noise_sd"] = table.groupby("task").reward.std().median() / 20
    seeds = max(2, tasks // table.task.nunique())
    with contextlib.redirect_stderr(io.StringIO()):
        results = ms.compare(settings, env=table, alg=alg, base="toptwo", seeds=seeds)
    return [100 * results.summary[metric][0] for metric in METRICS]


METHODS = {
    "sh": lambda table: regret(table, "sh"),
    "ebmeta": lambda table: regret(table, "ebmeta"),
    "autometa": lambda table: regret(table, "autometa"),
    "autometa, random units": lambda table: regret(in_random_units(table), "autometa"),
    "portfolio": lambda table: regret(table, "portfolio", history=True),
    "history": lambda table: regret(table, "autometa", history=True),
    "history, random units": lambda table: regret(in_random_units(table), "autometa", history=True),
}
RATIOS = [
    ("autometa", "ebmeta"),
    ("autometa", "sh"),
    ("history", "portfolio"),
    ("autometa, random units", "autometa"),
    ("history, random units", "history"),
]


def main(folder: str, *methods: str) -> None:
    measured: dict[str, list[list[float]]] = {method: [] for method in methods or METHODS}
    print("| Relative / rank regret, % |", " | ".join(measured), "|")
    for name, table in tables(folder):
        for method, rows in measured.items():
            rows.append(METHODS[method](table))
        cells = (f"{rows[-1][0]:.2f} / {rows[-1][1]:.2f}" for rows in measured.values())
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)
    for top, bottom in RATIOS:
        if top in measured and bottom in measured:
            relative, rank = np.exp(np.log(np.divide(measured[top], measured[bottom])).mean(axis=0))
            print(f"{top} over {bottom}, geometric mean: {relative:.3f} / {rank:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
