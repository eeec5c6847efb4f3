"""Tables that are made to order, for the tests of the advice."""

import numpy as np
import pandas as pd


def made_table(tasks, repeats, decades=0.0, arms=12):
    generator = np.random.default_rng(0)
    factors = generator.normal(size=(2, arms)) / 2
    shapes = np.linspace(-1, 1, arms) + generator.normal(size=(tasks, 2)) @ factors
    shapes += generator.normal(size=shapes.shape) / 8
    rewards = shapes[..., None] + (repeats > 1) * generator.normal(size=(tasks, arms, repeats)) / 2
    scales = 10 ** generator.uniform(-decades, decades, (tasks, 1, 1))
    rewards = scales * (rewards + 30 * decades * generator.normal(size=(tasks, 1, 1)))
    task, arm, _ = np.indices(rewards.shape).reshape(3, -1)
    return pd.DataFrame({"task": task, "arm": [f"a{a:02}" for a in arm], "reward": rewards.ravel()})


def long_table(rewards):
    """Return a row for each entry of `rewards`, (tasks, arms), that is not NaN."""
    task, arm = np.indices(rewards.shape).reshape(2, -1)
    names = [f"a{each:03}" for each in arm]
    return pd.DataFrame({"task": task, "arm": names, "reward": rewards.ravel()}).dropna()


def by_arm(advisor):
    return advisor.arms.set_index("arm").sort_index()
