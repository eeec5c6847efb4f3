"""`optuna_sampler` beside Optuna's TPE: python -m benchmarks.sampler [short|long|speed ...]

Each family of objectives has five earlier studies of 50 trials, made by TPE. Warm TPE starts with
their five winners. Regret is the best loss so far less the least there is; for real models, less
the least that any study here has found.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
import optuna
import pandas as pd
from joblib import Parallel, delayed

import metasrm_runner as ms
from benchmarks.objectives import MADE_UP, REAL, bowl

EARLIER, EARLIER_TRIALS = 5, 50


def optimised(objective: Any, sampler: Any, trials: int, first: Any = ()) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    study = optuna.create_study(sampler=sampler)
    for params in first:
        study.enqueue_trial(params)
    study.optimize(objective, trials)
    return study


def history(
    family: Any, task: int, count: int = EARLIER, trials: int = EARLIER_TRIALS
) -> list[Any]:
    others = range(100 * task + 1000, 100 * task + 1000 + count)
    return [
        optimised(family(each), optuna.samplers.TPESampler(seed=each), trials) for each in others
    ]


def regrets(family: Any, task: int, trials: int) -> dict[str, Any]:
    earlier = history(family, task)
    winners = [each.best_params for each in earlier]
    studies = {
        "ours": (ms.optuna_sampler(earlier, task), ()),
        "warm TPE": (optuna.samplers.TPESampler(seed=task, n_startup_trials=EARLIER), winners),
        "ours, no history": (ms.optuna_sampler(seed=task), ()),
        "TPE": (optuna.samplers.TPESampler(seed=task), ()),
    }
    best = {
        n: optimised(family(task), s, trials, first).best_value for n, (s, first) in studies.items()
    }
    least = 0.0
    if family in REAL:
        reference = optimised(family(task), optuna.samplers.TPESampler(seed=task + 1), 150, winners)
        least = min(reference.best_value, *best.values())
    return {"family": family.__name__} | {name: each - least for name, each in best.items()}


def compared(trials: int, tasks: int) -> None:
    jobs = (delayed(regrets)(f, task, trials) for f in (*MADE_UP, *REAL) for task in range(tasks))
    means = pd.DataFrame(Parallel(-1)(jobs)).groupby("family", sort=False).mean()
    print(
        f"Mean regret after {trials} trials, over {tasks} tasks:",
        means.round(4).to_string(),
        sep="\n",
    )
    for ours, theirs in (("ours", "warm TPE"), ("ours, no history", "TPE")):
        ratios = (means[ours] / means[theirs])[means[ours] * means[theirs] > 0]
        ratio = np.exp(np.log(ratios).mean())
        print(f"{ours} over {theirs}, geometric mean of {len(ratios)}: {ratio:.2f}", flush=True)


def short() -> None:
    compared(20, tasks=16)


def long() -> None:
    compared(200, tasks=4)


def speed() -> None:
    earlier, seconds = history(bowl, 0, count=10, trials=200), {}
    for name, sampler in (
        ("ours", ms.optuna_sampler(earlier)),
        ("TPE", optuna.samplers.TPESampler(seed=0)),
    ):
        study = optimised(bowl(0), sampler, 1)
        first = study.trials[0].duration.total_seconds()
        study.optimize(bowl(0), 199)
        started = time.perf_counter()
        study.optimize(bowl(0), 20)
        seconds[name] = (time.perf_counter() - started) / 20
        print(f"{name}: the first trial takes {first:.2f} s, and the 201st {seconds[name]:.3f} s")
    print(f"With 2,000 earlier trials, that is {seconds['ours'] / seconds['TPE']:.1f} times TPE's")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (short, long, speed)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
