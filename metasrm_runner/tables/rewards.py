"""Reading the rewards of a table, with their standard errors or their numbers of trials."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metasrm_runner.core.errors import Note
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.spelling import key
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.labels import Mask
from metasrm_runner.tables.names import counted
from metasrm_runner.tables.numbers import parse_numbers, shown_mark, split_spreads


class Rewards(NamedTuple):
    """A value for each cell of some columns, one column after another. `Entries` explains them."""

    rewards: Floats
    trials: Floats | None = None
    errors: Floats | None = None


def ready_for_parsing(grid: Grid, columns: Sequence[int], keys: ReadingKeys) -> Grid:
    """Return the grid with only the means in its columns of rewards, and with its decimal mark.

    The mark holds for every column whose numbers could be read in both ways, such as 1.000. If
    any cell such as "0.91 ± 0.02" lost its spread, the grid gets a note.
    """
    means = {}
    spreads = []
    example = ""
    count = 0
    for column in columns:
        cells = grid.columns[column]
        parts = split_spreads(cells.text) if cells.has_text() else None
        if parts is None:
            continue
        means[column] = replace(cells, text=parts[0])
        spreads.append(parts[1])
        rows = np.flatnonzero(parts[1].to_numpy(zero_copy_only=False) != "")
        example = example or cells.text[rows[0]].as_py()
        count += len(rows)

    notes = grid.notes
    if count:
        grid = grid.with_columns(means)
        notes += (
            Note(
                f"  Read only the mean of {counted(count, 'cell')} like {example!r}. The spread is "
                f"not used; standard errors need a column of their own, as {key('se_column')}."
            ),
        )

    titles = (keys.se_column, keys.step_column, keys.trials)
    numeric = [*columns, *(grid.find(title) for title in titles if title and grid.has(title))]
    texts = [grid.columns[column].text for column in numeric if grid.columns[column].has_text()]
    mark = shown_mark(texts + spreads)
    return replace(grid, decimal_mark=mark, notes=notes)


def read_rewards(grid: Grid, columns: Sequence[int], keys: ReadingKeys, way_out: str) -> Rewards:
    """Return the rewards in these columns. `way_out` is the advice for a cell that is no number."""
    rewards = parse_numbers(grid, columns, keys.decimal, way_out, keys.failure)
    is_measured = np.isfinite(rewards)

    def read_beside(title: str, named_by: str) -> Floats:
        """Return another column's numbers, once for each column of rewards."""
        numbers = parse_numbers(grid, [grid.find(title, named_by)], keys.decimal, "Correct it.")
        return np.repeat(numbers, len(columns), axis=0)

    def require(is_valid: Mask, values: Floats, rule: str) -> None:
        """Refuse the first measured cell that breaks a rule, and quote its entry of `values`."""
        is_broken = is_measured & ~is_valid
        if is_broken.any():
            index, row = np.argwhere(is_broken)[0]
            shown = "nothing" if np.isnan(values[index, row]) else f"{values[index, row]:g}"
            raise grid.error(row, f"{rule}, got {shown}")

    if not keys.successes_column:
        low, high = keys.numeric_bounds
        is_within = (low <= rewards) & (rewards <= high)
        require(is_within, rewards, f"a reward must lie within {key('bounds')}")

    if keys.se_column:
        errors = read_beside(keys.se_column, "se_column")
        is_valid = np.isnan(errors) | (errors >= 0)
        require(is_valid, errors, f"the standard error ({key('se_column')}) must be 0 or more")
        return Rewards(rewards.ravel(), errors=errors.ravel())

    if keys.trials is None:
        return Rewards(rewards.ravel())

    if keys.fixed_trials is None:
        trials = read_beside(keys.trials, "trials")
        fewest = 0  # a row without trials is no measurement
    else:
        trials = np.full(rewards.shape, keys.fixed_trials)
        fewest = 1
    is_count = _is_whole(trials) & (trials >= fewest)
    require(is_count, trials, f"{key('trials')} must be a whole number of trials")

    if keys.successes_column:
        is_count = _is_whole(rewards) & (rewards >= 0) & (rewards <= trials)
        require(is_count, rewards, "the successes must be a whole number, from 0 to the trials")
        rewards = np.where(is_measured, rewards / np.fmax(trials, 1), rewards)
    require(
        (rewards >= 0) & (rewards <= 1),
        rewards,
        f"with {key('trials')} the reward is a share of successes ({key('successes_column')} takes "
        "a count), so it must be from 0 to 1",
    )
    rewards = np.where(trials == 0, np.nan, rewards)
    return Rewards(rewards.ravel(), trials=trials.ravel())


def _is_whole(values: Floats) -> Mask:
    return values == np.round(values)
