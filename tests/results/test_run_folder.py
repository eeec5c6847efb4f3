"""A run ends with every seed or says that it has not, whoever else is at work in its folder."""

import contextlib
import fcntl
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import metasrm_runner
from metasrm_runner.cli import run as run_command
from metasrm_runner.results.store import series
from metasrm_runner.runner.sweep import work
from tests.support import assert_same_rows

SMALL = ["horizon.tasks=3", "horizon.rounds=12", "plot=false", "jobs=1", "block_size=1"]


class Killed(BaseException):
    pass


@contextlib.contextmanager
def before_each_block(action):
    """Call `action` with the first seed of each block, just before that block is simulated."""
    simulate = work.simulate

    def acting_first(experiment, seeds):
        action(seeds.start)
        return simulate(experiment, seeds)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(work, "simulate", acting_first)
        yield


def blocks(pattern="*results.parquet"):
    return sorted(Path("out").glob(f"blocks/*/{pattern}"))


def run_until_killed(run, seed, *arguments):
    def kill(first):
        if first == seed:
            raise Killed

    with before_each_block(kill), pytest.raises(Killed):
        run("block_size=1", "output_dir=out", *arguments)


@pytest.mark.parametrize("file", ["results", "priors"])
@pytest.mark.parametrize("is_from_an_earlier_command", [False, True])
def test_a_block_that_is_deleted_during_a_run_is_simulated_again(
    run, file, is_from_an_earlier_command
):
    if is_from_an_earlier_command:
        run_until_killed(run, 2)
    simulated = []

    def delete_seed_1(first):
        simulated.append(first)
        if first == 3:
            blocks(f"*-1-2-{file}.parquet")[0].unlink()

    with before_each_block(delete_seed_1):
        rows = run("block_size=1", "output_dir=out")
    assert simulated[-3:] == [2, 3, 1]
    assert_same_rows(rows, run())
    assert len(pq.read_table("out/priors.parquet")) == 4 * 8


def test_a_run_whose_blocks_keep_vanishing_fails_and_says_how_to_resume(capsys):
    def delete_all(first):
        for block in blocks():
            block.unlink()

    with before_each_block(delete_all):
        assert run_command.main([*SMALL, "seeds=4", "output_dir=out"]) == 1
    message = capsys.readouterr().err
    assert "3 seeds of B-metaSRM are missing" in message
    assert "Resume with" in message


def test_a_block_that_is_damaged_during_a_run_fails_it_and_is_mended_by_the_next(capsys):
    def damage(first):
        if first == 3:
            blocks()[0].write_bytes(b"damaged")

    arguments = [*SMALL, "seeds=4", "output_dir=out"]
    with before_each_block(damage):
        assert run_command.main(arguments) == 1
    assert "Resume with" in capsys.readouterr().err
    assert run_command.main(arguments) == 0
    assert set(metasrm_runner.load_results("out").seed) == {0, 1, 2, 3}


def ended_process():
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as process:
        return process.pid


@pytest.mark.parametrize(
    ("owner", "may_be_running"),
    [
        (lambda: f"another-machine-{ended_process()}", True),
        (lambda: f"{socket.gethostname()}-{os.getppid()}", True),
        (lambda: f"{socket.gethostname()}-{ended_process()}", False),
    ],
    ids=["elsewhere", "alive", "ended"],
)
def test_the_blocks_of_a_command_that_may_be_running_are_used_but_not_removed(
    run, capsys, owner, may_be_running
):
    run_until_killed(run, 2)
    (folder,) = Path("out/blocks").iterdir()
    (folder / f".running-{owner()}-1a2b").touch()
    (folder / f".{'0' * 32}.partial").touch()
    before = set(folder.iterdir())

    assert_same_rows(run("output_dir=out"), run())
    message = capsys.readouterr().err
    assert "2 of 4 seeds are already stored" in message
    assert (str(folder) in message) == may_be_running
    assert set(Path("out").glob("blocks/*/*")) == (before if may_be_running else set())


def test_two_commands_whose_locks_do_not_exclude_each_other_both_finish(run, monkeypatch):
    """As on NFS. The second command runs from start to end in the middle of the first."""
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    simulated = []

    def interleave(first):
        simulated.append(first)
        if simulated == [0, 1, 2]:
            with monkeypatch.context() as elsewhere:
                elsewhere.setattr(socket, "gethostname", lambda: "another-machine")
                run("seeds=2", "output_dir=out")

    with before_each_block(interleave):
        rows = run("block_size=1", "output_dir=out")
    assert simulated == [0, 1, 2, 3]
    assert_same_rows(rows, run())


@pytest.mark.parametrize("kept", [[0, 1, 2, 3, 4], [1, 4, 5, 9]])
def test_the_seeds_of_a_filtered_file_are_counted_from_its_rows(run, kept):
    run("alg=bmeta,sh", "seeds=10", "output_dir=out")
    table = pq.read_table("out/results.parquet")
    table = table.filter(np.isin(table["seed"], kept))
    pq.write_table(table.select(table.column_names[::-1]), "out/results.parquet")
    with pytest.warns(UserWarning, match="incomplete|edited") as caught:
        results = metasrm_runner.Results.load("out")
    assert any("edited" in str(warning.message) for warning in caught)
    assert set(results.summary.seeds) == {len(kept)}
    assert f"over {len(kept)} seeds" in " ".join(repr(results).split())


def test_the_work_on_spans_grows_linearly_with_the_number_of_blocks(run, monkeypatch):

    calls, without = [], series.without
    monkeypatch.setattr(series, "without", lambda *given: calls.append(1) or without(*given))
    counts = []
    for seeds in (10, 40):
        calls.clear()
        run(f"seeds={seeds}", "block_size=1")
        counts.append(len(calls))
    assert 0 < counts[1] <= 4 * counts[0]
