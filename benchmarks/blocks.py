"""Is the advice honest where measurements come in blocks? python -m benchmarks.blocks

It simulates field trials and A/B tests, and also what stopping at the first 95% does.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import metasrm_runner as ms

PLAYS = 600
World = tuple[pd.DataFrame, pd.Series, dict[str, Any]]  # rows, true means and reading keys


def field_trial(seed: int, effect: float, is_balanced: bool) -> World:
    """Six varieties in four blocks, or in eight that hold three each. Shifts are 10 noise sds."""
    generator = np.random.default_rng(seed)
    if is_balanced:
        block, arm = np.indices((4, 6)).reshape(2, -1)
    else:
        block = np.arange(24) // 3
        arm = np.concatenate([generator.permutation(6) for _ in range(4)])
    means = 100 + 0.7 * generator.normal(size=6)
    shifts = 10 * effect * generator.normal(size=8)[block]
    rewards = means[arm] + shifts + generator.normal(size=24)
    rows = pd.DataFrame({"arm": arm.astype(str), "block": block, "reward": rewards})
    return rows, pd.Series(means + shifts.mean()).rename(str), {}


def ab_test(seed: int, effect: float, is_balanced: bool) -> World:
    """Three variants on seven days of 3,000 visitors. A day's log-odds shift with an sd of 0.7."""
    generator = np.random.default_rng(seed)
    day, arm = np.indices((7, 3)).reshape(2, -1)
    lifts, shifts = 0.1 * generator.normal(size=3), 0.7 * effect * generator.normal(size=(7, 1))
    rates = special.expit(special.logit(0.05) + lifts + shifts)
    shares = np.full((7, 3), 1 / 3) if is_balanced else generator.dirichlet(np.ones(3), 7)
    visitors = generator.multinomial(3000, shares)
    sales = generator.binomial(visitors, rates)
    rows = pd.DataFrame({"arm": arm.astype(str), "block": day, "n": visitors.ravel()})
    keys = {"successes_column": "sales", "trials": "n"}
    return rows.assign(sales=sales.ravel()), pd.Series(rates.mean(axis=0)).rename(str), keys


def judged(rows: pd.DataFrame, truth: pd.Series, keys: dict[str, Any]) -> dict[str, float]:
    """Return what the advice says, beside what is true. The rows may lack the column block."""
    blocks = {"block_column": "block"} if "block" in rows else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        advisor = ms.Advisor(rows.assign(task="t"), task="t", **keys, **blocks)
    arms, pick = advisor.arms.set_index("arm"), advisor.recommend()
    return {
        "stated": arms.chance_best[pick],
        "right": pick == truth.idxmax(),
        "covered": truth[arms.index].between(arms.low, arms.high).mean(),
        "regret": truth.max() - truth[pick],
    }


def compared(world: Any, is_balanced: bool) -> str:
    def mean(effect: float, uses_blocks: bool) -> pd.Series:
        worlds = (world(seed, effect, is_balanced) for seed in range(PLAYS))
        dropped = [] if uses_blocks else ["block"]
        plays = (judged(rows.drop(columns=dropped), *rest) for rows, *rest in worlds)
        return pd.DataFrame(plays).mean()

    large, cost = mean(1, True), mean(0, True).regret / mean(0, False).regret
    name = f"{world.__name__}, {'' if is_balanced else 'un'}balanced"
    return f"| {name} | {large.stated:.2f} | {large.right:.2f} | {large.covered:.2f} | {cost:.2f} |"


def first_sure_day(seed: int, days: int = 30) -> float:
    """Return the first day on which one of two equal variants has a chance of 95%, or ∞."""
    generator, advisor = np.random.default_rng(seed), ms.Advisor(arms=["a", "b"])
    for day in range(1, days + 1):
        rate = special.expit(special.logit(0.05) + 0.3 * generator.normal())
        for arm in "ab":
            advisor.tell(arm, generator.binomial(1000, rate) / 1000, trials=1000, block=day)
        if advisor.arms.chance_best.max() >= 0.95:
            return day
    return np.inf


if __name__ == "__main__":
    print(
        "| | Stated chance | Right | Covered | Regret where blocks do nothing, over that without |"
    )
    jobs = [delayed(compared)(world, each) for world in (field_trial, ab_test) for each in (1, 0)]
    print(*Parallel(-1)(jobs), sep="\n")
    first = np.array(Parallel(-1)(map(delayed(first_sure_day), range(400))))
    for day in (1, 7, 30):
        print(f"Of 400 tests of equal variants, {(first <= day).mean():.0%} reach 95% by day {day}")
