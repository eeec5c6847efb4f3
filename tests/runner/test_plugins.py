import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from metasrm_runner import Bandit, Problem, RunError, Task
from metasrm_runner.runner.config.plan import plan_run
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.sweep.work import WorkItem
from tests.support import PLUGINS, assert_same_rows, source, write

CONSTANT = """
    import numpy as np
    from helper import ARM
    from metasrm_runner import BaseAlgorithm

    class Constant(BaseAlgorithm):
        def play(self, bandit, prior, rng):
            bandit.pull(np.full((len(rng), bandit.rounds_left), ARM))
            return np.tile(np.arange(bandit.problem.arms) == ARM, (len(rng), 1))
"""


def write_constant(code=CONSTANT):
    write("mine/constant.py", code)
    write("mine/helper.py", "ARM = 2\n")
    write("mine/base/constant.yaml", "_target_: constant.Constant\n")
    return "--config-dir", "mine", "base=constant"


def test_the_examples_run_on_several_workers_under_their_own_labels(run):
    sweep = f"--config-dir={PLUGINS}", "env=heavy_tails,linear", "alg=bmeta,forgetful"
    rows = run(*sweep, "base=ts,epsilon_greedy", "jobs=2", "block_size=1", "output_dir=out")
    assert_same_rows(rows, run(*sweep, "base=ts,epsilon_greedy"))
    labels = {"B-metaSRM", "B-metaSRM (ε-greedy)", "Forgetful", "Forgetful (ε-greedy)"}
    assert set(rows.label) == set(pd.read_csv("out/summary.csv").label) == labels


def test_a_plug_ins_keys_are_checked_like_any_other(refusal):
    mine = f"--config-dir={PLUGINS}", "alg=forgetful"
    assert "Did you mean alg.memory?" in refusal(*mine, "alg.memry=1")
    assert "alg.memory must be a number" in refusal(*mine, "alg.memory=high")


def test_an_edit_to_a_plug_ins_helper_is_run_and_never_mixed_with_older_rows(run, capsys):
    settings = *write_constant(), "output_dir=out"
    assert set(run(*settings).recommended_arm) == {2}
    write("mine/helper.py", "ARM = 5\n")
    assert set(run(*settings).recommended_arm) == {5}
    assert "The code has changed" in capsys.readouterr().err
    (earlier,) = Path("out/earlier").glob("*/results.parquet")
    assert set(pd.read_parquet(earlier).recommended_arm) == {2}


def test_a_file_that_a_plug_ins_setting_names_is_part_of_its_identity(run):
    settings = write_constant(CONSTANT + "\n        def __init__(self, path: str): pass\n")
    ids = {run(*settings, f"base.path={write('data.txt', text)}").config_id[0] for text in "aba"}
    assert len(ids) == 2


def test_a_packed_plug_in_runs_where_its_folder_is_not():
    (planned,) = plan_run(Request([write_constant()[2], "horizon=tiny"], ["mine"])).configurations
    packed = pickle.dumps(WorkItem.pack(planned.experiment, [planned]))
    Path("mine").rename("gone")
    script = """if True:
        import pickle, sys
        from metasrm_runner.runner.sweep.work import Block, run_work_item
        outcome = run_work_item(Block(0, range(2)), pickle.load(sys.stdin.buffer))
        print(outcome.arrays["recommended_arm"].min())
    """
    result = subprocess.run([sys.executable, "-c", script], input=packed, capture_output=True)
    assert result.stdout.strip() == b"2", result.stderr


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("def broken(:\n", "SyntaxError"),
        ("import not_installed\n", "constant.py, line 1"),
        ("Other = 1\n", "no attribute 'Constant'"),
        ("class Constant: pass\n", "subclass of metasrm_runner.BaseAlgorithm"),
        (CONSTANT.replace("def play", "def pley"), "abstract"),
    ],
)
def test_a_plug_in_that_cannot_load_is_explained(refusal, code, expected):
    assert expected in refusal(*write_constant(code))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("bandit.rounds_left)", "bandit.rounds_left - 1)", "left 1 rounds unplayed"),
        ("bandit.rounds_left)", "bandit.rounds_left + 1)", "exceed the 12 rounds left"),
        ("), ARM))", "), -1))", "arms from 0 to 7"),
        ("return np.tile", "np.tile", "must return a number for each seed and arm"),
    ],
)
def test_a_plug_in_cannot_bend_the_rules(run, capsys, old, new, expected):
    with pytest.raises(RunError):
        run(*write_constant(CONSTANT.replace(old, new)))
    assert expected in capsys.readouterr().err


def test_a_task_that_does_not_fit_its_problem_never_reaches_a_kernel():
    with pytest.raises(ValueError, match=r"Task\.features must be \(2, 5, 3\)"):
        Bandit(Task(np.zeros((2, 5))), Problem(5, 1.0, features=3), 10, source(2))


def test_only_an_oracle_is_told_the_true_prior(run):
    write(
        "mine/peek.py",
        """
        import numpy as np
        from metasrm_runner import Gaussian, MetaLearner

        class Peek(MetaLearner):
            def start(self, briefing):
                self.told = briefing.true_prior is not None

            def prior(self):
                return Gaussian(np.full(8, self.told), variance=1)

        class Seer(Peek):
            is_oracle = True
        """,
    )
    for name in ("Peek", "Seer"):
        write(f"mine/alg/{name}.yaml", f"_target_: peek.{name}\n")
    run("--config-dir=mine", "alg=Peek,Seer", "output_dir=out")
    told = pd.read_parquet("out/priors.parquet").groupby("label")["mean"].mean()
    np.testing.assert_array_equal(told[["Peek", "Seer"]], [0, 1])
