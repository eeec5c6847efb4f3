"""Cells that hold a mean with its spread, and columns of standard errors."""

import numpy as np
import pandas as pd
import pytest

from metasrm_runner import ConfigError
from tests.support import write
from tests.tables.opening import entries, opened, read

MEANS = pd.DataFrame(
    {"svm": [1428.55, -0.5], "knn": [3.0, 1e-05]}, index=pd.Index(["x", "y"], name="task")
)
SPELLINGS = [
    "{} ± 62.40",
    "{}±1e-3",
    "{} +/- 2",
    "{}+-.5",
    r"{} $\pm$ 0.1",
    "{} (0.02)",
    "{} ± nan",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_mean_of_a_cell_with_a_spread_is_read_in_every_layout(spelling):
    wide = MEANS.map(spelling.format)
    long = wide.reset_index().melt("task", var_name="arm", value_name="reward")
    for table in (wide, long, write("t.csv", wide.to_csv())):
        assert read(table) == read(MEANS)
        assert sum("spread is not used" in note for note in entries(table).notes) == 1
    assert read(wide.T.rename_axis("arm"), layout="wide") == read(MEANS)


def test_cells_with_and_without_a_spread_mix():
    table = write("t.csv", "task;a;b;c\nx;1.428,5 ± 62,4;−2,5;failed\ny;7;;0,5 ± 0\n")
    assert [reward for *_, reward in read(table)] == [1428.5, -2.5, -np.inf, 7, 0.5]


def test_a_spread_shows_the_decimal_mark_of_its_mean():
    table = write("t.tsv", "task\ta\tb\nx\t1.428 ± 62,4\t1.200 ± 5\n")
    assert read(table) == [("x", "a", 1428), ("x", "b", 1200)]


@pytest.mark.parametrize("cell", ["± 3", "1 ± ", "85 ± 2%", "svm (2)", "1 ± 2 ± 3", "3 (a)", "1-2"])
def test_any_other_cell_is_refused_as_it_was_written(cell):
    with pytest.raises(ConfigError, match=r"line 3: .* is not a number") as refusal:
        read(write("t.csv", f"task,arm,reward\nx,a,1 ± 2\nx,b,{cell}\n"))
    assert repr(cell.strip()) in str(refusal.value)


def test_a_first_column_of_such_cells_is_not_taken_for_the_tasks():
    with pytest.raises(ConfigError, match="should name the tasks"):
        read(write("t.csv", "a,b\n1.5 ± 1,2 ± 1\n3 ± 1,4 ± 1\n"))


def test_names_keep_what_looks_like_a_spread():
    table = write("t.csv", "task,arm,reward\n20 ± 2,5 (1),0.5 ± 0.1\n")
    assert read(table) == [("20 ± 2", "5 (1)", 0.5)]


def test_a_blank_standard_error_is_unknown_and_a_negative_one_is_refused():
    text = "task,arm,reward,se\nt,a,1,0.5\nt,b,2,\nt,c,3,0\nt,d,4,NA\n"
    errors = entries(write("t.csv", text), se_column="se").errors
    np.testing.assert_array_equal(errors, [0.5, np.nan, 0, np.nan])
    assert opened("t.csv", "env.se_column=se").measurements.means.tolist() == [[1, 2, 3, 4]]
    with pytest.raises(ConfigError, match=r"line 6: .* got -1"):
        entries(write("t.csv", text + "t,e,5,-1\n"), se_column="se")
