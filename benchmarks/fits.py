"""Prints the seconds that the advice takes on several shapes of table, as JSON.

It uses only public names, so that `released.fits` can run it on an earlier release too.
"""

import json
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import metasrm_runner as ms

# Tasks, arms, repeats, and the share of the rows that is kept.
SHAPES = {
    "45 tasks × 10 arms, with repeats": (45, 10, 10, 1.0),
    "100 tasks × 40 arms, with repeats": (100, 40, 30, 1.0),
    "400 tasks × 200 arms, complete": (400, 200, 1, 1.0),
    "400 tasks × 200 arms, a seventh kept": (400, 200, 1, 1 / 7),
    "8 tasks × 700 arms, complete": (8, 700, 1, 1.0),
    "50 tasks × 1,000 arms, with holes": (50, 1000, 1, 0.9),
    "50 tasks × 1,000 arms, with holes and repeats": (50, 1000, 2, 0.9),
}


def table(tasks: int, arms: int, repeats: int, kept: float) -> pd.DataFrame:
    generator = np.random.default_rng(0)
    means = generator.normal(size=(tasks, 5)) @ generator.normal(size=(5, arms)) / 3
    means += generator.normal(size=arms) + generator.normal(size=(tasks, arms)) / 5
    rewards = means[..., None] + (repeats > 1) * generator.normal(size=(tasks, arms, repeats))
    task, arm, _ = np.indices(rewards.shape).reshape(3, -1)
    rows = pd.DataFrame({"task": task, "arm": arm, "reward": rewards.ravel()})
    return rows.sample(frac=kept, random_state=0)


def search() -> dict[str, Any]:
    """Return the arguments of `Advisor` for a random search, and 1,000 new settings."""
    generator = np.random.default_rng(0)
    runs, offered = (pd.DataFrame(generator.random((n, 6))).add_prefix("x") for n in (2500, 1000))
    runs["task"] = np.arange(2500) % 11
    runs["reward"] = -np.exp(3 * (runs.x0 - 0.3) ** 2 + runs.x1 * runs.task / 11)
    return {"history": runs, "features": "x*", "candidates": offered}


def seconds_to_fit(**arguments: Any) -> float:
    """Return the time to the first answer, without that of reading the table."""
    times: list[float] = []
    while sum(times) < 1 and len(times) < 5:
        advisor, started = ms.Advisor(**arguments), time.perf_counter()
        advisor.ask()
        times.append(time.perf_counter() - started)
    return min(times)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seconds = {name: seconds_to_fit(history=table(*shape)) for name, shape in SHAPES.items()}
    print(json.dumps(seconds | {"a search of 2,500 runs": seconds_to_fit(**search())}))
