"""A number that stands for "missing" gets a warning, however often it occurs."""

import numpy as np
import pandas as pd
import pytest

from tests.tables.opening import read, warnings_on


def trial(values, codes=()):
    """Twelve arms with four repeats. The codes replace the first values, and so fill whole arms."""
    rewards = np.array(values, float)
    rewards[: len(codes)] = codes
    return pd.DataFrame({"task": "t", "arm": np.arange(len(rewards)) // 4, "reward": rewards})


YIELDS = np.random.default_rng(0).normal(5, 0.4, 48).round(2)


@pytest.mark.parametrize("count", [1, 2, 6, 20])
@pytest.mark.parametrize("code", [-9, -1, -999, -99.9, 999, -32768, 7777])
def test_a_code_gets_one_warning_and_still_counts(code, count):
    table = trial(YIELDS * 2 - 5 if code != -1 else YIELDS, [code] * count)
    (warning,) = warnings_on(table)
    assert f"row 1: {code} " in warning
    assert sum(reward == code for *_, reward in read(table)) == count


def test_two_codes_get_a_warning_each():
    first, second = warnings_on(trial(YIELDS, [-9, -9, -9, -99, -99]))
    assert (" -99 " in first, " -9 " in second) == (True, True)


def test_a_negative_code_is_found_among_widely_spread_values():
    (warning,) = warnings_on(trial(np.linspace(0, 5000, 48), [-9] * 3))
    assert " -9 " in warning


def test_a_code_is_found_though_it_lies_within_the_range_of_another_task():
    large = trial(YIELDS * 200).assign(task="large")
    (warning,) = warnings_on(pd.concat([trial(YIELDS, [999] * 4), large], ignore_index=True))
    assert " 999 " in warning


def test_zeros_far_below_the_rest_get_a_warning_unless_zero_is_a_stated_bound():
    table = trial(YIELDS + 10, [0] * 4)
    assert len(warnings_on(table)) == 1
    assert warnings_on(table, bounds=[0, None]) == []


ORDINARY = {
    "counts": lambda generator: generator.poisson(generator.uniform(1, 100), 48),
    "differences": lambda generator: generator.normal(0, generator.uniform(1, 9), 48).round(),
    "gains": lambda generator: generator.poisson(2, 48) - 1,
    "ratings": lambda generator: generator.integers(1, 10, 48),
    "percentages": lambda generator: np.minimum(generator.normal(90, 8, 48).round(), 99),
    "revenue": lambda generator: generator.lognormal(3, 1, 48) * (generator.random(48) < 0.6),
    "outcomes": lambda generator: generator.integers(-1, 2, 48),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_values_are_hardly_ever_taken_for_codes(kind):
    tables = (trial(ORDINARY[kind](np.random.default_rng(seed))) for seed in range(40))
    assert sum("a code" in warning for table in tables for warning in warnings_on(table)) <= 1
