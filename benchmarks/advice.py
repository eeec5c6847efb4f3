"""Are the advice's numbers honest, and are its batches good? python -m benchmarks.advice FOLDER

The folder holds real tables, as for benchmarks/tables.py. Each task is held out in one of ten
folds, and played through `Advisor`. Add `honesty`, `batches` or `verdicts` to run one part.
"""

import copy
import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import metasrm_runner as ms
from benchmarks.tables import budget, is_exact, tables

PLAYS, BATCH_PLAYS, FOLDS = 300, 1500, 10  # for each table
BINS = [0, 0.3, 0.5, 0.7, 0.9, 1]
VISITORS = 2000  # in each of the three batches of a simulated A/B test
Records = dict[str, np.ndarray]


def held_out(table: pd.DataFrame, plays: int) -> Iterator[tuple[ms.Advisor, Records]]:
    """Yield a fresh advisor, and the measurements of a task that it has not seen."""
    warnings.filterwarnings("ignore", ".*typing slip")  # the tables' diverged runs are real
    generator = np.random.default_rng(0)
    tasks = generator.permutation(table.task.unique())[:plays]
    for fold in np.array_split(tasks, FOLDS):
        fresh = ms.Advisor(table[~table.task.isin(fold)], arms=table.arm.unique())
        fresh.ask()  # so that the copies share its fit
        for task in fold:
            records = {
                arm: rows.to_numpy()
                for arm, rows in table[table.task == task].groupby("arm").reward
            }
            for _ in range(1 if is_exact(table) else plays // len(tasks)):
                yield copy.deepcopy(fresh), records


def judged(advisor: ms.Advisor, truth: pd.Series) -> dict[str, float]:
    """Return what the advisor says of its pick, beside what is true. Regret is relative."""
    arms, pick, spread = advisor.arms.set_index("arm"), advisor.recommend(), np.ptp(truth) or 1.0
    slack, is_open = 1e-9 * truth.abs().max(), arms.low < arms.high
    return {
        "stated": arms.chance_best[pick],
        "right": (truth[pick] >= truth.max() - slack) / (truth >= truth.max() - slack).sum(),
        "covered": truth[arms.index].between(arms.low - slack, arms.high + slack)[is_open].mean(),
        "expected": min(1.0, advisor.expected_regret / spread),
        "regret": (truth.max() - truth[pick]) / spread,
    }


def on_a_table(name: str, table: pd.DataFrame, plays: int = PLAYS) -> pd.DataFrame:
    generator, rounds, rows = np.random.default_rng(1), budget(table), []
    for advisor, records in held_out(table, plays):
        for _ in range(rounds):
            advisor.tell(arm := advisor.ask(), generator.choice(records[arm]))
        rows.append(judged(advisor, pd.Series(records).map(np.mean)))
    return pd.DataFrame(rows).assign(table=name)


def on_ab_tests(earlier: int) -> pd.DataFrame:
    """Four variants, whose rates lie within some tens of percent of a base rate of about 5%."""
    generator, names, rows = np.random.default_rng(2), list("ABCD"), []

    def rates() -> pd.Series:
        lifts = np.array([0, 0.05, 0.1, -0.05]) + 0.15 * generator.normal(size=4)
        return pd.Series(0.05 * np.exp(0.5 * generator.normal() + lifts), names)

    for _ in range(FOLDS):
        past = [
            (t, a, generator.binomial(3000, p), 3000)
            for t in range(earlier)
            for a, p in rates().items()
        ]
        history = pd.DataFrame(past, columns=["task", "arm", "wins", "n"])
        fresh = ms.Advisor(history, arms=names, successes_column="wins", trials="n")
        for _ in range(PLAYS // FOLDS):
            advisor, truth = copy.deepcopy(fresh), rates()
            for _ in range(3):
                for arm, count in pd.Series(advisor.ask(VISITORS)).value_counts().items():
                    advisor.tell(arm, generator.binomial(count, truth[arm]) / count, trials=count)
            rows.append(judged(advisor, truth))
    return pd.DataFrame(rows).assign(table=f"A/B tests, after {earlier}")


def honesty(folder: str) -> None:
    jobs = [delayed(on_a_table)(*each) for each in tables(folder)]
    plays = pd.concat(
        Parallel(-1)([*jobs, *(delayed(on_ab_tests)(n) for n in (0, 40))]), ignore_index=True
    )
    by_chance = plays.groupby(pd.cut(plays.stated, BINS, include_lowest=True), observed=True)
    print(by_chance[["stated", "right"]].mean().round(2).assign(plays=by_chance.size()))
    by_table = plays.groupby("table").mean()
    by_table.loc["pooled"] = by_table.mean()
    ratios = by_table.pop("expected") / by_table.pop("regret")
    print(by_table.assign(**{"expected / real regret": ratios}).round(2).to_string())


def in_batches(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Every plan gets the same draws from each arm, and names the advisor's pick."""
    generator, rows = np.random.default_rng(1), []
    for fresh, records in held_out(table, BATCH_PLAYS):
        truth = pd.Series(records).map(np.mean)
        draws = {arm: generator.choice(values, 24) for arm, values in records.items()}
        # With more arms than pulls, the even split goes to those that did best before.
        even = np.resize(fresh.recommend(24), 24)
        for plan, sizes in (("even", [0]), ("1 × 24", [24]), ("3 × 8", [8, 8, 8])):
            advisor, streams = (
                copy.deepcopy(fresh),
                {arm: iter(each) for arm, each in draws.items()},
            )
            for size in sizes:
                for arm in advisor.ask(size) if size else even:
                    advisor.tell(arm, next(streams[arm]))
            mean = truth[advisor.recommend()]
            relative = (truth.max() - mean) / (np.ptp(truth) or 1.0)
            rows.append((name, plan, relative, (truth > mean + 1e-14 * abs(mean)).mean()))
    return pd.DataFrame(rows, columns=["table", "plan", "relative", "rank"])


def batches(folder: str) -> None:
    jobs = (
        delayed(in_batches)(name, table) for name, table in tables(folder) if not is_exact(table)
    )
    regrets = pd.concat(Parallel(-1)(jobs)).groupby(["plan", "table"]).mean()
    ratios = (regrets / regrets.loc["even"]).drop(index="even").unstack("plan")
    ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean())
    print("Regret of 24 pulls, over that of an even split:", ratios.round(2), sep="\n")


def names_a_winner(seed: int) -> bool:
    """No task says anything of another, so with exact rewards all three methods that look tie."""
    generator = np.random.default_rng(seed)
    means = generator.standard_t(3, size=(generator.integers(5, 30), generator.integers(4, 12)))
    table = pd.DataFrame(means).add_prefix("arm ").rename_axis("task")
    return ", use " in ms.Advisor(table).backtest(3, batch=3).attrs["verdict"]


def verdicts(folder: str) -> None:
    winners = sum(Parallel(-1)(map(delayed(names_a_winner), range(200))))
    print(f"Where the methods are equal, the backtest names a winner in {winners} of 200 tables")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (honesty, batches, verdicts)}
    for name in sys.argv[2:] or parts:
        parts[name](sys.argv[1])
