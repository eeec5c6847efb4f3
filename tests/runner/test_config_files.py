from pathlib import Path

import pytest
from omegaconf import OmegaConf

from metasrm_runner.runner.config.hydra_adapter.compose import Composer
from metasrm_runner.runner.config.request import Request
from tests.support import write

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
    composer = Composer(Request([], ["conf"]))
    by_hydra = OmegaConf.to_container(composer.config(["base=mine", "env=linear"]))
    del by_hydra["hydra"]
    assert composer.compose({"base": "mine", "env": "linear"}).tree == by_hydra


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
