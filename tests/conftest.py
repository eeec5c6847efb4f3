import gc
import itertools

import pytest
from fontTools.subset import Options

import metasrm_runner
from metasrm_runner.cli import run as run_command
from metasrm_runner.core.numerics.random import spawn
from metasrm_runner.results.store.run_folder import RunFolder


@pytest.fixture(autouse=True, scope="session")
def _after_the_first_compilation():
    """Its notice would otherwise land in the output of whichever test came first."""
    spawn(range(1), 1)[0].normal(1)


@pytest.fixture(autouse=True, scope="module")
def _without_scanning_old_objects():
    """The garbage collector would walk through every library and kernel again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)  # as in the workers of a run


@pytest.fixture(autouse=True, scope="session")
def _without_the_fonts_layout_tables():
    """A PDF never reads these, but cutting them down to its glyphs is a third of all drawing."""
    unused = [*getattr(Options, "_drop_tables_default", ()), "GDEF", "GPOS", "GSUB", "MATH"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Options, "_drop_tables_default", unused, raising=False)
        yield


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run():
    """The Python entry point at a small size, in a new folder unless one is named."""
    counter = itertools.count()

    def run(*arguments):
        small = ["seeds=4", "horizon.tasks=3", "horizon.rounds=12", "plot=false", "jobs=1"]
        return metasrm_runner.run([*small, f"output_dir=run{next(counter)}", *arguments])

    return run


@pytest.fixture
def refusal(capsys, tmp_path):
    """The message with which metasrm-run turns these arguments down, having written nothing."""

    def refusal(*arguments):
        assert run_command.main(list(arguments)) == 2
        assert not (tmp_path / "outputs").exists()
        return capsys.readouterr().err

    return refusal


@pytest.fixture
def blocks_are_kept(monkeypatch):
    """Runs leave their blocks, as if they were killed just before they removed them."""
    monkeypatch.setattr(RunFolder, "_remove_redundant_blocks", lambda self, run: None)
