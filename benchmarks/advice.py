"""Are the advice's chances and intervals honest? python -m benchmarks.advice FOLDER

Each task of each table in the folder (see benchmarks/tables.py) is held out, and played through
`Advisor` with the table's budget: once with all other rows, and once without a third of the pairs.
"""

import copy
import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import metasrm_runner as ms
from benchmarks.tables import budget, tables

PLAYS = 300  # for each table
MOST_TASKS = 60
BINS = [0, 0.3, 0.5, 0.7, 0.9, 1]


def backtest(name: str, table: pd.DataFrame, removed: float) -> pd.DataFrame:
    generator, rounds, rows = np.random.default_rng(0), budget(table), []
    pairs = table.groupby(["task", "arm"]).ngroup()
    kept = table[generator.random(pairs.max() + 1)[pairs] >= removed]
    tasks = generator.permutation(table.task.unique())[
        : PLAYS if len(table) < 10**4 else MOST_TASKS
    ]
    for task in tasks:
        records = dict(iter(table[table.task == task].groupby("arm").reward))
        truth = pd.Series({arm: values.mean() for arm, values in records.items()})
        fresh = ms.Advisor(kept[kept.task != task], arms=truth.index)
        fresh.ask()  # so that the copies share its fit
        for _ in range(PLAYS // len(tasks)):
            advisor = copy.deepcopy(fresh)
            for _ in range(rounds):
                arm = advisor.ask()
                advisor.tell(arm, generator.choice(records[arm]))
            arms, pick = advisor.arms.set_index("arm"), advisor.recommend()
            slack = 1e-9 * truth.abs().max()
            is_inside = (arms.low - slack <= truth[arms.index]) & (
                truth[arms.index] <= arms.high + slack
            )
            rows.append(
                {
                    "table": name,
                    "stated": arms.chance_best[pick],
                    "right": truth[pick] >= truth.max() - 1e-14 * abs(truth.max()),
                    "all arms": is_inside[arms.low < arms.high].mean(),
                    "measured": is_inside[(arms.low < arms.high) & (arms.measurements > 0)].mean(),
                    "unmeasured": is_inside[arms.measurements == 0].mean(),
                    "pick": is_inside[pick] if arms.low[pick] < arms.high[pick] else np.nan,
                }
            )
    return pd.DataFrame(rows).astype({"pick": float})


def main(folder: str) -> None:
    for removed in (0, 1 / 3):
        jobs = (delayed(backtest)(name, table, removed) for name, table in tables(folder))
        plays = pd.concat(Parallel(-1)(jobs), ignore_index=True)
        by_chance = plays.groupby(pd.cut(plays.stated, BINS, include_lowest=True), observed=True)
        print(
            f"\nWith {removed:.0%} of the history's pairs removed. The pick's chance of being best:"
        )
        print(by_chance[["stated", "right"]].mean().round(2).assign(plays=by_chance.size()))
        print("By table, with how often the 95% intervals hold the true mean:")
        by_table = plays.groupby("table").mean()
        print(pd.concat([by_table, by_table.mean().to_frame("mean").T]).round(2).to_string())


if __name__ == "__main__":
    main(sys.argv[1])
