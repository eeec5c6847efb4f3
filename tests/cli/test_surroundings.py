"""A run works in any shell, locale and matplotlibrc."""

import os
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import metasrm_runner
from tests.support import BIN, command, write

SMALL = ["horizon=tiny", "seeds=4", "output_dir=out"]
CHATTY = """
    from metasrm_runner.meta.bmeta import BMeta

    class Chatty(BMeta):
        def prior(self):
            print("a prior" * 1000, flush=True)
            return super().prior()
"""


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_closed_pipe_does_not_stop_the_run(jobs):
    write("mine/chatty.py", CHATTY)
    write("mine/alg/chatty.yaml", "_target_: chatty.Chatty")
    reader, writer = os.pipe()
    os.close(reader)
    words = [BIN / "metasrm-run", "-cd", "mine", "alg=chatty", f"jobs={jobs}", "plot=false", *SMALL]
    assert subprocess.run(words, stdout=writer, stderr=writer, timeout=120).returncode == 0
    os.close(writer)
    assert len(metasrm_runner.load_results("out")) == 80


def test_an_ascii_locale_takes_any_label_and_path():
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    write("Maße.csv", "task,größe,b\nx,1,2\nx,2,2\n")
    table = "env=table", "env.path=Maße.csv", "horizon.tasks=1"
    result = command(
        "metasrm-run",
        *SMALL,
        *table,
        "alg.label=Süß",
        "output_dir=Süß",
        env=ascii_only,
        errors="replace",
    )
    assert result.returncode == 0, result.stderr
    assert set(pd.read_parquet("Süß/results.parquet").label) == {"Süß"}
    assert "Süß" in Path("Süß/command.txt").read_text(encoding="utf-8")


def test_a_matplotlibrc_that_asks_for_math_still_gets_numbers(run):
    run("output_dir=out", "alg=oracle,agnostic")
    settings = "axes.formatter.use_mathtext: True\nsvg.fonttype: none\ntext.usetex: True"
    write("matplotlibrc", settings)
    assert command("metasrm-plot", "out", "--scale", "both", "-o", "plot.svg").returncode == 0
    drawn = Path("plot.svg").read_text(encoding="utf-8")
    assert ">2</text>" in drawn
    assert "mathdefault" not in drawn


def test_a_terminal_gets_a_progress_bar(run, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    run()
    assert "4/4" in capsys.readouterr().err
