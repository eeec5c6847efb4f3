"""Notes and warnings are values, and name each key as their reader would type it."""

import copy
import pickle
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import metasrm_runner as ms
from metasrm_runner.cli import suggest

NAMES = ["week", "the week", "it's week", "week.", "12", "true", "Woche (KW), 2"]


def by_week(column):
    """Each week lifts both arms by far more than the noise."""
    week, arm, _ = np.indices((6, 2, 3)).reshape(3, -1)
    noise = np.random.default_rng(0).normal(size=len(week))
    columns = {"task": "t", "arm": arm, "reward": 50 + 10 * week + arm + noise}
    return pd.DataFrame(columns | {column: [f"w{each}" for each in week]})


@pytest.mark.parametrize("column", NAMES)
def test_a_warnings_key_can_be_typed_as_it_stands_in_python_and_in_a_shell(column, capsys):
    (table := by_week(column)).to_csv("t.csv", index=False)
    with pytest.warns(ms.AdviceWarning) as caught:
        ms.Advisor(table, task="t")
    assert "env." not in (message := str(caught[0].message))
    assert eval(f"dict({re.search(r'set (block_column=.*)[.] If it', message)[1]})") == {
        "block_column": column
    }
    assert suggest.main(["t.csv", "--task", "t"]) == 0
    typed = re.search(r"set (\S*env.block_column=.*)[.] If it", capsys.readouterr().err)[1]
    assert suggest.main(["t.csv", "--task", "t", *shlex.split(typed)]) == 0
    assert "Blocks: w0, w1" in capsys.readouterr().err


def test_an_errors_proposal_can_be_pasted_as_keywords():
    table = pd.DataFrame({"dataset": [*"aabb"], "model": [*"xyxy"], "loss": [1.5, 2, 3, 4]})
    with pytest.raises(ms.ConfigError, match="likeliest reading is") as refusal:
        ms.Advisor(table)
    keywords = re.search(r"reading is (.*?)[.] ", str(refusal.value))[1]
    assert eval(f"ms.Advisor(table, {keywords})").recommend() == "x"


def test_a_users_own_text_is_not_taken_for_a_key():
    pd.DataFrame({"task": "t", "arm": ["env.x", "my.env.layout"], "reward": [1.5, 2]}).to_csv(
        "env.csv"
    )
    notes = "\n".join(ms.Advisor("env.csv").notes)
    assert notes.startswith("env.csv: 2 measurements")
    assert "env.x, my.env.layout" in notes


def test_a_note_has_its_level_in_every_copy():
    with pytest.warns(ms.AdviceWarning) as caught:
        advisor = ms.Advisor(by_week("week"), task="t")
    for each in (advisor, copy.deepcopy(advisor), pickle.loads(pickle.dumps(advisor))):
        (note,) = (note for note in each.notes if note.level == "warning")
        assert note == f"Warning: {note.message}" == f"Warning: {caught[0].message}"
        assert {note.level for note in each.notes} == {"info", "warning"}


def test_a_warning_points_at_the_callers_line():
    advisor = ms.Advisor(arms=["forest"])
    for call in (
        lambda: ms.Advisor(by_week("week")),
        lambda: advisor.ask(pending=["forrest"]),
        lambda: advisor.tell("forrest", 1.5),
    ):
        with pytest.warns(ms.AdviceWarning) as caught:
            call()
        assert (caught[0].filename, caught[0].lineno) == (__file__, call.__code__.co_firstlineno)
