"""What differs on Windows or in a user's shell, as far as it can be imitated here."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import metasrm_runner as ms
from metasrm_runner.core import system
from metasrm_runner.results.store import parquet_file
from tests.support import assert_same_rows

SMALL = "seeds=2 horizon.tasks=2 horizon.rounds=5 plot=false jobs=1"


@pytest.mark.parametrize(
    ("typed", "folder"), [(r"runs\new", r"runs\new"), (r"my\ runs", "my runs")]
)
def test_a_backslash_in_a_path_is_kept_unless_it_escapes_a_space(typed, folder):
    ms.run(f"{SMALL} output_dir={typed}")
    assert (Path(folder) / "results.parquet").exists()


def test_a_command_is_quoted_as_cmd_exe_takes_it(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    words = ["metasrm-run", "env.means=[1,2]", "alg.label=a&b", 'x="y"', "output_dir=C:\\a b\\"]
    expected = r'''metasrm-run "env.means=[1,2]" "alg.label=a&b" "x=\"y\"" "output_dir=C:\a b\\"'''
    assert system.join_command(words) == expected


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="the imitation reads /proc")
@pytest.mark.parametrize("change", [{"seeds": 4}, {"horizon.rounds": 6}])
def test_a_run_goes_on_while_its_results_are_open(monkeypatch, change):
    def refusing_open_files(original):
        def call(*paths, **keys):
            in_use = {each.resolve() for each in Path("/proc/self/fd").iterdir()}
            if in_use & {Path(each).resolve() for each in paths}:
                raise PermissionError(13, "The file is being used by another process")
            return original(*paths, **keys)

        return call

    monkeypatch.setattr(parquet_file, "_SMALL_BYTES", 0)
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, refusing_open_files(getattr(os, name)))
    keys = {"seeds": 2, "horizon": "tiny", "jobs": 1, "plot": False}
    first = ms.compare(keys, output_dir="out")
    assert_same_rows(
        ms.compare(keys | change, output_dir="out").rows, ms.compare(keys | change).rows
    )
    assert_same_rows(first.rows, ms.compare(keys).rows)


@dataclass
class NamesItsThreshold(ms.Baseline):
    def identify(self, bandit, rng):
        bandit.allocate(np.ones(8))
        return np.eye(8)[[int(os.environ["MALLOC_TRIM_THRESHOLD_"]) % 8] * bandit.seeds]


def test_a_users_own_setting_of_malloc_reaches_the_workers(monkeypatch):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", str(2**20 + 3))
    results = ms.compare(alg=NamesItsThreshold(), horizon="tiny", seeds=4, block_size=2, jobs=2)
    assert set(results.rows.recommended_arm) == {3}
