"""The advice beside Optuna's TPE, on the same candidates: python -m benchmarks.search FOLDER

Each CSV file in the folder has the columns task, arm and reward, and its others are the arm's
features. Each task is held out and gets 30 exact measurements. The score is the rank regret of the
best arm so far, in percent, averaged over the 30. A thin history has 30 rows of each other task.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
from joblib import Parallel, delayed

import metasrm_runner as ms
from metasrm_runner.baselines.portfolio import greedy_cover

BUDGET, WARM_STARTS, TPE_SEEDS = 30, 5, 3


def as_points(arms: pd.DataFrame, like: pd.DataFrame) -> np.ndarray:
    """Numbers by their rank among the candidates, and text by indicators."""
    columns = []
    for name, values in like.items():
        if pd.api.types.is_numeric_dtype(values):
            known = np.unique(values)
            columns.append(np.interp(arms[name], known, np.linspace(0, 1, len(known))))
        else:
            columns += [(arms[name] == value) / 2**0.5 for value in values.unique()]
    return np.array(columns, float).T


def distances(left: pd.DataFrame, right: pd.DataFrame, like: pd.DataFrame) -> np.ndarray:
    return ((as_points(left, like)[:, None] - as_points(right, like)) ** 2).sum(axis=2)


def portfolio(history: pd.DataFrame, offered: pd.DataFrame) -> list[int]:
    """In each task, a candidate takes the rank of the nearest arm that was measured."""
    ranks = [
        rows.reward.rank(ascending=False, pct=True).to_numpy()[
            distances(offered, rows, offered).argmin(axis=1)
        ]
        for _, rows in history.groupby("task")
    ]
    return greedy_cover(np.array(ranks), BUDGET).tolist()


def tpe(offered: pd.DataFrame, rewards: np.ndarray, first: list[int], seed: int) -> list[int]:
    """TPE proposes any point, and is told the nearest candidate that has not been tried."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space = {
        name: optuna.distributions.FloatDistribution(values.min(), values.max())
        if pd.api.types.is_numeric_dtype(values)
        else optuna.distributions.CategoricalDistribution(list(values.unique()))
        for name, values in offered.items()
    }
    sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=WARM_STARTS)
    study, tried = optuna.create_study(direction="maximize", sampler=sampler), []
    for step in range(BUDGET):
        if step < len(first):
            tried.append(first[step])
        else:
            trial = study.ask(space)
            away = distances(pd.DataFrame([trial.params]), offered, offered)[0]
            away[tried] = np.inf
            tried.append(int(away.argmin()))
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
        settings = offered.iloc[tried[-1]].to_dict()
        study.add_trial(
            optuna.trial.create_trial(
                params=settings, distributions=space, value=rewards[tried[-1]]
            )
        )
    return tried


def advised(history: pd.DataFrame | None, own: pd.DataFrame, features: list[str]) -> list[int]:
    advisor = ms.Advisor(history, features=features, candidates=own[["arm", *features]])
    tried = []
    for _ in range(BUDGET):
        tried.append(own.arm.tolist().index(arm := advisor.ask()))
        advisor.tell(arm, own.reward.iloc[tried[-1]])
    return tried


def scores(name: str, table: pd.DataFrame, task: str) -> dict[str, object]:
    warnings.simplefilter("ignore")
    features = [column for column in table if column not in ("task", "arm", "reward")]
    own, whole = table[table.task == task], table[table.task != task]
    thin = whole.sample(frac=1, random_state=0).groupby("task").head(30)
    offered, rewards = own[features], own.reward.to_numpy()

    def score(*orders: list[int]) -> float:
        best = np.maximum.accumulate(rewards[np.array(orders)], axis=1)
        return 100 * (rewards > best[..., None]).sum(axis=2).mean() / (len(rewards) - 1)

    found: dict[str, object] = {"table": name}
    found["no history: advice"] = score(advised(None, own, features))
    found["no history: TPE"] = score(
        *(tpe(offered, rewards, [], seed) for seed in range(TPE_SEEDS))
    )
    for kind, history in (("thin", thin), ("whole", whole)):
        first = portfolio(history, offered)
        found[f"{kind}: advice"] = score(advised(history, own, features))
        found[f"{kind}: portfolio"] = score(first)
        warm = (tpe(offered, rewards, first[:WARM_STARTS], seed) for seed in range(TPE_SEEDS))
        found[f"{kind}: portfolio, then TPE"] = score(*warm)
    return found


def main(folder: str) -> None:
    jobs = []
    for file in sorted(Path(folder).glob("*.csv*")):
        table = pd.read_csv(file, dtype={"task": str, "arm": str})
        jobs += [
            delayed(scores)(file.name.partition(".")[0], table, task)
            for task in table.task.unique()
        ]
    by_table = pd.DataFrame(Parallel(-1)(jobs)).groupby("table")
    cells = by_table.mean().map("{:.1f}".format) + by_table.sem().map(" ({:.1f})".format)
    print("Mean over tasks (and its standard error):", cells.T.to_string(), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1])
