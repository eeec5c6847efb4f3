"""A warning offers a key only where typing it is right. Otherwise it describes the column."""

import re

import numpy as np
import pandas as pd
import pytest

from metasrm_runner import ConfigError
from tests.tables.opening import entries, warnings_on

A_SETTING = r"env\.\w+="


def trial_with_a_second_trait(seed):
    """A randomised trial in which a trait, in whole numbers, follows each plot's yield closely."""
    generator = np.random.default_rng(seed)
    arms, repeats = generator.integers(2, 20), generator.integers(3, 9)
    arm = np.arange(arms).repeat(repeats)
    yields = generator.normal(size=arms)[arm] / 2 + generator.normal(size=len(arm))
    trait = generator.uniform(0.7, 4) * (yields + generator.normal(size=len(arm)) / 5)
    trait = np.clip(trait.round() + generator.integers(2, 50), 0, None).astype(int)
    return pd.DataFrame({"task": "t", "arm": arm, "reward": yields, "trait": trait})


@pytest.mark.parametrize("title", ["height", "days", "steps"])
def test_a_second_trait_is_described_and_hardly_ever_offered_as_a_block_or_a_step(title):
    tables = (
        trial_with_a_second_trait(seed).rename(columns={"trait": title}) for seed in range(60)
    )
    warnings = [warning for table in tables for warning in warnings_on(table)]
    assert len(warnings) > 30
    assert sum(bool(re.search(A_SETTING, warning)) for warning in warnings) <= 1


def test_a_second_trait_is_not_offered_as_the_task_either():
    table = trial_with_a_second_trait(0).drop(columns="task")
    (warning,) = warnings_on(table, task_name="north")
    assert not re.search(A_SETTING, warning)


def test_the_epoch_at_which_each_run_was_best_is_not_offered_as_its_step():
    table = trial_with_a_second_trait(0).rename(columns={"trait": "epoch"})
    (warning,) = warnings_on(table)
    assert not re.search(A_SETTING, warning)


def latin_square(size=8):
    generator = np.random.default_rng(0)
    row, col = np.indices((size, size)).reshape(2, -1)
    shifts = 3 * generator.normal(size=(2, size))
    arm = generator.permutation(size)[(row + col) % size]
    rewards = arm + shifts[0, row] + shifts[1, col] + generator.normal(size=len(arm))
    return pd.DataFrame({"task": "t", "arm": arm, "row": row, "col": col, "reward": rewards})


def test_a_column_that_is_laid_out_as_a_design_is_offered_whatever_its_title():
    (warning,) = warnings_on(latin_square().drop(columns="col"))
    assert "env.block_column=row" in warning


def test_crossed_blocks_are_mentioned_but_not_offered_together():
    (warning,) = warnings_on(latin_square(), block_column="row")
    assert "the column col " in warning
    assert not re.search(A_SETTING, warning)


def test_blocks_of_one_plot_get_a_warning():
    (warning,) = warnings_on(latin_square(), block_column=["row", "col"])
    assert "no effect" in warning


def test_blocks_inside_blocks_are_offered_together():
    generator = np.random.default_rng(0)
    site, bench, arm = np.indices((3, 4, 5)).reshape(3, -1)
    rewards = arm + 5 * generator.normal(size=(3, 4))[site, bench] + generator.normal(size=60)
    table = pd.DataFrame({"task": "t", "arm": arm, "site": site, "bench": bench, "reward": rewards})
    (warning,) = warnings_on(table, block_column="site")
    assert "env.block_column=[site,bench]" in warning
    assert warnings_on(table, block_column=["site", "bench"]) == []


def test_a_column_that_names_metrics_is_not_offered_as_a_block():
    table = latin_square().drop(columns=["row", "col"])
    losses = table.assign(kind="logloss", reward=100 - table.reward)
    (warning,) = warnings_on(pd.concat([table.assign(kind="accuracy"), losses], ignore_index=True))
    assert "env.where" in warning
    assert "block_column" not in warning


def solvers(seed, rows=12):
    generator = np.random.default_rng(seed)
    scores = generator.normal(size=(rows, 1)) + generator.normal(size=(rows, 4)) + [0, 0.5, 1, 2]
    table = pd.DataFrame(10 + scores, columns=["anneal", "greedy", "tabu", "exact"])
    return table.rename(index="case {}".format).rename_axis("instance")


@pytest.mark.parametrize("layout", ["auto", "wide"])
@pytest.mark.parametrize(
    "radius",
    [np.arange(5, 17), np.repeat([9.5, 10.5, 11.5], 4), np.linspace(100.5, 900.5, 12)],
    ids=["whole", "levels", "another scale"],
)
def test_a_parameter_among_the_arms_of_a_wide_table_gets_a_warning(radius, layout):
    table = solvers(0).assign(Radius=radius)
    (warning,) = warnings_on(table, layout=layout)
    assert "Radius" in warning
    assert not any(arm in warning for arm in solvers(0).columns)
    assert warnings_on(table, layout=layout, ignore_columns=["Radius"]) == []


def test_the_arms_of_an_ordinary_wide_table_hardly_ever_get_that_warning():
    tables = (solvers(seed, rows=4 + seed % 20).round(1 + seed % 3) for seed in range(100))
    assert sum(bool(warnings_on(table)) for table in tables) <= 2


def test_columns_of_arms_without_one_of_tasks_are_not_offered_as_a_wide_table():
    with pytest.raises(ConfigError, match="add a first column") as refusal:
        entries(solvers(0).set_index("anneal"))
    assert not re.search(A_SETTING, str(refusal.value))
