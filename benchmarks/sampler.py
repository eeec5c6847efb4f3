"""`optuna_sampler` beside Optuna's TPE: python -m benchmarks.sampler [short|long|pruned|speed ...]

Each family of objectives has five earlier studies of 50 trials, made by TPE. Warm TPE starts with
their five winners. Regret is the best loss so far less the least there is; for real models, less
the least that any study here has found. Where PyTorch is installed, `short` includes GPSampler.
"""

import copy
import importlib.util
import sys
import time
import warnings
from typing import Any

import numpy as np
import optuna
import pandas as pd
from joblib import Parallel, delayed
from optuna.distributions import FloatDistribution

import metasrm_runner as ms
from benchmarks.objectives import MADE_UP, REAL, bowl

EARLIER, EARLIER_TRIALS = 5, 50


def optimised(
    objective: Any, sampler: Any, trials: int, first: Any = (), **keys: Any
) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    study = optuna.create_study(sampler=sampler, **keys)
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
    if trials <= EARLIER_TRIALS and importlib.util.find_spec("torch"):
        for name, first in (("warm GP", winners), ("GP", ())):
            studies[name] = optuna.samplers.GPSampler(seed=task, n_startup_trials=EARLIER), first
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
    for theirs in means.columns.difference(["ours", "ours, no history"]):
        ours = "ours" if theirs.startswith("warm") else "ours, no history"
        ratios = (means[ours] / means[theirs])[means[ours] * means[theirs] > 0]
        ratio = np.exp(np.log(ratios).mean())
        print(f"{ours} over {theirs}, geometric mean of {len(ratios)}: {ratio:.2f}", flush=True)


def short() -> None:
    compared(20, tasks=16)


def long() -> None:
    compared(200, tasks=4)


PRUNERS = {
    "median": optuna.pruners.MedianPruner(),
    "halving": optuna.pruners.SuccessiveHalvingPruner(min_resource=1),
    "Hyperband": optuna.pruners.HyperbandPruner(max_resource=27),
    "a constraint": optuna.pruners.NopPruner(),
}


def hindered(family: Any, task: int, way: str) -> dict[str, Any]:
    """Return the best loss after 60 trials that are pruned or constrained, with no history."""

    def objective(trial: Any) -> float:
        loss = family(task)(trial)
        if way == "a constraint":  # which cuts the space in half, through the optimum of a task
            trial.set_constraint("half", _place(trial) - _place(reference))
        for step in range(27):
            trial.report(loss + (1 + 0.1 * np.sin(step + 1e3 * loss)) / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    if way == "a constraint":
        reference = optimised(family(task), optuna.samplers.TPESampler(seed=99), 100).best_trial
    samplers = {"ours": ms.optuna_sampler(seed=task), "TPE": optuna.samplers.TPESampler(seed=task)}
    keys = {"pruner": copy.deepcopy(PRUNERS[way]), "study_name": str(task)}
    best = {n: optimised(objective, each, 60, **keys).best_value for n, each in samplers.items()}
    return {"way": way, "family": family.__name__} | best


def _place(trial: Any) -> float:
    """Return the mean of a trial's floats, each as a share of its range."""
    floats = {n: d for n, d in trial.distributions.items() if isinstance(d, FloatDistribution)}
    ends = [
        (np.log if d.log else np.array)([d.low, trial.params[n], d.high]) for n, d in floats.items()
    ]
    return float(np.mean([(value - low) / (high - low) for low, value, high in ends] or 0))


def pruned() -> None:
    tasks = dict.fromkeys(PRUNERS, 8) | {"halving": 24}  # which eight leave undecided
    cases = [(f, task, way) for way in PRUNERS for f in MADE_UP[:3] for task in range(tasks[way])]
    rows = pd.DataFrame(Parallel(-1)(delayed(hindered)(*each) for each in cases))
    means = rows.groupby(["way", "family"], sort=False).mean()
    print("Mean regret after 60 trials:", means.round(4).to_string(), sep="\n")
    print(np.exp(np.log(means.ours / means.TPE).groupby("way", sort=False).mean()).round(2))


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
    parts = {part.__name__: part for part in (short, long, pruned, speed)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
