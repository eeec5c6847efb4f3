"""What does each correction of the advice's model earn? python -m benchmarks.corrections FOLDER

It takes each out in turn. Those that `alg=autometa` shares are measured by replaying the real
tables with a history, which is fast. The others are played through `Advisor`. Add `shared`,
`advisor` or `chains` to run one part.
"""

import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import metasrm_runner as ms
from benchmarks.advice import on_a_table
from benchmarks.tables import regret, tables
from metasrm_runner.advice.learned import Learned
from metasrm_runner.advice.model import constants, e_step, tails, trend
from metasrm_runner.advice.model.links import IDENTITY
from metasrm_runner.advice.rows import Rows

REPLAYED, CHAINS = 5000, 200  # tasks of each table, and made-up variety trials
WITHOUT = {
    "the rule for outliers": (constants, "OUTLIER_DEPTHS", (1e200, 2e200)),
    "normal scores": (e_step, "towards_normal_scores", lambda values, sizes: values),
    "the link": (Rows, "links", lambda *_: [IDENTITY]),
    "longer tails": (Learned, "tails", lambda *_: tails.NORMAL_TAILS),
    "the trend": (trend.Chain, "of", lambda is_seen: None),
}


def without(correction: str, measure: Callable[..., Any], *arguments: Any) -> Any:
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        if correction in WITHOUT:
            stack.enter_context(patch.object(*WITHOUT[correction]))
        return measure(*arguments)


def compared(folder: str, corrections: list[str], measure: Callable[..., Any]) -> None:
    """Print each table's measures, and their geometric means over those with every correction."""
    cases = [(each, *table) for each in ("nothing", *corrections) for table in tables(folder)]
    found = Parallel(-1)(delayed(without)(case[0], measure, *case[1:]) for case in cases)
    means = pd.DataFrame(found, pd.MultiIndex.from_tuples([case[:2] for case in cases]))
    logs = np.log(means.div(means.loc["nothing"], level=1)).groupby(level=0, sort=False)
    print(means.round(3).to_string())
    ratios = np.exp(logs.mean()).join(logs.sem().add_suffix(" (se)"))
    print(ratios.round(3).to_string(), flush=True)


def replayed(name: str, table: pd.DataFrame) -> dict[str, float]:
    regrets = regret(table, "autometa", history=True, tasks=REPLAYED, jobs=1)
    return dict(zip(("relative regret", "rank regret"), regrets, strict=True))


def advised(name: str, table: pd.DataFrame) -> pd.Series:
    return on_a_table(name, table)[["regret", "covered"]].mean()


def shared(folder: str) -> None:
    compared(folder, ["the rule for outliers", "normal scores"], replayed)


def advisor(folder: str) -> None:
    compared(folder, ["the link", "longer tails"], advised)


def progress_seen(seed: int) -> float:
    """Return the estimated share of the lead that the newest variety has over the oldest.

    In each of twelve years, two of six varieties leave, and two better ones enter.
    """
    generator, year = np.random.default_rng(seed), np.repeat(np.arange(12), 6 * 4)
    variety = 2 * year + np.tile(np.repeat(np.arange(6), 4), 12)
    yields = variety + 10 * generator.normal(size=12)[year] + generator.normal(size=len(year))
    table = pd.DataFrame({"task": year, "arm": variety, "reward": 200 + yields})
    estimates = ms.Advisor(table).arms.set_index("arm").estimate
    return (estimates[str(variety.max())] - estimates["0"]) / variety.max()


def chains(folder: str) -> None:
    for correction in ("nothing", "the trend"):
        jobs = (delayed(without)(correction, progress_seen, seed) for seed in range(CHAINS))
        print(f"Without {correction}, {np.mean(Parallel(-1)(jobs)):.2f} of the progress is seen")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (shared, advisor, chains)}
    for name in sys.argv[2:] or parts:
        parts[name](sys.argv[1])
