import doctest
import inspect
import os
import re
import sys
import zipfile
from functools import cache, cached_property

import pytest

import metasrm_runner
from metasrm_runner.core.numerics import jit
from tests.support import ROOT, experiment, imported_by, python, simulated

PACKAGE = ROOT / "metasrm_runner"
# Each package, and the only others that it may import.
MAY_IMPORT = {
    "core": set(),
    "tables": {"core"},
    "results": {"core"},
    "base": {"core"},
    "baselines": {"core"},
    "simulate": {"core"},
    "envs": {"core", "tables"},
    "paper": {"core", "results"},
    "advice": {"core", "tables", "results", "baselines"},
    "meta": {"core", "advice"},
    "runner": {"core", "tables", "results", "paper", "simulate"},
    "cli": {"core", "results", "paper", "advice", "runner"},
    "__init__": {"core", "results", "advice", "runner"},
}
# Inside these packages, a folder imports only those before it, and the package's modules any.
FOLDERS = {
    "core": ["numerics", "beliefs", "interface", "rounds"],
    "results": ["store", "analysis", "plotting"],
    "runner": ["config", "sweep"],
}
MATHEMATICS = ("simulate", "meta.", "base.", "baselines.", "advice.model", "core.scoring")
MATHEMATICS += ("core.beliefs.", "core.interface.", "core.rounds.")
MATHEMATICS += ("core.trace", "core.experiment", "core.world", "core.agent", "core.waves")
MATHEMATICS += ("core.played", "core.held_out", "core.leave_one_out")
NUMERICAL = {"numpy", "scipy", "numba", "pandas", "pyarrow", "matplotlib", "joblib"}


def imports():
    """Each module by its name inside the package, with each module that it imports."""
    for file in PACKAGE.rglob("*.py"):
        module = ".".join(file.relative_to(PACKAGE).with_suffix("").parts)
        yield from ((module, name) for name in imported_by(file))


@cache
def own_imports():
    pairs = ((module, name.partition(".")) for module, name in imports())
    return {(module, rest) for module, (first, _, rest) in pairs if first == "metasrm_runner"}


def test_a_package_imports_just_those_that_it_may():
    found = {name: set() for name in MAY_IMPORT}
    for module, name in own_imports():
        found[module.split(".")[0]] |= {name.split(".")[0]} - {module.split(".")[0]}
    assert found == MAY_IMPORT
    assert {path.stem for path in PACKAGE.iterdir()} - {"__pycache__", "py"} == MAY_IMPORT.keys()


def test_folders_inside_a_package_import_one_way():
    for package, folders in FOLDERS.items():
        for place, folder in enumerate(folders):
            later = tuple(f"{package}.{each}" for each in folders[place + 1 :])
            used = {
                name for module, name in own_imports() if module.startswith(f"{package}.{folder}.")
            }
            assert [name for name in used if name.startswith(later)] == []


def test_the_manuals_table_of_packages_is_that_one():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)(?:/|\.py)` \|.*\|(.*)\|$", page, re.MULTILINE)
    listed = {name: set(re.findall(r"`(\w+)", others)) for name, others in rows}
    assert listed == {name: each - {"core"} for name, each in MAY_IMPORT.items() if name[0] != "_"}


def public_docstrings():
    """Each public function, class and member, by its name and with its docstring."""
    for name in set(metasrm_runner.__all__) - {"__version__"}:
        top = getattr(metasrm_runner, name)
        yield name, top, inspect.getdoc(top) or ""
        for key in (key for key in dir(top) if not key.startswith("_")):
            each = inspect.getattr_static(top, key)
            each = getattr(each, "__func__", getattr(each, "fget", getattr(each, "func", each)))
            if inspect.isfunction(each):
                yield f"{name}.{key}", each, inspect.getdoc(each) or ""


def test_every_public_name_has_a_docstring_that_names_its_arguments():
    lacking = []
    for name, each, text in public_docstrings():
        takes_none = name.endswith(("Error", "Warning")) or name in ("Need", "Prior")
        arguments = (
            [] if takes_none else inspect.signature(each).parameters.keys() - {"self", "cls"}
        )
        lacking += [(name, word) for word in [" ", *arguments] if word not in text]
    assert lacking == []


def test_no_docstring_is_misread_on_the_site():
    """Sphinx takes "K." for a list's item, and a colon in a property's first line for a type."""
    misread = []
    for name, _, text in public_docstrings():
        owner, _, key = name.partition(".")
        member = inspect.getattr_static(getattr(metasrm_runner, owner), key, None)
        has_a_type = isinstance(member, property | cached_property) and ": " in text.split("\n")[0]
        misread += [name] * (has_a_type or bool(re.search(r"(?m)^ +\w+: \w\.", text)))
    assert misread == []


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in metasrm_runner.__all__
        if ">>>" in (getattr(metasrm_runner, name).__doc__ or "")
    ],
)
def test_a_public_docstrings_example_is_true(name):
    public = getattr(metasrm_runner, name)
    for test in doctest.DocTestFinder().find(public, globs=vars(sys.modules[public.__module__])):
        assert doctest.DocTestRunner().run(test).failed == 0


def test_the_mathematics_knows_nothing_of_hydra_files_or_tables():
    used = {name for module, name in imports() if module.startswith(MATHEMATICS)}
    libraries = {name.split(".")[0] for name in used}
    assert libraries - sys.stdlib_module_names == {"metasrm_runner", "numpy", "scipy"}
    assert not libraries & {"pathlib", "os", "io"}
    ours = {name for module, name in own_imports() if module.startswith(MATHEMATICS)}
    assert [name for name in ours if not name.startswith((*MATHEMATICS, "core."))] == []


def test_the_public_names_are_all_documented():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert {"__version__", *re.findall(r"^- `(\w+)`:", page, re.M)} == set(metasrm_runner.__all__)


@pytest.mark.parametrize(
    "arguments",
    ["--help", "env.arms=0", "alg=bmet", "env=correlated_linear alg=fmeta horizon.rounds=2"],
)
def test_help_imports_no_numerical_library_and_an_error_only_numpy(arguments):
    script = f"""if True:
        import atexit, sys
        atexit.register(lambda: print(*sys.modules))
        from metasrm_runner.cli.run import main
        assert main({arguments.split()}) == 2
    """
    assert NUMERICAL & set(python(script).split()) <= (
        set() if arguments == "--help" else {"numpy"}
    )


def test_no_compiled_method_hides_a_field():
    for base in ("ts", "ucb", "kg", "toptwo"):
        experiment(f"base={base}")
    simulated("alg=lingape horizon=tiny", 1)
    fields = {field for owners in jit._methods.values() for cls in owners for field in cls._fields}
    assert not fields & jit._methods.keys()


def test_the_wheel_runs_from_another_folder(tmp_path):
    python(f"import hatchling.build as b; b.build_wheel({str(tmp_path)!r})", cwd=ROOT)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall("site")
    script = """if True:
        import metasrm_runner
        from metasrm_runner.runner.config.search_path import BUILT_IN
        rows = metasrm_runner.run("horizon=tiny alg=sh seeds=2 plot=false")
        print(len(rows), BUILT_IN)
    """
    printed = python(script, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    assert printed.strip() == f"40 {tmp_path / 'site/metasrm_runner/conf'}"
