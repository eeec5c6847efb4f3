"""The manual's commands run, and its tables and links are true."""

import gzip
import re
import shlex
from pathlib import Path

import pytest

import metasrm_runner
from metasrm_runner import ConfigError
from metasrm_runner.claims.paper import CLAIMS
from metasrm_runner.cli import figures, plot, run
from metasrm_runner.config.library import GROUPS, Library
from tests.support import ROOT, TABLE, command, plan, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAMS = {"metasrm-run": run.main, "metasrm-plot": plot.main, "metasrm-figures": figures.main}
SMALL = ["seeds=2", "horizon.tasks=3", "jobs=1", "plot=false"]
ELSEWHERE = re.compile("backend=dask|hydra/launcher")  # only checked here; see test_clusters.py


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_commands_run_and_its_links_lead_somewhere(page, monkeypatch):
    Path("examples").symlink_to(ROOT / "examples")
    Path("classifiers.csv.gz").write_bytes(gzip.compress(TABLE.read_bytes()))
    full_size = metasrm_runner.run
    monkeypatch.setattr(metasrm_runner, "run", lambda words: full_size([*words, *SMALL]))
    for language, block in re.findall(r"```(\w+)\n(.*?)```", read(page), re.DOTALL):
        if language == "python":
            exec(block, {})
        elif language == "yaml":
            write(*block.removeprefix("# ").split("\n", 1))
        elif language == "sh":
            for line in block.replace("\\\n", "").splitlines():
                program, *words = shlex.split(line, comments=True)
                if program in PROGRAMS:
                    words += SMALL * (program != "metasrm-plot")
                    words += ["--cfg"] * bool(ELSEWHERE.search(line))
                    assert PROGRAMS[program](words) == 0, line
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in read(target).lower()


def test_the_table_of_what_works_with_what_is_true_and_complete():
    section = read("docs/algorithms.md").split("## What works with what")[1]
    lines = [line for line in section.splitlines() if line.startswith("| ")]
    (_, *envs), *rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines]
    assert set(envs) == set(Library().options("env"))
    listed = {"alg=ts"}
    for options, *cells in rows:
        key, values = options.split("=")
        for option in (f"{key}={value}" for value in values.split(",")):
            listed.add(option)
            for env, cell in zip(envs, cells, strict=True):
                arguments = [f"env={env}", option] + [f"env.path={TABLE}"] * (env == "table")
                if cell == "yes":
                    assert plan(arguments).configurations
                else:
                    with pytest.raises(ConfigError, match=f"which env={env} does not have"):
                        plan(arguments)
            assert plan(["env=mnist", "env.fresh_arms=false", option]).configurations
    assert {f"{g}={option}" for g in ("alg", "base") for option in Library().options(g)} <= listed


def test_every_option_and_claim_is_in_the_manual():
    options = [option for group in GROUPS for option in Library().options(group)]
    assert [each for each in options if f"`{each}`" not in read("docs/configuration.md")] == []
    assert [c.statement for c in CLAIMS if c.statement not in read("docs/reproduction.md")] == []


def test_the_example_script_measures_a_table_that_can_be_replayed():
    script = write("make.py", read("examples/make_table.py").replace("range(10)", "range(3)"))
    assert command("python", script, "made.csv").returncode == 0
    (configuration,) = plan(["env=table", f"env.path={Path('made.csv').absolute()}"]).configurations
    assert (configuration.record.tasks, configuration.record.arms) == (3, 10)
