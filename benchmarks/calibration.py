"""Is the advice's 95% interval wrong 5% of the time? python -m benchmarks.calibration [EXPERIMENTS]

Each design simulates an experiment without a history. The difference of arm "b" from arm "a" gets
an interval from `Advisor`, and one from the test that a textbook gives for that design. Every
design is run with equal arms, and with a difference that the textbook finds about 4 times in 5.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import metasrm_runner as ms

Interval = tuple[float, float]
IS_B = np.array([[0], [1]])  # the first axis of every array is the arm
RATES = {"successes_column": "successes", "trials": "trials"}
BLOCKS = {"block_column": "block"}


class Experiment(NamedTuple):
    table: pd.DataFrame
    keys: dict[str, Any]  # with which Advisor reads the table
    textbook: Interval


def table_of(**columns: np.ndarray) -> pd.DataFrame:
    """Return a row for each entry of some arrays, which are (arms, units)."""
    arrays = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    arms, units = next(iter(arrays.values())).shape
    rows = {name: array.ravel() for name, array in arrays.items()}
    return pd.DataFrame({"arm": np.repeat(list("abcdefgh"[:arms]), units), **rows})


def welch(values: Any) -> Interval:
    return stats.ttest_ind(values[1], values[0], equal_var=False).confidence_interval()


def paired(values: np.ndarray) -> Interval:
    return stats.ttest_rel(values[1], values[0]).confidence_interval()


def five_repeats(rng: Generator, difference: float) -> Experiment:
    rewards = rng.normal(30 + difference * IS_B, 1, (2, 5))
    return Experiment(table_of(reward=rewards), {}, welch(rewards))


def few_noisy_against_many_quiet(rng: Generator, difference: float) -> Experiment:
    rewards = rng.normal(30, 1, 25), rng.normal(30 + difference, 2.5, 6)
    table = pd.DataFrame({"arm": ["a"] * 25 + ["b"] * 6, "reward": np.concatenate(rewards)})
    return Experiment(table, {}, welch(rewards))


def varieties_in_blocks(rng: Generator, difference: float) -> Experiment:
    yields = rng.normal(30, 1, (4, 5)) + rng.normal(0, 3, 5)
    yields[1] += difference
    residuals = yields - yields.mean(axis=0) - yields.mean(axis=1, keepdims=True) + yields.mean()
    error = np.sqrt(2 * (residuals**2).sum() / 12 / 5)  # of the analysis of variance
    interval = stats.t.interval(0.95, 12, (yields[1] - yields[0]).mean(), error)
    return Experiment(table_of(reward=yields, block=np.arange(5)), BLOCKS, interval)


def plants_in_plots(rng: Generator, difference: float) -> Experiment:
    plots = rng.normal(30 + difference * IS_B, 1, (2, 5)) + rng.normal(0, 3, 5)
    plants = rng.normal(plots.repeat(8, axis=1), 1.5)
    table = table_of(reward=plants, block=np.arange(5).repeat(8))
    return Experiment(table, BLOCKS, paired(plants.reshape(2, 5, 8).mean(axis=2)))


def one_variant_in_each_shop(rng: Generator, difference: float) -> Experiment:
    shops = rng.normal(30 + difference * IS_B, 1, (2, 6))
    days = rng.normal(shops.repeat(7, axis=1), 1.5)
    table = table_of(reward=days, block=np.arange(12).repeat(7).reshape(2, -1))
    return Experiment(table, BLOCKS, welch(days.reshape(2, 6, 7).mean(axis=2)))


def one_count_for_each_arm(rng: Generator, difference: float) -> Experiment:
    successes = rng.binomial(300, 0.25 + difference * IS_B)
    rates = successes[:, 0] / 300
    interval = stats.norm.interval(0.95, rates[1] - rates[0], np.sqrt(rates @ (1 - rates) / 300))
    return Experiment(table_of(successes=successes, trials=np.array(300)), RATES, interval)


def daily_rates(rng: Generator, difference: float, interaction: float = 0.008) -> Experiment:
    rates = rng.normal(0.08 + difference * IS_B, interaction, (2, 7)) + rng.normal(0, 0.01, 7)
    successes = rng.binomial(15_000, rates)
    table = table_of(successes=successes, trials=np.array(15_000), block=np.arange(7))
    return Experiment(table, RATES | BLOCKS, paired(successes / 15_000))


def daily_rates_that_only_count(rng: Generator, difference: float) -> Experiment:
    return daily_rates(rng, difference, interaction=0)


def one_row_for_each_user(rng: Generator, difference: float) -> Experiment:
    views = 1 + rng.negative_binomial(1, 1 / 25, (2, 150))
    means = 0.2 + difference * IS_B
    clicks = rng.binomial(views, rng.beta(6 * means, 6 * (1 - means), views.shape))
    rates = clicks.sum(axis=1) / views.sum(axis=1)
    influences = (clicks - rates[:, None] * views) / views.mean(axis=1, keepdims=True)
    error = np.sqrt(influences.var(axis=1, ddof=1).sum() / 150)  # by the delta method
    interval = stats.norm.interval(0.95, rates[1] - rates[0], error)
    return Experiment(table_of(successes=clicks, trials=views), RATES, interval)


def tries_of_each_question(rng: Generator, difference: float) -> Experiment:
    chances = rng.uniform(0.1, 0.7, (2, 50)) + rng.uniform(-0.1, 0.1, 50) + difference * IS_B
    answers = rng.binomial(1, chances.repeat(10, axis=1))
    table = table_of(reward=answers, block=np.arange(50).repeat(10))
    return Experiment(table, BLOCKS, paired(answers.reshape(2, 50, 10).mean(axis=2)))


def understated_errors(rng: Generator, difference: float) -> Experiment:
    errors = rng.uniform(0.2, 0.6, (2, 6))
    rewards = rng.normal(30 + difference * IS_B, np.hypot(1, errors))
    return Experiment(table_of(reward=rewards, se=errors), {"se_column": "se"}, welch(rewards))


Design = Callable[[Generator, float], Experiment]
DESIGNS: dict[Design, float] = {  # each with its difference
    five_repeats: 2.1,
    few_noisy_against_many_quiet: 3.6,
    varieties_in_blocks: 2.0,
    plants_in_plots: 2.7,
    one_variant_in_each_shop: 2.1,
    one_count_for_each_arm: 0.105,
    daily_rates_that_only_count: 0.004,
    daily_rates: 0.015,
    one_row_for_each_user: 0.075,
    tries_of_each_question: 0.13,
    understated_errors: 2.0,
}


def intervals(design: Design, difference: float, seeds: range) -> np.ndarray:
    """Return the ends of the advice's intervals and of the textbook's, as (2, 2, experiments)."""
    ends = []
    for seed in seeds:
        table, keys, textbook = design(np.random.default_rng(seed), difference)
        with warnings.catch_warnings(action="ignore", category=ms.AdviceWarning):
            ours = ms.Advisor(table, **keys).against("a").set_index("arm").loc["b"]
        ends.append([(ours.low, ours.high), textbook])
    return np.transpose(ends, (2, 1, 0))


def main(experiments: int = 400) -> None:
    print("| Advice / textbook, % | False alarms | Covers a real difference | Finds it |")
    for design, difference in DESIGNS.items():
        low, high = intervals(design, 0, range(experiments))
        false_alarms = (low > 0) | (high < 0)
        low, high = intervals(design, difference, range(experiments, 2 * experiments))
        outcomes = false_alarms, (low <= difference) & (difference <= high), low > 0
        cells = ["{:.0f} / {:.0f}".format(*100 * outcome.mean(axis=1)) for outcome in outcomes]
        print("|", design.__name__.replace("_", " "), "|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
