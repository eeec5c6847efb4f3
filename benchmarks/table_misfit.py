"""Why can a learned prior lose to a vague one on a real table, given many rounds?

The Gaussian model has one noise level and one spread of the arms for all tasks. This plays a
long-form CSV as it is, and with either of the two made equal across its tasks.

    python benchmarks/table_misfit.py FILE [key=value ...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import metasrm_runner


def equalised(values: pd.Series, tasks: pd.Series) -> pd.Series:
    """Rescaled so that every task has the same root mean square as the whole."""
    own = np.sqrt((values**2).groupby(tasks).transform("mean"))
    return (values / own * np.sqrt((values**2).mean())).fillna(0)


def variants(table: pd.DataFrame) -> dict[str, pd.Series]:
    means = table.groupby(["task", "arm"]).reward.transform("mean")
    additive = sum(means.groupby(table[by]).transform("mean") for by in ("task", "arm"))
    additive -= means.mean()
    noise, spread = table.reward - means, means - additive
    even_noise, even_spread = equalised(noise, table.task), equalised(spread, table.task)
    return {
        "as measured": table.reward,
        "equal noise": additive + spread + even_noise,
        "equal spread": additive + even_spread + noise,
        "both equal": additive + even_spread + even_noise,
    }


def main(path: str, overrides: list[str]) -> None:
    table = pd.read_csv(path, dtype={"task": str, "arm": str}, keep_default_na=False)
    sweep = ["env=table", "alg=bmeta,ebmeta,oracle", "base=toptwo", "horizon.rounds=100"]
    for name, rewards in variants(table).items():
        with tempfile.TemporaryDirectory() as folder:
            table.assign(reward=rewards).to_csv(file := Path(folder, "table.csv"), index=False)
            where = [f"env.path={file}", f"output_dir={folder}", "plot=false"]
            rows = metasrm_runner.run([*sweep, *where, *overrides])
        regret = rows.pivot_table("simple_regret", "seed", "alg")
        behind = regret.drop(columns="bmeta").sub(regret.bmeta, axis=0)
        gaps = [f"{alg} {gap.mean():+.5f} ± {1.96 * gap.sem():.5f}" for alg, gap in behind.items()]
        print(f"{name}: bmeta {regret.bmeta.mean():.5f}; against it, {', '.join(gaps)}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
