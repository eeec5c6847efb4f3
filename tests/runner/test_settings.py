"""What can be typed, and what is said when it is wrong."""

import os
import resource
from pathlib import Path

import pytest

import metasrm_runner
from metasrm_runner.cli import run as run_command
from metasrm_runner.runner.config.plan import plan_run
from metasrm_runner.runner.config.request import Request
from tests.support import TABLE, assert_same_rows, command, plan, write


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("env.nois_sd=1", "env.nois_sd is not a key of env=gaussian. Did you mean env.noise_sd?"),
        ("+env.nois_sd=1", "Did you mean env.noise_sd?"),
        ("env.means=[1,2]", "env.means is not a key of env=gaussian. It needs env=fixed."),
        ("alg=sh,bmeta alg.explore_share=1", "alg=fmeta"),
        ("rounds=5", "Did you mean horizon.rounds?"),
        ("seed=5", "Did you mean seeds?"),
        ("algo=bmeta", "Did you mean alg?"),
        ("alg=bmet", "Did you mean bmeta?"),
        ("env=gaussian,liner", "Did you mean linear?"),
        ("recommend=most_puled", "Did you mean most_pulled?"),
        ("--multiru", "Did you mean --multirun?"),
        ("linear", "expected key=value"),
        ("seeds=", "seeds= needs a value"),
        ("env.arms=0", "env.arms must be at least 1"),
        ("env.arms=2.5", "env.arms must be a whole number"),
        ("env.arms=true", "env.arms must be a whole number"),
        ("env.noise_sd=-1", "env.noise_sd must be from 0"),
        ("env.noise_sd=nan", "env.noise_sd must be finite"),
        ("env.noise_sd=${nowhere}", "env.noise_sd"),
        ("base.warmup=3", "base.warmup must be true or false"),
        ("jobs=0", "jobs must be"),
        ("seeds=1,2", "seeds cannot be swept"),
        ("horizon=table", "horizon.tasks must be given"),
        ("env=table", "env.path must be given"),
        ("env=correlated_gaussian env.mean=[0,0]", "env.covariance must be 2 × 2"),
        ("env=correlated_gaussian env.mean=[0,0] env.covariance=[[1,2],[2,1]]", "semi-definite"),
        ("env=correlated_gaussian env.mean=[0,0] env.covariance=[[1,0],[0.5,1]]", "symmetric"),
        ("env=bernoulli env.alpha=[[1,2]]", "env.alpha and env.beta"),
        ("env=bernoulli alg=fmeta alg.explore_pulls=1", "alg.explore_pulls >= 2"),
        ("alg=fmeta alg.explore_tasks=201", "alg.explore_tasks must be at most"),
        (
            "env=linear env.dim=4,16 alg=fmeta horizon.rounds=10",
            "alg=fmeta needs horizon.rounds >= env.dim (16), got 10",
        ),
        ("env=bernoulli base=kg", "There, base can be bayeselim, ts, ttts, uniform."),
        ("env=mnist alg=sh", "env.fresh_arms=false"),
        ("env=mnist recommend=most_pulled", "recommend can be proportional, posterior_mean"),
        ("env.arms=range(1,1000000000000)", "10,000 values"),
        ("env.arms=range(1,200) horizon.rounds=range(1,200)", "39,601 configurations"),
        ("horizon.rounds=1e9", "horizon.rounds is 1,000,000,000"),
        ("env=bernoulli env.arms=50000", "GB of memory"),
        ("hydra/launcher=nothing", "hydra-joblib-launcher"),
        ("--config-dir nowhere", "nowhere is not a folder"),
    ],
)
def test_a_mistake_gets_a_short_message_before_anything_runs(refusal, arguments, expected):
    message = refusal(*arguments.split())
    assert expected in message
    assert len(message) < 500


@pytest.mark.parametrize("argument", ["seeds=1e12", "env.dim=1e6"])
def test_an_absurd_size_is_refused_under_a_memory_cap(argument):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    result = command("metasrm-run", "env=linear", argument, preexec_fn=cap)
    assert result.returncode == 2
    assert argument.split("=")[0] in result.stderr
    assert " GB " in result.stderr


@pytest.mark.parametrize(
    ("arguments", "rows"),
    [
        ("seeds=1 horizon.tasks=1 horizon.rounds=1 plot=true", 1),
        ("seeds=1e3", 3000),
        ("env=linear env.task_sd=0 alg=bmeta,oracle,metats", 36),
        ("env.arms=1 alg=bmeta,sh plot=true", 24),
        ("env.task_sd=${env.meta_sd}", 12),
    ],
)
def test_edge_cases_simply_work(run, arguments, rows):
    assert run(*arguments.split()).simple_regret.ge(0).sum() == rows


def test_ts_is_another_name_for_agnostic(run):
    assert_same_rows(run("alg=ts"), run("alg=agnostic"))


def test_a_sweep_runs_each_distinct_configuration_once_and_lists_the_rest():
    sweep = plan("env=gaussian,bernoulli alg=sh,bmeta,fmeta base=ts,ucb alg.explore_tasks=5,9")
    assert [each.record.label for each in sweep.configurations] == [
        *("SH", "B-metaSRM", "B-metaSRM (UCB)", "f-metaSRM", "f-metaSRM"),
        *("f-metaSRM (UCB)", "f-metaSRM (UCB)", "SH", "B-metaSRM", "f-metaSRM", "f-metaSRM"),
    ]
    assert len(sweep.skipped) == 1
    assert "base=ucb needs a Gaussian model" in sweep.skipped[0]


def test_labels_and_rules_follow_the_base():
    records = [each.record for each in plan("alg=oracle,agnostic base=ts,ucb,kg").configurations]
    assert [r.label for r in records] == ["OracleTS", "OracleUCB", "OracleKG", "TS", "UCB", "KG"]
    assert [r.rule for r in records[:3]] == ["proportional", "proportional", "posterior_mean"]


def test_an_environment_brings_its_horizon_unless_one_is_chosen():
    def horizons(arguments):
        return [(c.record.tasks, c.record.rounds) for c in plan(arguments).configurations]

    sweep = f"env=linear,correlated_linear,table env.path={TABLE}"
    assert horizons(sweep) == [(200, 100), (2000, 20), (45, 20)]
    assert horizons("env=correlated_linear horizon=tiny horizon.rounds=7") == [(20, 7)]


@pytest.mark.parametrize("name", ["my runs/é (1)", "a[1]", "a,b", "007", "it's", "~/out", "x=y"])
def test_paths_work_as_they_are_typed(run, name, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    folder = Path(name).expanduser()
    folder.mkdir(parents=True)
    (folder / "t.csv").write_bytes(TABLE.read_bytes())
    rows = run("env=table", f"env.path={name}/t.csv", f"output_dir={name}")
    assert (folder / "results.parquet").exists()
    assert_same_rows(metasrm_runner.load_results(name), rows)


def test_flags_may_stand_between_overrides(capsys):
    assert run_command.main(["env=linear", "-m", "env.dim=2,3", "--cfg", "seeds=2", "seeds=7"]) == 0
    printed = capsys.readouterr().out
    assert all(line in printed for line in ("seeds: 7", "env.dim: 2,3"))


@pytest.mark.parametrize(
    "program", ["metasrm-run", "metasrm-plot", "metasrm-figures", "metasrm-suggest"]
)
def test_help_has_examples_and_the_version_is_ours(program):
    printed = command(program, "--help", env=os.environ | {"COLUMNS": "200"}).stdout
    assert f"examples:\n  {program}" in printed
    assert max(map(len, printed.splitlines())) <= 80
    assert command(program, "--version").stdout == f"metasrm-runner {metasrm_runner.__version__}\n"


@pytest.mark.parametrize("name", ["trials", "labels", "sheet", "first_column"])
def test_a_plug_ins_key_of_any_name_can_be_swept(name):
    source = f"""
        from metasrm_runner.meta.bmeta import BMeta

        class Keyed(BMeta):
            def __init__(self, {name}: int):
                pass
    """
    write(f"mine/keyed_{name}.py", source)
    write("mine/alg/keyed.yaml", f"_target_: keyed_{name}.Keyed\n{name}: 1\n")
    for text in ("2,3", "range(2,4)"):
        made = plan_run(Request(["alg=keyed", f"alg.{name}={text}"], ["mine"]))
        assert [each.record.settings[f"alg.{name}"] for each in made.configurations] == [2, 3]


@pytest.mark.parametrize(
    ("name", "annotation", "text", "values", "warns"),
    [
        ("tag", "str", "007,2,true", ["007", "2", "true"], False),
        ("tag", "str", "range(1,3)", ["1", "2"], False),
        ("tag", "str", "1.10", ["1.1"], True),  # as released, since it enters the config_id
        ("tag", "str", "'1.10'", ["1.10"], False),
        ("tag", "list[str] | None", "[1e3,a],null", [["1000.0", "a"], None], True),
        ("tag", "Path", "[1]", ["[1]"], False),
        ("tag", "float", "1.10", [1.1], False),
        ("key_column", "str", "1.10", ["1.10"], False),
        ("out_dir", "bool", "true,false", [True, False], False),
        ("out_dir", "float", "choice(1,2.5)", [1, 2.5], False),
    ],
)
def test_a_keys_annotation_says_whether_it_is_text(name, annotation, text, values, warns):
    source = f"""
        from pathlib import Path
        from metasrm_runner.meta.bmeta import BMeta

        class Keyed(BMeta):
            def __init__(self, {name}: {annotation}):
                pass
    """
    write("mine/keyed.py", source)
    write("mine/alg/keyed.yaml", "_target_: keyed.Keyed")
    made = plan_run(Request([f"alg.{name}={text}", "alg=keyed"], ["mine"]))
    assert [each.record.settings[f"alg.{name}"] for each in made.configurations] == values
    assert bool(made.notes) == warns


@pytest.mark.parametrize(
    ("choice", "enough"),
    [("alg=sh", 24), ("base=bayeselim", 24), ("alg=sr", 8), ("env=linear alg=linsh", 20)],
)
def test_a_stage_with_too_few_pulls_gets_a_note(choice, enough):
    assert plan(f"{choice} horizon.rounds={enough}").notes == []
    (note,) = plan(f"{choice} horizon.rounds={enough - 1}").notes
    assert "its first stage has" in note
