"""Whatever happens to a run, finished work is kept and earlier results are not lost."""

import contextlib
import errno
import itertools
import os
import shlex
import signal
import subprocess
import textwrap
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import metasrm_runner
from metasrm_runner import ConfigError, RunError
from metasrm_runner.cli import run as run_command
from metasrm_runner.results.pooled import Pooled
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.paths import new_folder
from metasrm_runner.results.store.reading import Run
from metasrm_runner.simulate import simulate
from tests.support import BIN, assert_same_rows, command, write, write_saboteur

SMALL = ["horizon=tiny", "plot=false"]


def blocks(folder="out"):
    return {
        file: file.stat().st_mtime_ns for file in Path(folder).glob("blocks/*/*results.parquet")
    }


@pytest.fixture
def simulations(monkeypatch):
    """The seeds of each block that this process simulates."""
    seen = []

    def noting(experiment, seeds):
        seen.append(seeds)
        return simulate(experiment, seeds)

    monkeypatch.setattr("metasrm_runner.runner.sweep.work.simulate", noting)
    return seen


def start(*arguments):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    return subprocess.Popen([BIN / "metasrm-run", *arguments], text=True, **options)


def wait_for_blocks(process, count):
    deadline = time.monotonic() + 120
    while len(blocks()) < count:
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=lambda stop: stop.name)
def test_a_stopped_sweep_resumes_without_redoing_blocks(stop):
    sweep = [*write_saboteur(), *SMALL, "alg=saboteur", "env.arms=3,5", "seeds=30"]
    process = start(*sweep, "jobs=2", "block_size=1", "output_dir=out")
    wait_for_blocks(process, 6)
    (os.kill if stop == signal.SIGKILL else os.killpg)(process.pid, stop)
    _, messages = process.communicate(timeout=60)  # ends only once the workers have gone too
    kept = blocks()
    assert 6 <= len(kept) < 60

    if stop == signal.SIGINT:
        assert process.returncode == 130
        assert "Traceback" not in messages
        resume = shlex.split(messages.split("Resume with:")[1].strip().splitlines()[0])
        with pytest.warns(UserWarning, match="incomplete"):
            assert len(metasrm_runner.load_results("out")) == 20 * len(kept)
    else:
        with pytest.raises(ConfigError, match="Resume it with"):
            metasrm_runner.load_results("out")
        resume = shlex.split(Path("out/command.txt").read_text())
    Path("cured").touch()
    assert f"Resuming: {len(kept)} of 60 seeds" in command(*resume, "jobs=1").stderr
    assert not Path("out/blocks").exists()
    assert_same_rows(metasrm_runner.load_results("out"), metasrm_runner.run([*sweep, "jobs=1"]))


def test_only_missing_seeds_are_computed_whatever_the_order(run, simulations):
    run("alg=bmeta,sh", "first_seed=2", "output_dir=out")
    simulations.clear()
    rows = run("alg=sh,bmeta", "seeds=9", "output_dir=out")
    assert set(simulations) == {range(2), range(6, 9)}
    assert_same_rows(rows, run("alg=bmeta,sh", "seeds=9"))
    assert not Path("out/earlier").exists()


@pytest.mark.parametrize("change", ["env.noise_sd=1", "seeds=2", "alg=oracle"])
def test_earlier_results_are_moved_aside_and_the_user_is_told(run, capsys, change):
    first = run("output_dir=out")
    assert_same_rows(run(change, "output_dir=out"), run(change))
    (earlier,) = Path("out/earlier").iterdir()
    assert str(earlier) in capsys.readouterr().err
    assert_same_rows(metasrm_runner.load_results(earlier), first)


def test_a_users_own_file_is_not_overwritten(run):
    write("out/summary.csv", "mine")
    run("output_dir=out")
    assert [file.read_text() for file in Path("out/earlier").glob("*/*")] == ["mine"]


def test_a_data_file_is_matched_by_its_content(run, simulations):
    def regret(text):
        settings = "env=table", "env.noise_sd=1", "horizon.tasks=1", "base=uniform"
        return run(*settings, f"env.path={write('t.csv', text)}", "output_dir=out")

    assert set(regret("task,a,b\nx,0,2\n").regret_proportional) == {1}
    simulations.clear()
    regret("Task;b;a\nx;2;0\n")
    assert not simulations
    assert set(regret("task,a,b\nx,0,4\n").regret_proportional) == {2}


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "swapped"])
@pytest.mark.usefixtures("blocks_are_kept")
def test_a_damaged_block_is_noticed_and_recomputed(run, capsys, damage):
    expected = run("block_size=2", "output_dir=out")
    Path("out/results.parquet").unlink()
    victim, other = sorted(blocks())
    content = bytearray(victim.read_bytes())
    content[170] ^= 1
    damaged = {
        "cut": content[:500],
        "flipped": content,
        "empty": b"",
        "swapped": other.read_bytes(),
    }
    victim.write_bytes(damaged[damage])
    assert_same_rows(run("output_dir=out"), expected)
    assert f"{victim} is damaged" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("how", "jobs", "reason"), [("raise", 1, "on purpose"), ("die", 2, "died")]
)
def test_one_failing_configuration_does_not_stop_the_others(capsys, how, jobs, reason):
    sweep = [*write_saboteur(), *SMALL, "alg=saboteur,oracle", f"alg.how={how}", "output_dir=out"]
    assert run_command.main([*sweep, f"jobs={jobs}", "seeds=6"]) == 1
    printed = capsys.readouterr()
    assert all(text in printed.err for text in (reason, "alg=saboteur", "env.arms=8", "Resume"))
    assert "incomplete: 0 of 6 seeds" in printed.out
    assert pd.read_parquet("out/results.parquet").alg.value_counts().to_dict() == {"oracle": 120}
    Path("cured").touch()
    assert run_command.main([*sweep, "jobs=1", "seeds=6"]) == 0


def test_a_full_disk_is_explained_and_loses_nothing(run, monkeypatch):
    first = run("output_dir=out")

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="No space left on device"):
        run("seeds=8", "output_dir=out")
    assert_same_rows(metasrm_runner.load_results("out"), first)
    assert not list(Path("out").rglob("*.partial"))


def test_an_unwritable_folder_is_explained(run):
    with pytest.raises(RunError, match="cannot write file/out"):
        run(f"output_dir={write('file', '')}/out")


def test_commands_in_the_same_second_get_their_own_folders():
    assert len({new_folder(Path("outputs"), "%Y") for _ in range(3)}) == 3


def test_a_second_command_on_a_folder_waits_for_the_first():
    sweep = [*write_saboteur(), *SMALL, "alg=saboteur", "jobs=1", "block_size=1", "output_dir=out"]
    first = start(*sweep, "seeds=200")
    wait_for_blocks(first, 1)
    second = start(*sweep, "seeds=210")
    assert "waiting for it" in second.stderr.readline()
    Path("cured").touch()
    assert "200 of 210 seeds are already stored" in second.communicate(timeout=60)[1]
    first.communicate(timeout=60)
    assert (first.returncode, second.returncode) == (0, 0)
    assert len(metasrm_runner.load_results("out")) == 210 * 20


def test_a_killed_worker_costs_only_its_block(run):
    """After the death, two configurations must still run side by side."""
    write(
        "mine/noting.py",
        """
        import os, pathlib, time
        from metasrm_runner.meta.bmeta import BMeta

        class Noting(BMeta):
            def start(self, briefing):
                try:
                    os.mkdir("died")
                    os._exit(9)
                except FileExistsError:
                    pathlib.Path(f"{briefing.problem.arms}.began").touch()
                for _ in range(3000):  # until another configuration has begun
                    if len(list(pathlib.Path().glob("*.began"))) > 1:
                        return super().start(briefing)
                    time.sleep(0.01)
                raise TimeoutError("the configurations ran one at a time")
        """,
    )
    write("mine/alg/noting.yaml", "_target_: noting.Noting")
    assert len(run("-cd", "mine", "alg=noting", "env.arms=2,3,4", "seeds=1", "jobs=2")) == 9


def test_a_class_redefined_in_a_script_is_recomputed():
    write("mine/base/mine.yaml", "_target_: __main__.Mine")
    definition = """
        class Mine(ms.BaseAlgorithm):
            def play(self, bandit, prior, rng):
                bandit.pull(np.zeros((len(rng), bandit.rounds_left), int))
                return np.tile(np.arange(8) == ARM, (len(rng), 1))

        rows = ms.run("-cd mine base=mine horizon=tiny seeds=2 plot=false jobs=1 output_dir=out")
        print(*set(rows.recommended_arm))
    """
    definitions = [textwrap.dedent(definition).replace("ARM", arm) for arm in "25"]
    write("script.py", "import numpy as np, metasrm_runner as ms" + "".join(definitions))
    assert command("python", "script.py").stdout.split() == ["2", "5"]
    assert command("python", "script.py").stderr.count("2 of 2 seeds are already stored") == 2


def test_rows_that_were_moved_aside_are_not_computed_again(run, simulations):
    first = run("output_dir=out")
    run("alg=sh", "output_dir=out")
    simulations.clear()
    assert_same_rows(run("output_dir=out"), first)
    assert not simulations


def test_a_run_that_dies_at_any_step_of_storing_and_tidying_loses_nothing(run, simulations):
    class Killed(BaseException):
        pass

    sweep = "alg=bmeta,sh", "block_size=2", "trace=3"
    expected = run(*sweep)
    for fatal in itertools.count():
        steps, out = itertools.count(), Path(f"out{fatal}")

        def dying(action, steps=steps, out=out, fatal=fatal):
            def act(path, *rest, **options):
                if (out / "results.parquet").exists() and next(steps) >= fatal:
                    raise Killed
                return action(path, *rest, **options)

            return act

        with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
            for name in ("replace", "unlink", "rmdir"):
                patch.setattr(Path, name, dying(getattr(Path, name)))
            run(*sweep, f"output_dir={out}")
            break
        simulations.clear()
        assert_same_rows(run(*sweep, f"output_dir={out}"), expected)
        assert not simulations
        assert not (out / "blocks").exists()
    assert fatal > 10


def test_seeds_between_two_pooled_folders_are_not_taken_from_their_neighbours(run):
    run("seeds=10", "output_dir=a")
    run("seeds=10", "first_seed=20", "output_dir=b")
    metasrm_runner.Results.load("a", "b").save("out")
    run("seeds=10", "first_seed=40", "output_dir=out")
    between = "seeds=10", "first_seed=10"
    assert_same_rows(run(*between, "output_dir=out"), run(*between))


def test_a_gap_between_two_stored_runs_is_simulated(run, simulations):
    run("seeds=10", "output_dir=out")
    run("seeds=10", "first_seed=20", "output_dir=out")
    simulations.clear()
    rows = run("seeds=30", "output_dir=out")
    assert simulations == [range(10, 20)]
    assert_same_rows(rows, run("seeds=30"))


def test_missing_priors_cost_only_the_learners_their_seeds(run, simulations):
    first = run("alg=bmeta,sh", "output_dir=out")
    Path("out/priors.parquet").unlink()
    simulations.clear()
    assert_same_rows(run("alg=bmeta,sh", "output_dir=out"), first)
    assert simulations == [range(4)]


def test_a_rerun_writes_no_block_and_reads_a_row_group_at_a_time(run, monkeypatch):
    size = "seeds=12", "horizon.tasks=2500", "horizon.rounds=1", "block_size=4", "output_dir=out"
    first, write_table, events = run(*size), pq.ParquetWriter.write_table, []

    def noting(self, table):
        events.append(len(table))
        write_table(self, table)

    monkeypatch.setattr(pq.ParquetWriter, "write_table", noting)
    assert_same_rows(run(*size), first)
    assert events == [10_000, 10_000, 10_000, 12 * 8]


def test_results_that_lack_some_rows_of_a_seed_are_not_written(run):
    run("output_dir=a")
    table = pq.read_table("a/results.parquet")
    is_removed = (np.array(table["seed"]) == 2) & (np.array(table["task"]) == 3)
    pq.write_table(table.filter(~is_removed), "a/results.parquet")
    with pytest.raises(RunError, match="each of its seeds once"):
        Pooled([Run.open(Path("a"))]).save(Folder(Path("out")))
    assert not Path("out/results.parquet").exists()
