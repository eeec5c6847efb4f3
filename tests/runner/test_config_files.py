from pathlib import Path

import pytest
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.types import RunMode
from omegaconf import OmegaConf

from metasrm_runner.runner.config.hydra_adapter.compose import Composer
from metasrm_runner.runner.config.plan import plan_run
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.search_path import BUILT_IN, GROUPS, SearchPath
from tests.support import QuickComposer, plan, write

EXPERIMENT = "# @package _global_\n# café\ndefaults:\n  - override /env: linear\nenv:\n  dim: 3\n"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("mine.yaml", EXPERIMENT.encode("utf-8-sig")),
        ("mine.yaml", EXPERIMENT.encode("utf-16")),
        ("mine.yaml", EXPERIMENT.encode("utf-16-be")),
        ("mine.yaml", EXPERIMENT.encode("cp1252")),
        ("mine.yaml", EXPERIMENT.replace("\n", "\r\n").encode()),
        ("mine.yaml", b"---\n" + EXPERIMENT.encode()),
        ("mine.yml", EXPERIMENT.encode()),
        ("mine.YAML", EXPERIMENT.encode()),
    ],
    ids=["mark", "utf-16", "utf-16 unmarked", "cp1252", "crlf", "marker", "yml", "upper case"],
)
def test_a_file_works_however_it_was_saved(run, name, content):
    Path("my conf [é]/experiment").mkdir(parents=True)
    Path("my conf [é]/experiment", name).write_bytes(content)
    rows = run("--config-dir", "my conf [é]", "+experiment=mine")
    assert (set(rows.env), set(rows.dim)) == ({"linear"}, {3})


def test_an_option_can_build_on_a_built_in_one(run):
    write("conf/env/big.yaml", "defaults: [linear, _self_]\ndim: 6\nnoise_sd: 1e-1\n")
    assert set(run("--config-dir", "conf", "env=big").arms) == {30}


@pytest.mark.parametrize(
    "text",
    [
        "label: ${env.arms}\nmore: {depths: [1, 2e-1], none: null}\n",
        "base: {label: nested}\n",
        "# @package _global_\nbase: {label: mine}\nenv: {dim: 7}\nseeds: 3\n",
        "# @package env\ndim: 7\n",
        "defaults: [ucb, /horizon@horizon: tiny, _self_]\n",
        "defaults: [ucb, /horizon: tiny, _self_]\n",
        "defaults: [global, _self_]\n",
    ],
    ids=["alone", "nested", "global", "elsewhere", "other group", "inner group", "through another"],
)
def test_a_users_option_gives_the_settings_that_hydra_itself_composes(text):
    write("conf/base/mine.yaml", text)
    write("conf/base/global.yaml", "# @package _global_\nseeds: 3\n")
    loader = ConfigLoaderImpl(create_config_search_path(str(BUILT_IN)))  # with Hydra's own reader
    overrides = ["hydra.searchpath=[file://conf]", "base=mine", "env=linear"]
    by_hydra = OmegaConf.to_container(loader.load_configuration("config", overrides, RunMode.RUN))
    del by_hydra["hydra"]
    ours = Composer(Request([], ["conf"])).compose({"base": "mine", "env": "linear"})
    assert ours.tree == by_hydra


def test_no_built_in_option_touches_another_as_the_tests_shortcut_assumes():
    options = {group: list(SearchPath().options(group)) for group in GROUPS}
    by_hydra, quick = Composer(Request()), QuickComposer(Request())
    for index in range(max(map(len, options.values()))):
        chosen = {group: names[index % len(names)] for group, names in options.items()}
        assert quick.compose(chosen).tree == by_hydra.compose(chosen).tree


def settings_under(*arguments, **flags):
    (configuration,) = plan_run(Request(arguments, **flags)).configurations
    return configuration.record.settings


def test_the_next_command_of_a_process_sees_a_file_that_is_edited_or_added():
    def arms():
        return settings_under("env=mine", config_path="conf")["env.arms"]

    write("conf/env/mine.yaml", "defaults: [gaussian, _self_]\n")
    assert arms() == 8
    write("conf/env/gaussian.yaml", "defaults: [linear, _self_]\narms: 5\n")
    assert arms() == 5
    write("conf/env/gaussian.yaml", "defaults: [linear, _self_]\narms: 6\n")
    assert arms() == 6


@pytest.mark.parametrize(
    ("text", "warmup", "pulls"),
    [
        ("defaults: [gaussian, _self_]", True, 2),
        ("defaults: [gaussian, _self_]\n_target_: derived.Derived", True, 2),
        ("defaults: [linear, _self_]\ndim: 5", False, 20),
        ("defaults: [correlated_linear, _self_]", False, 3),  # whose class derives from another's
    ],
)
@pytest.mark.parametrize("name", ["mine", "correlated_gaussian"])
def test_a_preset_follows_the_environments_class_and_not_its_name(name, text, warmup, pulls):
    parent = "from metasrm_runner.envs.gaussian import GaussianBandits"
    write("conf/derived.py", f"{parent}\nclass Derived(GaussianBandits): pass")
    write(f"conf/env/{name}.yaml", text)
    chosen = f"env={name}", "alg=fmeta", "+experiment=authors_code"
    settings = settings_under(*chosen, config_path="conf")
    assert settings["env.noise_sd"] == 1
    assert (settings["base.warmup"], settings["alg.explore_pulls"]) == (warmup, pulls)


def test_a_preset_says_where_it_sets_nothing():
    (note,) = plan("+experiment=authors_code env=gaussian,bernoulli").notes
    assert "env=bernoulli" in note


def test_a_preset_for_a_users_option_leaves_the_one_that_it_builds_on_alone():
    write("conf/env/quiet.yaml", "defaults: [gaussian, _self_]")
    write("conf/experiment/mine.yaml", "# @package _global_\n_by_env_: {quiet: {env.arms: 3}}")
    made = plan_run(Request(["env=quiet,gaussian", "+experiment=mine"], ["conf"]))
    assert [configuration.record.arms for configuration in made.configurations] == [3, 8]


@pytest.mark.parametrize(("entry", "arms"), [("pkg://mypkg.conf", 8), ("file://mypkg/conf", 5)])
def test_the_search_path_offers_options_and_says_which_of_two_it_takes(run, capsys, entry, arms):
    write("mypkg/__init__.py", "")
    write("mypkg/conf/__init__.py", "")
    write("mypkg/conf/env/tiny.yaml", "defaults: [linear, _self_]\narms: 3")
    write("mypkg/conf/env/gaussian.yaml", "defaults: [linear, _self_]\narms: 5")
    rows = run(f"hydra.searchpath=[{entry},pkg://absent.conf]", "env=tiny,gaussian", "output_dir=r")
    assert set(rows.arms) == {3, arms}
    printed = capsys.readouterr().err
    assert "env=gaussian" in printed
    assert "pkg://absent.conf" in printed
    assert set(run("--config-path", "r/.hydra").arms) == {3, arms}


def test_a_top_level_file_can_replace_the_defaults(run):
    write("conf/study.yml", "defaults: [config, _self_]\nenv:\n  arms: 3\n")
    assert set(run("--config-dir=conf", "--config-name=study").arms) == {3}


@pytest.mark.parametrize(
    ("file", "text", "expected"),
    [
        (
            "env/mine.yaml",
            "defaults: [linear]\ndim: 2\ndim: 3\n",
            "line 3: found duplicate key dim",
        ),
        ("env/mine.yaml", "defaults:\n\t- linear\n", "mine.yaml, line 2"),
        ("env/mine.yaml", "defaults: [linear, _self_]\ndimm: 2\n", "Did you mean env.dim?"),
        ("env/mine.yaml", "defaults: [liner]\n", "env/liner"),
        ("env/mine.yaml", "defaults: [mine]\n", "recursion"),
        ("env/mine.yaml", "- dim\n", "must hold 'key: value' lines"),
        ("env/mine.yaml", "", "needs '_target_"),
        ("env/linear.yaml", "dim: 2\n", "same name as the built-in linear"),
        ("config.yaml", "seeds: 2\n", "same name as the built-in config"),
        ("mine.yaml", "dim: 2\n", "Move"),
        ("env/mine.yaml.txt", "dim: 2\n", "to mine.yaml"),
    ],
)
def test_a_bad_file_is_named_and_never_ignored(refusal, file, text, expected):
    write(f"conf/{file}", text)
    assert expected in refusal("--config-dir", "conf", "env=mine")


def test_an_experiment_without_its_package_line_is_not_ignored(refusal):
    write("conf/experiment/mine.yaml", "seeds: 3\n")
    assert "# @package _global_" in refusal("--config-dir", "conf", "+experiment=mine")
