"""The snapshot in .hydra/ repeats its run, whatever has happened to the user's files since.

SNAPSHOTS=300 pytest tests/runner/test_snapshot.py -k any_sweep tries more sweeps.
"""

import os
import random
import shutil
from pathlib import Path

import pytest

import metasrm_runner
from metasrm_runner.runner.config.plan import plan_run
from metasrm_runner.runner.config.request import Request
from tests.support import ROOT, assert_same_rows, write

SMALL = ["seeds=2", "horizon.tasks=2", "horizon.rounds=9", "plot=false", "jobs=1"]
# Its rows depend on its key, on the file that it is told, on a helper, and on a file of its own.
SHIFTED = """
    from pathlib import Path
    import numpy as np
    from offsets import OFFSET
    from metasrm_runner import Gaussian, MetaLearner

    HIDDEN = Path(__file__).parent / "hidden.txt"

    class Shifted(MetaLearner):
        def __init__(self, arm: int, notes: str, tag: str = ""):
            self.arm, self.notes = arm, notes

        def start(self, briefing):
            self.dim = briefing.problem.dim

        def prior(self):
            arm = self.arm + OFFSET + int(Path(self.notes).read_text()) + int(HIDDEN.read_text())
            return Gaussian(1e3 * np.eye(self.dim)[arm % self.dim], variance=1e-3)
"""
GLOBAL = "# @package _global_\n"
PROJECT = {
    "mine/shifted.py": SHIFTED,
    "mine/offsets.py": "OFFSET = 0\n",
    "mine/hidden.txt": "0",
    "data/notes.txt": "0",
    "data/scores.csv": "task,a,b,c\nx,1,2,4\nx,2,2,5\ny,3,1,2\ny,4,1,1\n",
    "mine/alg/shifted.yaml": "_target_: shifted.Shifted\narm: 0\nnotes: data/notes.txt\n",
    "mine/alg/further.yaml": "defaults: [shifted, _self_]\narm: 1\nlabel: Further é\n",
    "mine/alg/loud.yaml": GLOBAL
    + "alg: {_target_: metasrm_runner.meta.bmeta.BMeta}\nenv: {noise_sd: 3}",
    "mine/env/quiet.yaml": "defaults: [gaussian, _self_]\nnoise_sd: 1\ndefault_horizon: brief\n",
    "mine/env/tied.yaml": "defaults: [gaussian, _self_]\narms: 3\ntask_sd: ${env.meta_sd}\n",
    "mine/env/scores.yaml": "defaults: [table, _self_]\npath: data/scores.csv\n",
    "mine/base/warm.yaml": "defaults: [ts, _self_]\nwarmup: true\n",
    "mine/horizon/brief.yaml": "tasks: 2\nrounds: 1\n",
    "mine/experiment/wide.yaml": GLOBAL + "env: {meta_sd: 2}\nbase: {shots: 2}\n",
    "mine/experiment/other.yaml": GLOBAL + "defaults: [override /alg: further]\nenv: {meta_sd: 3}",
    "mine/experiment/grid.yaml": GLOBAL + "hydra: {sweeper: {params: {env.task_sd: '1,2'}}}\n",
    "mine/study.yaml": "defaults: [config, _self_, override env: tied]\nfirst_seed: 1\n",
}
OPTIONS = {
    "env": ["gaussian", "quiet", "tied", "scores"],
    "alg": ["bmeta", "sh", "shifted", "further", "loud"],
    "base": ["ts", "warm"],
    "+experiment": ["wide", "other", "grid", "authors_code"],
    "env.meta_sd": ["0.5", "4", "${env.noise_sd}"],
    "recommend": ["most_pulled", "proportional"],
}
# A file, its new text, and a word of the warning that is due if a run depends on the file.
EDITS = [
    ("mine/offsets.py", "OFFSET = 1\n", "offsets"),
    ("mine/shifted.py", SHIFTED.replace("arm % self", "(arm + 1) % self"), "edited"),
    ("data/notes.txt", "1", "other data"),
    ("data/scores.csv", PROJECT["data/scores.csv"].replace("5", "9"), "other data"),
    ("mine/hidden.txt", "1", "other rows"),
]


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A user's project, which is the working folder."""
    folder = tmp_path / "project"
    for name, text in PROJECT.items():
        write(folder / name, text)
    monkeypatch.chdir(folder)
    return folder


def run(*arguments):
    return metasrm_runner.run(["--config-dir", "mine", *SMALL, "output_dir=r", *arguments])


def repeat(folder, *arguments):
    return metasrm_runner.run(["--config-path", Path(folder, ".hydra"), *arguments])


def spoil_options(project, rng):
    """Remove some of the user's YAML files, and give the others different settings."""
    for file in sorted(project.glob("mine/**/*.yaml")):
        if rng.random() < 0.3:
            file.unlink()
        else:
            write(file, file.read_text("utf-8").translate(str.maketrans("0123", "2345")))


def random_sweep(rng):
    sweep = {key: rng.sample(values, rng.choice([1, 2])) for key, values in OPTIONS.items()}
    keys = rng.sample(sorted(sweep), rng.randint(2, 4))
    flags = ["--config-name", "study"] if rng.random() < 0.25 else []
    return [*flags, *(f"{key}={','.join(sweep[key])}" for key in keys)]


@pytest.mark.parametrize("seed", range(int(os.environ.get("SNAPSHOTS", "8"))))
def test_any_sweep_is_repeated_or_the_difference_is_named(seed, project, capsys, monkeypatch):
    rng = random.Random(seed)
    rows = run(*random_sweep(rng))

    spoil_options(project, rng)
    file, text, word = rng.choice(EDITS)
    is_edited = rng.random() < 0.4
    if is_edited:
        write(file, text)
    monkeypatch.chdir(project.parent)
    if rng.random() < 0.7:
        project = project.rename(project.parent / "moved [é]")
    if rng.random() < 0.5:
        monkeypatch.chdir(project)
    capsys.readouterr()
    again = repeat(project / "r", "output_dir=again")

    printed = capsys.readouterr().err
    try:
        assert_same_rows(again, rows)
    except AssertionError:
        assert is_edited
        assert word in printed
    if not is_edited:
        assert "differs" not in printed
        assert "other rows" not in printed
        assert_same_rows(repeat("again", "output_dir=third"), rows)


@pytest.mark.parametrize(("file", "text", "word"), EDITS, ids=[edit[0] for edit in EDITS])
def test_a_warning_names_just_the_configurations_that_differ(file, text, word, project, capsys):
    run("env=quiet,scores", "alg=shifted,sh")
    write(file, text)
    capsys.readouterr()
    repeat("r", "output_dir=again")
    printed = capsys.readouterr().err
    assert word in printed
    assert "  env=scores alg=shifted" in printed
    assert "  env=quiet alg=sh\n" not in printed


def test_an_edit_to_the_snapshot_is_named_but_an_override_is_not(project, capsys):
    run("alg=shifted,sh")
    repeat("r", "env.arms=3", "output_dir=again")
    assert "differs" not in capsys.readouterr().err
    write("r/.hydra/options/alg/shifted.yaml", PROJECT["mine/alg/shifted.yaml"].replace("0", "2"))
    repeat("r", "output_dir=again")
    assert "alg.arm was 0 and is now 2" in capsys.readouterr().err


def test_a_copy_uses_only_its_own_files_even_from_the_originals_folder(project, capsys):
    rows = run("env=quiet,scores", "alg=shifted,sh", f"output_dir={project / 'r'}")
    copy = shutil.copytree(project, project.parent / "copy")
    for file, text, _ in EDITS:
        write(file, text)
    write(copy / "mine/shifted.py", "# a comment\n" + (copy / "mine/shifted.py").read_text())
    capsys.readouterr()
    again = repeat(copy / "r")
    assert_same_rows(again, rows)
    assert Path(again.attrs["output_dir"]) == copy / "r"
    assert "differs" not in capsys.readouterr().err


def test_a_path_on_the_command_line_starts_from_the_working_folder(project, monkeypatch):
    run("env=scores")
    monkeypatch.chdir(project.parent)
    write("data/scores.csv", "task,a,b\nx,1,2\nx,2,2\ny,3,1\ny,4,1\n")
    assert set(repeat("project/r", "env.path=data/scores.csv", "output_dir=again").arms) == {2}


def test_a_backup_of_a_snapshot_runs_from_anywhere(project, monkeypatch):
    rows = run("env=scores", "alg=further,sh")
    run("alg=sh")
    spoil_options(project, random.Random(0))
    monkeypatch.chdir(project.parent)
    (backup,) = Path("project/r/earlier").iterdir()
    assert_same_rows(repeat(backup, "output_dir=again"), rows)


def test_a_run_that_was_moved_alone_is_repeated_from_its_working_folder(project):
    rows = run("env=scores", "alg=further,sh")
    elsewhere = project.parent / "archive" / "r"
    shutil.move("r", elsewhere)
    assert_same_rows(repeat(elsewhere, "output_dir=again"), rows)


def test_a_plug_in_in_the_working_folder_and_a_pattern_of_files_move_too(project, monkeypatch):
    shutil.move("mine", "deep/inside/mine")
    for name in ("shifted.py", "offsets.py", "hidden.txt"):
        shutil.move(f"deep/inside/mine/{name}", name)
    for arm in (1, 2):
        write(f"data/arm{arm}.csv", f"task,reward\nx,{arm}\nx,3\ny,2\ny,{2 * arm}\n")
    table = ["env=table", "env.path=data/arm*.csv", "env.file_is=arm"]
    rows = metasrm_runner.run(["-cd", "deep/inside/mine", *SMALL, *table, "alg=shifted"])
    monkeypatch.chdir(project.parent)
    moved = project.rename(project.parent / "moved [1]")
    assert_same_rows(repeat(moved / rows.attrs["output_dir"], "output_dir=again"), rows)


def test_a_snapshot_needs_no_option_that_its_command_replaced(project):
    rows = run("--config-name=study", "env=quiet", "+experiment=other,wide", "alg=sh")
    for file in project.glob("mine/*/*.yaml"):
        file.unlink()
    assert_same_rows(repeat("r", "output_dir=again"), rows)


def test_a_plug_in_with_a_function_as_a_default_keeps_its_id(project):
    write("mine/shifted.py", SHIFTED.replace('tag: str = ""', "link=lambda x: x"))
    rows = run("alg=shifted")
    assert_same_rows(repeat("r", "output_dir=again"), rows)


def test_a_sweep_keeps_its_order_and_its_texts_and_goes_where_hydras_key_says(project):
    rows = run("+experiment=wide,other", "alg=shifted", r"alg.tag='C:\a\\','007'", "env.arms=2,3")
    again = repeat("r", "hydra.sweep.dir=again")
    assert again.attrs["output_dir"] == "again"
    assert list(again.config_id) == list(rows.config_id)
    rows = run("alg=shifted,further", r"alg.tag='C:\a\'")
    assert_same_rows(repeat("r", "output_dir=third"), rows)


def test_a_damaged_manifest_is_named(project, refusal):
    run()
    write("r/.hydra/manifest.yaml", "snapshot_format: 1\npaths: [")
    assert "manifest.yaml is damaged" in refusal("--config-path", "r/.hydra")


@pytest.mark.parametrize("name", ["single", "swept", "experiments"])
def test_a_snapshot_of_an_earlier_release_gives_that_releases_configurations(name, project):
    """f77a2f2 wrote these in this project. We have put PROJECT in place of its full path."""
    sample = ROOT / "tests" / "samples" / "snapshots" / name
    text = (sample / "config.yaml").read_text("utf-8")
    write("old/config.yaml", text.replace("PROJECT", project.as_posix()))
    plan = plan_run(Request(config_path="old"))
    config_ids = [configuration.record.config_id for configuration in plan.configurations]
    assert sorted(config_ids) == (sample / "config_ids.txt").read_text().split()
