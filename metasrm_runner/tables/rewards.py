"""The rewards in some columns, with what the table says of how noisy each one is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.numbers import parse_numbers


def read_rewards(
    grid: Grid, columns: Sequence[int], keys: ReadingKeys, way_out: str
) -> tuple[Floats, Floats | None, Floats | None]:
    """Return the rewards, trials and standard errors of the cells, one column after another."""
    failure = np.inf if keys.minimize else -np.inf
    rewards = parse_numbers(grid, columns, keys.decimal, way_out, failure)

    def beside(name: str, key: str) -> Floats:
        column = parse_numbers(grid, [grid.find(name, key)], keys.decimal, "Correct it.")
        return np.repeat(column, len(columns), axis=0)

    def require(is_right: Any, values: Floats, problem: str) -> None:
        for column, row in np.argwhere(np.isfinite(rewards) & ~is_right)[:1]:
            found = values[column, row]
            shown = "nothing" if np.isnan(found) else f"{found:g}"
            raise grid.error(row, f"{problem}, got {shown}")

    if not keys.successes_column:
        low, high = keys.ends
        require(
            (low <= rewards) & (rewards <= high), rewards, "a reward must lie within env.bounds"
        )
    if keys.se_column:
        errors = beside(keys.se_column, "env.se_column")
        require(errors >= 0, errors, "the standard error (env.se_column) must be 0 or more")
        return rewards.ravel(), None, errors.ravel()
    if keys.trials is None:
        return rewards.ravel(), None, None
    fixed = keys.fixed_trials
    trials = beside(keys.trials, "env.trials") if fixed is None else np.full(rewards.shape, fixed)
    is_count = (trials >= (fixed is not None)) & (trials == np.round(trials))
    require(is_count, trials, "env.trials must be a whole number of trials")
    if keys.successes_column:
        is_count = (rewards >= 0) & (rewards <= trials) & (rewards == np.round(rewards))
        require(is_count, rewards, "the successes must be a whole number, from 0 to the trials")
        rewards = np.where(np.isfinite(rewards), rewards / np.fmax(trials, 1), rewards)
    require(
        (rewards >= 0) & (rewards <= 1),
        rewards,
        "with env.trials the reward is a share of successes (env.successes_column takes a count), "
        "so it must be from 0 to 1",
    )
    return np.where(trials == 0, np.nan, rewards).ravel(), trials.ravel(), None
