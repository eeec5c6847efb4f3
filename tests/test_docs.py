"""The manual's commands run, and its tables and links are true."""

import re
import shlex
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from metasrm_runner import ConfigError
from metasrm_runner.cli import figures, plot, run, suggest
from metasrm_runner.runner.config.search_path import GROUPS, SearchPath
from metasrm_runner.runner.figures import CLAIMS
from tests.support import ROOT, TABLE, command, plan, write

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
SIMULATORS = {"metasrm-run": run.main, "metasrm-figures": figures.main}
PROGRAMS = SIMULATORS | {"metasrm-plot": plot.main, "metasrm-suggest": suggest.main}
SMALL = ["seeds=2", "horizon.tasks=3", "jobs=1", "plot=false"]
ELSEWHERE = re.compile("backend=dask|hydra/launcher")  # only checked here; see test_clusters.py


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language=r"\w+"):
    return re.findall(rf"```({language})\n(.*?)```", read(page), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_commands_run(page):
    Path("examples").symlink_to(ROOT / "examples")
    if page == TUTORIAL:  # as its last part tells the reader to
        write("mine/optimist.py", blocks(page, "python")[0][1])
    for language, block in blocks(page):
        if language == "python" and page != TUTORIAL:
            exec(block, {})
        elif language == "yaml":
            write(*block.removeprefix("# ").split("\n", 1))
        elif language == "sh":
            for line in block.replace("\\\n", "").splitlines():
                program, *words = shlex.split(line, comments=True)
                if program in PROGRAMS:
                    words += SMALL * (program in SIMULATORS)
                    words += ["--cfg"] * bool(ELSEWHERE.search(line))
                    assert PROGRAMS[program](words) == 0, line
        elif language == "latex":
            (table,) = re.findall(r"\\input\{(.*?)\}", block)
            labels = re.findall(
                r"\\label(\{.*?\})", block + Path(f"{table}.tex").read_text("utf-8")
            )
            assert set(re.findall(r"\\ref(\{.*?\})", block)) == set(labels)


def test_the_printed_examples_are_what_is_printed(capsys):
    ((_, code),), ((_, table),) = blocks("README.md", "python"), blocks("README.md", "text")
    exec(code, {})
    assert capsys.readouterr().out == table
    suggest.main([str(TABLE), "--task", "letters", "--count", "2"])
    ((_, advice),) = blocks("docs/advice.md", "text")
    assert advice.removesuffix("...\n") in capsys.readouterr().out


def test_the_map_of_the_model_names_each_of_its_modules():
    modules = (ROOT / "metasrm_runner" / "advice" / "model").glob("[a-z]*.py")
    named = re.findall(r"\w+\.py", read("metasrm_runner/advice/model/__init__.py"))
    assert set(named) == {file.name for file in modules}


def test_the_tutorial_runs_in_a_jupyter_kernel_and_shows_what_it_says(tmp_path):
    cells = [nbformat.v4.new_code_cell(code) for _, code in blocks(TUTORIAL, "python")]
    notebook = nbformat.v4.new_notebook(cells=cells)
    # The limits are only for a kernel that hangs. nbclient's own are too short for a busy machine:
    # after 4 s, it even drops the rest of a cell's output with no more than a line in its log.
    limits = dict.fromkeys(("timeout", "startup_timeout", "iopub_timeout"), 1200)
    client = NotebookClient(notebook, kernel_name="python3", raise_on_iopub_timeout=True, **limits)
    client.km = client.create_kernel_manager()
    client.km.transport, client.km.ip = "ipc", str(tmp_path / "k")
    client.execute(cleanup_kc=True)
    _, _, slip, compared, pulls, table, *_, mixed = (each.outputs for each in notebook.cells)
    assert "the same rows twice" in slip[-1].text
    assert compared[-1].data["text/html"].count("<table") == 2
    own, common = re.findall(r"^B-metaSRM  \D*([\d.]+) ±", compared[-1].data["text/plain"], re.M)
    assert float(own) > 2 * float(common)
    assert all("image/png" in each[-1].data for each in (pulls, mixed))
    rows = re.findall(r"^\|.*", table[-1].text, re.M)
    assert len(rows) == 4
    assert all(row in read(TUTORIAL) for row in rows)
    assert not list(tmp_path.glob("*.*"))


@pytest.mark.parametrize("example", ["mixture", "clustered"])
def test_the_tutorial_builds_the_very_classes_of_the_examples(example):
    for definition in read(f"examples/plugins/{example}.py").split("@dataclass")[1:]:
        assert definition.strip() in read(TUTORIAL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_table_of_what_works_with_what_is_true_and_complete():
    section = read("docs/algorithms.md").split("## What works with what")[1]
    lines = [line for line in section.splitlines() if line.startswith("| ")]
    (_, *envs), *rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines]
    assert set(envs) == set(SearchPath().options("env"))
    listed = {"alg=ts"}
    for options, *cells in rows:
        key, values = options.split("=")
        for option in (f"{key}={value}" for value in values.split(",")):
            listed.add(option)
            for env, cell in zip(envs, cells, strict=True):
                arguments = [f"env={env}", option] + [f"env.path={TABLE}"] * (env == "table")
                if cell == "history":
                    assert plan([*arguments, "env.history=true"]).configurations
                if cell == "yes":
                    assert plan(arguments).configurations
                else:
                    with pytest.raises(ConfigError, match=f"which env={env} does not have"):
                        plan(arguments)
            if cells[envs.index("linear")] == "yes":
                assert plan(["env=mnist", "env.fresh_arms=false", option]).configurations
    assert {
        f"{g}={option}" for g in ("alg", "base") for option in SearchPath().options(g)
    } <= listed


def test_every_option_and_claim_is_in_the_manual():
    options = [option for group in GROUPS for option in SearchPath().options(group)]
    assert [each for each in options if f"`{each}`" not in read("docs/configuration.md")] == []
    assert [c.statement for c in CLAIMS if c.statement not in read("docs/reproduction.md")] == []


def test_the_example_script_measures_a_table_that_can_be_replayed():
    script = write("make.py", read("examples/make_table.py").replace("range(10)", "range(3)"))
    assert command("python", script, "made.csv").returncode == 0
    (configuration,) = plan(["env=table", f"env.path={Path('made.csv').absolute()}"]).configurations
    assert (configuration.record.tasks, configuration.record.arms) == (3, 10)
