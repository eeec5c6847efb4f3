"""Hydra, as its users type it. Whatever cannot be honoured is refused by name."""

import re
import shutil
from pathlib import Path

import pytest
import yaml

import metasrm_runner
from metasrm_runner.cli import run as run_command
from tests.support import PLUGINS, ROOT, TABLE, assert_same_rows, python, write

FILES = "-cd", str(ROOT / "tests" / "samples" / "hydra_files")
SMALL = ["seeds=2", "horizon.tasks=2", "horizon.rounds=8", "plot=false", "jobs=1"]


def run(*arguments):
    return metasrm_runner.run([*SMALL, *arguments])


def swept(rows, *keys):
    return set(rows[list(keys)].itertuples(index=False, name=None))


def test_a_sweep_in_yaml_runs_in_its_folder_and_the_command_overrides_it():
    rows = run(*FILES, "+experiment=grid")
    assert swept(rows, "arms", "alg") == {(k, alg) for k in (3, 5) for alg in ("bmeta", "fmeta")}
    assert rows.attrs["output_dir"] == "kept/sweep"
    assert swept(run(*FILES, "+experiment=grid", "env.arms=4"), "arms") == {(4,)}


def test_each_experiment_of_a_sweep_has_its_own_params():
    for name, arms in (("a", "2,3"), ("b", "6,7")):
        params = f"hydra: {{sweeper: {{params: {{env.arms: '{arms}'}}}}}}"
        write(f"mine/experiment/{name}.yaml", f"# @package _global_\n{params}")
    assert set(run("-cd", "mine", "+experiment=a,b").arms) == {2, 3, 6, 7}


@pytest.mark.parametrize(
    ("arguments", "folder"),
    [
        ([*FILES, "+experiment=dated", "env=linear"], r"kept/linear/\d\d-\d\d-\d\d"),
        (["hydra.run.dir=my runs/é"], "my runs/é"),
        (["hydra.run.dir=here", "output_dir=there"], "there"),
        ([*FILES, "+experiment=grid", "output_dir=there"], "there"),
        (["hydra.run.dir=one", "hydra.sweep.dir=many"], "one"),
        (["hydra.run.dir=one", "hydra.sweep.dir=many", "-m"], "many"),
        (["hydra.run.dir=one", "hydra.sweep.dir=many", "env.arms=2,3"], "many"),
        (["output_dir=${hydra:runtime.cwd}/${hydra:runtime.choices.alg}"], "/.*/bmeta"),
        (["hydra.job.name=mine", "hydra.run.dir=${hydra.job.name}/${env.arms}"], "mine/8"),
        (["hydra.run.dir=${hydra.job.override_dirname}"], "horizon.rounds=8,.*,seeds=2"),
        (["output_dir=out/${now:%S-%f}", "env.arms=range(2,9)"], r"out/\d\d-\d{6}"),
    ],
)
def test_hydras_folders_and_resolvers_set_output_dir(arguments, folder):
    found = run(*arguments).attrs["output_dir"]
    assert re.fullmatch(folder, found)
    assert Path(found, "results.parquet").exists()


def test_the_working_folder_is_that_of_each_run(monkeypatch, tmp_path):
    for folder in (tmp_path / "first", tmp_path / "second"):
        folder.mkdir()
        monkeypatch.chdir(folder)
        run("output_dir=${hydra:runtime.cwd}/out")
        assert (folder / "out" / "results.parquet").exists()


def test_an_edit_to_a_built_in_file_reaches_the_next_run_of_a_notebook():
    for folder in ("metasrm_runner", "conf"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__"))
    script = """if True:
        import pathlib
        from metasrm_runner.runner.config.hydra_adapter.compose import Composer, Request

        file = pathlib.Path("conf/env/gaussian.yaml")
        for _ in range(2):
            print(Composer(Request()).compose({}).tree["env"]["arms"])
            file.write_text(file.read_text("utf-8").replace("arms: 8", "arms: 9"), "utf-8")
    """
    assert python(script).split() == ["8", "9"]


def test_text_is_converted_as_typed_configs_do(monkeypatch):
    monkeypatch.setenv("K", "7")
    monkeypatch.setenv("WARM", "True")
    write("mine/study.yaml", 'defaults: [config, _self_]\nseeds: "5"\nenv: {noise_sd: "1e-1"}')
    given = "first_seed=${oc.env:K}", "base.warmup=${oc.env:WARM}", *SMALL[1:]
    rows = metasrm_runner.run(["-cd", "mine", "-cn", "study", *given])
    assert_same_rows(rows, run("seeds=5", "first_seed=7", "env.noise_sd=0.1", "base.warmup=true"))


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("sort(range(1.3,0,-0.5))", [0.3, 0.8, 1.3]),
        ("range(0.1,0.45,0.1)", [0.1, 0.2, 0.3, 0.4]),
        ("range(start=0.7,stop=1,step=0.1)", [0.7, 0.8, 0.9]),
        ("sort(range(1,6,2),reverse=true)", [5, 3, 1]),
    ],
)
def test_a_range_has_the_values_that_were_typed(sweep, values):
    assert run(f"env.noise_sd={sweep}")["env.noise_sd"].unique().tolist() == values


def test_of_a_key_given_twice_the_last_wins_with_a_warning(capsys):
    assert set(run("env.arms=2", "env.arms=4").arms) == {4}
    assert "Warning: env.arms is given more than once" in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments",
    [
        ["env=linear", "alg=fmeta", "alg.label=1e3", "env.task_sd=${env.meta_sd}"],
        ["env.meta_sd=1,2", "env.task_sd=${env.meta_sd}", "recommend=most_pulled,proportional"],
        ["env=linear,correlated_linear", "env.dim=2", "alg=ts,sh", "horizon.rounds=7"],
        ["env=table", f"env.path={TABLE}", "alg.label=it's ß, \\${x}", "alg=oracle,sh"],
        [*FILES, "+experiment=grid"],
        [*FILES, "+experiment=grid,dated", "output_dir=out"],
        ["-cd", str(PLUGINS), "alg=forgetful", "base=ts,epsilon_greedy"],
    ],
)
def test_the_snapshot_is_what_cfg_prints_and_runs_again(arguments, capsys):
    assert run_command.main([*SMALL, *arguments, "-c", "job"]) == 0
    printed = capsys.readouterr().out
    rows = run(*arguments)
    folder = Path(rows.attrs["output_dir"], ".hydra")
    assert (folder / "config.yaml").read_text() == printed
    assert set(SMALL) <= set(yaml.safe_load((folder / "overrides.yaml").read_text()))
    assert_same_rows(metasrm_runner.run(["--config-path", folder, "output_dir=again"]), rows)
    write("saved/mine.yaml", printed)
    assert_same_rows(metasrm_runner.run("-cd saved -cn mine output_dir=third"), rows)


def test_a_snapshot_takes_overrides_of_keys_and_groups():
    run("env=linear", "env.dim=2", "output_dir=out")
    again = metasrm_runner.run("-cn out/.hydra/config.yaml alg=sh env.arms=3 output_dir=again")
    assert_same_rows(again, run("env=linear", "env.dim=2", "alg=sh", "env.arms=3"))


def test_config_path_replaces_the_built_in_files():
    shutil.copytree(ROOT / "conf", "copy")
    write("copy/env/gaussian.yaml", "defaults: [linear, _self_]\ndim: 3")
    assert set(run("--config-path", "copy").dim) == {3}


def test_cfg_can_print_one_group(capsys):
    assert run_command.main(["--cfg", "job", "--resolve", "-p", "env", "env.arms=3"]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["arms"] == 3


def test_settings_that_ask_for_what_happens_anyway_are_taken():
    quiet = "hydra/job_logging=none", "hydra/hydra_logging=disabled", "hydra.job.chdir=false"
    run(*quiet, "hydra/sweeper=basic", "hydra.output_subdir=null", "--run", "output_dir=out")
    assert not Path("out/.hydra").exists()


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ("hydra.job.chdir=true", "hydra.job.chdir"),
        ("hydra.verbose=true", "hydra.verbose"),
        ("hydra.sweep.subdir=x", "hydra.sweep.subdir"),
        ("hydra.sweeper.max_batch_size=2", "hydra.sweeper.max_batch_size"),
        ("hydra/sweeper=optuna", "hydra/sweeper"),
        ("+hydra.job.env_set.A=1", "hydra.job.env_set"),
        ("hydra.runtime.cwd=x", "hydra.runtime.cwd"),
        ("hydra/job_logging=stdout", "hydra.job_logging"),
        ("hydra.nonsense=1", "hydra.nonsense"),
        ("hydra.mode=RUN env.arms=2,3", "hydra.mode=RUN"),
        ("-cd mine +experiment=calls", "hydra.callbacks"),
        ("-cd mine +experiment=typo", "env.arm is not a key"),
        ("-cd mine -cn empty", "empty.yaml is empty"),
        ("--info", "--info is not supported"),
        ("--cfg hydra", "--cfg hydra is not supported"),
        ("--resolve", "--resolve goes with --cfg"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(refusal, arguments, name):
    start = "# @package _global_\nhydra: "
    write("mine/experiment/calls.yaml", start + "{callbacks: {mine: {_target_: x.Y}}}")
    write("mine/experiment/typo.yaml", start + "{sweeper: {params: {env.arm: '2,3'}}}")
    write("mine/empty.yaml", "# nothing yet")
    assert name in refusal(*arguments.split())
