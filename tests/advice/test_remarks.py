"""The advice says where its errors come from, and when a key has not done what it seems to."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import metasrm_runner as ms
from metasrm_runner.cli import suggest
from tests.advice.made import by_arm
from tests.support import write

COUNTS = {"successes_column": "k", "trials": "n"}


def notes_with(advisor, words):
    return [note for note in advisor.notes if words in note]


def daily_counts(a, b):
    return pd.DataFrame({"arm": np.repeat(["a", "b"], len(a)), "k": [*a, *b], "n": 10_000})


def plants(per_plot):
    arm, block, _ = np.indices((3, 4, per_plot)).reshape(3, -1)
    noise = np.random.default_rng(0).normal(size=len(arm))
    return pd.DataFrame({"arm": arm, "block": block, "reward": 50 + arm + 3 * block + noise})


def test_a_note_says_by_how_much_days_differ_more_than_counting_explains():
    days = np.array([900, 500, 950, 510, 700, 620, 880, 540])
    (note,) = notes_with(ms.Advisor(daily_counts(days, days[::-1]), **COUNTS), "counting")
    rates = days / 10_000
    binomial_sd = np.sqrt(rates.mean() * (1 - rates.mean()) / 10_000)
    stated = float(re.search(r"([\d.]+) times", note)[1])
    assert stated == pytest.approx(rates.std(ddof=1) / binomial_sd, rel=0.15)


def test_binomial_days_seldom_get_that_note():
    generator = np.random.default_rng(0)
    tables = [daily_counts(*generator.binomial(10_000, 0.07, (2, 7))) for _ in range(40)]
    assert sum(bool(notes_with(ms.Advisor(table, **COUNTS), "counting")) for table in tables) <= 2


def test_a_note_says_when_runs_differ_more_than_their_stated_errors():
    table = plants(1).drop(columns="block")  # so the blocks' shifts, with an sd of 4, are noise
    assert notes_with(ms.Advisor(table.assign(se=0.5), se_column="se"), "stated")
    assert notes_with(ms.Advisor(table, noise_sd=0.5), "stated")
    assert not notes_with(ms.Advisor(table, noise_sd=5), "stated")


def test_a_note_counts_the_subsamples_that_were_averaged():
    (note,) = notes_with(ms.Advisor(plants(10), block_column="block"), "averaged")
    assert re.findall(r"\d+", note) == ["120", "12"]
    assert not notes_with(ms.Advisor(plants(1), block_column="block"), "averaged")


@pytest.mark.parametrize(
    ("blocks", "has_effect"),
    [(range(12), False), ([0] * 12, False), ([0, 1, 2, 3] * 3, True), (np.arange(12) // 2, True)],
)
def test_blocks_are_said_to_have_no_effect_just_when_they_change_nothing(blocks, has_effect):
    with_blocks, without = ms.Advisor(), ms.Advisor()
    for row, block in zip(plants(1).itertuples(), blocks, strict=True):
        with_blocks.tell(row.arm, row.reward, block=block)
        without.tell(row.arm, row.reward)
    assert np.allclose(by_arm(with_blocks).low, by_arm(without).low) != has_effect
    assert bool(notes_with(with_blocks, "no effect")) != has_effect
    assert not notes_with(without, "no effect")


def test_a_note_says_when_the_blocks_of_the_history_had_no_effect():
    history = plants(1).assign(task="earlier", plot=range(12))
    by_plot = ms.Advisor(history.drop(columns="block"), task="new", block_column="plot")
    by_block = ms.Advisor(history.drop(columns="plot"), task="new", block_column="block")
    assert notes_with(by_plot, "no effect")
    assert not notes_with(by_block, "no effect")


def test_one_block_for_each_arm_gets_a_warning_and_two_do_not():
    table = plants(5)
    shops = table.assign(block=table.arm * 2 + table.block % 2)
    assert len(ms.Advisor(shops, block_column="block").arms) == 3  # a warning would be an error
    with pytest.warns(ms.AdviceWarning, match="block of its own"):
        ms.Advisor(table.assign(block=table.arm), block_column="block").recommend()


def test_the_command_warns_of_blocks_that_hold_one_plot_each(capsys):
    plants(1).assign(row=np.arange(12) // 4, col=np.arange(12) % 4).drop(columns="block").to_csv(
        "t.csv", index=False
    )
    assert suggest.main(["t.csv", "env.block_column=[row,col]"]) == 0
    assert re.search("Warning: .*block", capsys.readouterr().err)


@pytest.mark.parametrize("missing", [0, np.nan])
def test_a_standard_error_that_is_zero_or_blank_borrows_the_others_with_a_warning(missing):
    table = pd.DataFrame({"arm": [*"abcd"], "reward": [5.0, 5.5, 4.0, 5.2]})
    borrowed = ms.Advisor(table.assign(se=[0.5, 0.7, 0.9, 0.7]), se_column="se").arms
    table = table.assign(se=[0.5, 0.7, 0.9, missing])
    table.to_csv("t.csv", index=False)
    with pytest.warns(ms.AdviceWarning, match="standard error.*line 5"):
        assert_frame_equal(ms.Advisor("t.csv", se_column="se").arms, borrowed)

    told = ms.Advisor()
    with pytest.warns(ms.AdviceWarning, match="standard error") as caught:
        for row in table[::-1].itertuples():
            told.tell(row.arm, row.reward, se=row.se)
    assert len(caught) == 1
    assert_frame_equal(told.arms, borrowed)


def test_a_run_without_a_result_needs_no_standard_error():
    table = write("t.csv", "arm,reward,se\na,5,0.5\nb,6,0.7\nb,failed,\nc,,\n")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ms.Advisor(table, se_column="se")
    assert not [warning for warning in caught if "standard error" in str(warning.message)]


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize(("bounds", "expected"), [([None, 5], "at most 5"), ([2, None], "least 2")])
def test_the_note_on_a_range_with_one_end_names_that_end(bounds, expected, minimize):
    table = pd.DataFrame({"arm": [*"aabbcc"], "reward": [3, 3.2, 4.1, 4.4, 2.5, 2.6]})
    (note,) = notes_with(ms.Advisor(table, minimize, bounds=bounds), "modelled")
    assert expected in note
