"""Nothing that we did not write, or that was changed since, is destroyed. Damage never loads."""

import errno
import fcntl
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

import metasrm_runner
from metasrm_runner import ConfigError, RunError
from metasrm_runner.cli import figures, plot
from metasrm_runner.results.store.reading import Run
from tests.support import ROOT, TABLE, assert_same_rows, write


def moved_aside(folder="out"):
    files = Path(folder, "earlier").rglob("*")
    return {file.name: file.read_bytes() for file in files if file.is_file()}


def flipped(content, bit):
    changed = bytearray(content)
    changed[bit // 8] ^= 1 << bit % 8
    return changed


def test_a_users_own_files_are_kept_and_the_user_is_told(run, capsys):
    moved = ["command.txt", ".hydra/config.yaml", "regret.png"]
    for name in (*moved, ".thesis.partial", ".lock"):
        write(f"out/{name}", "mine")
    run("output_dir=out")
    assert moved_aside() == {Path(name).name: b"mine" for name in moved}
    assert Path("out/.thesis.partial").read_text() == Path("out/.lock").read_text() == "mine"
    assert "earlier" in capsys.readouterr().err


def test_figures_keep_a_users_report_and_picture():
    write("mine/figure/own.yaml", "sweeps: [horizon=tiny]")
    write("out/report.html", "mine")
    write("out/own.png", "mine")
    for _ in range(2):
        assert figures.main(["own", "-cd", "mine", "seeds=2", "output_dir=out"]) == 0
    kept = [file.read_bytes() for file in Path("out/earlier").glob("*/*")]
    assert kept == [b"mine", b"mine"]


@pytest.mark.parametrize("name", ["summary.csv", "regret.png", "priors.parquet", "command.txt"])
def test_an_edited_file_is_kept_and_an_untouched_one_replaced(run, name):
    run("output_dir=out", "plot=true")
    edited = Path("out", name).read_bytes() + b"edited"
    Path("out", name).write_bytes(edited)
    run("output_dir=out", "seeds=5")
    assert moved_aside() == {name: edited}
    assert not Path("out/regret.pdf").exists(), "a plot of fewer seeds must not outlive them"


def test_a_plot_keeps_a_users_picture_of_that_name(run):
    run("output_dir=out")
    write("paper/figure.pdf", "mine")
    for _ in range(2):
        assert plot.main(["out", "-o", "paper/figure"]) == 0
    assert [file.read_text() for file in Path("paper/earlier").glob("*/*")] == ["mine"]


def test_no_flipped_bit_of_the_results_loads_as_other_values(run):
    expected = run("output_dir=out", "seeds=40", "horizon.tasks=20")
    file = Path("out/results.parquet")
    content, refused = file.read_bytes(), 0
    for bit in np.random.default_rng(0).integers(8 * len(content), size=200):
        file.write_bytes(flipped(content, bit))
        try:
            assert_frame_equal(metasrm_runner.load_results("out"), expected)
        except ConfigError:
            refused += 1
    assert refused > 190


def test_other_readers_can_check_the_pages_and_a_file_without_checksums_opens(run):
    expected = run("output_dir=out")
    file = Path("out/results.parquet")
    content, regrets = file.read_bytes(), pq.read_metadata(file).row_group(0).column(13)
    pq.write_table(pq.read_table(file), file)
    assert_frame_equal(Run.open(Path("out")).rows.frame(), expected)
    file.write_bytes(
        flipped(content, 8 * (regrets.data_page_offset + regrets.total_compressed_size - 2))
    )
    with pytest.raises(OSError, match="CRC"):
        pq.read_table(file, page_checksum_verification=True)


@pytest.mark.usefixtures("blocks_are_kept")
def test_a_flipped_bit_anywhere_in_a_block_is_noticed(run, capsys):
    expected = run("block_size=4", "output_dir=out")
    for share in (0, 0.1, 0.5, 0.9, 0.9999):
        Path("out/results.parquet").unlink()
        shutil.rmtree("out/earlier", ignore_errors=True)
        (block,) = Path("out").glob("blocks/*/*results.parquet")
        block.write_bytes(flipped(block.read_bytes(), int(8 * share * block.stat().st_size)))
        assert_same_rows(run("block_size=4", "output_dir=out"), expected)
        assert "is damaged" in capsys.readouterr().err


@pytest.mark.parametrize("victim", ["results.parquet", "priors.parquet"])
def test_a_disk_that_fills_at_the_last_bytes_leaves_the_old_results(run, monkeypatch, victim):
    first, fsync, tables = run("output_dir=out"), os.fsync, []

    def filling(descriptor):
        file = Path(f"/proc/self/fd/{descriptor}")
        if file.read_bytes()[:4] == b"PAR1" and file.resolve().parent.name == "out":
            tables.append(descriptor)
            if len(tables) == 1 + (victim == "priors.parquet"):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    with pytest.raises(RunError, match=f"cannot write out/{victim}: No space"):
        run("alg=oracle", "output_dir=out")
    assert_same_rows(metasrm_runner.load_results("out"), first)


def test_arm_names_are_stored_once(run):
    names = [f"{arm:0200}" for arm in range(50)]
    pd.DataFrame(np.eye(3, 50), columns=names).rename_axis("task").to_csv("long_names.csv")
    table = "env=table", "env.path=long_names.csv", "env.noise_sd=1", "alg=sh"
    rows = run(*table, "horizon.rounds=range(1,21)", "output_dir=out")
    assert (
        pq.read_schema("out/results.parquet").metadata[b"metasrm_runner"].count(names[7].encode())
        == 1
    )
    assert set(rows.best_arm_name) == set(names[:3])


def test_without_blocks_the_stored_rows_are_reused(run, capsys):
    sweep = "env=table", f"env.path={TABLE}", "env.minimize=true", "alg=ebmeta,sh"
    run(*sweep, "output_dir=out")
    rows = run(*sweep, "seeds=6", "output_dir=out")
    assert "8 of 12 seeds are already stored" in capsys.readouterr().err
    assert_same_rows(rows, run(*sweep, "seeds=6", "output_dir=fresh"))
    assert_frame_equal(*(pd.read_parquet(f"{each}/priors.parquet") for each in ("out", "fresh")))


def test_rows_that_were_edited_are_not_reused_and_the_user_is_told(run, capsys):
    expected = run("output_dir=out")
    pq.write_table(pq.read_table("out/results.parquet"), "out/results.parquet")
    assert_same_rows(run("output_dir=out"), expected)
    assert "edited or without their priors" in capsys.readouterr().err


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_file_system_without_locks_is_no_obstacle(run, monkeypatch, capsys, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert len(run("output_dir=out")) == 12
    assert "out/.lock cannot be locked" in capsys.readouterr().err


def test_a_run_in_a_folder_of_version_1_keeps_those_results(run):
    shutil.copytree(ROOT / "tests" / "samples" / "format_1", "out")
    old = metasrm_runner.load_results("out")
    run("output_dir=out")
    (earlier,) = Path("out/earlier").glob("*/results.parquet")
    assert_frame_equal(metasrm_runner.load_results(earlier), old)


def test_format_version_2_opens_whole():
    """Never regenerate these files: they stand for results that users have stored."""
    rows = metasrm_runner.load_results(sample := ROOT / "tests" / "samples" / "format_2")
    stored = pd.read_csv(sample / "rows.csv", dtype=rows.dtypes.to_dict())
    assert_frame_equal(rows.drop(columns="cumulative_regret"), stored)  # which is derived
    shutil.copytree(sample, "old")
    assert plot.main(["old"]) == plot.main(["old", "--metric", "rank"]) == 0
    assert Path("old/learned_prior.png").exists()


def test_a_damaged_list_of_our_files_is_moved_aside_and_no_row_is_lost(run):
    first = run("output_dir=out")
    Path("out/.metasrm-files.json").write_text("{")
    assert_same_rows(run("output_dir=out"), first)
    assert moved_aside()[".metasrm-files.json"] == b"{"


def test_a_large_file_that_is_read_in_place_gives_the_same_rows(run, monkeypatch):
    rows = run("output_dir=out")
    monkeypatch.setattr("metasrm_runner.results.store.parquet_file._SMALL_BYTES", 0)
    assert_same_rows(metasrm_runner.load_results("out"), rows)
