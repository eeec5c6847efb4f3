"""Replays of a table whose arms have features."""

import itertools

import numpy as np
import pandas as pd
import pytest

import metasrm_runner as ms
from tests.advice.test_features import FEATURES
from tests.tables.opening import opened


def grid_table():
    generator = np.random.default_rng(0)
    arms = pd.DataFrame(
        itertools.product([1e-3, 0.1, 10, 1e3, 1e5], range(5), "ab"), columns=FEATURES
    )
    codes = np.c_[np.log10(arms.lr) / 2, arms.depth, arms.kind == "a"]
    parts = (arms.assign(task=t, reward=100 + codes @ generator.normal(size=3)) for t in range(12))
    return pd.concat(parts)


@pytest.mark.parametrize("history", [False, True])
def test_a_table_with_features_is_a_linear_bandit(history):
    """Rewards are linear in the ranks, and only that lets 36 pulls find the best of 50 arms."""
    settings = {"env.features": FEATURES, "env.noise_sd": 0.01, "env.history": history}
    settings |= {"horizon.rounds": 36, "seeds": 3, "jobs": 1, "base": "toptwo", "output_dir": "out"}
    results = ms.compare(
        settings, env=grid_table(), alg=["bmeta", "oracle", "lingape", "odlinbai", "linsh", "sh"]
    )
    regrets = results.summary.set_index("alg").relative_regret
    assert set(results.rows.dim) == {5}
    assert regrets[["bmeta", "oracle"]].max() < 0.001
    assert regrets[["lingape", "odlinbai", "linsh"]].max() < regrets["sh"]


def test_features_are_part_of_a_tables_identity():
    grid_table().assign(arm=lambda rows: rows.index).to_csv("t.csv", index=False)
    keys = ([], ["env.features=[lr]"], ["env.features=[lr,depth]"])
    assert len({opened("t.csv", *each).provenance.digest for each in keys}) == 3
